"""Landmark initialisation: one candidate for each cell of a keyframe that has no landmark yet."""

import math

import numpy as np

from dun_slam.arrays import Bools, Floats, Grey
from dun_slam.inference.order import quantile
from dun_slam.jit import kernel
from dun_slam.mapping.adjustment.factors import prior_sigma
from dun_slam.mapping.adjustment.lens import ray_per_pixel
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.tables import LANDMARK, UNTRIED, Table
from dun_slam.vision.corners import find_corners
from dun_slam.vision.patches import cut_patches
from dun_slam.vision.pyramid import Pyramid, grey_levels

CELLS = 190
"""About how many landmarks a view holds."""

_EDGES = 0.1
_NEIGHBOURS = 5


def seed_landmarks(
    optics: Optics, pyramid: Pyramid, taken: Floats, known: Floats
) -> tuple[Table, Grey]:
    """New landmarks and their patches, away from the pixels (N, 2) that are `taken`.

    Each starts at the height of its neighbours among the `known` points (M, 3), which are given
    from the camera. Whether it shows more than noise is left to its first match.
    """
    half = grey_levels(pyramid, 1)
    cell = 2 * round(math.sqrt(half.size / CELLS) / 2)
    corners = find_corners(half, optics.allowed, cell, _EDGES)
    if 2 * len(corners) < CELLS:  # Most of the view is blank, so the rest can be used more closely.
        corners = find_corners(half, optics.allowed, cell := cell // 2, _EDGES)
    pixels = 2.0 * corners[:, :2]
    pixels = pixels[_clear_of(pixels, taken, 1.2 * cell)]
    rays = optics.rays(pixels)
    landmarks = np.zeros(len(pixels), LANDMARK)
    landmarks["level"], landmarks["pixel"], landmarks["ray"] = UNTRIED, pixels, rays
    landmarks["ray_per_pixel"] = ray_per_pixel(optics, pixels).reshape(-1, 4)
    usable = np.isfinite(landmarks["ray_per_pixel"]).all(axis=1)
    landmarks["row_time"] = pixels[:, 1] / len(pyramid[0]) - 0.5
    landmarks["inverse_height"] = landmarks["prior"] = inverse_heights_at(rays, known, _NEIGHBOURS)
    landmarks["variance"] = prior_sigma(landmarks["prior"]) ** 2  # type: ignore[arg-type]
    return landmarks[usable], cut_patches(pyramid, optics.allowed, pixels[usable])


@kernel
def _clear_of(pixels: Floats, taken: Floats, radius: float) -> Bools:
    clear = np.ones(len(pixels), np.bool_)
    for i in range(len(pixels)):
        for j in range(len(taken)):
            if max(abs(pixels[i, 0] - taken[j, 0]), abs(pixels[i, 1] - taken[j, 1])) < radius:
                clear[i] = False
    return clear


@kernel
def inverse_heights_at(rays: Floats, points: Floats, neighbours: int) -> Floats:
    """For each ray, the median inverse height of the points (M, 3) that appear nearest to it."""
    count = min(neighbours, len(points))
    result, distances, values = np.empty(len(rays)), np.empty(count), np.empty(count)
    seen = np.empty((3, len(points)))
    for j in range(len(points)):
        seen[2, j] = 1.0 / abs(points[j, 2])
        seen[0, j], seen[1, j] = points[j, 0] * seen[2, j], points[j, 1] * seen[2, j]
    for i in range(len(rays)):
        distances.fill(np.inf)
        values.fill(np.nan)
        for j in range(len(points)):
            distance = (seen[0, j] - rays[i, 0]) ** 2 + (seen[1, j] - rays[i, 1]) ** 2
            k = count
            while k > 0 and distance < distances[k - 1]:  # insertion into the sorted few
                k -= 1
                if k + 1 < count:
                    distances[k + 1], values[k + 1] = distances[k], values[k]
            if k < count:
                distances[k], values[k] = distance, seen[2, j]
        result[i] = quantile(values, 0.5)
    return result
