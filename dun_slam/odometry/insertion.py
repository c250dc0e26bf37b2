"""When a frame becomes a keyframe, and what it brings into the atlas."""

import math

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry import se2
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.calibration.calibrator import Calibrator
from dun_slam.mapping.calibration.scale.drift import Drift
from dun_slam.mapping.poses import planar
from dun_slam.mapping.tables import YAW
from dun_slam.tracking.aligner import Fit
from dun_slam.tracking.frame import Image
from dun_slam.tracking.keyframes import add_keyframe

_SPARSER = 2.2
"""When localising, the spacings from a stored keyframe at which the map has been left."""
_CLOSEST = 0.25
"""The spacings within which there is no second keyframe, unless a loop closes."""
_TURN = 0.6  # radians
_STRAINED = 2.5
"""With this many times the usual error, the heights need another view."""
_SHARP = 1.8
"""The mean sharpness of matches for which the spacing is set."""
_KEPT = 0.6
"""With less than this share of the landmarks that a keyframe started with, the next is due."""
_KEPT_OF_STORED = 0.8
"""The same, when a map is extended. Those that show nothing new are dropped when it is saved."""
_CONVERGED = 0.15
"""Below this share of inliers with known heights, the rest must be measured before those go."""
_CHANGED = 0.4
"""Like `_KEPT`, when localising: the ceiling has changed since it was mapped."""


class Insertion:
    """`spacing` is the parallax between keyframes, as a share of the image's shorter side.

    The first `frozen` keyframes never change. To `localize` is to add few beside them.
    """

    def __init__(
        self, atlas: Atlas, calibrator: Calibrator, spacing: float, frozen: int, localize: bool
    ) -> None:
        self._atlas, self._calibrator, self._frozen = atlas, calibrator, frozen
        self._sparse = frozen if localize else 0
        self._spacing, self._drift = spacing, Drift(atlas)
        self._most_inliers, self._error = 0, 0.0

    def is_due(self, fit: Fit, nearest: int, step: float) -> bool:
        """When the frame is far from every keyframe, is losing its landmarks, or fits them badly.

        `step` is the metres from the frame before.
        """
        atlas = self._atlas
        spacing = self._spacing * atlas.optics.span / fit.lowest
        spacing *= min(
            max(fit.support / fit.inliers / _SHARP, 0.5), 1.0
        )  # Vague matches need more views.
        submap = int(atlas.submaps[nearest])
        if nearest < self._sparse:
            spacing *= _SPARSER
        elif submap in atlas.young:  # Heights, and with them the scale, are wanted early.
            travel = math.dist(atlas.poses[nearest, :2], atlas.poses[submap, :2])
            spacing = min(_CLOSEST * spacing + travel / 2, spacing)
        if self._calibrator.needs_turns(submap):  # They show the shutter, the tilt and the lens.
            turns = se2.wrap(atlas.poses[atlas.submaps == submap, YAW] - fit.pose[YAW])
            if np.abs(turns).min() > _TURN:
                return True
        distance = math.dist(planar(fit.pose)[:2], atlas.planar(nearest)[:2])
        self._most_inliers = max(self._most_inliers, fit.inliers)
        # Where the map goes on ahead, dropped frames must not add to it.
        ahead = step if nearest == len(atlas) - 1 else 0.0
        kept = _KEPT_OF_STORED if self._sparse <= nearest < self._frozen else _KEPT
        is_fading = fit.inliers < kept * self._most_inliers
        is_fading |= 0 < fit.converged < _CONVERGED * fit.inliers
        if nearest < self._sparse:  # Stored keyframes are of no use where the ceiling has changed.
            own = [index for index in fit.local.keyframes if index >= self._frozen]
            apart = (math.dist(fit.pose[:2], atlas.poses[index, :2]) for index in own)
            is_fading = is_fading if own else fit.inliers < _CHANGED * self._most_inliers
            if is_fading and min(apart, default=math.inf) > _CLOSEST * spacing / _SPARSER:
                return True
        is_strained = fit.error > _STRAINED * (self._error + 0.1) and nearest == len(atlas) - 1
        self._error += 0.02 * (fit.error - self._error)
        is_due = distance + ahead > spacing or is_fading or is_strained
        return is_due and distance > _CLOSEST * spacing

    def insert(self, image: Image, fit: Fit, bases: dict[int, Floats]) -> int:
        """Add a measured frame, and return its index."""
        atlas, matches = self._atlas, fit.inlying
        tracks, landmarks = fit.local.tracks.take(matches["track"]), atlas.landmarks.rows
        # Until the adjustment is done, new landmarks have the heights that they were tracked to.
        is_new = tracks["variance"] < 0.5 * landmarks["variance"][tracks["landmark"]]
        is_new &= landmarks["host"][tracks["landmark"]] >= self._frozen
        for column in ("inverse_height", "variance"):
            landmarks[column][tracks["landmark"][is_new]] = tracks[column][is_new]
        known = (
            np.column_stack((matches["ray"], np.ones(len(matches))))
            / tracks["inverse_height"][:, None]
        )
        is_known = atlas.is_measured(tracks["landmark"])
        known = known[is_known] if is_known.sum() >= 5 else known
        submap = int(atlas.submaps[next(iter(bases))])
        index = add_keyframe(atlas, image, fit.pose, submap, matches, known)
        atlas.observe(index, fit.observations(), self._with_drift(index, fit, bases))
        if index - 1 in bases:
            self._calibrator.wheels.link(index - 1, index)
        self.entered()
        return index

    def _with_drift(self, index: int, fit: Fit, bases: dict[int, Floats]) -> dict[int, Floats]:
        """The bases' covariances, with the drift since the oldest of them."""
        base, seen = min(bases), fit.inlying["landmark"]
        drift = self._drift.added(index, base, seen, fit.inverse_height, bases[base])
        return {other: covariance + len(bases) * drift for other, covariance in bases.items()}

    def entered(self) -> None:
        """Count landmarks from a new keyframe on."""
        self._most_inliers = 0
