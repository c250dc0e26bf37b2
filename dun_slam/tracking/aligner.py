"""Measures one frame against a local map, from a pose that is roughly right."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry import se2
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.calibration.state import TILT
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.poses import planar, twist_between
from dun_slam.mapping.seeding import CELLS
from dun_slam.mapping.tables import OBSERVATION, PITCH, PLANAR, ROLL, YAW, Table, X, Y, Z
from dun_slam.tracking import pose_fit
from dun_slam.tracking.frame import Image
from dun_slam.tracking.local_map import LocalMap
from dun_slam.tracking.matching import match_landmarks
from dun_slam.vision.patches import BLIND

WIDEST_DOUBT = 12.0
"""The sigma in pixels of a prediction from which alignment can be expected to converge."""

_COARSE_CELLS, _FINE_CELLS = 40, 4 * CELLS
_PASSES = 4
_JOLT = 2.0  # pixels by which a bump may move the view
_FEWEST_SUPPORT = 8.0
_LEAST_SHARE = 0.35
_WORST_SIGMA = 3.0  # pixels of the pose
_FIRST_ERROR = 1.0  # pixels, until the rig has shown its own
_PLANAR = np.ix_(PLANAR, PLANAR)


@dataclass(frozen=True, eq=False)
class Prior:
    """Where a body pose is expected, with a sigma in metres and one in radians."""

    pose: Floats
    sigma: float
    sigma_yaw: float

    def chi2(self, pose: Floats) -> float:
        """How surprising a pose is, in the plane."""
        x, y, yaw = se2.between(planar(self.pose), planar(pose))
        return (x * x + y * y) / self.sigma**2 + (yaw / self.sigma_yaw) ** 2


@dataclass(frozen=True, eq=False)
class Fit:
    """A body pose with its 6x6 covariance, and the matches with the `local` map that gave it.

    `error` is the model's in pixels. The last six are those of `pose_fit.tally`.
    """

    pose: Floats
    covariance: Floats
    local: LocalMap
    matches: Table
    error: float
    inliers: int
    anchors: int
    share: float
    support: float
    inverse_height: float
    lowest: float

    @cached_property
    def inlying(self) -> Table:
        """The matches that agree with the pose."""
        rows: Table = self.matches[self.matches["chi2"] < pose_fit.INLIER]
        return rows

    def hosted_before(self, atlas: Atlas, keyframe: int) -> int:
        """How many inliers are landmarks of keyframes before this one."""
        landmarks = self.local.tracks["landmark"][self.inlying["track"]]
        return int(np.count_nonzero(atlas.landmarks.rows["host"][landmarks] < keyframe))

    def planar_covariance(self) -> Floats:
        """The marginal of x, y and yaw, in the frame's own axes."""
        return se2.rotate_covariance(self.covariance[_PLANAR], -self.pose[YAW])

    def observations(self) -> Table:
        """The inliers, as a keyframe keeps them."""
        matches = self.inlying
        seen = np.zeros(len(matches), OBSERVATION)
        seen["landmark"] = self.local.tracks["landmark"][matches["track"]]
        for column in ("pixel", "ray", "row_time"):
            seen[column] = matches[column]
        weights = (matches["variance"] < BLIND) / np.sqrt(matches["variance"] + self.error**2)
        seen["whitening"] = matches["axes"] * weights.repeat(2, axis=1)
        return seen


class Aligner:
    """`usual_error` is the model's error in pixels that this rig has lately shown."""

    def __init__(self, atlas: Atlas) -> None:
        self._atlas, self.usual_error = atlas, _FIRST_ERROR

    @property
    def optics(self) -> Optics:
        """The running camera's."""
        return self._atlas.optics

    def doubt(self, prior: Prior, inverse_height: float) -> float:
        """The sigma in pixels of what a prior predicts."""
        turn = prior.sigma_yaw * self.optics.camera.height / 2
        return math.hypot(prior.sigma * self.optics.focal * inverse_height, turn, _JOLT)

    def is_usual(self, error: float) -> bool:
        """Whether a fit needs no more of a model's error than this rig does."""
        return error < 2.0 * self.usual_error + 0.3

    def align(
        self,
        image: Image,
        local: LocalMap,
        prior: Prior,
        doubt: float,
        previous: tuple[Floats, float] | None = None,
    ) -> Fit | None:
        """A few landmarks on coarse levels find the pose, and then all of them refine it.

        The `previous` frame's pose and the seconds since then give the image its twist.
        """
        atlas, pose, priors = self._atlas, prior.pose.copy(), self._priors(prior)
        cells = _COARSE_CELLS if doubt < WIDEST_DOUBT / 2 else CELLS
        for _ in range(_PASSES):
            start = pose.copy()
            matches, covariance, error = self._match_and_fit(
                image, local, pose, priors, doubt, cells
            )
            if not np.isfinite(pose).all():
                return None
            # Patches were found only within reach of the start, so a long way is gone again.
            x, y, _, _, _, yaw = (pose - start).tolist()
            moved = math.hypot(
                math.hypot(x, y) * self.optics.focal * local.inverse_height,
                yaw * self.optics.camera.height / 2,
            )
            if cells == _FINE_CELLS and moved < _JOLT and self.is_usual(error):
                break
            if previous is not None:
                image.twist = twist_between(previous[0], pose, previous[1])
            doubt, cells = max(min(2.0 * error, WIDEST_DOUBT / 2), 0.5), _FINE_CELLS
        pose[YAW] = se2.wrap(pose[YAW])
        counts = pose_fit.tally(atlas.landmarks.rows, local.tracks, matches)
        fit = Fit(pose, covariance, local, matches, error, *counts)
        return fit if self._is_convincing(fit) else None

    def accept(self, image: Image, fit: Fit) -> None:
        """Learn from a fit that is taken to be the frame's pose."""
        atlas = self._atlas
        view = fit.pose, image.twist, self.optics.position, atlas.readout
        pose_fit.update_tracks(
            atlas.landmarks.rows, fit.local.tracks, fit.matches, *view, fit.error
        )
        self.usual_error += 0.1 * (fit.error - self.usual_error)

    def _match_and_fit(
        self, image: Image, local: LocalMap, pose: Floats, priors: Floats, doubt: float, cells: int
    ) -> tuple[Table, Floats, float]:
        optics, atlas = self.optics, self._atlas
        landmarks, readout = atlas.landmarks.rows, atlas.readout
        lens = optics.camera.lens, optics.base_R_camera, optics.position, optics.allowed
        known = landmarks, local.patches, local.tracks
        matches = match_landmarks(
            lens, image.pyramid, *known, pose, image.twist, readout, doubt, cells
        )
        view = pose, image.twist, optics.position, readout
        return matches, *pose_fit.fit_pose(landmarks, local.tracks, matches, *view, priors, doubt)

    def _priors(self, prior: Prior) -> Floats:
        """The prediction; the floor; and that height and tilt change little from frame to frame."""
        (x, y, z, roll, pitch, yaw), floor = prior.pose.tolist(), self._atlas.floor
        mean = self._atlas.calibration.vector[TILT]
        return np.array(
            (
                (X, x, prior.sigma),
                (Y, y, prior.sigma),
                (YAW, yaw, prior.sigma_yaw),
                (Z, 0.0, floor.height),
                (ROLL, mean[0], floor.tilt),
                (PITCH, mean[1], floor.tilt),
                (Z, z, floor.height),
                (ROLL, roll, floor.tilt),
                (PITCH, pitch, floor.tilt),
            )
        )

    def _is_convincing(self, fit: Fit) -> bool:
        """Whether the matches hold the pose, and too many agree too closely for it to be chance."""
        if not (fit.support >= _FEWEST_SUPPORT and fit.share >= _LEAST_SHARE):
            return False
        x, y, yaw = np.sqrt(abs(fit.covariance.diagonal()[PLANAR])).tolist()
        doubt = self.doubt(Prior(fit.pose, math.hypot(x, y), yaw), fit.inverse_height)
        # Where all heights are vague, so is the length of the step. That is the map's scale.
        step = math.dist(fit.pose[:2], self._atlas.poses[fit.local.keyframes[0], :2])
        limit = math.hypot(
            _WORST_SIGMA, _JOLT, 0.15 * step * self.optics.focal * fit.inverse_height
        )
        return doubt < limit and fit.error < 1.0 + 2.5 * self.usual_error
