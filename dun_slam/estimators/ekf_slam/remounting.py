"""Telling when the odometry has changed its scale or its mount, and what that does to a path."""

import math
from collections.abc import Iterable, Mapping
from itertools import product

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.geometry import se2
from dun_slam.graph.remount import (
    Remount,
    RevisedChange,
    dead_reckoned,
    find_remount,
    fit_remount,
    remounted,
)
from dun_slam.records import Pose, PoseChange, Step

_SAME = 1e-9  # the relative change of a variance that rounding explains


class RemountDetector:
    """Gathers revised keyframes, and passes on those that come with a new scale or mount.

    Other revisions only repeat what the sightings tell the filter, so it must not use them. The
    scale's variance is part of each young pose change's, so a new scale shows in the first of them.
    Changes are compared with those that the filter last applied, so small remounts add up.
    """

    def __init__(self) -> None:
        self._first: tuple[int, PoseChange] | None = None
        self._applied: dict[int, tuple[PoseChange, ...]] = {}
        self._revised: dict[int, Step] = {}
        self._last = Step(0)

    def note(self, revised: Iterable[Step]) -> None:
        """Take in revised keyframes."""
        keyframes = {keyframe.stamp: keyframe for keyframe in revised}
        if keyframes and (
            self._is_rescaled(keyframes) or self._revised or self._is_remounted(keyframes)
        ):
            self._revised |= keyframes

    def take(self, step: Step) -> tuple[list[Step], Remount] | None:
        """The keyframes that were remounted before this frame, oldest first, and how."""
        self.note(step.revised)
        if not step.changes:
            return None
        if step.keyframe:
            self._first = self._first or (step.stamp, step.changes[0])
            self._applied[step.stamp] = step.changes
        last, self._last = self._last, step
        revised, self._revised = self._revised, {}
        if not revised:
            return None
        changes = self._revised_changes(revised)
        remount, stamps = find_remount(changes, len(self._applied))
        if not changes:
            remount = fit_remount(dead_reckoned(last, step))
        before_knock = changes.keys() - stamps
        self._applied |= {stamp: revised[stamp].changes for stamp in revised.keys() & self._applied}
        return [revised[stamp] for stamp in sorted(revised.keys() - before_knock)], remount

    def _is_rescaled(self, keyframes: Mapping[int, Step]) -> bool:
        if self._first is None:
            return True
        stamp, before = self._first
        changes = keyframes[stamp].changes if stamp in keyframes else ()
        change = next((change for change in changes if change.base == before.base), before)
        self._first = stamp, change
        return not math.isclose(_variance(change), _variance(before), rel_tol=_SAME)

    def _is_remounted(self, keyframes: Mapping[int, Step]) -> bool:
        return find_remount(self._revised_changes(keyframes), len(self._applied))[0] != Remount()

    def _revised_changes(self, keyframes: Mapping[int, Step]) -> dict[int, list[RevisedChange]]:
        changes: dict[int, list[RevisedChange]] = {}
        for stamp, keyframe in keyframes.items():
            for old, new in product(self._applied.get(stamp, ()), keyframe.changes):
                if old.base == new.base:
                    variance = old.covariance[2, 2] + new.covariance[2, 2]
                    change = RevisedChange(old.base_T_frame, new.base_T_frame, variance)
                    changes.setdefault(stamp, []).append(change)
        return changes


def move_path(
    stamps: Ints, poses: Floats, keyframes: Mapping[int, Pose], remount: Remount
) -> Floats:
    """A path (N, 3) through its `keyframes` as they now are. It stays as it is before the first.

    Each frame keeps its remounted offset from the keyframe before it.
    """
    offsets, bases, since = [], [], min(keyframes)
    old = new = se2.as_pose(poses[0])
    for stamp, pose in zip(stamps.tolist(), map(se2.as_pose, poses), strict=True):
        if stamp < since or stamp in keyframes:
            old, new = pose, keyframes.get(stamp, pose)
        offsets.append(se2.between(old, pose))
        bases.append(new)
    moved = map(se2.as_pose, remounted([remount], np.array(offsets))[0])
    return np.array([*map(se2.compose, bases, moved)])


def _variance(change: PoseChange) -> float:
    return float(change.covariance[0, 0] + change.covariance[1, 1])
