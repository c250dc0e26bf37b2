"""What an unsettled calibration adds to the covariance of a pose change."""

import math
from collections.abc import Container

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry import se2
from dun_slam.mapping.calibration.hand_eye import HandEye
from dun_slam.records import Pose

_UNKNOWN_YAW, _UNKNOWN_OFFSET = 1.0, 0.2  # radians and metres
_IN_A_TURN = 3  # keyframes


class Uncertainty:
    """Sigmas, each 0 once it is settled.

    `shape` is relative to a change's length and turn. `offset` is the metres by which the camera
    may lie elsewhere from the turning axis. `yaw` is the mount's. `scale` is the whole map's,
    if its sources disagree.
    """

    def __init__(self) -> None:
        self.shape = self.offset = self.yaw = self.scale = 0.0

    def take_wheels(self, fit: HandEye | None, measured: Container[str]) -> None:
        """Until a part of the mount is `measured`, it may be off by whatever the fit allows."""
        self.yaw, self.offset = _UNKNOWN_YAW, _UNKNOWN_OFFSET
        if fit is not None:
            self.yaw = min(math.hypot(fit.yaw, fit.sigmas["yaw"]), self.yaw)
            self.offset = min(math.hypot(abs(fit.lever), fit.sigmas["x"]), self.offset)
        self.yaw *= "yaw" not in measured
        self.offset *= "offset" not in measured

    def widened(self, covariance: Floats, change: Pose, unsettled: float, chain: int) -> Floats:
        """`unsettled` is the relative sigma of the length alone.

        A graph takes its edges to be independent, while these errors are common to them all. So
        each is made as much larger as a `chain` of so many edges averages away.
        """
        if unsettled:
            along = unsettled * np.array((*se2.inverse(change)[:2], 0.0))
            covariance = covariance + along[:, None] * along
        if not (self.shape or self.offset or self.yaw or self.scale):
            return covariance
        length, turn = math.hypot(change[0], change[1]), change[2]
        moved = chain * (self.shape**2 + self.yaw**2 + self.scale**2) * length**2
        moved += min(chain, _IN_A_TURN) * (self.offset * turn) ** 2
        return covariance + np.diag((moved, moved, self.shape**2 * (length**2 + turn**2)))
