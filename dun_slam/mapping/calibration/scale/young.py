"""Gives a young submap its scale, and says how unsure that is meanwhile."""

import logging
import math

import numpy as np

from dun_slam.inference.order import median
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.calibration.scale.sources import (
    DISAGREEMENT,
    Ceiling,
    Rescaling,
    combine,
    find_ceiling,
)
from dun_slam.mapping.calibration.state import FOCAL, Part
from dun_slam.mapping.poses import Similarity, rotation

log = logging.getLogger(__name__)

USUAL_HEIGHT = 2.5  # metres, until the wheels have measured it
_TAPE = 0.002  # the relative sigma of a height that the user measured
_FIRST_SIGMA = 0.25  # of a scale that takes everything overhead for the ceiling
_BASELINE = 1.0  # in heights of the ceiling
_TELLING = 1.0  # metres, after which the wheels may contradict the height
_MOST_KEYFRAMES = 32
_SLIP = 0.1  # of the first steps of wheels whose clock and radius are not known yet


class Scale:
    """`height` is the user's ceiling height, or 0.

    A submap is young for its first keyframes. It is adjusted as a whole and rescaled after each.
    `focal` is the calibration's, with a sigma, at which that height and the wheels would agree.
    `main` is the submap whose scale and ceiling the calibration is told of.
    """

    def __init__(self, atlas: Atlas, height: float) -> None:
        self._atlas, self.height = atlas, height
        self.first_guess = height or USUAL_HEIGHT
        self._unsettled = atlas.scale_sigma
        self._has_warned = False
        self._by_wheels = math.inf
        self.focal: tuple[float, float] | None = None
        self.main, self.rests_on_focal = MAP, False
        self.disagreement = 0.0
        """The log of that height over the one that the wheels measure, if it is sure."""

    def begin(self, submap: int) -> None:
        """A submap has its first keyframe."""
        self._atlas.young.add(submap)
        if submap == MAP:
            self._atlas.scale_sigma = _FIRST_SIGMA if self.height else 1.0
        self._unsettled = _FIRST_SIGMA if self.height else 1.0

    def note_spread(self, keyframe: int, spread: float) -> None:
        """Before a submap's first adjustment: the relative `spread` of the tracked heights.

        So far their mean is taken for the ceiling's, which is right only if they are all alike.
        The spread is the most that it can be wrong by: two sigmas.
        """
        if self.height and keyframe in self._atlas.young and not self._atlas.neighbours[keyframe]:
            self._unsettled = min(spread / 2.0, _FIRST_SIGMA)

    def compare(self, seen: float, rolled: float | None) -> None:
        """The metres from a young submap's start, by the camera and by the wheels if they know."""
        self._by_wheels = math.inf
        if rolled and seen:
            self._by_wheels = math.hypot(rolled - seen, _SLIP * rolled) / seen

    def published_sigma(self, keyframe: int) -> float:
        """`relative_sigma`, as far as the wheels leave room for it, from their first step on."""
        return min(self.relative_sigma(keyframe), self._by_wheels)

    def relative_sigma(self, keyframe: int) -> float:
        """The relative sigma of lengths around a keyframe, against the map's scale as a whole."""
        young = self._atlas.young
        return self._unsettled if young and self._atlas.submaps.item(keyframe) in young else 0.0

    def update(self, submap: int, by_wheels: Rescaling | None, may_end: bool) -> float:
        """Rescale a young submap that has just been adjusted, and return the factor."""
        atlas = self._atlas
        members, first = np.flatnonzero(atlas.submaps == submap), atlas.states.rows[submap].copy()
        ids = atlas.seen_by([submap])
        landmarks = atlas.landmarks.rows[ids]
        up = landmarks["ray"][:1, 2].sum()
        camera = first["pose"][:3] + rotation(first["pose"]) @ first["camera"]
        sigmas = np.sqrt(landmarks["variance"]) / landmarks["inverse_height"] ** 2
        ceiling = find_ceiling((atlas.points(ids) - camera) * (1.0, 1.0, up), sigmas)
        rescaling = combine(by_height := self._by_height(ceiling, by_wheels), by_wheels)
        factor = rescaling.factor if rescaling else 1.0
        if rescaling is not None:
            # Much of its sigma is the tape's or the wheels', which later rescalings share.
            self._unsettled = max(abs(math.log(factor)), rescaling.sigma / 3.0)
            atlas.move(members, Similarity(first["pose"], first["pose"], factor))
        # By then the first view has been seen from as far apart as it ever will be.
        travel = np.hypot(*(atlas.poses[members, :2] - first["pose"][:2]).T).max()
        is_done = travel * median(atlas.landmarks.rows["inverse_height"][ids]) > _BASELINE
        is_done = (is_done or len(members) >= _MOST_KEYFRAMES) and may_end
        if is_done and rescaling is None and not self.height:
            if submap == MAP and not self._has_warned:
                log.warning(
                    "The map has no scale: the wheel odometry has not moved with the camera. "
                    "Check its topic and stamps, or give the ceiling height."
                )
            self._has_warned, is_done = True, False
        if submap == self.main and by_height and by_wheels and (travel > _TELLING or is_done):
            gap, sigma = math.log(by_height.factor / by_wheels.factor), by_height.sigma
            is_sure = abs(gap) > max(DISAGREEMENT, 4.0 * math.hypot(sigma, by_wheels.sigma))
            self.disagreement = gap if is_sure else 0.0
        if submap == self.main and rescaling is not None:
            self._atlas.scale_sigma = rescaling.sigma
            self.rests_on_focal = by_wheels is None and Part.FOCAL in atlas.calibration.learned
            if ceiling is not None:
                self._note_height(ceiling, rescaling, by_wheels)
            if ceiling is not None and ceiling.is_level and is_done and submap == MAP:
                atlas.ceiling = camera[2] + up * ceiling.height * factor
        if is_done:
            self._atlas.young.discard(submap)
        return factor

    def _by_height(self, ceiling: Ceiling | None, by_wheels: Rescaling | None) -> Rescaling | None:
        """Images show only the focal length over the height, so it is as unsure as that is."""
        if ceiling is None or not self.height:
            return None
        calibration, sigma = self._atlas.calibration, math.hypot(ceiling.sigma, _TAPE)
        factor = self.height / ceiling.height
        if by_wheels is not None:
            wanted = calibration.vector[FOCAL] + math.log(factor / by_wheels.factor)
            self.focal = float(wanted), math.hypot(sigma, by_wheels.sigma)
            if Part.FOCAL in calibration.learned:
                return None  # The height serves the focal length, and cannot count twice.
        return Rescaling(factor, math.hypot(sigma, self._focal_sigma))

    def _note_height(self, ceiling: Ceiling, scale: Rescaling, by_wheels: Rescaling | None) -> None:
        calibration = self._atlas.calibration
        calibration.height = ceiling.height * scale.factor
        sigma = math.hypot(ceiling.sigma, self._focal_sigma, by_wheels.sigma if by_wheels else 0.0)
        off = abs(calibration.height / self.height - 1.0) if self.height else math.inf
        calibration.sigmas["ceiling_height"] = calibration.height * min(
            sigma, math.hypot(_TAPE, off)
        )

    @property
    def _focal_sigma(self) -> float:
        """A lens that the images agree with is taken to be right."""
        calibration = self._atlas.calibration
        return calibration.sigmas.get("focal", 0.0) if Part.SHAPE in calibration.learned else 0.0
