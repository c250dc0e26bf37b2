"""Where a submap shows the same ceiling as the map, from their keyframes' pictures alone.

One recognised place is a hypothesis. It predicts where every other keyframe is, and stands only if
the ceiling bears out most of what it predicts.
"""

import heapq
import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from dun_slam.arrays import Floats, Ints
from dun_slam.loops.closing import find_again
from dun_slam.loops.hindsight import image_of
from dun_slam.loops.recognition import Recogniser
from dun_slam.mapping.adjustment.region import Closure
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.calibration.state import READOUT, Calibration
from dun_slam.mapping.mapper import scale_between
from dun_slam.mapping.poses import Similarity
from dun_slam.odometry.changes import closure_of
from dun_slam.tracking.aligner import Aligner, Fit, Prior
from dun_slam.tracking.frame import Image
from dun_slam.tracking.search import LOOKALIKE, Search

_CANDIDATES = 24
_FEWEST = 3  # keyframes that must see the map
_IN_VIEW, _OVERHEAD = 0.45, 0.2
"""The shares of a view within which a keyframe may be found again, and within which it must."""
_NEAR, _DRIFT = 0.01, 0.015
"""A prediction's sigma in metres, and what each metre from the last sighting adds to it."""


def find_overlap(atlas: Atlas, submap: int) -> list[Closure]:
    """The submap's keyframes that see the map, the recognised one first. None if they are apart."""
    members = np.flatnonzero(atlas.submaps == submap)
    finder = _Finder(atlas.copy(), members)
    for first in finder.recognised():
        closures, missed = finder.follow(first)
        if len(closures) >= min(_FEWEST, len(members)) and len(closures) > 2 * missed:
            return closures
    return []


class _Finder:
    """Plays the `members` to the tracker's search, each through the camera that saw it."""

    def __init__(self, atlas: Atlas, members: Ints) -> None:
        self._atlas, self._members = atlas, members
        atlas.rigs.append(optics := atlas.optics_of(members[0]))
        atlas.calibration = Calibration(optics.lens, optics.mount)
        self._finest = atlas.landmarks.rows["level"] == 0
        self._match_finest_on(1)  # A keyframe's picture has no finer level to find them on.
        self._aligner = Aligner(atlas)
        self._search = Search(atlas, self._aligner)
        self._places = np.flatnonzero(atlas.submaps == MAP)
        self._tree = KDTree(atlas.poses[self._places, :2])
        self._linked: dict[int, set[int]] = {index: set() for index in members.tolist()}
        for index in self._linked:
            for base in atlas.keyframes[index].bases:
                self._linked[index].add(base)
                self._linked[base].add(index)

    def recognised(self) -> Iterator[Closure]:
        """Keyframes that show exactly one place of the map, those most like it first."""
        ranked = []
        for index in self._members.tolist():
            image = self._shown(index)
            twins = np.array([self._search.likeness(image, k) for k in self._places.tolist()])
            best = np.argsort(-twins, kind="stable")[:_CANDIDATES]
            ranked.append((np.median(twins) - twins.max(), index, self._places[best].tolist()))
        recogniser = Recogniser(self._atlas, self._search)
        for _, index, candidates in sorted(ranked):
            fit = recogniser.recognise(image := self._shown(index), candidates)
            if fit is not None and self._has_lookalikes(image, fit, candidates):
                self._match_finest_on(0)  # All then hangs on one mark, so it gets no allowance.
                fit = recogniser.recognise(image, candidates) and fit
                self._match_finest_on(1)
            if fit is not None:
                yield closure_of(index, fit)

    def follow(self, first: Closure) -> tuple[list[Closure], int]:
        """All that see the map where the nearest sighting puts them, and how many fail to."""
        atlas, found, missed = self._atlas, {first.keyframe: first}, 0
        queue, done = [(0.0, first.keyframe, first.keyframe)], set()
        while queue:
            way, index, source = heapq.heappop(queue)
            if index in done:
                continue
            done.add(index)
            if index not in found:
                closure, is_due = self._look(index, found[source], way)
                missed += is_due and closure is None
                if closure is not None:
                    found[index], way, source = closure, 0.0, index
            for other in self._linked[index] - done:
                step = math.dist(atlas.poses[index, :2], atlas.poses[other, :2])
                heapq.heappush(queue, (way + step, other, source))
        # As with a loop, a sighting counts once the next one confirms it.
        confirmed = (index for index in found if self._linked[index] & found.keys())
        return [found[index] for index in (found if len(self._members) == 1 else confirmed)], missed

    def _match_finest_on(self, level: int) -> None:
        self._atlas.landmarks.rows["level"][self._finest] = level

    def _has_lookalikes(self, image: Image, fit: Fit, candidates: list[int]) -> bool:
        fits = self._search.verify_all(image, self._search.propose(image, candidates))
        return sum(other.share > LOOKALIKE * fit.share for other in fits) > 1

    def _look(self, index: int, source: Closure, way: float) -> tuple[Closure | None, bool]:
        """A keyframe's sighting of the map, and whether it is where it should have one."""
        atlas, optics = self._atlas, self._atlas.optics_of(index)
        if not len(heights := abs(atlas.surface(index)[:, 2])):
            return None, False
        scale = scale_between(atlas, source)[0]
        moved = Similarity(atlas.poses[source.keyframe], source.pose, scale)
        pose: Floats = moved.apply(atlas.poses[[index]], optics.position[None])[0]
        height, sigma = scale * float(np.median(heights)), _NEAR + _DRIFT * scale * way
        view = optics.span * height
        near = self._places[self._tree.query_ball_point(pose[:2], _IN_VIEW * view + 3.0 * sigma)]
        if not len(near):
            return None, False
        distances = np.hypot(*(atlas.poses[near, :2] - pose[:2]).T)
        candidates = near[np.argsort(distances, kind="stable")].tolist()
        prior = Prior(pose, sigma, sigma / (1.0 + view))
        seen = self._shown(index), candidates, prior, 1.0 / height
        fit = find_again(atlas, self._aligner, self._search, *seen)
        is_due = bool(distances.min() + sigma < _OVERHEAD * view)
        return None if fit is None else closure_of(index, fit), is_due

    def _shown(self, index: int) -> Image:
        """A keyframe as the running camera's frame."""
        atlas, optics = self._atlas, self._atlas.optics_of(index)
        if optics.zoom_to(atlas.optics) != 1.0:
            for keyframe in atlas.keyframes:
                keyframe.descriptors = None
        atlas.rigs[-1] = optics
        atlas.calibration.vector[READOUT] = atlas.states.rows["readout"][index]
        return image_of(atlas, index)
