"""Where a submap shows the same ceiling as the map, from their keyframes' pictures alone.

One recognised place is a hypothesis. It predicts where every other keyframe is, and is accepted if
most of those that should see the map are matched there.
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

_CANDIDATES = 24  # keyframes of the map that each of the submap's is compared with
_MIN_CLOSURES = 3
_SEARCH_RADIUS, _EXPECTED_RADIUS = 0.45, 0.2
"""Distances to a keyframe of the map, as shares of a view: a match is sought, or is expected."""
_SIGMA, _SIGMA_PER_METRE = 0.01, 0.015
"""A prediction's sigma in metres, and what each metre from the last closure adds to it."""


def find_overlap(atlas: Atlas, submap: int) -> list[Closure]:
    """Closures from the submap's keyframes to the map, the recognised one first; or none."""
    members = np.flatnonzero(atlas.submaps == submap)
    search = _OverlapSearch(atlas.copy(), members)
    for first in search.hypotheses():
        closures, missed = search.propagate(first)
        if len(closures) >= min(_MIN_CLOSURES, len(members)) and len(closures) > 2 * missed:
            return closures
    return []


class _OverlapSearch:
    """Replays the submap's keyframes, `members`, as frames for the tracker to relocalise.

    It changes the atlas, so it needs a copy.
    """

    def __init__(self, atlas: Atlas, members: Ints) -> None:
        self._atlas, self._members = atlas, members
        atlas.rigs.append(optics := atlas.optics_of(members[0]))
        atlas.calibration = Calibration(optics.lens, optics.mount)
        self._finest = atlas.landmarks.rows["level"] == 0
        self._match_finest_on(1)  # A keyframe's picture has no finer level to find them on.
        self._aligner = Aligner(atlas)
        self._search = Search(atlas, self._aligner)
        self._map_keyframes = np.flatnonzero(atlas.submaps == MAP)
        self._tree = KDTree(atlas.poses[self._map_keyframes, :2])
        self._neighbours: dict[int, set[int]] = {index: set() for index in members.tolist()}
        for index in self._neighbours:
            for base in atlas.keyframes[index].bases:
                self._neighbours[index].add(base)
                self._neighbours[base].add(index)

    def hypotheses(self) -> Iterator[Closure]:
        """Closures of keyframes that match exactly one place of the map, most distinctive first."""
        ranked = []
        for index in self._members.tolist():
            image = self._replay(index)
            scores = np.array(
                [self._search.appearance_score(image, k) for k in self._map_keyframes.tolist()]
            )
            best = np.argsort(-scores, kind="stable")[:_CANDIDATES]
            ranked.append(
                (np.median(scores) - scores.max(), index, self._map_keyframes[best].tolist())
            )
        recogniser = Recogniser(self._atlas, self._search)
        for _, index, candidates in sorted(ranked):
            fit = recogniser.recognise(image := self._replay(index), candidates)
            if fit is not None and self._has_lookalikes(image, fit, candidates):
                # One mark may be all that tells the places apart: repeat on level 0.
                self._match_finest_on(0)
                fit = recogniser.recognise(image, candidates) and fit
                self._match_finest_on(1)
            if fit is not None:
                yield closure_of(index, fit)

    def propagate(self, first: Closure) -> tuple[list[Closure], int]:
        """The closures that follow from a hypothesis, and how many expected ones were missed.

        It walks the submap's pose graph outwards, and predicts each pose from the nearest closure.
        """
        atlas, found, missed = self._atlas, {first.keyframe: first}, 0
        queue, done = [(0.0, first.keyframe, first.keyframe)], set()
        while queue:
            distance, index, source = heapq.heappop(queue)
            if index in done:
                continue
            done.add(index)
            if index not in found:
                closure, is_expected = self._match_at_prediction(index, found[source], distance)
                missed += is_expected and closure is None
                if closure is not None:
                    found[index], distance, source = closure, 0.0, index
            for other in self._neighbours[index] - done:
                step = math.dist(atlas.poses[index, :2], atlas.poses[other, :2])
                heapq.heappush(queue, (distance + step, other, source))
        # As with a loop, a closure counts once a neighbouring keyframe has one too.
        confirmed = (index for index in found if self._neighbours[index] & found.keys())
        return [found[index] for index in (found if len(self._members) == 1 else confirmed)], missed

    def _match_finest_on(self, level: int) -> None:
        """Set the pyramid level of the landmarks that were measured at full size."""
        self._atlas.landmarks.rows["level"][self._finest] = level

    def _has_lookalikes(self, image: Image, fit: Fit, candidates: list[int]) -> bool:
        fits = self._search.verify_all(image, self._search.propose(image, candidates))
        return sum(other.share > LOOKALIKE * fit.share for other in fits) > 1

    def _match_at_prediction(
        self, index: int, source: Closure, distance: float
    ) -> tuple[Closure | None, bool]:
        """A keyframe's closure, `distance` metres on from `source`, and whether one is expected."""
        atlas, optics = self._atlas, self._atlas.optics_of(index)
        if not len(heights := abs(atlas.surface(index)[:, 2])):
            return None, False
        scale = scale_between(atlas, source)[0]
        correction = Similarity(atlas.poses[source.keyframe], source.pose, scale)
        pose: Floats = correction.apply(atlas.poses[[index]], optics.position[None])[0]
        height, sigma = (
            scale * float(np.median(heights)),
            _SIGMA + _SIGMA_PER_METRE * scale * distance,
        )
        view = optics.span * height
        near = self._map_keyframes[
            self._tree.query_ball_point(pose[:2], _SEARCH_RADIUS * view + 3.0 * sigma)
        ]
        if not len(near):
            return None, False
        distances = np.hypot(*(atlas.poses[near, :2] - pose[:2]).T)
        candidates = near[np.argsort(distances, kind="stable")].tolist()
        prior = Prior(pose, sigma, sigma / (1.0 + view))
        image = self._replay(index)
        fit = find_again(atlas, self._aligner, self._search, image, candidates, prior, 1.0 / height)
        is_expected = bool(distances.min() + sigma < _EXPECTED_RADIUS * view)
        return None if fit is None else closure_of(index, fit), is_expected

    def _replay(self, index: int) -> Image:
        """A keyframe's picture as a frame, with the camera that saw it made the running one."""
        atlas, optics = self._atlas, self._atlas.optics_of(index)
        if optics.zoom_to(atlas.optics) != 1.0:
            for keyframe in atlas.keyframes:  # Descriptors are cached at the running zoom.
                keyframe.descriptors = None
        atlas.rigs[-1] = optics
        atlas.calibration.vector[READOUT] = atlas.states.rows["readout"][index]
        return image_of(atlas, index)
