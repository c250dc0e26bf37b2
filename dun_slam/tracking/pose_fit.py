"""A frame's pose in six degrees of freedom, from its matches, by reweighted Gauss-Newton.

Each landmark's inverse height is marginalised, so a vague one counts only across its parallax.
Besides its own noise, every match is allowed the model's `error`, which is measured from the
residuals: that of the lens, say, which is a twentieth of a pixel on one rig and two on another.
"""

import math

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.inference import lanes
from dun_slam.inference.blocks import apply, dot
from dun_slam.inference.order import quantile
from dun_slam.jit import helper, lean_kernel, vector_kernel
from dun_slam.mapping import projection as model
from dun_slam.mapping.adjustment.factors import cauchy
from dun_slam.mapping.poses import fill_twist
from dun_slam.mapping.tables import MEASURED, Row, Table
from dun_slam.tracking.matching import is_converged
from dun_slam.vision.patches import BLIND

INLIER = 14.0
"""The chi² of an inlier: 99.9% in two dimensions."""
LEAST_ERROR = 0.04
"""Pixels."""

_ITERATIONS = 12
_MEDIAN_CHI2 = 0.6  # for each degree of freedom
_PLANAR_PRIORS = 3
_LOOSE = 2  # iterations with a wide prior on the floor, or a fit would never see a sill
_FEWEST_HELD, _JOINED = 8, 2  # landmarks, and iterations after the others have joined them
_UNLIKE = 6.0  # the chi² that it costs to be at any height, and not near that of the neighbours


Residual = tuple[float, float, model.PoseRow]
"""Along one axis of a patch: the pixels, and their derivatives by inverse height and by pose."""


@helper
def residuals_of(
    view: model.View, track: Row, match: Row, inverse_height: float, readout: float
) -> tuple[Residual, Residual]:
    """Where a landmark is predicted, less where it was found. `by_pose` moves the landmark."""
    origin, axes = model.vector(track["origin"]), match["axes"]
    delay = readout * match["row_time"]
    seen, lever = model.direction_to(
        view, model.vector(track["direction"]), origin, inverse_height, delay
    )
    x, y = seen[0] / abs(seen[2]) - match["ray"][0], seen[1] / abs(seen[2]) - match["ray"][1]
    baseline, R = model.baseline_of(view, origin), view[0]
    first = model.gradient_of(seen, axes[0], axes[1])
    second = model.gradient_of(seen, axes[2], axes[3])
    return (
        (axes[0] * x + axes[1] * y, dot(first, baseline),
         model.by_pose(apply(R, first), lever, inverse_height, R)),
        (axes[2] * x + axes[3] * y, dot(second, baseline),
         model.by_pose(apply(R, second), lever, inverse_height, R)),
    )  # fmt: skip


@helper
def height_variance(landmark: Row, track: Row) -> float:
    """Of the map's inverse height: at least as large as tracking has found it to be off."""
    offset = track["inverse_height"] - landmark["inverse_height"]
    return float(max(landmark["variance"], offset**2))


@helper
def _weigh(
    one: Residual, other: Residual, first: float, second: float, variance: float
) -> tuple[tuple[float, float, float], float, float]:
    """For the covariance diag(first, second) + variance h h', where h is the derivative by height.

    Returns its inverse's xx, xy and yy; the chi²; and the degrees of freedom that the measurement
    itself limits.
    """
    (x, a, _), (y, b, _) = one, other
    scale = 1.0 / (first * second + variance * (a * a * second + b * b * first))
    xx, yy = (second + variance * b * b) * scale, (first + variance * a * a) * scale
    chi2 = (second * x * x + first * y * y + variance * (b * x - a * y) ** 2) * scale
    return (xx, -variance * a * b * scale, yy), chi2, (second < BLIND) + first * second * scale


@lean_kernel
def _add_matches(
    landmarks: Table, tracks: Table, matches: Table, view: model.View, readout: float,
    error: float, held_only: bool, normal: Floats, sizes: Floats,
) -> int:  # fmt: skip
    """Add to the `normal` equations (6, 8), whose seventh column is the gradient.

    Fills in each `chi2`. `sizes` gets it for a degree of freedom, and the match's own noise, of
    those that can show the model's error. Returns how many they are.
    """
    count = 0
    for i in range(len(matches)):
        match = matches[i]
        if match["level"] < 0:
            continue
        track = tracks[match["track"]]
        landmark = landmarks[track["landmark"]]
        r, variance = landmark["inverse_height"], height_variance(landmark, track)
        first, second = match["variance"][0] + error**2, match["variance"][1] + error**2
        one, other = residuals_of(view, track, match, r, readout)
        information, chi2, freedom = _weigh(one, other, first, second, variance)
        if chi2 > _UNLIKE and variance > (MEASURED * r) ** 2:
            # A table is far below its neighbours, so a vague height has heavy tails.
            information, anywhere, freedom = _weigh(one, other, first, second, variance + 1.0)
            chi2 = min(chi2, anywhere + _UNLIKE)
        match["chi2"] = chi2
        is_held = track["misses"] == 0 and is_converged(landmark)
        if not chi2 < math.inf or (held_only and not is_held):
            continue
        if freedom > 0.7:
            sizes[0, count], sizes[1, count] = chi2 / freedom, match["variance"][0]
            count += 1
        (xx, xy, yy), weight = information, cauchy(chi2)
        upper, lower = lanes.pack(one[2] + (-one[0], 0.0)), lanes.pack(other[2] + (-other[0], 0.0))
        upper, lower = weight * (xx * upper + xy * lower), weight * (xy * upper + yy * lower)
        for a in range(6):
            row = lanes.load(normal, (a, 0)) + one[2][a] * upper + other[2][a] * lower
            lanes.store(normal, (a, 0), row)
    return count


@helper
def _add_priors(priors: Floats, pose: Floats, widening: float, normal: Floats) -> None:
    """Add rows of axis, mean and sigma, each with a Cauchy loss, `widening` times as wide."""
    for n in range(len(priors)):
        axis = int(priors[n, 0])
        offset, sigma = pose[axis] - priors[n, 1], widening * priors[n, 2]
        weight = cauchy((offset / sigma) ** 2) / sigma**2
        normal[axis, axis] += weight
        normal[axis, 6] += weight * offset


@helper
def _invert(normal: Floats, damping: float, inverse: Floats) -> None:
    """Fill in the inverse of the damped normal matrix, by Gauss-Jordan elimination."""
    for i in range(6):
        for j in range(6):
            inverse[i, j] = normal[i, j] + damping * (i == j)
    for k in range(6):
        pivot, inverse[k, k] = 1.0 / inverse[k, k], 1.0
        for j in range(6):
            inverse[k, j] *= pivot
        for i in range(6):
            if i != k:
                factor, inverse[i, k] = inverse[i, k], 0.0
                for j in range(6):
                    inverse[i, j] -= factor * inverse[k, j]


@vector_kernel
def fit_pose(
    landmarks: Table,
    tracks: Table,
    matches: Table,
    pose: Floats,
    twist: Floats,
    camera: Floats,
    readout: float,
    priors: Floats,
    error: float,
    previous: Floats,
    seconds: float,
) -> tuple[Floats, float]:
    """Move `pose` to the best fit. Returns its covariance, and the model's error in pixels.

    `priors` are rows of axis, mean and sigma, each with a Cauchy loss. The first three are the
    prediction in the plane: they steady the fit, but the covariance does not count them. `error`
    starts as large as the pose may be off, and narrows with the residuals. Fills in each `chi2`.

    If `seconds` have passed since a `previous` pose, the first steps also set the `twist`.
    """
    normal, sizes = np.empty((6, lanes.WIDTH)), np.empty((2, len(matches)))
    covariance, inverse = np.empty((6, 6)), np.empty((6, 6))
    total = converged = held = 0
    for match in matches:
        landmark = landmarks[tracks[match["track"]]["landmark"]]
        total += match["count"]
        if is_converged(landmark):
            converged += match["count"]
            held += tracks[match["track"]]["misses"] == 0 and match["variance"][1] < 1.0
    # What is new may be on something that moves, so it only joins a fit that the rest have made.
    is_held, joined = held >= _FEWEST_HELD, 0
    # Until there is depth, a tilt explains the flow as well as a step does.
    has_depth = 4 * converged > total
    for iteration in range(_ITERATIONS):
        view = model.view_of(model.rotation_of(pose), pose, twist, camera)
        normal.fill(0.0)
        known, held_only = (landmarks, tracks, matches), is_held and not joined
        count = _add_matches(*known, view, readout, error, held_only, normal, sizes)
        widening = 10.0 if iteration < _LOOSE and has_depth else 1.0
        _add_priors(priors[_PLANAR_PRIORS:], pose, widening, normal)
        _invert(normal, 1e-3, covariance)
        _add_priors(priors[:_PLANAR_PRIORS], pose, 1.0, normal)
        _invert(normal, 0.0, inverse)
        moved = 0.0  # the chi² that the step gains
        for a in range(6):
            step = 0.0
            for b in range(6):
                step -= inverse[a, b] * normal[b, 6]
            pose[a] += step
            moved -= step * normal[a, 6]

        if seconds and iteration < _LOOSE:
            fill_twist(previous, pose, seconds, twist)
        before = error
        if count and not joined:
            own = quantile(sizes[1, :count], 0.5)
            wanted = (error**2 + own) * quantile(sizes[0, :count], 0.5) / _MEDIAN_CHI2 - own
            error = max(math.sqrt(max(wanted, 0.0)), error / 4.0, LEAST_ERROR)
        is_settled = iteration >= _LOOSE and not (moved > 1.0 or abs(error - before) > 0.2 * before)
        if joined == _JOINED or (is_settled and (joined or not is_held)):
            break
        joined += is_held and (joined > 0 or is_settled or iteration >= _ITERATIONS - 3)
    return covariance, error
