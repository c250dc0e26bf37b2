"""What a drive leaves in the map: where it went, its new places, and what has changed overhead.

Stored keyframes never move, so poses that users have taught stay where they are.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.config.tree import Settings
from dun_slam.geometry import se2
from dun_slam.jit import lean_kernel
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.map import Map
from dun_slam.mapping.poses import planar
from dun_slam.mapping.pruning import prune
from dun_slam.mapping.tables import TRAIL_STEP, Table
from dun_slam.records import Pose
from dun_slam.tracking.aligner import Fit
from dun_slam.tracking.pose_fit import INLIER
from dun_slam.vision.descriptors import describe

_SAME_PLACE = 0.6  # spacings of keyframes; halfway between two is 0.5
_FOUND = 2  # frames, since one may be chance
_UNCHANGED = 0.75
"""A keyframe still shows the ceiling if this share of its landmarks was found on the way past."""
_IN_VIEW = 0.6  # the least share of them that is in view, for a robot that passes near it
_LOWEST = 10  # the percentile of a view's heights that sets its parallax


class Visit:
    """Call `measured` or `missed` with each frame. The first `frozen` keyframes are `stored`'s."""

    def __init__(self, atlas: Atlas, settings: Settings, stored: Map | None, frozen: int) -> None:
        self._atlas, self._stored, self._frozen = atlas, stored, frozen
        self._spacing = settings.odometry.keyframe_spacing
        self._keeps_unplaced = stored is None or settings.maps.keep_unplaced
        self._before = len(atlas), len(atlas.trail)
        self._frames = np.zeros((2, len(atlas.landmarks) if frozen else 0), np.int32)
        """For each stored landmark, how often it was looked for, and how often found."""
        self._cells: set[tuple[int, int, int, bool]] = set()
        self._placed: list[int] = []  # the rows of the trail at which the robot was in the map
        self._odom_T_last: Pose | None = None

    @property
    def has_joined(self) -> bool:
        """Whether any of this drive is in the map's frame."""
        return bool(self._placed or (self._atlas.submaps[self._before[0] :] == MAP).any())

    def measured(self, fit: Fit, nearest: int, odom_T_base: Pose) -> None:
        """The frame has this fit, near that keyframe."""
        _count_frames(fit.matches, self._frames)
        x, y, _ = se2.between(odom_T_base, self._odom_T_last or odom_T_base)
        steps = int(math.hypot(x, y) / TRAIL_STEP)
        if self._odom_T_last is not None and not steps:
            return
        atlas, self._odom_T_last = self._atlas, odom_T_base
        nearest_T_base = se2.between(atlas.planar(nearest), planar(fit.pose))
        is_placed = bool(atlas.submaps[nearest] == MAP)
        for step in range(steps + 1):
            share = step / (steps + 1)
            u, v, _ = se2.compose(nearest_T_base, (share * x, share * y, 0.0))
            cell = nearest, round(u / TRAIL_STEP), round(v / TRAIL_STEP), is_placed
            if cell not in self._cells:
                self._cells.add(cell)
                self._placed += [len(atlas.trail)] * is_placed
                atlas.trail.grow()[-1] = nearest, len(atlas.drives) - 1, (u, v)

    def is_mapped(self, fit: Fit, nearest: int) -> bool:
        """Whether the frame is at the place of that keyframe."""
        spacing = self._spacing * self._atlas.optics.span / fit.lowest
        return math.dist(fit.pose[:2], self._atlas.poses[nearest, :2]) < _SAME_PLACE * spacing

    def missed(self) -> None:
        """The frame was not measured, so the way to the next is unknown."""
        self._odom_T_last = None

    def snapshot(self, origin: Pose) -> Callable[[], Map]:
        """Gives the map as it is now. That is the slow part, and any thread may do it."""
        stored, is_new = self._stored, len(self._atlas) > self._before[0]
        adds = self.has_joined or (is_new and self._keeps_unplaced)
        if stored is not None and not adds and origin == stored.origin:
            return lambda: stored
        seen, placed = self._frames >= _FOUND, np.array(self._placed, int)
        return partial(self._finished, self._atlas.copy(), origin, seen, placed)

    def _finished(self, atlas: Atlas, origin: Pose, seen: Bools, placed: Ints) -> Map:
        atlas.known[len(atlas.rigs) - 1] = atlas.calibration
        if not len(atlas):
            return Map(origin, atlas)
        kept = np.ones(len(atlas), bool)
        if not self._keeps_unplaced:
            kept[self._before[0] :] = atlas.submaps[self._before[0] :] == MAP
        if self._frozen:
            kept &= ~_redundant(atlas, self._frozen, seen, atlas.driven()[placed], self._spacing)
        atlas = prune(atlas, kept, self._frozen)
        for index, keyframe in enumerate(atlas.keyframes):
            signature = keyframe.signature
            if signature is None:
                allowed = atlas.optics_of(index).allowed
                described = keyframe.descriptors or describe(keyframe.picture.pixels(), allowed)
                signature = described.signature()
            atlas.keyframes[index] = replace(keyframe, signature=signature, descriptors=None)
        return Map(origin, atlas)


@lean_kernel
def _count_frames(matches: Table, frames: Ints) -> None:
    """One more for each stored landmark that was looked for, and one for each that was found."""
    for match in matches:
        if match["landmark"] < frames.shape[1]:
            frames[0, match["landmark"]] += 1
            frames[1, match["landmark"]] += match["chi2"] < INLIER


def _redundant(atlas: Atlas, frozen: int, seen: Bools, driven: Floats, spacing: float) -> Bools:
    """New keyframes at places that the map still shows well, and stored ones that they replace."""
    redundant, in_map = np.zeros(len(atlas), bool), np.flatnonzero(atlas.submaps == MAP)
    stored, positions = in_map[in_map < frozen], atlas.poses[:, :2]

    def has_changed(index: int, reach: float) -> bool:
        sought, found = seen[:, ids := atlas.seen_by([index])].sum(axis=1)
        has_passed = (np.hypot(*(driven - positions[index]).T) < reach).any()
        return bool(has_passed and found < _UNCHANGED * max(sought, _IN_VIEW * len(ids)))

    # After the drive's last sight of the map, nothing has corrected its drift.
    new = in_map[in_map >= frozen].tolist()
    tied = [k for k in new if (atlas.keyframes[k].observations["landmark"] < seen.shape[1]).any()]
    for index in new:
        optics, heights = atlas.optics_of(index), abs(atlas.surface(index)[:, 2])
        lowest = float(np.percentile(heights, _LOWEST)) if len(heights) else 0.0
        reach = spacing * optics.span * lowest
        near = stored[np.hypot(*(positions[stored] - positions[index]).T) < reach].tolist()
        changed = [other for other in near if has_changed(other, reach)]
        apart = (math.dist(positions[index], positions[k]) for k in near if k not in changed)
        if min(apart, default=math.inf) < _SAME_PLACE * reach:
            redundant[index] = True
        elif tied and index <= tied[-1]:  # Another kind of camera may still need what it saw.
            redundant[[k for k in changed if atlas.optics_of(k).zoom_to(optics) == 1.0]] = True
    redundant[0] = False  # `map_origin` is its pose.
    return redundant
