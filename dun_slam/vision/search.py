"""Active search: find a stored patch, warped to the expected view, inside an ellipse.

The score is the zero-mean normalised cross-correlation, so exposure does not matter. A patch of an
edge fits anywhere along it, so it is searched for and measured only across it.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import cv2
import numpy as np

from dun_slam.arrays import Bools, Floats, Grey, Ints
from dun_slam.jit import kernel, vector_kernel

HALF = 5
"""A template reaches this many pixels from its centre."""

STORED = 29
"""The side of a stored patch, which leaves room to turn and shrink it."""

_SIDE = 2 * HALF + 1
_AREA = _SIDE * _SIDE
_PADDED = 128  # _AREA in whole SIMD blocks
_EDGE = 0.04  # A template is an edge if its weaker curvature is less than this share of the other.
_ALONG = 1e4  # The variance of a match along an edge, in square pixels.
_LEAST_MARGIN = 0.05  # of the best score over any other peak's
_SAMPLES = 12.0  # How many of a template's residuals count as independent.


class Outcome(IntEnum):
    """How a search ended."""

    MISSING = 0
    AMBIGUOUS = 1
    FOUND = 2


class Matches(NamedTuple):
    """Outcomes (N,), and where found, pixels (N, 2) and their covariances (N, 2, 2).

    A covariance holds what the fit itself shows: it is long along an edge, and grows with blur.
    """

    outcomes: Ints
    pixels: Floats
    covariances: Floats
    edges: Bools
    """Which templates are edges, and so give one coordinate and not two."""


def cut_patch(image: Grey, u: float, v: float) -> Grey:
    """The patch to store for a point. Beyond the image, the border repeats."""
    return np.asarray(cv2.getRectSubPix(image, (STORED, STORED), (float(u), float(v))), np.uint8)


def search(
    images: tuple[Grey, Grey],
    patches: Grey,
    levels: Ints,
    warps: Floats,
    centres: Floats,
    ellipses: Floats,
    reach: float,
    least_scores: Floats,
) -> Matches:
    """Look for each of `patches` (N, STORED, STORED) near its centre (N, 2).

    `images` are two levels of a pyramid, and a match at each must reach its own `least_scores`.
    Pixels are those of level 0. `warps` (N, 2, 2) take offsets in the image to offsets in the
    patch. The offsets d that are tried have d' E⁻¹ d <= 1 for E in `ellipses` (N, 2, 2), and at
    most `reach` pixels each way.
    """
    arrays = patches, levels, warps, centres, ellipses
    return Matches(*_search_all(images, *arrays, float(reach), least_scores))


@kernel
def _warp(patch: Grey, warp: Floats, template: Floats) -> None:
    """Fill the square `template` with the patch as the image should show it."""
    half, middle, last = len(template) // 2, STORED // 2, STORED - 1.001
    for row in range(len(template)):
        for column in range(len(template)):
            du, dv = column - half, row - half
            x = min(max(middle + warp[0, 0] * du + warp[0, 1] * dv, 0.0), last)
            y = min(max(middle + warp[1, 0] * du + warp[1, 1] * dv, 0.0), last)
            i, j = int(y), int(x)
            a, b = x - j, y - i
            upper = (1.0 - a) * patch[i, j] + a * patch[i, j + 1]
            lower = (1.0 - a) * patch[i + 1, j] + a * patch[i + 1, j + 1]
            template[row, column] = (1.0 - b) * upper + b * lower


@vector_kernel
def _normalise(template: Floats, basis: Floats) -> bool:
    """Fill the rows of `basis` with the template's values and its two gradients, without their
    means, and scaled so that the values have unit length. False if the template is flat."""
    for row in range(_SIDE):
        for column in range(_SIDE):
            k = row * _SIDE + column
            basis[0, k] = template[row + 1, column + 1]
            basis[1, k] = 0.5 * (template[row + 1, column + 2] - template[row + 1, column])
            basis[2, k] = 0.5 * (template[row + 2, column + 1] - template[row, column + 1])
    length = 0.0
    for row in range(3):
        total = 0.0
        for k in range(_AREA):
            total += basis[row, k]
        for k in range(_AREA):
            basis[row, k] -= total / _AREA
        if row == 0:
            length = math.sqrt(_dot(basis[0], basis[0], 0))
            if not length > 1.0:
                return False
        for k in range(_AREA):
            basis[row, k] /= length
    return True


@vector_kernel
def _dot(weights: Floats, values: Floats, start: int) -> float:
    """The product of a padded template with the values from `start` on."""
    total = np.float32(0.0)
    for k in range(_PADDED):
        total += weights[k] * values[np.uint64(start + k)]
    return float(total)


@vector_kernel
def _correlate(
    image: Grey, weights: Floats, u: float, v: float, ellipse: Floats, reach: float
) -> tuple[Floats, int, int]:
    """Scores over the ellipse's bounding box, -1 outside the ellipse, and the box's corner.

    For each column, the strip of image under the template is copied out, which makes every
    window along it one run of memory.
    """
    wide = min(math.sqrt(ellipse[0, 0]), reach)
    tall = min(math.sqrt(ellipse[1, 1]), reach)
    left, top = max(math.ceil(u - wide), HALF + 1), max(math.ceil(v - tall), HALF + 1)
    right = min(math.floor(u + wide), image.shape[1] - HALF - 2)
    bottom = min(math.floor(v + tall), image.shape[0] - HALF - 2)
    scores = np.full((max(right - left + 1, 0), max(bottom - top + 1, 0)), -1.0)
    strip = np.zeros((scores.shape[1] + _SIDE) * _SIDE, np.float32)
    sums = np.zeros((scores.shape[1] + _SIDE, 2))
    slope = ellipse[0, 1] / ellipse[0, 0]
    across = ellipse[1, 1] - slope * ellipse[0, 1]
    for x in range(left, right + 1):
        span = math.sqrt(max(across * (1.0 - (x - u) ** 2 / ellipse[0, 0]), 0.0))
        first = max(math.ceil(v + slope * (x - u) - span), top)
        last = min(math.floor(v + slope * (x - u) + span), bottom)
        if first > last:
            continue
        for row in range(last - first + _SIDE):
            total, squares = np.float32(0.0), np.float32(0.0)
            for k in range(_SIDE):
                value = np.float32(image[np.uint64(first - HALF + row), np.uint64(x - HALF + k)])
                strip[np.uint64(row * _SIDE + k)] = value
                total += value
                squares += value * value
            sums[row + 1, 0], sums[row + 1, 1] = sums[row, 0] + total, sums[row, 1] + squares
        for row in range(last - first + 1):
            mean = (sums[row + _SIDE, 0] - sums[row, 0]) / _AREA
            spread = sums[row + _SIDE, 1] - sums[row, 1] - _AREA * mean * mean
            score = _dot(weights, strip, row * _SIDE) / math.sqrt(spread + 1.0)
            scores[x - left, first - top + row] = score
    return scores, left, top


@kernel
def _peaks(scores: Floats) -> tuple[int, int, float, float]:
    """The indices and value of the best score, and the value of a close second peak, or -1."""
    count, length = scores.shape
    best, at_i, at_j = -1.0, 0, 0
    for i in range(count):
        for j in range(length):
            if scores[i, j] > best:
                best, at_i, at_j = scores[i, j], i, j
    second = -1.0
    for i in range(count):
        for j in range(length):
            score = scores[i, j]
            if score > max(best - _LEAST_MARGIN, second) and max(abs(i - at_i), abs(j - at_j)) > 2:
                peak = True
                for a in range(max(i - 1, 0), min(i + 2, count)):
                    for b in range(max(j - 1, 0), min(j + 2, length)):
                        peak = peak and scores[a, b] <= score
                if peak:
                    second = score
    return at_i, at_j, best, second


@kernel
def _compliance(basis: Floats, inverse: Floats) -> tuple[float, float]:
    """Fill `inverse` (2, 2) with the inverse of the template's Hessian; return its edge's normal.

    An edge is inverted only across itself. Any other template has the normal (0, 0).
    """
    a, b, c = _dot(basis[1], basis[1], 0), _dot(basis[1], basis[2], 0), _dot(basis[2], basis[2], 0)
    gain_u, gain_v = _dot(basis[1], basis[0], 0), _dot(basis[2], basis[0], 0)
    # The part of a gradient that a change of contrast explains says nothing about position.
    a, b, c = a - gain_u * gain_u, b - gain_u * gain_v, c - gain_v * gain_v
    stronger = 0.5 * (a + c + math.sqrt((a - c) ** 2 + 4.0 * b * b))
    x, y, scale = 0.0, 0.0, 1.0 / (a * c - b * b)
    if a + c - stronger < _EDGE * stronger:
        angle = 0.5 * math.atan2(2.0 * b, a - c)
        x, y = math.cos(angle), math.sin(angle)
        a, b, c, scale = y * y, -x * y, x * x, 1.0 / stronger
    inverse[0, 0], inverse[1, 1] = scale * c, scale * a
    inverse[0, 1] = inverse[1, 0] = -scale * b
    return x, y


@kernel
def _add_outer(matrix: Floats, x: float, y: float, scale: float) -> None:
    """Add `scale` (x, y) (x, y)' to a 2x2 matrix."""
    matrix[0, 0] += scale * x * x
    matrix[1, 1] += scale * y * y
    matrix[0, 1] = matrix[1, 0] = matrix[0, 1] + scale * x * y


@vector_kernel
def _refine(image: Grey, basis: Floats, inverse: Floats, x: int, y: int, pixel: Floats) -> float:
    """Gauss-Newton steps from a whole pixel to the peak. Returns its score, or -1 on failure."""
    window = np.zeros(_PADDED, np.float32)
    gain_u, gain_v = _dot(basis[1], basis[0], 0), _dot(basis[2], basis[0], 0)
    u, v, score = float(x), float(y), -1.0
    for _ in range(6):
        left, top = math.floor(u) - HALF, math.floor(v) - HALF
        p, q = np.float32(u - HALF - left), np.float32(v - HALF - top)
        total = np.float32(0.0)
        for row in range(_SIDE):
            above, below = image[top + row], image[top + row + 1]
            for k in range(_SIDE):
                j, n = np.uint64(left + k), np.uint64(left + k + 1)
                upper = np.float32(above[j]) + p * (np.float32(above[n]) - np.float32(above[j]))
                lower = np.float32(below[j]) + p * (np.float32(below[n]) - np.float32(below[j]))
                window[row * _SIDE + k] = upper + q * (lower - upper)
                total += window[row * _SIDE + k]
        for k in range(_AREA):
            window[k] -= total / np.float32(_AREA)
        length = math.sqrt(_dot(window, window, 0)) + 1e-6
        score = _dot(basis[0], window, 0) / length
        error_u = _dot(basis[1], window, 0) / length - score * gain_u
        error_v = _dot(basis[2], window, 0) / length - score * gain_v
        du = -inverse[0, 0] * error_u - inverse[0, 1] * error_v
        dv = -inverse[1, 0] * error_u - inverse[1, 1] * error_v
        u, v = u + du, v + dv
        if not max(abs(u - x), abs(v - y)) < 1.0:
            return -1.0
        if du * du + dv * dv < 1e-3:
            break
    pixel[0], pixel[1] = u, v
    return score


@kernel
def _search_all(
    images: tuple[Grey, Grey],
    patches: Grey,
    levels: Ints,
    warps: Floats,
    centres: Floats,
    ellipses: Floats,
    reach: float,
    least_scores: Floats,
) -> tuple[Ints, Floats, Floats, Bools]:
    count = len(patches)
    outcomes, edges = np.zeros(count, np.int64), np.zeros(count, np.bool_)
    pixels, covariances = np.zeros((count, 2)), np.zeros((count, 2, 2))
    template = np.zeros((_SIDE + 2, _SIDE + 2), np.float32)
    basis, inverse, region = np.zeros((3, _PADDED), np.float32), np.zeros((2, 2)), np.zeros((2, 2))
    for n in range(count):
        image, zoom, least = images[levels[n]], 1.0 + levels[n], least_scores[levels[n]]
        u, v, ellipse, warp = centres[n, 0] / zoom, centres[n, 1] / zoom, ellipses[n], warps[n]
        checksum = u + v + ellipse[0, 1] + warp[0, 0] + warp[0, 1] + warp[1, 0] + warp[1, 1]
        if not (abs(checksum) < 1e15 and ellipse[0, 0] > 0.0 and ellipse[1, 1] > 0.0):
            continue
        _warp(patches[n], warp, template)
        if not _normalise(template, basis):
            continue
        x, y = _compliance(basis, inverse)
        edges[n] = x != 0.0 or y != 0.0
        for k in range(4):
            region[k // 2, k % 2] = 0.0 if edges[n] else ellipse[k // 2, k % 2] / zoom**2
        if edges[n]:
            across = ellipse[0, 0] * x * x + 2.0 * ellipse[0, 1] * x * y + ellipse[1, 1] * y * y
            _add_outer(region, x, y, across / zoom**2)
            _add_outer(region, -y, x, 1.0)
        scores, left, top = _correlate(image, basis[0], u, v, region, reach / zoom)
        i, j, best, second = _peaks(scores)
        # A whole pixel may lie half a pixel off the peak, and score less for it.
        if best < least - 0.15:
            continue
        score = _refine(image, basis, inverse, left + i, top + j, pixels[n])
        if score >= least:
            outcomes[n] = Outcome.FOUND.value if second < 0.0 else Outcome.AMBIGUOUS.value
            noise = zoom**2 * max(1.0 - score * score, 0.0) / _SAMPLES
            for k in range(4):
                covariances[n, k // 2, k % 2] = noise * inverse[k // 2, k % 2]
            _add_outer(covariances[n], -y, x, _ALONG)
            pixels[n, 0], pixels[n, 1] = zoom * pixels[n, 0], zoom * pixels[n, 1]
    return outcomes, pixels, covariances, edges
