"""Pyramidal Lucas-Kanade for small patches, in the inverse compositional form.

A patch is cut once from each level of its own image, on the pixel grid, and never resampled. It
is aligned in another image through a given affine warp, so that only its position is unknown.
Gain, offset and a linear ramp are projected out, so exposure and vignetting do not move it.

A match has a variance along each of the patch's two principal axes. Along an edge it is `BLIND`.
"""

import math

import numpy as np

from dun_slam.arrays import Floats, Grey
from dun_slam.jit import helper, kernel, vector_kernel
from dun_slam.vision.pyramid import LEVELS, Pyramid

SIDE = 8
AREA = SIDE * SIDE
CUT = SIDE + 2
"""A patch is stored with a border of one pixel, for its gradients."""
REACH = 3.0
"""Pixels of a level from which alignment converges."""
BLIND = 1e6
"""The variance, in px², along an axis on which a patch shows nothing."""

_HALF = (SIDE - 1) / 2
_ITERATIONS = 8
_CONVERGED = 0.06  # pixels of a level
_LEAST_CORRELATION = 0.55  # noise alone reaches this about once in a thousand tries
_INDEPENDENT = AREA / 2.5  # neighbouring residuals are correlated
_NOISE_GRADIENT = 0.6  # energy of the central differences of unit noise, 0.5, and a margin
_ALIASING = 0.015  # the share of an edge's gradient energy that its pixel steps put along it
_INTERPOLATION = 0.03**2  # px² of a level, which no contrast removes

_RAMPS = (np.indices((SIDE, SIDE)).reshape(2, AREA) - _HALF).astype(np.float32)
_RAMPS /= np.linalg.norm(_RAMPS[0])

Warp = tuple[float, float, float, float]
"""A 2x2 matrix by rows."""
Match = tuple[float, float, float, float, float, float]
"""A position u, v; the cosine and sine of the patch's strong axis; the variances, in px² of the
patch, along that axis and across it."""


@helper
def _corner_of(position: float, level: int) -> int:
    """Where the stored patch around a full-size coordinate starts, in pixels of its level."""
    return math.floor(position / (1 << level) - CUT / 2 + 1.0)


@kernel
def cut_patches(pyramid: Pyramid, allowed: Grey, pixels: Floats) -> Grey:
    """The patches (N, LEVELS, CUT, CUT) around pixels, each stretched to the full range of grey.

    One that would leave the image, or the `allowed` part of level 1, is blank.
    """
    patches = np.zeros((len(pixels), LEVELS, CUT, CUT), np.uint8)
    for level in range(LEVELS):
        image = pyramid[level]
        for i in range(len(pixels)):
            left, top = _corner_of(pixels[i, 0], level), _corner_of(pixels[i, 1], level)
            if not (0 <= left <= image.shape[1] - CUT and 0 <= top <= image.shape[0] - CUT):
                continue
            low, high, clear = np.float32(np.inf), np.float32(-np.inf), True
            for y in range(top, top + CUT):
                for x in range(left, left + CUT):
                    low, high = min(low, image[y, x]), max(high, image[y, x])
                    clear &= allowed[(y << level) >> 1, (x << level) >> 1] != 0
            gain = 255.0 / (high - low) if clear and high > low else 0.0
            for y in range(CUT):
                for x in range(CUT):
                    patches[i, level, y, x] = int((image[top + y, left + x] - low) * gain + 0.5)
    return patches


@kernel
def make_scratch() -> Floats:
    """Working memory for `align_patch`: rows for the template, its gradients and the samples."""
    return np.empty((4, AREA), np.float32)


@vector_kernel
def _remove_shading(scratch: Floats, row: int) -> None:
    """Subtract the plane that fits a row best."""
    total = down = right = np.float32(0.0)
    for k in range(AREA):
        total += scratch[row, k]
        down += scratch[row, k] * _RAMPS[0, k]
        right += scratch[row, k] * _RAMPS[1, k]
    for k in range(AREA):
        scratch[row, k] -= total / np.float32(AREA) + down * _RAMPS[0, k] + right * _RAMPS[1, k]


@vector_kernel
def _prepare(patches: Grey, level: int, scratch: Floats) -> tuple[float, float, float]:
    """Fill in the unit template and its gradients, and return their Hessian xx, xy, yy.

    The gradients are made orthogonal to the template and to shading: what a change of light can
    explain tells nothing about position.
    """
    for y in range(SIDE):
        for x in range(SIDE):
            k = y * SIDE + x
            scratch[0, k] = patches[level, y + 1, x + 1]
            scratch[1, k] = np.float32(patches[level, y + 1, x + 2]) - patches[level, y + 1, x]
            scratch[2, k] = np.float32(patches[level, y + 2, x + 1]) - patches[level, y, x + 1]
    for row in range(3):
        _remove_shading(scratch, row)
    energy = along_x = along_y = np.float32(0.0)
    for k in range(AREA):
        energy += scratch[0, k] * scratch[0, k]
        along_x += scratch[0, k] * scratch[1, k]
        along_y += scratch[0, k] * scratch[2, k]
    if energy < AREA:
        return 0.0, 0.0, 0.0
    scale = np.float32(1.0 / math.sqrt(energy))
    xx = xy = yy = np.float32(0.0)
    for k in range(AREA):
        gx = (scratch[1, k] - along_x / energy * scratch[0, k]) * scale * np.float32(0.5)
        gy = (scratch[2, k] - along_y / energy * scratch[0, k]) * scale * np.float32(0.5)
        scratch[0, k], scratch[1, k], scratch[2, k] = scratch[0, k] * scale, gx, gy
        xx, xy, yy = xx + gx * gx, xy + gx * gy, yy + gy * gy
    return float(xx), float(xy), float(yy)


@vector_kernel
def _compare(
    image: Floats, u: float, v: float, warp: Warp, scratch: Floats
) -> tuple[float, float, float]:
    """Sample the warped patch centred on (u, v), and scale it to unit length.

    Returns its products with the template (their correlation) and with the two gradients.
    """
    a, b, c, d = warp
    reach_u, reach_v = _HALF * (abs(a) + abs(b)), _HALF * (abs(c) + abs(d))
    height, width = image.shape
    if not (reach_u + 0.01 < u < width - 1.01 - reach_u):
        return 0.0, 0.0, 0.0
    if not (reach_v + 0.01 < v < height - 1.01 - reach_v):
        return 0.0, 0.0, 0.0
    one, centre_u, centre_v = np.uint32(1), np.float32(u), np.float32(v)
    a32, b32, c32, d32 = np.float32(a), np.float32(b), np.float32(c), np.float32(d)
    for k in range(AREA):
        x, y = np.float32(k % SIDE) - np.float32(_HALF), np.float32(k // SIDE) - np.float32(_HALF)
        at_u, at_v = centre_u + a32 * x + b32 * y, centre_v + c32 * x + d32 * y
        i, j = np.uint32(at_v), np.uint32(at_u)
        right, down = at_u - np.float32(j), at_v - np.float32(i)
        upper, lower = image[i, j], image[i + one, j]
        upper += right * (image[i, j + one] - upper)
        lower += right * (image[i + one, j + one] - lower)
        scratch[3, k] = upper + down * (lower - upper)
    _remove_shading(scratch, 3)
    energy = correlation = along_x = along_y = np.float32(0.0)
    for k in range(AREA):
        energy += scratch[3, k] * scratch[3, k]
        correlation += scratch[3, k] * scratch[0, k]
        along_x += scratch[3, k] * scratch[1, k]
        along_y += scratch[3, k] * scratch[2, k]
    scale = 1.0 / math.sqrt(energy + 1e-3)
    return correlation * scale, along_x * scale, along_y * scale  # type: ignore[return-value]


@helper
def _variance(curvature: float, spurious: float, correlation: float) -> float:
    """Along one axis. The `spurious` part of the gradients' energy is no information."""
    signal = curvature - spurious
    if signal < 0.2 * curvature:
        return BLIND
    return 2.0 * (1.0 - correlation) / _INDEPENDENT * curvature / signal**2 + _INTERPOLATION


@kernel
def _align(
    image: Floats, patches: Grey, level: int, u: float, v: float, warp: Warp, scratch: Floats
) -> Match:
    """Gauss-Newton on one level, from (u, v), along the patch's principal axes."""
    xx, xy, yy = _prepare(patches, level, scratch)
    spread = math.sqrt((xx - yy) ** 2 + 4.0 * xy * xy)
    strong, weak = 0.5 * (xx + yy + spread), 0.5 * (xx + yy - spread)
    c, s = (strong - yy, xy) if xx > yy else (xy, strong - xx + 1e-12)
    c, s = c / math.sqrt(c * c + s * s), s / math.sqrt(c * c + s * s)
    moved_x = moved_y = 0.0
    for _ in range(_ITERATIONS if strong > 1e-4 else 0):
        correlation, along_x, along_y = _compare(image, u, v, warp, scratch)
        # The damping keeps the patch of a straight edge from sliding along it.
        first = -(c * along_x + s * along_y) / strong
        second = -(c * along_y - s * along_x) / (weak + 2.0 * _ALIASING * strong)
        x, y = c * first - s * second, s * first + c * second
        u, v = u + warp[0] * x + warp[1] * y, v + warp[2] * x + warp[3] * y
        moved_x, moved_y = moved_x + x, moved_y + y
        if correlation == 0.0 or moved_x**2 + moved_y**2 > REACH**2:
            break
        if first**2 + second**2 * weak / strong < _CONVERGED**2:
            if correlation < _LEAST_CORRELATION:
                break
            noise = min(_NOISE_GRADIENT * (1.0 - correlation), 0.6 * strong)
            across = _variance(weak, noise + _ALIASING * strong, correlation)
            return u, v, c, s, _variance(strong, noise, correlation), across
    return u, v, c, s, BLIND, BLIND


@kernel
def align_patch(
    pyramid: Pyramid,
    patches: Grey,
    source: tuple[float, float],
    guess: tuple[float, float],
    warp: Warp,
    level: int,
    scratch: Floats,
) -> Match:
    """Find the patches cut at `source` on one level, from `guess`. All pixels are full-size ones.

    `warp` takes offsets in the patch to offsets in the image. With no match, both axes are blind.
    """
    size = float(1 << level)
    x = _corner_of(source[0], level) + 1.0 + _HALF - source[0] / size
    y = _corner_of(source[1], level) + 1.0 + _HALF - source[1] / size
    du, dv = warp[0] * x + warp[1] * y, warp[2] * x + warp[3] * y
    u, v, c, s, strong, weak = _align(
        pyramid[level], patches, level, guess[0] / size + du, guess[1] / size + dv, warp, scratch
    )
    strong, weak = min(strong * size**2, BLIND), min(weak * size**2, BLIND)
    return (u - du) * size, (v - dv) * size, c, s, strong, weak


@kernel
def search_patch(
    pyramid: Pyramid,
    patches: Grey,
    source: tuple[float, float],
    guess: tuple[float, float],
    warp: Warp,
    levels: tuple[int, int],
    scratch: Floats,
) -> tuple[Match, int]:
    """Align from the first of `levels` down to the second. Returns the surest match, and its level.

    So faint or blurred texture is measured where it stands out of the noise.
    """
    best, chosen = (guess[0], guess[1], 1.0, 0.0, BLIND, BLIND), -1
    for level in range(levels[0], levels[1] - 1, -1):
        match = align_patch(pyramid, patches, source, (best[0], best[1]), warp, level, scratch)
        if 1.0 / match[4] + 1.0 / match[5] > 1.0 / best[4] + 1.0 / best[5]:
            best, chosen = match, level
    return best, chosen
