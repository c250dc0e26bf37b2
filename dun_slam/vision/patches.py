"""Pyramidal Lucas-Kanade for small patches, in the inverse compositional form.

A patch is cut once from each level of its own image, on the pixel grid, and never resampled. It
is aligned in another image through a given affine warp, so that only its position is unknown.
Gain, offset and a linear ramp are projected out, so exposure and vignetting do not move it.

A match has a variance along each of the patch's two principal axes. Along an edge it is `BLIND`.
"""

import math

import numpy as np

from dun_slam.arrays import Floats, Grey, Ints
from dun_slam.inference.lanes import WIDTH, Lanes, interpolate, load, store, total
from dun_slam.jit import helper, kernel, lean_kernel
from dun_slam.vision.pyramid import LEVELS, Pyramid

SIDE = WIDTH
"""A row of a patch is one set of lanes."""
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

_OFFSETS = (np.arange(SIDE) - _HALF).astype(np.float32)
_PER_PIXEL, _PER_RAMP = np.float32(1 / AREA), np.float32(1 / (SIDE * (_OFFSETS**2).sum()))
_TEMPLATE, _ALONG_X, _ALONG_Y, _SAMPLES = range(4)

Warp = tuple[float, float, float, float]
"""A 2x2 matrix by rows."""
Match = tuple[float, float, float, float, float, float]
"""A position u, v; the cosine and sine of the patch's strong axis; the variances, in px² of the
patch, along that axis and across it."""


@helper
def _corner_of(position: float, level: int) -> int:
    """Where the stored patch around a full-size coordinate starts, in pixels of its level."""
    return math.floor(position / (1 << level) - CUT / 2 + 1.0)


def cut_patches(pyramid: Pyramid, allowed: Grey, pixels: Floats) -> Grey:
    """The patches (N, LEVELS, CUT, CUT) around pixels, each stretched to the full range of grey.

    One that would leave the image, or the `allowed` part of level 1, is blank.
    """
    patches = np.zeros((len(pixels), LEVELS, CUT, CUT), np.uint8)
    for level, image in enumerate((pyramid[0], *pyramid[1])):
        _cut(image, level, allowed, pixels, patches)
    return patches


@kernel
def _cut(image: Ints, level: int, allowed: Grey, pixels: Floats, patches: Grey) -> None:
    """Fill in one level of the patches."""
    for i in range(len(pixels)):
        left, top = _corner_of(pixels[i, 0], level), _corner_of(pixels[i, 1], level)
        if not (0 <= left <= image.shape[1] - CUT and 0 <= top <= image.shape[0] - CUT):
            continue
        low, high, clear = image[top, left], image[top, left], True
        for y in range(top, top + CUT):
            for x in range(left, left + CUT):
                low, high = min(low, image[y, x]), max(high, image[y, x])
                clear &= allowed[(y << level) >> 1, (x << level) >> 1] != 0
        gain = 255.0 / (high - low) if clear and high > low else 0.0
        for y in range(CUT):
            for x in range(CUT):
                patches[i, level, y, x] = int((image[top + y, left + x] - low) * gain + 0.5)


def make_scratch() -> Floats:
    """Working memory for `search_patch`: a template, its two gradients, and the image's samples."""
    return np.empty((4, SIDE, SIDE), np.float32)


@helper
def _remove_shading(scratch: Floats, which: int) -> None:
    """Subtract the plane that fits one patch of the scratch best."""
    across = load(_OFFSETS, (0,))
    columns = load(scratch, (which, 0, 0))
    weighted = _OFFSETS[0] * columns
    for y in range(1, SIDE):
        row = load(scratch, (which, y, 0))
        columns, weighted = columns + row, weighted + _OFFSETS[y] * row
    level = total(columns) * _PER_PIXEL + total(columns * across) * _PER_RAMP * across
    slope = total(weighted) * _PER_RAMP
    for y in range(SIDE):
        store(scratch, (which, y, 0), load(scratch, (which, y, 0)) - level - slope * _OFFSETS[y])


@helper
def _product(scratch: Floats, first: int, second: int) -> float:
    """The inner product of two patches of the scratch."""
    sums: Lanes = load(scratch, (first, 0, 0)) * load(scratch, (second, 0, 0))
    for y in range(1, SIDE):
        sums += load(scratch, (first, y, 0)) * load(scratch, (second, y, 0))
    return float(total(sums))


@helper
def _prepare(patches: Grey, level: int, scratch: Floats) -> tuple[float, float, float]:
    """Fill in the unit template and its gradients, and return their Hessian xx, xy, yy.

    The gradients are made orthogonal to the template and to shading: what a change of light can
    explain tells nothing about position.
    """
    for y in range(SIDE):
        right, left = load(patches, (level, y + 1, 2)), load(patches, (level, y + 1, 0))
        below, above = load(patches, (level, y + 2, 1)), load(patches, (level, y, 1))
        store(scratch, (_TEMPLATE, y, 0), load(patches, (level, y + 1, 1)))
        store(scratch, (_ALONG_X, y, 0), right - left)
        store(scratch, (_ALONG_Y, y, 0), below - above)
    for which in range(_SAMPLES):
        _remove_shading(scratch, which)
    energy = _product(scratch, _TEMPLATE, _TEMPLATE)
    if energy < AREA:
        return 0.0, 0.0, 0.0
    scale = 1.0 / math.sqrt(energy)
    for which in range(_ALONG_X, _SAMPLES):
        share = _product(scratch, _TEMPLATE, which) / energy
        for y in range(SIDE):
            rest = load(scratch, (which, y, 0)) - share * load(scratch, (_TEMPLATE, y, 0))
            store(scratch, (which, y, 0), 0.5 * scale * rest)
    for y in range(SIDE):
        store(scratch, (_TEMPLATE, y, 0), scale * load(scratch, (_TEMPLATE, y, 0)))
    xx, yy = _product(scratch, _ALONG_X, _ALONG_X), _product(scratch, _ALONG_Y, _ALONG_Y)
    return xx, _product(scratch, _ALONG_X, _ALONG_Y), yy


@helper
def _sample(image: Ints, u: float, v: float, warp: Warp, scratch: Floats) -> bool:
    """Sample the warped patch that is centred on (u, v). False if it leaves the image."""
    a, b, c, d = warp
    reach_u, reach_v = _HALF * (abs(a) + abs(b)) + 0.01, _HALF * (abs(c) + abs(d)) + 0.01
    height, width = image.shape
    if not (reach_u < u < width - 1.0 - reach_u and reach_v < v < height - 1.0 - reach_v):
        return False
    across = load(_OFFSETS, (0,))
    us, vs = u + a * across, v + c * across
    for y in range(SIDE):
        row = interpolate(image, us + b * _OFFSETS[y], vs + d * _OFFSETS[y])
        store(scratch, (_SAMPLES, y, 0), row)
    return True


@helper
def _compare(scratch: Floats) -> tuple[float, float, float]:
    """The samples' products, at unit length, with the template and with its two gradients.

    The first is their correlation.
    """
    _remove_shading(scratch, _SAMPLES)
    scale = 1.0 / math.sqrt(_product(scratch, _SAMPLES, _SAMPLES) + 1e-3)
    return (
        _product(scratch, _SAMPLES, _TEMPLATE) * scale,
        _product(scratch, _SAMPLES, _ALONG_X) * scale,
        _product(scratch, _SAMPLES, _ALONG_Y) * scale,
    )


@helper
def _variance(curvature: float, spurious: float, correlation: float) -> float:
    """Along one axis. The `spurious` part of the gradients' energy is no information."""
    signal = curvature - spurious
    if signal < 0.2 * curvature:
        return BLIND
    return 2.0 * (1.0 - correlation) / _INDEPENDENT * curvature / signal**2 + _INTERPOLATION


@helper
def _align(
    pyramid: Pyramid, patches: Grey, level: int, u: float, v: float, warp: Warp, scratch: Floats
) -> Match:
    """Gauss-Newton on one level, from (u, v), along the patch's principal axes."""
    xx, xy, yy = _prepare(patches, level, scratch)
    spread = math.sqrt((xx - yy) ** 2 + 4.0 * xy * xy)
    strong, weak = 0.5 * (xx + yy + spread), 0.5 * (xx + yy - spread)
    c, s = (strong - yy, xy) if xx > yy else (xy, strong - xx + 1e-12)
    c, s = c / math.sqrt(c * c + s * s), s / math.sqrt(c * c + s * s)
    moved_x = moved_y = 0.0
    for _ in range(_ITERATIONS if strong > 1e-4 else 0):
        if level == 0:
            is_inside = _sample(pyramid[0], u, v, warp, scratch)
        else:
            is_inside = _sample(pyramid[1][level - 1], u, v, warp, scratch)
        if not is_inside:
            break
        correlation, along_x, along_y = _compare(scratch)
        # The damping keeps the patch of a straight edge from sliding along it.
        first = -(c * along_x + s * along_y) / strong
        second = -(c * along_y - s * along_x) / (weak + 2.0 * _ALIASING * strong)
        x, y = c * first - s * second, s * first + c * second
        u, v = u + warp[0] * x + warp[1] * y, v + warp[2] * x + warp[3] * y
        moved_x, moved_y = moved_x + x, moved_y + y
        if moved_x**2 + moved_y**2 > REACH**2:
            break
        if first**2 + second**2 * weak / strong < _CONVERGED**2:
            if correlation < _LEAST_CORRELATION:
                break
            noise = min(_NOISE_GRADIENT * (1.0 - correlation), 0.6 * strong)
            across = _variance(weak, noise + _ALIASING * strong, correlation)
            return u, v, c, s, _variance(strong, noise, correlation), across
    return u, v, c, s, BLIND, BLIND


@lean_kernel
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

    So faint or blurred texture is measured where it stands out of the noise. The patches were cut
    at `source`, and all pixels are full-size ones. `warp` takes offsets in the patch to offsets in
    the image. With no match, both axes are blind.
    """
    best, chosen = (guess[0], guess[1], 1.0, 0.0, BLIND, BLIND), -1
    for level in range(levels[0], levels[1] - 1, -1):
        size = float(1 << level)
        x = _corner_of(source[0], level) + 1.0 + _HALF - source[0] / size
        y = _corner_of(source[1], level) + 1.0 + _HALF - source[1] / size
        du, dv = warp[0] * x + warp[1] * y, warp[2] * x + warp[3] * y
        u, v = best[0] / size + du, best[1] / size + dv
        u, v, c, s, strong, weak = _align(pyramid, patches, level, u, v, warp, scratch)
        strong, weak = min(strong * size**2, BLIND), min(weak * size**2, BLIND)
        if 1.0 / strong + 1.0 / weak > 1.0 / best[4] + 1.0 / best[5]:
            best, chosen = ((u - du) * size, (v - dv) * size, c, s, strong, weak), level
    return best, chosen
