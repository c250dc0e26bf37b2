"""Local mapping: takes in keyframes and closures, and keeps the atlas adjusted.

Live, adjustments run in a thread, one at a time, and `update` takes in those that are done.
Offline each is done at once, so a run is repeatable.
"""

import math
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.geometry import se2
from dun_slam.mapping.adjustment.floor import Floor
from dun_slam.mapping.adjustment.region import NO_LINKS, Adjustment, Closure, scale_gauge
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.calibration.calibrator import Calibrator
from dun_slam.mapping.calibration.state import TILT
from dun_slam.mapping.poses import Similarity, planar
from dun_slam.mapping.seeding import inverse_heights_at
from dun_slam.mapping.tables import LINK, OBSERVATION, Table, Z

_WINDOW = 6
"""The keyframes that are adjusted with each new one."""
_REVIEW_EVERY, _REVIEWED = 16, 64
"""After so many keyframes, so many are adjusted. A short window keeps any tilt that it inherits."""
_NEW_ONE_IN = 4
"""A small submap's level is the least sure, so it is reviewed once one keyframe in four is new."""
_HOLDING = 6
"""The fewest keyframes that hold the scale of those after them."""
_WINDOW_ITERATIONS, _REVIEW_ITERATIONS, _CLOSING_ITERATIONS = 3, 6, 10
_MOST_ROUNDS, _CONVERGED = 6, 5e-4
_NOTHING = np.empty(0, OBSERVATION)


def make_link(first: int, second: int, start: Floats, end: Floats, covariance: Floats) -> Table:
    """A table of one link, which asks two keyframes to be as these body poses are to each other."""
    link = np.zeros(1, LINK)
    link["first"], link["second"] = first, second
    link["change"] = *se2.between(planar(start), planar(end)), end[Z] - start[Z]
    link["whitening"][0, :3, :3] = np.linalg.cholesky(np.linalg.inv(covariance)).T
    link["whitening"][0, 3, 3] = covariance[0, 0] ** -0.5
    return link


def closing_link(atlas: Atlas, closure: Closure) -> Table:
    """The link that brings a closure's keyframe to where it was recognised."""
    ends = atlas.poses[closure.base], closure.pose
    return make_link(closure.base, closure.keyframe, *ends, closure.covariance)


def enter_closure(atlas: Atlas, closure: Closure) -> None:
    """A base is the earlier keyframe of the two, which in hindsight may be the closing one."""
    index, base = closure.keyframe, closure.base
    atlas.observe(index, closure.observations, {})
    atlas.observe(max(index, base), _NOTHING, {min(index, base): closure.covariance})


@dataclass(frozen=True, eq=False)
class _Job:
    adjustment: Adjustment
    is_window: bool
    closure: Closure | None
    done: "Future[None] | None"


class Mapper:
    """The first `frozen` keyframes never change. `revised` gathers those that have, materially."""

    def __init__(
        self, atlas: Atlas, calibrator: Calibrator, smoothest: Floor, live: bool, frozen: int
    ) -> None:
        self._calibrator = calibrator
        self.revised: set[int] = set()
        self.closures = self.joins = self.adjustments = 0
        self._atlas, self._frozen, self._smoothest = atlas, frozen, smoothest
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="mapping") if live else None
        self._job: _Job | None = None
        self._closure: Closure | None = None
        self._adjusted = self._oldest_moved = len(atlas)
        self._reviewed = len(atlas)

    @property
    def is_closing(self) -> bool:
        """Whether a closure has yet to enter the atlas."""
        return self._closure is not None

    @property
    def submaps(self) -> int:
        """How many are apart from each other."""
        return int(np.count_nonzero(self._atlas.submaps == np.arange(len(self._atlas))))

    def close_loop(self, closure: Closure) -> None:
        """Have a loop shut, or two submaps joined, by the next `update` that can."""
        self._closure = closure

    def update(self) -> None:
        """Take in the adjustment that has ended, and start the one that is due."""
        if self._job is not None and self._job.done is not None and self._job.done.done():
            self._collect()
        is_idle = self._job is None and self._closure is None  # Neither would follow a new mount.
        if is_idle and not self.revised and (remounted := self._calibrator.update()):
            self.revised |= remounted
            self._reviewed = -_REVIEW_EVERY
        if self._job is None and (self._closure or self._adjusted < len(self._atlas)):
            self._start()

    def settle(self) -> None:
        """Do all that is due, and wait for it."""
        while self._job is not None or self._closure or self._adjusted < len(self._atlas):
            self._collect() if self._job is not None else self._start()

    def close(self) -> None:
        """Settle, and let the thread go. Any later adjustment is done at once."""
        self.settle()
        if self._worker is not None:
            self._worker.shutdown()
            self._worker = None

    def adjust_all(self) -> None:
        """Adjust everything that this run has added to the map, or has moved."""
        self.settle()
        if len(free := self._members(MAP, self._oldest_moved)) > 1:
            self._submit(free, False, is_last=self.closures > 0)
            self.settle()
        self.revised |= self._calibrator.finish(MAP)

    def converge(self, submap: int) -> None:
        """Adjust a submap and its calibration again and again, until that stays as it is."""
        for _ in range(_MOST_ROUNDS):
            before = self._atlas.calibration.vector.copy(), self._atlas.optics.base_T_camera
            self._calibrator.reopen(submap)
            self._submit(self._members(submap, 0), False)
            self.settle()
            self._calibrator.finish(submap)
            after = self._atlas.calibration.vector, self._atlas.optics.base_T_camera
            if all(abs(a - b).max() < _CONVERGED for a, b in zip(after, before, strict=True)):
                return

    def _start(self) -> None:
        atlas, closure, newest = self._atlas, self._closure, len(self._atlas) - 1
        waiting, self._adjusted = len(atlas) - self._adjusted, len(atlas)
        size = len(atlas) - (submap := int(atlas.submaps[newest]))
        if closure is not None:
            self._start_closure(closure)
        elif self._calibrator.needs_all(submap):
            if len(members := self._members(submap, 0)) > 1:
                self._submit(members, False)
        elif len(atlas) - self._reviewed >= min(size // _NEW_ONE_IN, _REVIEW_EVERY):
            if len(members := self._since(submap, newest - _REVIEWED)) > 1:
                self._submit(members, False)
        else:
            recent = self._members(submap, newest - _WINDOW - waiting + 2).tolist()
            self._submit(np.array(sorted(atlas.covisible(newest).intersection(recent))), True)

    def _start_closure(self, closure: Closure) -> None:
        atlas, index, base = self._atlas, closure.keyframe, closure.base
        own, other = atlas.submaps[[index, base]].tolist()
        if own != other:
            free = self._members(own, 0)
            ratio, relative_sigma = scale_between(atlas, closure)
            members = np.flatnonzero(atlas.submaps == own)
            atlas.move(members, Similarity(atlas.poses[index].copy(), closure.pose, ratio))
            self._calibrator.track.rescale(members, ratio)
            if len(free) and own not in atlas.young:
                # It will hang on the map by one keyframe, and the floor's priors would shrink it.
                atlas.links.extend(scale_gauge(atlas, free, relative_sigma))
            atlas.submaps[atlas.submaps == own] = other
            atlas.young.discard(own)
            self._enter(closure)
            self.joins += other == MAP
            if len(free):
                self._submit(free, False)
            return
        # Earlier keyframes hold still, so the cost follows the loop's length and not the map's.
        free = self._since(own, base + 1)
        self._oldest_moved = min(self._oldest_moved, int(free[0]))
        self._submit(free, False, closure)

    def _submit(
        self, free: Ints, is_window: bool, closure: Closure | None = None, is_last: bool = False
    ) -> None:
        atlas, pending, closing = self._atlas, _NOTHING, NO_LINKS
        if closure is not None:
            closing, pending = closing_link(atlas, closure), closure.observations.copy()
            pending["keyframe"] = closure.keyframe
        self._reviewed = self._reviewed if is_window else len(atlas)
        adjustment = Adjustment(
            atlas, free, self._calibrator.unknowns(free, is_window), pending, closing
        )
        is_closing = closure is not None or is_last or (self._calibrator.is_vague and not is_window)
        iterations = (
            _CLOSING_ITERATIONS
            if is_closing
            else _WINDOW_ITERATIONS
            if is_window
            else _REVIEW_ITERATIONS
        )
        solve = partial(adjustment.bundle.solve, iterations, is_closing)
        done = self._worker.submit(solve) if self._worker else solve()
        self._job = _Job(adjustment, is_window, closure, done)
        if done is None:
            self._collect()

    def _collect(self) -> None:
        assert self._job is not None
        job, self._job, atlas = self._job, None, self._atlas
        if job.done is not None:
            job.done.result()
        self.adjustments += 1
        free, unknowns = job.adjustment.free, job.adjustment.bundle.unknowns
        submap, optics = int(atlas.submaps[free[0]]), atlas.optics
        if job.closure is not None:
            self._enter(job.closure)
        self._calibrator.take_lens(free, unknowns)
        job.adjustment.write_back(atlas, self._frozen)
        self.revised |= self._calibrator.bridge.update()
        self.revised |= self._calibrator.adjusted(free, unknowns, job.is_window)
        if not job.is_window:
            self.revised.update(self._members(submap, free[0]).tolist())
        if atlas.optics is not optics:
            self._closure = None  # It was measured with the old rays, and will be found again.
        poses = atlas.poses[atlas.submaps == submap]
        atlas.floor = self._smoothest.widened(poses, atlas.calibration.vector[TILT])

    def _enter(self, closure: Closure) -> None:
        enter_closure(self._atlas, closure)
        self.revised.add(max(closure.keyframe, closure.base))
        self._closure = None
        self.closures += 1

    def _since(self, submap: int, first: int) -> Ints:
        """`_members`, from the submap's start if too few would be left to hold the rest."""
        return self._members(submap, first if first >= submap + _HOLDING else 0)

    def _members(self, submap: int, first: int) -> Ints:
        """The keyframes of a submap that may move, from this one on."""
        first = max(first, self._frozen)
        members: Ints = first + np.flatnonzero(self._atlas.submaps[first:] == submap)
        return members


def scale_between(atlas: Atlas, closure: Closure) -> tuple[float, float]:
    """How much larger the recognised place is in its own submap than in the closing keyframe's,
    and the relative sigma of that.
    """
    seen = closure.observations
    there = atlas.points(seen["landmark"])[:, 2] - closure.pose[2]
    there -= atlas.states.rows["camera"][closure.keyframe, 2]
    here = inverse_heights_at(seen["ray"].astype(float), atlas.surface(closure.keyframe), 1)
    low, ratio, high = np.percentile(abs(there) * here, (25, 50, 75)).tolist()
    return ratio, (high - low) / (ratio * math.sqrt(len(seen)))
