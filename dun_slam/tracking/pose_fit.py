"""A frame's pose in six degrees of freedom, from its matches, by reweighted Gauss-Newton.

Each landmark's inverse height is marginalised, so a vague one counts only across its parallax.
Besides its own noise, every match is allowed the model's `error`, which is measured from the
residuals: that of the lens, say, which is a twentieth of a pixel on one rig and two on another.
"""

import math

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.inference.blocks import apply, dot
from dun_slam.jit import helper, kernel, vector_kernel
from dun_slam.mapping import projection as model
from dun_slam.mapping.adjustment.factors import INVERSE_HEIGHTS, cauchy
from dun_slam.mapping.seeding import quantile
from dun_slam.mapping.tables import MEASURED, REJECTED, UNTRIED, Row, Table
from dun_slam.tracking.matching import PATIENCE
from dun_slam.vision.patches import BLIND

INLIER = 14.0
"""The chi² of an inlier: 99.9% in two dimensions."""
LEAST_ERROR = 0.04
"""Pixels."""

_ITERATIONS = 12
_MEDIAN_CHI2 = 0.6  # for each degree of freedom
_PLANAR_PRIORS = 3
_LOOSE = 2  # iterations with a slack floor: starting on it, a fit would never see a sill
_FEWEST_ANCHORS, _JOINED = 8, 2  # landmarks, and iterations after the others have joined them
_UNLIKE = 6.0  # the chi² that it costs to be at any height, and not near that of the neighbours


@helper
def _residual(
    view: model.View, track: Row, match: Row, inverse_height: float, readout: float, out: Floats
) -> None:
    """Rows of `out`, for each axis of the patch: 6 derivatives by pose, 1 by height, and pixels."""
    origin = model.vector(track["origin"])
    delay = readout * match["row_time"]
    seen, lever = model.sight(view, model.vector(track["direction"]), origin, inverse_height, delay)
    x, y = seen[0] / abs(seen[2]) - match["ray"][0], seen[1] / abs(seen[2]) - match["ray"][1]
    baseline = model.baseline_of(view, origin)
    for axis in range(2):
        a, b = match["axes"][2 * axis], match["axes"][2 * axis + 1]
        gradient = model.gradient_of(seen, a, b)
        by_pose = model.by_pose(apply(view[0], gradient), lever, inverse_height, view[0])
        for k in range(6):
            out[axis, k] = -by_pose[k]
        out[axis, 6], out[axis, 7] = dot(gradient, baseline), a * x + b * y


@helper
def _variance(landmark: Row, track: Row) -> float:
    """Of the map's inverse height: at least as large as tracking has found it to be off."""
    offset = track["inverse_height"] - landmark["inverse_height"]
    return float(max(landmark["variance"], offset**2))


@helper
def _is_anchor(landmark: Row) -> bool:
    """Whether it has stood still in the world for long enough to show its height."""
    return bool(landmark["variance"] < (MEASURED * landmark["inverse_height"]) ** 2)


@vector_kernel
def _whiten(rows: Floats, first: float, second: float, variance: float) -> float:
    """Divide by the Cholesky factor of the residual's covariance, with the height's share in it.

    Returns the degrees of freedom that the measurement itself limits.
    """
    a, b = rows[0, 6], rows[1, 6]
    aa, ab, bb = first + variance * a * a, variance * a * b, second + variance * b * b
    upper, lower = 1.0 / math.sqrt(aa), 1.0 / math.sqrt(bb - ab * ab / aa)
    for k in range(8):
        rows[1, k] = (rows[1, k] - rows[0, k] * ab / aa) * lower
        rows[0, k] *= upper
    absorbed = variance * (a * a / first + b * b / second)
    return float(1.0 + (second < BLIND) - absorbed / (1.0 + absorbed))


@kernel
def _invert(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix, by Gauss-Jordan elimination."""
    inverse = matrix.copy()
    for k in range(len(inverse)):
        pivot, inverse[k, k] = inverse[k, k], 1.0
        for j in range(len(inverse)):
            inverse[k, j] /= pivot
        for i in range(len(inverse)):
            if i != k:
                factor, inverse[i, k] = inverse[i, k], 0.0
                for j in range(len(inverse)):
                    inverse[i, j] -= factor * inverse[k, j]
    return inverse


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
) -> tuple[Floats, float]:
    """Move `pose` to the best fit. Returns its covariance, and the model's error in pixels.

    `priors` are rows of axis, mean and sigma, each with a Cauchy loss. The first three are the
    prediction in the plane: they steady the fit, but the covariance does not count them. `error`
    starts as large as the pose may be off, and narrows with the residuals. Fills in each `chi2`.
    """
    normal, rows, sizes = np.zeros((8, 8)), np.empty((2, 8)), np.empty((2, len(matches)))
    information, measured = np.zeros((6, 6)), 0
    anchors = 0
    for match in matches:
        landmark = landmarks[tracks[match["track"]]["landmark"]]
        measured += _is_anchor(landmark)
        is_held = tracks[match["track"]]["misses"] == 0 and match["variance"][1] < 1.0
        anchors += is_held and _is_anchor(landmark)
    # What is new may be on something that moves, so it only joins a fit that the rest have made.
    is_anchored, joined = anchors >= _FEWEST_ANCHORS, 0
    # Until there is depth, a tilt explains the flow as well as a step does.
    has_depth = 4 * measured > len(matches)
    for iteration in range(_ITERATIONS):
        view, count = model.view_of(model.rotation_of(pose), pose, twist, camera), 0
        normal.fill(0.0)
        for match in matches:
            if match["level"] < 0:
                continue
            track = tracks[match["track"]]
            landmark = landmarks[track["landmark"]]
            r, noise = landmark["inverse_height"], match["variance"]
            variance = _variance(landmark, track)
            _residual(view, track, match, r, readout, rows)
            freedom = _whiten(rows, noise[0] + error**2, noise[1] + error**2, variance)
            chi2 = rows[0, 7] ** 2 + rows[1, 7] ** 2
            if chi2 > _UNLIKE and variance > (MEASURED * r) ** 2:
                # A table is far below its neighbours, so a vague height has heavy tails.
                _residual(view, track, match, r, readout, rows)
                freedom = _whiten(rows, noise[0] + error**2, noise[1] + error**2, variance + 1.0)
                chi2 = min(chi2, rows[0, 7] ** 2 + rows[1, 7] ** 2 + _UNLIKE)
            match["chi2"] = chi2
            if not chi2 < math.inf:
                continue
            if is_anchored and not (joined or (track["misses"] == 0 and _is_anchor(landmark))):
                continue
            if freedom > 0.7 and not joined:
                sizes[0, count], sizes[1, count] = chi2 / freedom, noise[0]
                count += 1
            weight = cauchy(chi2)
            for a in range(6):
                for b in range(8):
                    normal[a, b] += weight * (rows[0, a] * rows[0, b] + rows[1, a] * rows[1, b])

        for n in range(len(priors) - 1, -1, -1):
            if n == _PLANAR_PRIORS - 1:
                information = normal[:6, :6].copy()
            axis = int(priors[n, 0])
            offset, sigma = pose[axis] - priors[n, 1], priors[n, 2]
            if iteration < _LOOSE and n >= _PLANAR_PRIORS and has_depth:
                sigma *= 10.0
            weight = cauchy((offset / sigma) ** 2) / sigma**2
            normal[axis, axis] += weight
            normal[axis, 7] += weight * offset
        covariance, moved = _invert(normal[:6, :6].copy()), 0.0
        for a in range(6):
            step = 0.0
            for b in range(6):
                step -= covariance[a, b] * normal[b, 7]
            pose[a] += step
            moved -= step * normal[a, 7]

        before = error
        if count:
            own = quantile(sizes[1, :count], 0.5)
            wanted = (error**2 + own) * quantile(sizes[0, :count], 0.5) / _MEDIAN_CHI2 - own
            error = max(math.sqrt(max(wanted, 0.0)), error / 4.0, LEAST_ERROR)
        is_settled = iteration >= _LOOSE and not (moved > 1.0 or abs(error - before) > 0.2 * before)
        if joined == _JOINED or (is_settled and (joined or not is_anchored)):
            break
        joined += is_anchored and (joined > 0 or is_settled or iteration >= _ITERATIONS - 3)
    for a in range(6):
        information[a, a] += 1e-3
    return _invert(information), error


@helper
def _sharpness(match: Row) -> float:
    """How many of its two axes a match measures to a pixel or better, which chance seldom does."""
    return float(1.0 / (1.0 + match["variance"][0]) + 1.0 / (1.0 + match["variance"][1]))


@kernel
def update_tracks(
    landmarks: Table,
    tracks: Table,
    matches: Table,
    pose: Floats,
    twist: Floats,
    camera: Floats,
    readout: float,
    error: float,
) -> None:
    """After an accepted fit: count misses, settle new landmarks' levels, and follow their heights.

    Each height is the map's, updated with this frame's match alone. The pose came from the same
    matches, so adding frame upon frame would count them over and over.
    """
    view, rows = model.view_of(model.rotation_of(pose), pose, twist, camera), np.empty((2, 8))
    for track in tracks:
        track["misses"] += track["misses"] >= PATIENCE
    for match in matches:
        track = tracks[match["track"]]
        landmark = landmarks[track["landmark"]]
        if not match["chi2"] < INLIER:
            track["misses"] = max(track["misses"], 0) + (track["misses"] < PATIENCE)
            if landmark["level"] == UNTRIED and track["misses"] >= PATIENCE:
                landmark["level"] = REJECTED
            continue
        track["misses"] = 0
        if landmark["level"] == UNTRIED:
            landmark["level"], landmark["sharpness"] = match["level"], _sharpness(match)
        r = landmark["inverse_height"]
        _residual(view, track, match, r, readout, rows)
        curvature, gradient = 1.0 / _variance(landmark, track), 0.0
        for axis in range(2):
            # The pose has errors too, which are about those of one match.
            weight = 0.5 / (match["variance"][axis] + error**2)
            curvature += weight * rows[axis, 6] ** 2
            gradient += weight * rows[axis, 6] * rows[axis, 7]
        r, sigma = r - gradient / curvature, 1.0 / math.sqrt(curvature)
        if r + 2.0 * sigma < 0.2 * landmark["prior"] and r < 0.05 * landmark["prior"] + 2.0 * sigma:
            landmark["level"] = (
                REJECTED  # It stays put in the image: dirt, or the robot's own mast.
            )
        track["inverse_height"] = min(max(r, INVERSE_HEIGHTS[0]), INVERSE_HEIGHTS[1])
        track["variance"] = sigma**2


@kernel
def tally(
    landmarks: Table, tracks: Table, matches: Table
) -> tuple[int, int, float, float, float, float]:
    """The inliers; how many of them are anchors; their share; their support; two inverse heights.

    The support is their total sharpness.
    The share is of the sharpness that the landmarks have shown before. Those that are new, or were
    just missed, count little. The inverse heights are the median, and that of the lowest few.
    """
    heights, inliers, support = np.empty(len(matches)), 0, 0.0
    expected, found, anchors = 0.0, 0.0, 0
    for match in matches:
        track = tracks[match["track"]]
        landmark = landmarks[track["landmark"]]
        usual = float(landmark["sharpness"]) if landmark["level"] >= 0 else 1.0
        weight = 1.0 if landmark["level"] >= 0 and track["misses"] <= 0 else 0.1
        expected += weight * usual
        if match["chi2"] < INLIER:
            heights[inliers] = track["inverse_height"]
            inliers, support = inliers + 1, support + _sharpness(match)
            anchors += _is_anchor(landmark)
            found += weight * min(1.2 * _sharpness(match), usual)
    typical, lowest = quantile(heights[:inliers], 0.5), quantile(heights[:inliers], 0.93)
    return inliers, anchors, found / max(expected, 1e-9), support, typical, lowest
