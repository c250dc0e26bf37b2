"""One score for every system, whatever frame and scale its poses come in."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from dun_slam.arrays import Floats
from dun_slam.evaluation.scoring import align, associate

LOST_ERROR = 1.0
"""The metres that a frame with no pose counts for in `Score.penalty`, and the most for any."""


@dataclass(frozen=True, eq=False)
class Score:
    """The horizontal error in metres of each frame that has a pose, out of a drive's `frames`."""

    distances: Floats
    frames: int

    @property
    def tracked(self):
        """The share of frames with a pose."""
        return len(self.distances) / self.frames

    @property
    def rms(self):
        """NaN if no frame has a pose."""
        return math.sqrt(np.mean(self.distances**2)) if len(self.distances) else math.nan

    @property
    def penalty(self):
        """The mean error over all frames, so that neither giving up nor guessing pays."""
        lost = self.frames - len(self.distances)
        return (np.minimum(self.distances, LOST_ERROR).sum() + lost * LOST_ERROR) / self.frames


def score(trajectory, truth, base_t_sensor=(0.0, 0.0, 0.0)):
    """Fit a similarity in space, and take what is left in the floor's plane.

    `truth` has the base's pose at every frame. `trajectory` is that of a point on the robot, or
    None. Any two points fit exactly, so it needs three.
    """
    if trajectory is None or len(trajectory.stamps) < 3:
        return Score(np.empty(0), len(truth.stamps))
    covered, bases = associate(trajectory.stamps, truth)
    reference = bases[:, :3] + Rotation.from_quat(bases[:, 3:]).apply(np.array(base_t_sensor))
    points = trajectory.poses[covered, :3]
    residuals = align(points, reference, with_scale=True).apply(points) - reference
    return Score(np.linalg.norm(residuals[:, :2], axis=1), len(truth.stamps))
