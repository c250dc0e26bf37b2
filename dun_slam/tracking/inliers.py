"""After a pose fit: what its inliers add up to, and what they teach of each landmark."""

import math

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.inference.order import quantile
from dun_slam.jit import helper, kernel, lean_kernel
from dun_slam.mapping import projection as model
from dun_slam.mapping.adjustment.factors import INVERSE_HEIGHTS
from dun_slam.mapping.tables import REJECTED, UNTRIED, Row, Table
from dun_slam.tracking.matching import PATIENCE, STRIDE, is_converged
from dun_slam.tracking.pose_fit import INLIER, height_variance, residuals_of


@helper
def _sharpness(match: Row) -> float:
    """How many of its two axes a match measures to a pixel or better, which chance seldom does."""
    return float(1.0 / (1.0 + match["variance"][0]) + 1.0 / (1.0 + match["variance"][1]))


@helper
def _information(match: Row, error: float) -> float:
    """The weight of both of its axes in a fit, in 1/px²."""
    return float(1.0 / (match["variance"][0] + error**2) + 1.0 / (match["variance"][1] + error**2))


@lean_kernel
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
    view = model.view_of(model.rotation_of(pose), pose, twist, camera)
    total, count = 0.0, 0
    for match in matches:
        if match["chi2"] < INLIER:
            total, count = (
                total + match["count"] * _information(match, error),
                count + match["count"],
            )
    for track in tracks:
        track["misses"] += track["misses"] >= PATIENCE
    for match in matches:
        track = tracks[match["track"]]
        landmark = landmarks[track["landmark"]]
        if not match["chi2"] < INLIER:
            track["streak"] = 0
            track["misses"] = max(track["misses"], 0) + (track["misses"] < PATIENCE)
            if landmark["level"] == UNTRIED and track["misses"] >= PATIENCE:
                landmark["level"] = REJECTED
            continue
        is_minor = count * _information(match, error) < total
        track["misses"], track["streak"] = 0, (track["streak"] + 1) * is_minor
        if landmark["level"] == UNTRIED:
            landmark["level"], landmark["sharpness"] = match["level"], _sharpness(match)
        r = landmark["inverse_height"]
        residuals = residuals_of(view, track, match, r, readout)
        curvature, gradient = 1.0 / height_variance(landmark, track), 0.0
        for axis in range(2):
            # The pose has errors too, which are about those of one match.
            weight = 0.5 / (match["variance"][axis] + error**2)
            pixels, by_height, _ = residuals[axis]
            curvature += weight * by_height**2
            gradient += weight * by_height * pixels
        r, sigma = r - gradient / curvature, 1.0 / math.sqrt(curvature)
        if r + 2.0 * sigma < 0.2 * landmark["prior"] and r < 0.05 * landmark["prior"] + 2.0 * sigma:
            landmark["level"] = REJECTED  # It stays put in the image: dirt, or the robot's mast.
        track["inverse_height"] = min(max(r, INVERSE_HEIGHTS[0]), INVERSE_HEIGHTS[1])
        track["variance"] = sigma**2


@kernel
def summarise(
    landmarks: Table, tracks: Table, matches: Table
) -> tuple[int, int, float, float, float, float, float]:
    """The inliers; those converged; their share, support and mean chi²; two inverse heights.

    Each match counts for all that it stands for. The support is their total sharpness.
    The share is of the sharpness that the landmarks have shown before. Those that are new, or were
    just missed, count little. The inverse heights are the median, and that of the lowest few.
    """
    heights, inliers, support = np.empty(STRIDE * len(matches)), 0, 0.0
    expected, found, converged, chi2 = 0.0, 0.0, 0, 0.0
    for match in matches:
        track = tracks[match["track"]]
        landmark = landmarks[track["landmark"]]
        usual = float(landmark["sharpness"]) if landmark["level"] >= 0 else 1.0
        count = match["count"]
        weight = count * (1.0 if landmark["level"] >= 0 and track["misses"] <= 0 else 0.1)
        expected += weight * usual
        if match["chi2"] < INLIER:
            for _ in range(count):
                heights[inliers], inliers = track["inverse_height"], inliers + 1
            support, chi2 = support + count * _sharpness(match), chi2 + count * match["chi2"]
            converged += count * is_converged(landmark)
            found += weight * min(1.2 * _sharpness(match), usual)
    typical, lowest = quantile(heights[:inliers], 0.5), quantile(heights[:inliers], 0.93)
    share = found / max(expected, 1e-9)
    return inliers, converged, share, support, chi2 / max(inliers, 1), typical, lowest
