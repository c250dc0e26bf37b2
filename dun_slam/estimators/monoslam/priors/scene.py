"""What the tracker asks of a prior, and its answers when nothing is known of the scene."""

import math

import numpy as np

from dun_slam.arrays import Floats, Grey
from dun_slam.estimators.monoslam.belief import Belief
from dun_slam.estimators.monoslam.motion import camera_covariance
from dun_slam.estimators.monoslam.projection import Views
from dun_slam.geometry import so3
from dun_slam.records import Pose


class ScenePrior:
    """Nothing is known. The map starts at the camera, with the scene about `depth` away.

    If `level`, patches lie flat and depths are known from the start. A patch is
    looked for until its ray has turned by `most_turn`. The camera is at `arm` in the
    published pose. On a robot, `mount` is its whole pose (7,) there. Nothing real is more than
    `farthest` times as far as the rest of the view. While the prior `seeks_scale`, it needs many
    depths soon.
    """

    depth = 2.0
    arm: Floats = np.zeros(3)
    mount: Floats | None = None
    known_pixels: Floats = np.empty((0, 2))
    level = False
    seeks_scale = False
    farthest = math.inf
    most_turn = math.radians(45.0)

    def __init__(self, origin: Pose) -> None:
        self._position = np.array((origin[0], origin[1], 0.0))
        self._map_q_first = so3.exp((0.0, 0.0, origin[2]))

    def first_pose(self) -> Floats:
        """The published pose (7,) at the start."""
        return np.array((*self._position, *self._map_q_first))

    def start(self, belief: Belief, image: Grey) -> None:
        """Place the camera of an empty belief."""
        belief.place(self._position, self._map_q_first, camera_covariance(1e-4, 1e-4, self.depth))

    def depth_prior(
        self, belief: Belief, views: Views, bases: Floats, depth: float
    ) -> tuple[Floats, Floats]:
        """The mean and sigma of ρ for new landmarks: at the others' `depth`, or out to infinity."""
        rho = np.full(len(bases), 1.0 / depth)
        return rho, rho

    def first_camera(self) -> Floats:
        """The camera's position at the start."""
        position: Floats = self._position + so3.to_matrix(self._map_q_first) @ self.arm
        return position

    def scale_error(self, belief: Belief, views: Views) -> float:
        """How many times too large the map has turned out to be."""
        return 1.0

    def constrain(self, belief: Belief, views: Views) -> None:
        """Use what is known of the camera, and of the scene."""

    def published(self, belief: Belief) -> tuple[Floats, Floats]:
        """The pose (7,) and covariance (6, 6) that users want: here, the camera's."""
        return belief.pose(), belief.kalman.covariance[:6, :6].copy()
