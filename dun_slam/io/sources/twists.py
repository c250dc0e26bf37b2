"""Wheel odometry whose messages hold speeds, and leave their pose at its default."""

import math

from dun_slam.geometry import se2
from dun_slam.records import NANOSECONDS, Pose

_LEAST_MOTION = 0.1  # metres or radians of speeds added up, under a pose that has never changed
_LONGEST_GAP = 1.0  # seconds


class TwistFiller:
    """Adds the twists up, for as long as the messages' own pose has never changed.

    `is_needed` once that has gone on for longer than a pose could lag.
    """

    def __init__(self) -> None:
        self.is_needed = self._has_pose = False
        self._first: Pose | None = None
        self._sum, self._last = se2.IDENTITY, (0, se2.IDENTITY)

    def pose(self, stamp: int, pose: Pose, twist: Pose) -> Pose:
        """A message's pose, which is not finite if neither of its parts is of any use."""
        is_valid = math.isfinite(sum(pose))
        if is_valid:
            self._has_pose |= self._first not in (None, pose)
            self._first = self._first or pose
        if self._has_pose or not math.isfinite(sum(twist)):
            return pose
        (then, before), self._last = self._last, (stamp, twist)
        if 0 < (seconds := (stamp - then) / NANOSECONDS) < _LONGEST_GAP:
            vx, vy, turn = ((a + b) * seconds / 2.0 for a, b in zip(before, twist, strict=True))
            self._sum = se2.compose(self._sum, se2.exp((vx, vy, turn)))
        self.is_needed |= max(map(abs, self._sum)) > _LEAST_MOTION
        if not (is_valid or any(self._sum)):
            return pose
        return se2.compose(self._first or se2.IDENTITY, self._sum)
