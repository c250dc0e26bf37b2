"""A trajectory's absolute error against a reference, and the consistency of its covariance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.geometry import se2
from dun_slam.records import CHI_SQUARED_95, NANOSECONDS, Estimate, State, Trajectory

_STAMP_TOLERANCE = NANOSECONDS // 1000
_MAX_GAP = NANOSECONDS // 4
"""The reference is interpolated across gaps up to this; in longer ones it is unknown."""
_WRONG_DISTANCE, _WRONG_SIGMAS = 0.1, 5.0
_WORST_SHAPE = 0.2
"""A fitted scale means something only if the error that it leaves is under this share of the
path's extent."""


@dataclass(frozen=True, eq=False)
class Alignment:
    """The fit `reference = scale * rotation @ point + translation`, in 2 or 3 dimensions."""

    rotation: Floats
    translation: Floats
    scale: float = 1.0

    def apply(self, points: Floats) -> Floats:
        """Take points (N, D) from the estimate's map to the reference's frame."""
        return self.scale * points @ self.rotation.T + self.translation

    def undo(self, points: Floats) -> Floats:
        """Take points (N, D) from the reference's frame to the estimate's map."""
        return (points - self.translation) @ self.rotation / self.scale


@dataclass(frozen=True, eq=False)
class Errors:
    """The `distances` in metres that remain after `alignment`, at `stamps`."""

    stamps: Ints
    distances: Floats
    alignment: Alignment

    @property
    def rms(self) -> float:
        """The absolute trajectory error (ATE)."""
        return _rms(self.distances)


@dataclass(frozen=True, eq=False)
class Consistency:
    """Published uncertainty against real error, with the truth taken relative to its first pose.

    For each tracked frame: the `distances` and `sigmas` in metres, a sigma being the root of the
    position covariance's trace, and whether the truth is `within` the 95% ellipse.
    """

    stamps: Ints
    distances: Floats
    sigmas: Floats
    within: Bools

    @property
    def inside(self) -> float:
        """The share of frames whose 95% ellipse holds the truth."""
        return float(self.within.mean())

    @property
    def rms_sigma(self) -> float:
        """The RMS published sigma."""
        return _rms(self.sigmas)

    @property
    def rms_error(self) -> float:
        """The RMS error that those sigmas describe."""
        return _rms(self.distances)

    @property
    def wrong(self) -> int:
        """How many tracked poses were both over 0.1 m and over five of their sigmas off."""
        allowed = np.maximum(_WRONG_DISTANCE, _WRONG_SIGMAS * self.sigmas)
        return int(np.count_nonzero(self.distances > allowed))

    @property
    def honest(self) -> bool:
        """Whether the ellipses are neither too small nor uselessly large."""
        return self.inside >= 0.9 and self.rms_sigma <= 5.0 * self.rms_error


def associate(stamps: Ints, truth: Trajectory) -> tuple[Bools, Floats]:
    """Which stamps the truth covers, and its poses (rows of 7) interpolated to those."""
    if not len(truth.stamps):
        return np.zeros(len(stamps), dtype=bool), np.empty((0, 7))
    after = np.minimum(np.searchsorted(truth.stamps, stamps), len(truth.stamps) - 1)
    before = np.maximum(after - 1, 0)
    since, until = stamps - truth.stamps[before], truth.stamps[after] - stamps
    between = (since >= 0) & (until >= 0) & (since + until <= _MAX_GAP)
    covered = between | (np.minimum(abs(since), abs(until)) <= _STAMP_TOLERANCE)
    share = np.where(between, since / np.maximum(since + until, 1), abs(until) < abs(since))
    start, end = truth.poses[before], truth.poses[after].copy()
    end[np.sum(start[:, 3:] * end[:, 3:], axis=1) < 0, 3:] *= -1  # q and -q are one rotation.
    poses = start + share[:, None] * (end - start)
    poses[:, 3:] /= np.linalg.norm(poses[:, 3:], axis=1, keepdims=True)
    return covered, poses[covered]


def align(points: Floats, reference: Floats, with_scale: bool = False) -> Alignment:
    """The least-squares rotation and translation, never a mirror (Umeyama, 1991)."""
    centre, reference_centre = points.mean(axis=0), reference.mean(axis=0)
    u, singular_values, vt = np.linalg.svd((reference - reference_centre).T @ (points - centre))
    signs = np.ones(len(singular_values))
    signs[-1] = np.sign(np.linalg.det(u @ vt))
    rotation = u * signs @ vt
    variance, correlation = float(np.sum((points - centre) ** 2)), float(singular_values @ signs)
    scale = correlation / variance if with_scale and min(variance, correlation) > 0 else 1.0
    return Alignment(rotation, reference_centre - scale * rotation @ centre, scale)


def position_errors(
    estimate: Trajectory, truth: Trajectory, planar: bool = True, with_scale: bool = False
) -> Errors | None:
    """The errors after one alignment, in the plane or in space; None if no stamps are shared."""
    covered, reference = associate(estimate.stamps, truth)
    if not covered.any():
        return None
    axes = 2 if planar else 3
    points, targets = estimate.poses[covered, :axes], reference[:, :axes]
    alignment = align(points, targets, with_scale)
    distances = np.linalg.norm(alignment.apply(points) - targets, axis=1)
    return Errors(estimate.stamps[covered], distances, alignment)


def map_scale(shape: Errors, truth: Trajectory) -> float:
    """The scale of a fit `with_scale`, or 1 if the two paths are too unlike to have one.

    A robot that only spins gives no scale, and none may excuse an estimate that stood still.
    """
    points = associate(shape.stamps, truth)[1][:, : len(shape.alignment.translation)]
    extent = float(np.sqrt(points.var(axis=0).sum()))
    return shape.alignment.scale if shape.rms < _WORST_SHAPE * extent else 1.0


def consistency(
    estimates: Sequence[Estimate], truth: Trajectory, planar: bool = True, scale: float = 1.0
) -> Consistency | None:
    """Test what was published at each tracked frame; None if no stamps are shared.

    Poses and sigmas are first enlarged by `scale` about the first pose: see `map_scale`.
    """
    tracked = [estimate for estimate in estimates if estimate.state is State.TRACKING]
    stamps = np.array([estimate.stamp for estimate in tracked], dtype=np.int64)
    covered, reference = associate(stamps, truth)
    tracked = [estimate for estimate, keep in zip(tracked, covered, strict=True) if keep]
    if not tracked:
        return None
    reference[:, :3] /= scale
    if planar:
        world_T_first = se2.as_pose(se2.from_spatial(reference)[0])
        map_T_world = se2.compose(tracked[0].pose, se2.inverse(world_T_first))
        points = np.array([estimate.pose[:2] for estimate in tracked])
        residuals = se2.transform(map_T_world, reference[:, :2]) - points
        covariances = np.array([estimate.covariance[:2, :2] for estimate in tracked])
    else:
        from scipy.spatial.transform import Rotation

        poses = np.array([estimate.spatial for estimate in tracked])
        map_R_world = Rotation.from_quat(poses[0, 3:]) * Rotation.from_quat(reference[0, 3:]).inv()
        travel = map_R_world.apply(reference[:, :3] - reference[0, :3])
        residuals = poses[0, :3] + travel - poses[:, :3]
        covariances = np.array([estimate.spatial_covariance for estimate in tracked])[:, :3, :3]
    axes = residuals.shape[1]
    # The first pose may be certain, with a covariance of exactly zero.
    scaled = np.linalg.solve(covariances + 1e-18 * np.eye(axes), residuals[:, :, None])[:, :, 0]
    return Consistency(
        stamps[covered],
        scale * np.linalg.norm(residuals, axis=1),
        scale * np.sqrt(np.trace(covariances, axis1=1, axis2=2)),
        np.sum(residuals * scaled, axis=1) <= CHI_SQUARED_95[axes],
    )


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
