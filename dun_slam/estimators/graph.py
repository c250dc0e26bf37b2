"""The estimator interface on a pose graph, shared by the DUN and its baselines."""

from abc import abstractmethod
from collections.abc import Iterable
from itertools import groupby
from typing import ClassVar

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.config.context import Context
from dun_slam.config.estimators import GraphSettings
from dun_slam.estimators.base import Estimator
from dun_slam.graph import pose_graph
from dun_slam.graph.coasting import guessed
from dun_slam.graph.network import Network
from dun_slam.records import Estimate, Gaussians, Pose, Step, Trajectory


class GraphEstimator(Estimator):
    """An estimator that reads pose changes. A subclass supplies the `Network` that closes loops."""

    settings = GraphSettings

    every_frame: ClassVar[bool] = False
    """Whether every frame is a node. Otherwise only keyframes are."""

    uses_prior: ClassVar[bool] = True
    """Whether it takes the Brownian prior, where that is set."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._model = context.settings.dun
        self.graph = pose_graph.PoseGraph(
            self._new_network,
            context.origin,
            live=context.live,
            every_frame=self.every_frame,
            turns=self._model.poses != "xy",
            brownian_sigma=self._model.brownian_sigma if self.uses_prior else 0.0,
        )
        if context.live:
            self.warm_up()

    @abstractmethod
    def _new_network(self, origin: Pose) -> Network:
        """The network for a new submap."""

    @classmethod
    def warm_up(cls) -> None:
        """Compile or load every kernel now, so that no frame waits."""
        pose_graph.warm_up(cls(Context())._new_network)

    def update(self, step: Step) -> Estimate:
        return guessed(step, self.graph.update(step))

    def learn(self, keyframes: Iterable[Step]) -> None:
        # Known keyframes that come together are one revision.
        for known, steps in groupby(keyframes, lambda step: step.stamp in self.graph):
            if known:
                self.graph.revise(steps)
            else:
                for step in steps:
                    self.update(step)

    def path(self, limit: int | None = None) -> Trajectory:
        stamps, poses, _, attitudes = self.graph.frames.in_map(limit)
        return Trajectory(stamps, _with_attitudes(poses, attitudes))

    def pose_ellipses(self, limit: int | None = None) -> Gaussians:
        _, poses, covariances, _ = self.graph.frames.in_map(limit)
        return Gaussians(poses[:, :2], covariances[:, :2, :2])

    def counts(self) -> dict[str, int]:
        return self.graph.counts()

    def finish(self) -> Trajectory:
        self.graph.finish()
        return self.path()


def _with_attitudes(poses: Floats, attitudes: Floats) -> Floats:
    """Rows of x, y, yaw and of z, roll, pitch as rows of x, y, z, qx, qy, qz, qw."""
    halves = 0.5 * np.array((attitudes[:, 1], attitudes[:, 2], poses[:, 2]))
    (cr, cp, cy), (sr, sp, sy) = np.cos(halves), np.sin(halves)
    w, x, y, z = cp * cr, cp * sr, sp * cr, -sp * sr  # Ry(pitch) Rx(roll)
    turned = cy * x - sy * y, cy * y + sy * x, cy * z + sy * w, cy * w - sy * z
    # Adding zero turns a level robot's -0.0 into 0.0, for the files.
    return np.column_stack((poses[:, :2], attitudes[:, 0], *turned)) + 0.0
