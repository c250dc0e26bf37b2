"""Wheel odometry, interpolated to the camera's stamps."""

import math
from bisect import bisect_left

from dun_slam.geometry import se2
from dun_slam.records import NANOSECONDS, Pose, Trajectory

LIVE_CAPACITY = 1000  # poses: some seconds of any live stream

_LONGEST_GAP = NANOSECONDS
"""Across a longer silence the wheels' path is unknown."""

_REACH = NANOSECONDS // 10
"""How far past either end the motion is carried on: live, an image often comes before its pose."""


class WheelBuffer:
    """Poses of `base_link` in the wheels' own frame.

    A live stream has a `capacity`: only about that many of the newest poses are kept, and all are
    forgotten when time goes back.
    """

    def __init__(self, time_offset: float = 0.0, capacity: int | None = None) -> None:
        self._offset = round(time_offset * NANOSECONDS)
        self._capacity = capacity
        self._stamps: list[int] = []
        self._poses: list[Pose] = []
        self._latest = -math.inf  # the stamp that came last

    def __len__(self) -> int:
        return len(self._stamps)

    def add(self, stamp: int, pose: Pose) -> bool:
        """Keep a pose, in any order. False if it is not finite or repeats a stamp."""
        stamp += self._offset
        if self._capacity and stamp < self._latest - NANOSECONDS:
            self._stamps, self._poses = [], []
        self._latest, at = stamp, bisect_left(self._stamps, stamp)
        if not all(map(math.isfinite, pose)) or self._stamps[at : at + 1] == [stamp]:
            return False
        self._stamps.insert(at, stamp)
        self._poses.insert(at, pose)
        if self._capacity and len(self._stamps) > 2 * self._capacity:
            del self._stamps[: -self._capacity], self._poses[: -self._capacity]
        return True

    def extend(self, trajectory: Trajectory) -> None:
        """Keep all of a recorded trajectory."""
        poses = se2.from_spatial(trajectory.poses).tolist()
        for stamp, (x, y, yaw) in zip(trajectory.stamps.tolist(), poses, strict=True):
            self.add(stamp, (x, y, yaw))

    def span(self) -> tuple[int, int] | None:
        """The first and the last stamp, on the camera's clock."""
        return (self._stamps[0], self._stamps[-1]) if self._stamps else None

    def at(self, stamp: int) -> Pose | None:
        """The pose at a camera stamp, along the arc between its neighbours; None if unknown."""
        stamps, poses = self._stamps, self._poses
        after = bisect_left(stamps, stamp)
        if stamps[after : after + 1] == [stamp]:
            return poses[after]
        if len(stamps) < 2 or not stamps[0] - _REACH <= stamp <= stamps[-1] + _REACH:
            return None
        after = min(max(after, 1), len(stamps) - 1)
        before = after - 1
        if stamp > stamps[-1]:
            # Poses that arrive in a burst have stamps too close to give a speed.
            before = max(min(before, bisect_left(stamps, 2 * stamps[-1] - stamp) - 1), 0)
        if (gap := stamps[after] - stamps[before]) > _LONGEST_GAP:
            return None
        share = (stamp - stamps[before]) / gap
        vx, vy, turn = se2.log(se2.between(poses[before], poses[after]))
        return se2.compose(poses[before], se2.exp((share * vx, share * vy, share * turn)))
