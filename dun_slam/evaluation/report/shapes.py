"""The geometry that the pictures draw: paths with their gaps, and 95% ellipses."""

import math

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.evaluation.results import EstimatorResult
from dun_slam.evaluation.scoring import associate
from dun_slam.records import Gaussians, Trajectory

_MAX_POINTS = 60000


def path_sections(run: EstimatorResult) -> list[Floats]:
    """The final path's positions (N, 3), cut wherever frames were lost or the robot jumped."""
    points = run.trajectory.poses[:, :3]
    if len(points) < 2:
        return [points] if len(points) else []
    frames = np.searchsorted([estimate.stamp for estimate in run.estimates], run.trajectory.stamps)
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    jumps = steps > max(10.0 * np.percentile(steps, 99), 0.05 * span(points))
    return np.split(points, 1 + np.flatnonzero((np.diff(frames) > 1) | jumps))


def losses(run: EstimatorResult) -> Floats:
    """The final path's positions (N, 2) at which tracking was lost."""
    frames = np.searchsorted([estimate.stamp for estimate in run.estimates], run.trajectory.stamps)
    return run.trajectory.poses[np.diff(frames, append=len(run.estimates)) > 1, :2]


def path_length(run: EstimatorResult) -> float:
    """The distance driven while tracked, over every fifth pose so that jitter adds little."""
    coarse = (np.vstack((section[::5], section[-1:])) for section in path_sections(run))
    return sum(float(np.linalg.norm(np.diff(section, axis=0), axis=1).sum()) for section in coarse)


def thinned(lines: list[Floats]) -> list[Floats]:
    """The lines with about `_MAX_POINTS` in all, or fewer. Each keeps its ends."""
    stride = math.ceil(sum(map(len, lines)) / _MAX_POINTS)
    return [np.vstack((line[:-1:stride], line[-1:])) for line in lines]


def joined(lines: list[Floats]) -> Floats:
    """The `thinned` lines in one array, with a row of NaN after each."""
    gap = np.full((1, lines[0].shape[1]), np.nan)
    return np.vstack([part for line in thinned(lines) for part in (line, gap)])


def without_outliers(points: Floats) -> Floats:
    """Less the few false matches far outside the building, which would shrink it in a picture."""
    if not len(points):
        return points
    low, high = np.percentile(points, (1, 99), axis=0)
    margin = 0.1 * (high - low) + 0.1
    kept: Floats = points[((points >= low - margin) & (points <= high + margin)).all(axis=1)]
    return kept


def truth_in_map(run: EstimatorResult, truth: Trajectory | None) -> Floats | None:
    """The truth at the tracked frames, moved into the estimator's map by the scoring alignment."""
    if truth is None or run.errors is None:
        return None
    alignment = run.errors.alignment
    _, poses = associate(run.trajectory.stamps, truth)
    return alignment.undo(poses[:, : len(alignment.translation)])


def span(points: Floats) -> float:
    """The longest side of the points' box, but at least 1 cm."""
    return max(float(np.ptp(points, axis=0).max()), 0.01)


def spaced(gaussians: Gaussians, distance: float) -> Gaussians:
    """The first of each group of points that lie within `distance` of each other."""
    keep: list[int] = []
    for index, mean in enumerate(gaussians.means):
        if (np.linalg.norm(gaussians.means[keep] - mean, axis=1) >= distance).all():
            keep.append(index)
    return gaussians[np.array(keep, dtype=int)]


def nearby(gaussians: Gaussians, path: Floats) -> Gaussians:
    """Those near the path. Distant ones would shrink the rest of the picture to a dot."""
    if not len(gaussians.means):
        return gaussians
    distances = np.linalg.norm(gaussians.means - path.mean(axis=0), axis=1)
    return gaussians[distances <= max(3 * np.median(distances), span(path))]


def xy_marginals(gaussians: Gaussians) -> Gaussians:
    """The marginals of x and y."""
    return Gaussians(gaussians.means[:, :2], gaussians.covariances[:, :2, :2])


def _long_radii(gaussians: Gaussians) -> Floats:
    return np.asarray(np.linalg.norm(gaussians.semi_axes()[:, :, -1], axis=1))


def outlined(landmarks: Gaussians, factor: float, size: float) -> tuple[Gaussians, str]:
    """The landmarks whose ellipses do not streak across the picture, and their legend.

    A landmark whose depth is still unknown is far less certain than the rest.
    """
    limit = max(0.15 * size / factor, 3.0 * typical_radius(landmarks))
    kept = landmarks[_long_radii(landmarks) <= limit]
    others = len(landmarks.means) - len(kept.means)
    return kept, f"landmarks ({others} too vague to outline)" if others else "landmarks"


def typical_radius(gaussians: Gaussians) -> float:
    """The long semi-axis that three quarters of the ellipses stay within; 0 if there are none."""
    radii = _long_radii(gaussians)
    return float(np.percentile(radii, 75)) if len(radii) else 0.0


def magnification(groups: list[Gaussians], radius: float) -> float:
    """The round factor, 1 or more, that brings the larger ellipses of any group near `radius`."""
    large = max(map(typical_radius, groups))
    return round_down(min(max(radius / large, 1.0), 1e4)) if large > 0.0 else 1.0


def outlines(gaussians: Gaussians, factor: float, axes: tuple[int, int] = (0, 1)) -> Floats:
    """Points (N, 41, D) round the magnified 95% ellipses, in the plane of two of their axes."""
    angles = np.linspace(0.0, 2.0 * math.pi, 41)
    circle = np.column_stack((np.cos(angles), np.sin(angles)))
    offsets = circle @ gaussians.semi_axes()[:, :, list(axes)].transpose(0, 2, 1)
    return np.asarray(gaussians.means[:, None, :] + factor * offsets)


def ellipse_label(what: str, factor: float) -> str:
    """A legend's entry, which always says how far the ellipses are magnified."""
    return f"95% {what}, " + (f"magnified ×{factor:g}" if factor > 1 else "true size")


def round_down(value: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is at most `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return max((step * power for step in (2, 5) if step * power <= value), default=power)
