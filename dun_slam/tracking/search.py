"""Finds a frame's pose with no good prediction: descriptors vote, and patches verify in 3D.

It serves steps that are too large to predict, loop closure and relocalisation alike.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry import se2
from dun_slam.inference.order import median
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.poses import placed, planar, rotation
from dun_slam.mapping.seeding import inverse_heights_at
from dun_slam.tracking.aligner import WIDEST_SIGMA, Aligner, Fit, Prior
from dun_slam.tracking.frame import Image
from dun_slam.tracking.local_map import LocalMap
from dun_slam.tracking.voting import find_hypotheses
from dun_slam.vision.descriptors import MATCH_BITS, Descriptors, count_twins, describe, match_bits

GATE = 25.0
"""The chi² beyond which a prior rules a pose out."""
LOOKALIKE = 0.75
"""A pose whose share of inliers is this much of the best one's fits about as well."""

_VOTE_TOLERANCE = 7.0  # pixels within which a descriptor match votes for a pose
_SAME = 30.0  # pixels within which two poses are one; it leaves room for the map's own errors
_VERIFIED = 6
LANDSLIDE = 5.0
"""The ratio of votes that leaves another proposal no chance."""


@dataclass(frozen=True, eq=False)
class Proposal:
    """A body pose that so many descriptors of a keyframe vote for."""

    keyframe: int
    votes: int
    pose: Floats
    inverse_height: float


class Search:
    """Compares frames with keyframes by appearance."""

    def __init__(self, atlas: Atlas, aligner: Aligner) -> None:
        self._atlas, self._aligner = atlas, aligner

    def descriptors(self, index: int) -> Descriptors:
        """A keyframe's, made when first needed."""
        keyframe = self._atlas.keyframes[index]
        if keyframe.descriptors is None:
            theirs = self._atlas.optics_of(index)
            zoom = theirs.zoom_to(self._atlas.optics)
            keyframe.descriptors = describe(keyframe.picture.pixels(), theirs.allowed, zoom)
        return keyframe.descriptors

    def appearance_score(self, image: Image, index: int) -> int:
        """A cheap score: how many of the frame's best descriptors the keyframe has."""
        atlas = self._atlas
        bits = atlas.keyframes[index].signature
        if bits is None or atlas.optics_of(index).zoom_to(atlas.optics) != 1.0:
            bits = self.descriptors(index).bits
        return count_twins(image.descriptors.bits, bits)

    def near(self, image: Image, keyframes: Iterable[int], prior: Prior) -> Fit | None:
        """The one pose that the prior allows and that fits; or the far likeliest of several.

        Under ribs or tiles, the votes name only some of the shifts that fit, and may leave out the
        true one. So the expected position is tried too, at the heading that they agree on.
        """
        allowed = [p for p in self.propose(image, keyframes) if self._chi2(prior, p) < GATE]
        if allowed:
            x, y, _ = planar(prior.pose)
            pose = placed((x, y, planar(allowed[0].pose)[2]), allowed[0].pose)
            allowed.insert(1, replace(allowed[0], pose=pose))
        fits = self.verify_all(image, allowed, _VERIFIED + 1)
        best = [
            fit
            for fit in fits
            if fit.share > LOOKALIKE * fits[0].share and fit.error < 2.0 * fits[0].error + 0.3
        ]
        best.sort(key=lambda fit: prior.chi2(fit.pose))
        is_clear = len(best) == 1 or (
            best and prior.chi2(best[1].pose) > prior.chi2(best[0].pose) + 9.0
        )
        return best[0] if is_clear else None

    def propose(self, image: Image, keyframes: Iterable[int]) -> list[Proposal]:
        """Each distinct pose that the keyframes' descriptors vote for, most votes first."""
        proposals = [one for index in keyframes for one in self._propose(image, index)]
        kept: list[Proposal] = []
        for one in sorted(proposals, key=lambda one: -one.votes):
            if not any(self.agree(one.pose, other.pose, one.inverse_height) for other in kept):
                kept.append(one)
        return kept

    def verify_all(
        self, image: Image, proposals: list[Proposal], most: int = _VERIFIED
    ) -> list[Fit]:
        """The distinct fits that the first `most` proposals lead to, the largest share first."""
        serious = [one for one in proposals[:most] if LANDSLIDE * one.votes > proposals[0].votes]
        fits = filter(None, (self.verify(image, proposal) for proposal in serious))
        kept: list[Fit] = []
        for fit in sorted(fits, key=lambda fit: -fit.share):
            if not any(self._is_repeat(fit, other) for other in kept):
                kept.append(fit)
        return kept

    def verify(self, image: Image, proposal: Proposal) -> Fit | None:
        """The fit in 3D of the keyframe's landmarks, from the proposed pose."""
        sigma = _VOTE_TOLERANCE / (self._atlas.optics.focal * proposal.inverse_height)
        prior = Prior(
            proposal.pose, sigma, 2.0 * _VOTE_TOLERANCE / self._atlas.optics.camera.height
        )
        return self._aligner.align(
            image, LocalMap(self._atlas, [proposal.keyframe]), prior, WIDEST_SIGMA / 2
        )

    def share_among(self, image: Image, fit: Fit, keyframes: list[int]) -> float:
        """The share of inliers at a fit's pose, among the landmarks of these keyframes."""
        local, prior = LocalMap(self._atlas, keyframes), Prior(fit.pose, 0.01, 0.01)
        wider = self._aligner.align(image, local, prior, 2.0)
        return 0.0 if wider is None else wider.share

    def agree(
        self, one: Floats, other: Floats, inverse_height: float, pixels: float = _SAME
    ) -> bool:
        """Whether two body poses are the same one."""
        x, y, yaw = se2.between(planar(one), planar(other))
        shift = math.hypot(x, y) * self._atlas.optics.focal * inverse_height
        return max(shift, abs(yaw) * self._atlas.optics.camera.height / 2) < pixels

    def _is_repeat(self, fit: Fit, other: Fit) -> bool:
        """Fits to one keyframe share the map's errors. A gap beyond their own is a rib."""
        pixels = _SAME
        if fit.local.keyframes == other.local.keyframes:
            pixels = min(pixels, _VOTE_TOLERANCE * (1.0 + fit.error + other.error))
        return self.agree(fit.pose, other.pose, fit.inverse_height, pixels)

    def _chi2(self, prior: Prior, proposal: Proposal) -> float:
        """Votes are only as exact as their tolerance."""
        sigma = _VOTE_TOLERANCE / (self._atlas.optics.focal * proposal.inverse_height)
        wider = math.hypot(prior.sigma, sigma), math.hypot(prior.sigma_yaw, 0.02)
        return Prior(prior.pose, *wider).chi2(proposal.pose)

    def _propose(self, image: Image, index: int) -> list[Proposal]:
        """Each match is put at the height of the landmarks around it, in both views."""
        atlas, optics = self._atlas, self._atlas.optics
        known, queries, surface = self.descriptors(index), image.descriptors, atlas.surface(index)
        pairs = match_bits(queries.bits, known.bits, len(queries.pixels), MATCH_BITS)
        if not (len(pairs) and len(surface)):
            return []
        there = atlas.optics_of(index).rays(2.0 * known.pixels[pairs[:, 1]])
        here = optics.rays(2.0 * queries.pixels[pairs[:, 0]])
        r = inverse_heights_at(there, surface, 3)
        usable, typical = np.isfinite(r + here[:, 0]), median(1.0 / abs(surface[:, 2]))
        state = atlas.states.rows[index]
        # The body is taken to tilt as it did at the keyframe: most of that is the mount's error.
        level = rotation(placed(se2.IDENTITY, state["pose"]))[:2].T
        base = (there / r[:, None] + state["camera"])[usable] @ level
        seen = (here / r[:, None] + optics.position)[usable] @ level
        tolerance = _VOTE_TOLERANCE / (optics.focal * typical)
        return [
            Proposal(
                index,
                found.votes,
                placed(se2.compose(planar(state["pose"]), found.base_T_frame), state["pose"]),
                typical,
            )
            for found in find_hypotheses(base, seen, tolerance)
        ]
