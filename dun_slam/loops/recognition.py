"""Decides whether a frame shows exactly one place of the map.

Where the ceiling repeats, several poses fit the landmarks equally well and votes alone prove
nothing. The winner must then also show something that none of the others shows.
"""

from collections.abc import Sequence
from functools import lru_cache

import cv2
import numpy as np

from dun_slam.arrays import Bools, Floats
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.poses import rotation
from dun_slam.mapping.seeding import inverse_heights_at
from dun_slam.tracking.aligner import Fit, Prior
from dun_slam.tracking.frame import Image
from dun_slam.tracking.search import LANDSLIDE, LOOKALIKE, Search
from dun_slam.tracking.tracker import SURE_SHARE
from dun_slam.tracking.voting import FEWEST_VOTES
from dun_slam.vision.pyramid import grey_levels

SAME_PLACE = 0.55
"""The least share of inliers. Under a twin bay of the roof, its trusses alone give up to half, and
no vote can expose that if the true place is not in the map."""

_FIRST = 6
"""Candidates that vote at once. The rest do if these have a winner on a repeating ceiling."""
_FEWEST_VOTES = 14
_VOTE_RATIO = 2.0
"""Of the winner to the next. With less, a lamp's parallax could pass for a telling mark."""
_WINDOW = (7, 7)  # pixels at quarter size, over which two images are correlated
_AGREES, _DIFFERS = 0.6, 0.3  # correlations
_LEAST_AREA = 0.003
"""The share of the view below which a difference is no fixture."""
_EXPLAINED = 0.8
"""A look-alike that agrees with this share of the marks explains them too."""


class Recogniser:
    """Compares frames with candidate keyframes of the map."""

    def __init__(self, atlas: Atlas, search: Search) -> None:
        self._atlas, self._search = atlas, search

    def recognise(
        self, image: Image, candidates: Sequence[int], hint: Prior | None = None
    ) -> Fit | None:
        """The frame's fit at one of the candidates, which come likeliest first; None if in doubt.

        A `hint` of the pose in the map may rule out the lookalikes that the images cannot.
        """
        fit = self._unique(image, candidates)
        if fit is None and hint is not None:
            fit = self._search.near(image, candidates[:_FIRST], hint)
        return fit if fit is not None and fit.share > SAME_PLACE else None

    def _unique(self, image: Image, candidates: Sequence[int]) -> Fit | None:
        search = self._search
        proposals = search.propose(image, candidates[:_FIRST])
        first, second, *_ = *(proposal.votes for proposal in proposals), 0, 0
        fits = search.verify_all(image, proposals) if first >= _FEWEST_VOTES else []
        if not fits:
            return None
        winner, *others = fits
        # After a landslide, a poor fit means that the ceiling has changed, not that it repeats.
        if winner.share < SURE_SHARE and first < LANDSLIDE * max(second, FEWEST_VOTES):
            return None
        if not any(other.share > LOOKALIKE * winner.share for other in others):
            return winner
        proposals = search.propose(image, candidates)
        if proposals[0].votes < _VOTE_RATIO * proposals[1].votes:
            return None
        fits = search.verify_all(image, proposals, len(candidates))
        alike = [fit for fit in fits if fit.share > LOOKALIKE * winner.share]
        voted = [f for f in alike if search.agree(f.pose, proposals[0].pose, f.inverse_height)]
        others = [fit for fit in alike if fit not in voted]
        return voted[0] if voted and others and self._stands_out(image, voted[0], others) else None

    def _stands_out(self, image: Image, winner: Fit, lookalikes: list[Fit]) -> bool:
        """Whether nothing speaks against the winner, and it alone explains the marks in view."""
        seen = _detail(grey_levels(image.pyramid, 2))
        agrees, differs = self._compare(seen, winner)
        others = [self._compare(seen, fit) for fit in lookalikes]
        marks = agrees & np.any([differs for _, differs in others], axis=0)
        if differs.mean() > _LEAST_AREA or marks.mean() < _LEAST_AREA:
            return False
        return not any(
            agrees[marks].mean() > _EXPLAINED and differs.mean() < _LEAST_AREA
            for agrees, differs in others
        )

    def _compare(self, seen: Floats, fit: Fit) -> tuple[Bools, Bools]:
        """Where, at quarter size, the keyframe agrees with the frame, and where it differs."""
        optics, index = self._atlas.optics, fit.local.keyframes[0]
        state, keyframe_optics = self._atlas.states.rows[index], self._atlas.optics_of(index)
        rays, map_R_frame = _rays(optics), rotation(fit.pose)
        frame_R_keyframe = map_R_frame.T @ rotation(state["pose"])
        # The keyframe's camera, from the frame's and in its axes.
        offset = (state["pose"][:3] - fit.pose[:3]) @ map_R_frame - optics.position
        offset += frame_R_keyframe @ state["camera"]
        surface = self._atlas.surface(index) @ frame_R_keyframe.T + offset
        coarse = inverse_heights_at(rays[::6, ::6].reshape(-1, 3).copy(), surface, 5)
        inverse_heights = cv2.resize(coarse.reshape(rays[::6, ::6].shape[:2]), seen.shape[::-1])
        directions = (rays - inverse_heights[..., None] * offset).reshape(-1, 3) @ frame_R_keyframe
        pixels = np.nan_to_num(keyframe_optics.pixels(directions) / 4.0, nan=-9.0)
        u, v = np.ascontiguousarray(pixels.T, np.float32).reshape(2, *seen.shape)
        quarter = np.asarray(cv2.pyrDown(self._atlas.keyframes[index].picture.pixels()), np.float32)
        known = cv2.remap(_detail(quarter), u, v, cv2.INTER_LINEAR)
        allowed, keyframe_allowed = optics.allowed[::2, ::2], keyframe_optics.allowed[::2, ::2]
        both = np.minimum(cv2.remap(keyframe_allowed, u, v, cv2.INTER_NEAREST), allowed)
        window, edge = np.ones(_WINDOW, np.uint8), cv2.BORDER_CONSTANT
        inside = cv2.erode(both, window, borderType=edge, borderValue=(0,)) > 0
        energy = cv2.blur(seen * seen + known * known, _WINDOW) + 1e-9
        appearance_score = 2.0 * cv2.blur(seen * known, _WINDOW) / energy
        textured = inside & (energy > np.median(energy))
        return textured & (appearance_score > _AGREES), textured & (appearance_score < _DIFFERS)


@lru_cache(1)
def _rays(optics: Optics) -> Floats:
    """The ray of each pixel at quarter size."""
    height, width = optics.allowed[::2, ::2].shape
    pixels = 4.0 * np.mgrid[:width, :height].T.reshape(-1, 2)
    return optics.rays(pixels).reshape(height, width, 3)


def _detail(image: Floats) -> Floats:
    """Relative contrast, which neither exposure nor vignetting changes."""
    logs = np.log(image + np.float32(8.0))
    return np.asarray(cv2.GaussianBlur(logs, (3, 3), 0.7) - cv2.blur(logs, (9, 9)), np.float32)
