"""Measures one frame against a local map, from a pose that is roughly right."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry import se2
from dun_slam.inference import blocks
from dun_slam.jit import kernel
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.calibration.state import TILT
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.poses import planar
from dun_slam.mapping.seeding import CELLS
from dun_slam.mapping.tables import OBSERVATION, PITCH, ROLL, YAW, Table, X, Y, Z
from dun_slam.tracking import pose_fit
from dun_slam.tracking.frame import Image
from dun_slam.tracking.inliers import summarise, update_tracks
from dun_slam.tracking.local_map import LocalMap
from dun_slam.tracking.matching import match_landmarks
from dun_slam.vision.patches import BLIND

WIDEST_SIGMA = 12.0
"""The sigma in pixels of a prediction from which alignment can be expected to converge."""
NARROW_SIGMA = 0.5
"""The same, for each landmark on its own level, with no coarse pass before."""

_COARSE_CELLS, _FINE_CELLS = 40, 4 * CELLS
_PASSES = 4
_JOLT = 2.0  # pixels by which a bump may move the view
_FEWEST_SUPPORT = 8.0
_LEAST_SHARE = 0.35
_WORST_SIGMA = 3.0  # pixels of the pose
_FIRST_ERROR = 1.0  # pixels, until the rig has shown its own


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

    `error` is the model's in pixels. The last seven are those of `summarise`.
    """

    pose: Floats
    covariance: Floats
    local: LocalMap
    matches: Table
    error: float
    stride: int
    inliers: int
    converged: int
    share: float
    support: float
    chi2: float
    inverse_height: float
    lowest: float

    @cached_property
    def inlying(self) -> Table:
        """The matches that agree with the pose."""
        rows: Table = self.matches.compress(self.matches["chi2"] < pose_fit.INLIER)
        return rows

    def hosted_before(self, keyframe: int) -> int:
        """How many inliers are landmarks of keyframes before this one."""
        return int(self.inlying["count"] @ (self.inlying["host"] < keyframe))

    def planar_covariance(self, factor: float) -> Floats:
        """So many times the marginal of x, y and yaw, in the frame's own axes."""
        return _planar_covariance(self.covariance, self.pose.item(YAW), factor)

    def observations(self) -> Table:
        """The inliers, as a keyframe keeps them."""
        matches = self.inlying
        seen = np.zeros(len(matches), OBSERVATION)
        for column in ("landmark", "pixel", "ray", "row_time"):
            seen[column] = matches[column]
        weights = (matches["variance"] < BLIND) / np.sqrt(matches["variance"] + self.error**2)
        seen["whitening"] = matches["axes"] * weights.repeat(2, axis=1)
        return seen


@kernel
def _planar_covariance(P: Floats, yaw: float, factor: float) -> Floats:
    c, s, result = math.cos(yaw), math.sin(yaw), np.empty((1, 3, 3))
    in_map = (P[X, X], P[X, Y], P[X, YAW], P[X, Y], P[Y, Y], P[Y, YAW],
              P[X, YAW], P[Y, YAW], P[YAW, YAW])  # fmt: skip
    base_R_map = (c, s, 0.0, -s, c, 0.0, 0.0, 0.0, 1.0)
    blocks.store(result, 0, blocks.scale(blocks.sandwich(base_R_map, in_map), factor))
    return result[0]  # type: ignore[no-any-return]


class Aligner:
    """`usual_error` is the model's error in pixels that this rig has lately shown."""

    def __init__(self, atlas: Atlas) -> None:
        self._atlas, self.usual_error = atlas, _FIRST_ERROR

    @property
    def optics(self) -> Optics:
        """The running camera's."""
        return self._atlas.optics

    def pixel_sigma(self, prior: Prior, inverse_height: float) -> float:
        """The sigma in pixels of what a prior predicts."""
        return math.hypot(self.pixels(prior.sigma, prior.sigma_yaw, inverse_height), _JOLT)

    def pixels(self, metres: float, radians: float, inverse_height: float) -> float:
        """About how far a step and a turn move the view."""
        optics = self._atlas.optics
        return math.hypot(
            metres * optics.focal * inverse_height, radians * optics.camera.height / 2
        )

    def is_usual(self, error: float) -> bool:
        """Whether a fit needs no more of a model's error than this rig does."""
        return error < 2.0 * self.usual_error + 0.3

    def align(
        self,
        image: Image,
        local: LocalMap,
        prior: Prior,
        pixel_sigma: float,
        previous: tuple[Floats, float] | None = None,
        stride: int = 1,
    ) -> Fit | None:
        """A few landmarks on coarse levels find the pose, and then all of them refine it.

        The `previous` frame's pose and the seconds since then give the image its twist. With no
        more `pixel_sigma` than `NARROW_SIGMA`, there is only the refining. `stride` is that of
        `match_landmarks`.
        """
        atlas, pose, priors = self._atlas, prior.pose.copy(), self._priors(prior)
        optics, landmarks, readout = atlas.optics, atlas.landmarks.rows, atlas.readout
        lens = optics.camera.lens, optics.base_R_camera, optics.position, optics.allowed
        known = image.pyramid, landmarks, local.patches, local.tracks
        cells = _COARSE_CELLS if pixel_sigma < WIDEST_SIGMA / 2 else CELLS
        cells = _FINE_CELLS if pixel_sigma <= NARROW_SIGMA else cells
        for _ in range(_PASSES):
            start = planar(pose)
            matches = match_landmarks(
                lens, *known, pose, image.twist, readout, pixel_sigma, cells, stride
            )
            view = pose, image.twist, optics.position, readout
            covariance, error = pose_fit.fit_pose(
                landmarks,
                local.tracks,
                matches,
                *view,
                priors,
                pixel_sigma,
                *(previous or (pose, 0.0)),
            )
            if not math.isfinite(sum(pose.tolist())):
                return None
            # Patches were found only within reach of the start, so a long way is gone again.
            x, y, yaw = planar(pose)
            moved = self.pixels(math.dist((x, y), start[:2]), yaw - start[2], local.inverse_height)
            if cells == _FINE_CELLS and moved < _JOLT and self.is_usual(error):
                break
            pixel_sigma, cells = max(min(2.0 * error, WIDEST_SIGMA / 2), NARROW_SIGMA), _FINE_CELLS
        pose[YAW] = se2.wrap(yaw)
        counts = summarise(landmarks, local.tracks, matches)
        fit = Fit(pose, covariance, local, matches, error, stride, *counts)
        return fit if self._is_convincing(fit) else None

    def accept(self, image: Image, fit: Fit) -> None:
        """Learn from a fit that is taken to be the frame's pose."""
        atlas = self._atlas
        view = fit.pose, image.twist, self.optics.position, atlas.readout
        update_tracks(atlas.landmarks.rows, fit.local.tracks, fit.matches, *view, fit.error)
        self.usual_error += 0.1 * (fit.error - self.usual_error)

    def _priors(self, prior: Prior) -> Floats:
        """The prediction; the floor; and that height and tilt change little from frame to frame."""
        (x, y, z, roll, pitch, yaw), floor = prior.pose.tolist(), self._atlas.floor
        level_roll, level_pitch = self._atlas.calibration.vector[TILT].tolist()
        rows = (
            X, x, prior.sigma,
            Y, y, prior.sigma,
            YAW, yaw, prior.sigma_yaw,
            Z, 0.0, floor.height,
            ROLL, level_roll, floor.tilt,
            PITCH, level_pitch, floor.tilt,
            Z, z, floor.height,
            ROLL, roll, floor.tilt,
            PITCH, pitch, floor.tilt,
        )  # fmt: skip
        return np.array(rows, float).reshape(-1, 3)

    def _is_convincing(self, fit: Fit) -> bool:
        """Whether the matches hold the pose, and too many agree too closely for it to be chance."""
        if not (fit.support >= _FEWEST_SUPPORT and fit.share >= _LEAST_SHARE):
            return False
        x, y, _, _, _, yaw = map(abs, fit.covariance.diagonal().tolist())
        pixel_sigma = self.pixels(math.sqrt(x + y), math.sqrt(yaw), fit.inverse_height)
        # Where all heights are vague, so is the length of the step. That is the map's scale.
        step = math.dist(planar(fit.pose)[:2], self._atlas.planar(fit.local.keyframes[0])[:2])
        limit = math.hypot(_WORST_SIGMA, self.pixels(0.15 * step, 0.0, fit.inverse_height))
        return pixel_sigma < limit and fit.error < 1.0 + 2.5 * self.usual_error
