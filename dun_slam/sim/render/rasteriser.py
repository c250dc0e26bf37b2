"""The kernels that turn panels into pixels.

Each pixel's ray is intersected with the panels, so lens and parallax need no approximation. A row
is drawn in runs of pixels. Each panel that a run hits leaves a layer of fragments, as in an
A-buffer, and the fragments of a pixel share it out from the nearest back. So an edge is
antialiased against whatever is behind it, and nothing shows through the seam between two panels.

`p_T_c` is `panel_T_camera` (3, 4), with lengths in the panel's texels. The kernels take whole
arrays and an index, `k` for a layer: a slice would cost Numba an atomic reference count.
"""

import math

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.jit import kernel, vector_kernel
from dun_slam.sim.render.panels import WHITE

BACKGROUND = 0.5
"""The radiance where there is no panel."""

_RUN = 64  # pixels of a row that are drawn together
_BAND = 8  # rows that are culled together: a tile is a run wide and a band high
_CULL_MARGIN = 5.0  # pixels: for the lens's blur, its bending of a tile, and motion within a band
_FINEST = 2.5  # the widest footprint, in texels, that a level serves without aliasing
_EDGE = 1.8  # pixels over which the lens spreads an edge
_OPAQUE = 0.999  # the coverage that fills a pixel
_FAR = 1e9  # metres

# Offsets of the rows of a run's rays, of a layer, of the scratch space and of the depth test.
_X, _Y, _Z, _PITCH = range(0, 4 * _RUN, _RUN)
_U, _V, _RANGE, _SPAN, _COVER, _WEIGHT, _LAYER = range(0, 7 * _RUN, _RUN)
_SHADE, _RIGHT, _DOWN, _SUM, _DEPTH, _HEAVIEST, _SCRATCH = range(0, 7 * _RUN, _RUN)
_HIDDEN_FROM, _COVERED, _FURTHEST, _DEPTH_TEST = range(0, 4 * _RUN, _RUN)

_WIDTH, _HEIGHT, _TEXEL, _RADIANCE, _DISTANCE = range(5)  # the columns of `panels`


def cut_into_runs(rays: Floats) -> Floats:
    """A `ray_table` as (rows, runs, 4 * `_RUN`). A run that overhangs repeats the last ray."""
    padded = np.pad(rays, ((0, 0), (0, 0), (0, -rays.shape[2] % _RUN)), "edge")
    runs = padded.reshape(len(rays), 4, -1, _RUN).transpose(0, 2, 1, 3)
    return np.ascontiguousarray(runs.reshape(len(rays), -1, 4 * _RUN))


@kernel
def rasterise(
    runs: Floats, poses: Floats, panels: Floats, levels: Ints, atlas: Ints,
    radiance: Floats, depth: Floats,
) -> None:  # fmt: skip
    """Fill `radiance`, and `depth` with the range of the panel that has most of each pixel.

    `poses` (N, K, 3, 4) is each panel's `p_T_c` at K even steps from the first row to the last. A
    row of `panels` is width and height in texels, the texel in metres, the radiance if there is no
    texture, and the distance from the camera, by which they are sorted.
    """
    rows, tiles = len(runs), np.empty((runs.shape[1], len(panels)), np.int64)
    counts, owners = np.empty(len(tiles), np.int64), np.empty(len(panels), np.int64)
    layers = np.empty((len(panels), _LAYER), np.float32)
    scratch, test = np.empty(_SCRATCH, np.float32), np.empty(_DEPTH_TEST, np.float32)
    p_T_c, fetched = np.empty((3, 4)), np.empty(2 * _RUN, np.uint32)
    for row in range(rows):
        if row % _BAND == 0:
            _bin(runs, row, poses, panels, tiles, counts)
        for tile in range(len(tiles)):
            count = 0
            _clear(test, scratch)
            for rank in range(counts[tile]):
                panel = tiles[tile, rank]
                if count and _hidden(test, panels[panel, _DISTANCE]):
                    break
                _pose_at(poses, panel, row / (rows - 1), p_T_c)
                if _intersect(runs, row, tile, p_T_c, panels, panel, test, layers, count):
                    if rank + 1 < counts[tile]:
                        _occlude(layers, count, test)
                    owners[count] = panel
                    count += 1
            for k in range(count):
                if _weigh(layers, k, count):
                    panel = owners[k]
                    mipmaps = _prepare(levels, panel, panels[panel, _RADIANCE], layers, k, scratch)
                    for level in range(mipmaps):
                        if _uses(layers, k, level):
                            _add_level(atlas, levels, panel, level, layers, k, scratch, fetched)
                    _blend(layers, k, scratch)
            _finish(scratch, row, tile * _RUN, radiance, depth)


@kernel
def _pose_at(poses: Floats, panel: int, share: float, p_T_c: Floats) -> None:
    """Set `p_T_c` to a panel's pose after this share of the readout."""
    place = share * (poses.shape[1] - 1)
    before = min(int(place), poses.shape[1] - 2)
    rest = place - before
    for i in range(3):
        for j in range(4):
            first, second = poses[panel, before, i, j], poses[panel, before + 1, i, j]
            p_T_c[i, j] = (1.0 - rest) * first + rest * second


@vector_kernel
def _bin(runs: Floats, top: int, poses: Floats, panels: Floats, tiles: Ints, counts: Ints) -> None:
    """List, for each tile of a band, the panels that may show in it.

    A panel is left out if the tile's four corners all lie beyond one of its edges.
    """
    rows = len(runs)
    bottom = min(top + _BAND, rows) - 1
    corners = np.empty((2, 4, len(tiles) + 1))
    for k in range(len(tiles) + 1):
        run, column = (k, 0) if k < len(tiles) else (k - 1, _RUN - 1)
        for i in range(4):
            corners[0, i, k] = runs[top, run, i * _RUN + column]
            corners[1, i, k] = runs[bottom, run, i * _RUN + column]
    p_T_c, beyond = np.empty((3, 4)), np.empty(len(tiles) + 1, np.int64)
    counts[:] = 0
    for panel in range(len(panels)):
        _pose_at(poses, panel, (top + bottom) / (2 * (rows - 1)), p_T_c)
        beyond[:] = 0  # a bit to each edge
        for edge in range(4):
            axis, gap = edge // 2, -p_T_c[2, 3]
            inward = p_T_c[axis, 3] if edge % 2 else panels[panel, _WIDTH + axis] - p_T_c[axis, 3]
            scale = 1.0 / math.sqrt(inward * inward + gap * gap)
            a, b = inward * scale, (gap if edge % 2 else -gap) * scale
            x, y = a * p_T_c[2, 0] + b * p_T_c[axis, 0], a * p_T_c[2, 1] + b * p_T_c[axis, 1]
            z = a * p_T_c[2, 2] + b * p_T_c[axis, 2]
            for k in range(len(beyond)):
                upper = x * corners[0, 0, k] + y * corners[0, 1, k] + z * corners[0, 2, k]
                lower = x * corners[1, 0, k] + y * corners[1, 1, k] + z * corners[1, 2, k]
                beyond[k] |= (max(upper, lower) < -_CULL_MARGIN * corners[0, 3, k]) << edge
        for tile in range(len(tiles)):
            if beyond[tile] & beyond[tile + 1] == 0:
                tiles[tile, counts[tile]] = panel
                counts[tile] += 1


@vector_kernel
def _clear(test: Floats, scratch: Floats) -> None:
    """Start a run with nothing in it."""
    for i in range(_RUN):
        test[_HIDDEN_FROM + i], test[_COVERED + i], test[_FURTHEST + i] = _FAR, 0.0, 0.0
    for i in range(_RUN):
        scratch[_SUM + i], scratch[_DEPTH + i], scratch[_HEAVIEST + i] = BACKGROUND, np.inf, 0.0


@vector_kernel
def _hidden(test: Floats, distance: float) -> bool:
    """Whether everything beyond this distance is hidden, all along the run."""
    limit, open_pixels = np.float32(distance), np.int32(0)
    for i in range(_RUN):
        open_pixels = np.int32(open_pixels + (test[_HIDDEN_FROM + i] > limit))
    return bool(open_pixels == 0)


@vector_kernel
def _intersect(
    runs: Floats, row: int, tile: int, p_T_c: Floats, panels: Floats, panel: int,
    test: Floats, layers: Floats, k: int,
) -> bool:  # fmt: skip
    """Intersect a run of rays with a panel. Say whether any fragment passes the depth test.

    A pixel's span is its footprint, in units of `_FINEST`. Each edge and the camera span a plane.
    A ray's angle to that plane, in pixels, says how much of the pixel the panel covers.

    A ray that passes just outside takes the range of the edge, less a bias, so that the edge keeps
    its soft side where it touches another panel.
    """
    f = np.float32
    width, height, texel = panels[panel, _WIDTH], panels[panel, _HEIGHT], panels[panel, _TEXEL]
    cu, cv, gap = f(p_T_c[0, 3]), f(p_T_c[1, 3]), f(-p_T_c[2, 3])
    left, right = f(1.0 / _hypot(cu, gap)), f(1.0 / _hypot(width - cu, gap))
    top, bottom = f(1.0 / _hypot(cv, gap)), f(1.0 / _hypot(height - cv, gap))
    rest_u, rest_v, half, metres = f(width - cu), f(height - cv), f(0.5), f(texel)
    ux, uy, uz = f(p_T_c[0, 0]), f(p_T_c[0, 1]), f(p_T_c[0, 2])
    vx, vy, vz = f(p_T_c[1, 0]), f(p_T_c[1, 1]), f(p_T_c[1, 2])
    nx, ny, nz = f(p_T_c[2, 0]), f(p_T_c[2, 1]), f(p_T_c[2, 2])
    covered = np.int32(0)
    for i in range(_RUN):
        x, y, z = runs[row, tile, _X + i], runs[row, tile, _Y + i], runs[row, tile, _Z + i]
        pitch = runs[row, tile, _PITCH + i]
        ru, rv = ux * x + uy * y + uz * z, vx * x + vy * y + vz * z
        rn = max(nx * x + ny * y + nz * z, f(1e-4))
        ray_length, sharpness = gap / rn, f(1.0 / _EDGE) / pitch
        across = min((cu * rn + gap * ru) * left * sharpness, half)
        across += min((rest_u * rn - gap * ru) * right * sharpness, half)
        down = min((cv * rn + gap * rv) * top * sharpness, half)
        down += min((rest_v * rn - gap * rv) * bottom * sharpness, half)
        du, dv = ray_length * ru, ray_length * rv
        on_u, on_v = min(max(du, -cu), rest_u), min(max(dv, -cv), rest_v)
        bias = f(3.0) * pitch if (on_u != du) | (on_v != dv) else f(0.0)
        distance = np.sqrt(on_u * on_u + on_v * on_v + gap * gap) * metres * (f(1.0) - bias)
        seen = (rn > f(1e-4)) & (distance < test[_HIDDEN_FROM + i])
        cover = max(across, f(0.0)) * max(down, f(0.0)) if seen else f(0.0)
        layers[k, _U + i], layers[k, _V + i] = cu + du - half, cv + dv - half
        layers[k, _RANGE + i], layers[k, _COVER + i] = distance, cover
        layers[k, _SPAN + i] = f(1.0 / _FINEST) * ray_length * pitch / np.sqrt(rn)
        covered = np.int32(covered + (cover > f(0.0)))
    return bool(covered > 0)


@vector_kernel
def _hypot(a: float | np.float32, b: float | np.float32) -> float:
    """`math.hypot` without its slow guard against overflow."""
    return math.sqrt(np.float64(a) ** 2 + np.float64(b) ** 2)


@vector_kernel
def _occlude(layers: Floats, k: int, test: Floats) -> None:
    """Update the depth test: a pixel is closed by one opaque fragment, or by several together."""
    f = np.float32
    for i in range(_RUN):
        cover, distance = layers[k, _COVER + i], layers[k, _RANGE + i]
        covered = test[_COVERED + i] + cover
        furthest = max(test[_FURTHEST + i], distance if cover > f(0.0) else f(0.0))
        closed = furthest if covered > f(_OPAQUE) else f(_FAR)
        closed = distance if cover > f(_OPAQUE) else closed
        test[_HIDDEN_FROM + i] = min(test[_HIDDEN_FROM + i], closed)
        test[_COVERED + i], test[_FURTHEST + i] = covered, furthest


@vector_kernel
def _weigh(layers: Floats, k: int, count: int) -> bool:
    """Give layer `k` what the nearer fragments leave of each pixel, and say if that is anything."""
    f = np.float32
    for i in range(_RUN):
        layers[k, _WEIGHT + i] = 1.0
    for j in range(count):
        if j == k:
            continue
        for i in range(_RUN):
            theirs, ours = layers[j, _RANGE + i], layers[k, _RANGE + i]
            nearer = (theirs < ours) | ((theirs == ours) & (j < k))
            layers[k, _WEIGHT + i] -= layers[j, _COVER + i] if nearer else f(0.0)
    shown = np.int32(0)
    for i in range(_RUN):
        weight = max(min(layers[k, _WEIGHT + i], layers[k, _COVER + i]), f(0.0))
        layers[k, _WEIGHT + i] = weight
        shown = np.int32(shown + (weight > f(0.0)))
    return bool(shown > 0)


@vector_kernel
def _prepare(
    levels: Ints, panel: int, radiance: float, layers: Floats, k: int, scratch: Floats
) -> int:
    """Start a layer's shades at the panel's plain radiance. Return how many levels it has."""
    f, count = np.float32, 0
    for level in range(levels.shape[1]):
        count += levels[panel, level, 1] > 0
    coarsest, plain = f(0.5 * (1 << count)), f(radiance * WHITE)
    for i in range(_RUN):
        layers[k, _SPAN + i] = min(max(layers[k, _SPAN + i], f(1.0)), coarsest)
    for i in range(_RUN):
        scratch[_SHADE + i] = plain
    return count


@vector_kernel
def _uses(layers: Floats, k: int, level: int) -> bool:
    """Whether the footprint of any visible fragment of a layer calls for this level."""
    f = np.float32
    low, high, users = f(0.5 * (1 << level)), f(2 << level), np.int32(0)
    for i in range(_RUN):
        span = layers[k, _SPAN + i]
        users = np.int32(users + ((low < span) & (span < high) & (layers[k, _WEIGHT + i] > f(0.0))))
    return bool(users > 0)


@vector_kernel
def _add_level(
    atlas: Ints, levels: Ints, panel: int, level: int,
    layers: Floats, k: int, scratch: Floats, fetched: Ints,
) -> None:  # fmt: skip
    """Add a level's bilinear samples to the shades, by how well it suits each pixel's footprint.

    The fetches have a loop of their own, so that the arithmetic on either side is vectorised.
    """
    f, i32 = np.float32, np.int32
    start = i32(levels[panel, level, 0])
    width, height = i32(levels[panel, level, 1]), i32(levels[panel, level, 2])
    scale, last_x, last_y, one = f(1.0 / (1 << level)), f(width - 1.01), f(height - 1.01), f(1.0)
    for i in range(_RUN):
        x = min(max(layers[k, _U + i] * scale, f(0.0)), last_x)
        y = min(max(layers[k, _V + i] * scale, f(0.0)), last_y)
        scratch[_RIGHT + i], scratch[_DOWN + i] = x - np.floor(x), y - np.floor(y)
        fetched[i] = start + i32(y) * width + i32(x)
    for i in range(_RUN):
        at = np.uint64(fetched[i])  # unsigned: no test for a negative index
        fetched[i], fetched[_RUN + i] = atlas[at], atlas[at + np.uint64(width)]
    for i in range(_RUN):
        a, b = f(i32(fetched[i] & 0xFFFF)), f(i32(fetched[i] >> 16))
        c, d = f(i32(fetched[_RUN + i] & 0xFFFF)), f(i32(fetched[_RUN + i] >> 16))
        top, bottom = a + scratch[_RIGHT + i] * (b - a), c + scratch[_RIGHT + i] * (d - c)
        ratio = layers[k, _SPAN + i] * scale
        weight = max(min(f(2.0) * ratio - one, f(2.0) - ratio), f(0.0))
        scratch[_SHADE + i] += weight * (top + scratch[_DOWN + i] * (bottom - top))


@vector_kernel
def _blend(layers: Floats, k: int, scratch: Floats) -> None:
    """Put a shaded layer in the place of its share of the background."""
    f = np.float32
    for i in range(_RUN):
        weight, heaviest = layers[k, _WEIGHT + i], scratch[_HEAVIEST + i]
        scratch[_SUM + i] += weight * (scratch[_SHADE + i] * f(1.0 / WHITE) - f(BACKGROUND))
        distance, so_far = layers[k, _RANGE + i], scratch[_DEPTH + i]
        scratch[_DEPTH + i] = distance if weight > heaviest else so_far
        scratch[_HEAVIEST + i] = max(weight, heaviest)


@vector_kernel
def _finish(scratch: Floats, row: int, start: int, radiance: Floats, depth: Floats) -> None:
    """Copy a run into the picture."""
    for i in range(min(_RUN, radiance.shape[1] - start)):
        column = np.uint64(start + i)
        radiance[row, column], depth[row, column] = scratch[_SUM + i], scratch[_DEPTH + i]
