"""Loop detection: a keyframe in view that is not covisible, verified in 3D on two frames."""

import math
from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry import se2
from dun_slam.inference.growing import Growing
from dun_slam.jit import lean_kernel
from dun_slam.loops.recognition import SAME_PLACE
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.poses import placed, planar
from dun_slam.mapping.tables import Z
from dun_slam.records import Pose
from dun_slam.tracking.aligner import WIDEST_SIGMA, Aligner, Fit, Prior
from dun_slam.tracking.frame import Image
from dun_slam.tracking.local_map import LocalMap
from dun_slam.tracking.search import GATE, Search
from dun_slam.tracking.tracker import SURE_SHARE, Tracker

_DRIFT = 0.002
"""One sigma of drift, in metres for a metre of the shortest chain of keyframes between two."""
_OVERLAP = 0.45  # of the image's height: how far apart two views may be
_MOST_SEARCHED = 3  # keyframes
_SILL, _RAMP = 0.03, 0.15  # metres, and metres a metre, that a body may rise between two frames
_SPEEDING_UP = 0.5, 1.0  # m/s and rad/s: sigmas of what a lost robot has added to its last speeds


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A frame's fit in an earlier place, its dead-reckoned pose, and for how long it was lost."""

    fit: Fit
    odom_T_base: Pose
    seconds: float


def find_again(
    atlas: Atlas,
    aligner: Aligner,
    search: Search,
    image: Image,
    candidates: list[int],
    prior: Prior,
    inverse_height: float,
) -> Fit | None:
    """The frame's fit at one of these keyframes, nearest first, where the prior allows it."""
    pixel_sigma = aligner.pixel_sigma(prior, inverse_height)
    if pixel_sigma < 2.0 * WIDEST_SIGMA:
        fit = aligner.align(image, LocalMap(atlas, candidates[:1]), prior, pixel_sigma)
        if fit is not None and fit.share > SURE_SHARE and prior.chi2(fit.pose) < GATE:
            return fit
    if len(candidates) > _MOST_SEARCHED:
        candidates = sorted(candidates, key=lambda index: -search.appearance_score(image, index))
    fit = search.near(image, candidates[:_MOST_SEARCHED], prior)
    return fit if fit is not None and fit.share > SAME_PLACE else None


def _is_on_floor(fit: Fit, before: Floats, driven: float) -> bool:
    """A pitched roof looks the same one board further along its slope, but from off the floor."""
    return bool(abs(fit.pose[Z] - before[Z]) < _SILL + _RAMP * driven)


class LoopDetector:
    """Holds at most one candidate, from the frame before. `rejected` counts the unconfirmed."""

    def __init__(self, atlas: Atlas, aligner: Aligner, search: Search, tracker: Tracker) -> None:
        self._atlas, self._aligner, self._search, self._tracker = atlas, aligner, search, tracker
        self.rejected = 0
        self._candidate: _Candidate | None = None
        self._looked_from = -1
        self._edges, self._listed = Growing(4), 0

    def propose(self, fit: Fit | None) -> None:
        """Have the next frame confirm this fit of the last one; or forget the candidate."""
        motion = self._tracker.motion
        self._candidate = _Candidate(fit, motion.odom_T_base, motion.seconds) if fit else None

    def confirm(self, image: Image) -> Fit | None:
        """The frame's fit in the candidate's place, if it is where the motion puts it."""
        candidate, self._candidate = self._candidate, None
        if candidate is None:
            return None
        motion = self._tracker.motion
        is_lost = motion.missed and not motion.has_wheels
        fit = (
            self._fit_nearby(candidate, image)
            if is_lost
            else self._fit_after_motion(candidate, image)
        )
        self.rejected += fit is None
        return fit

    def detect(self, image: Image) -> None:
        """Look for a candidate among all that drift allows, once for each keyframe passed."""
        atlas, tracker, optics = self._atlas, self._tracker, self._aligner.optics
        here = tracker.nearest[0]
        if here == self._looked_from:
            return
        self._looked_from = here
        reach = _OVERLAP * optics.camera.height / (optics.focal * tracker.inverse_height)
        distances = np.hypot(*(atlas.poses[:, :2] - tracker.pose[:2]).T)
        lengths, drifts = self._chains(here)
        possible = (distances < reach + 3.0 * drifts) & (atlas.submaps == atlas.submaps[here])
        possible &= lengths > 2.0 * reach  # A short chain is no loop, however many links it has.
        possible[[*atlas.covisible(here)]] = False
        candidates = sorted(np.flatnonzero(possible).tolist(), key=distances.item)
        if not candidates:
            return
        sigma = float(drifts[candidates[0]])
        prior = Prior(tracker.pose, sigma, sigma / (2.0 + 0.5 * reach))
        seen = image, candidates, prior, tracker.inverse_height
        self.propose(find_again(atlas, self._aligner, self._search, *seen))

    def _fit_after_motion(self, candidate: _Candidate, image: Image) -> Fit | None:
        """The fit where the dead-reckoned motion since the candidate puts the frame."""
        before_T_base = se2.between(candidate.odom_T_base, self._tracker.motion.odom_T_base)
        pose = placed(se2.compose(planar(candidate.fit.pose), before_T_base), candidate.fit.pose)
        driven = math.hypot(*before_T_base[:2])
        prior = Prior(pose, 0.01 + 0.1 * driven, 0.02)
        local = LocalMap(self._atlas, candidate.fit.local.keyframes)
        fit = self._aligner.align(
            image, local, prior, self._aligner.pixel_sigma(prior, candidate.fit.inverse_height)
        )
        if fit is None or not self._search.agree(fit.pose, pose, fit.inverse_height):
            return None
        return fit if _is_on_floor(fit, pose, driven) else None

    def _fit_nearby(self, candidate: _Candidate, image: Image) -> Fit | None:
        """With no measured motion: the one fit within the distance that the robot can have gone."""
        motion, pose = self._tracker.motion, candidate.fit.pose
        (vx, vy, turn), seconds = motion.twist, motion.seconds - candidate.seconds
        sigma = 0.01 + (math.hypot(vx, vy) + _SPEEDING_UP[0]) * seconds
        prior = Prior(pose, sigma, 0.02 + (abs(turn) + _SPEEDING_UP[1]) * seconds)
        fit = self._search.near(image, candidate.fit.local.keyframes, prior)
        if fit is None or fit.share <= SAME_PLACE:
            return None
        return fit if _is_on_floor(fit, pose, math.dist(fit.pose[:2], pose[:2])) else None

    def _chains(self, start: int) -> tuple[Floats, Floats]:
        """For each keyframe, the shortest chain from this one in metres, and its drift."""
        atlas = self._atlas
        for index in range(self._listed, len(atlas)):
            for base, covariance in atlas.keyframes[index].bases.items():
                length = math.dist(atlas.poses[index, :2], atlas.poses[base, :2])
                sigma = math.sqrt(covariance[0, 0] + covariance[1, 1])
                self._edges.append((index, base, length + 1e-9, max(_DRIFT * length, sigma)))
        self._listed = len(atlas)
        sums = np.full((2, len(atlas)), np.inf)
        sums[:, start] = 0.0
        _relax(self._edges.rows, sums)
        return sums[0], sums[1]


@lean_kernel
def _relax(edges: Floats, sums: Floats) -> None:
    """Bellman-Ford over rows of two ends and two weights, for each weight's least `sums`.

    The edges are in the order of the drive, so a few sweeps there and back find every chain.
    """
    has_changed = True
    while has_changed:
        has_changed = False
        for step in range(2 * len(edges)):
            edge = edges[min(step, 2 * len(edges) - 1 - step)]
            a, b = int(edge[0]), int(edge[1])
            for k in range(2):
                through = min(sums[k, a], sums[k, b]) + edge[2 + k]
                if through < max(sums[k, a], sums[k, b]):
                    sums[k, a if sums[k, a] > through else b], has_changed = through, True
