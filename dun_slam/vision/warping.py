"""The kernels of direct alignment: choose pixels, warp them, and differentiate the warp.

Images are float32, with NaN wherever they must not be used. `zoom` takes the lens's pixels to an
image's: 1/2 for level 1 of a pyramid. Points are the columns of a (3, N) array.
"""

import math

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.geometry.camera import project_ray, unproject_pixel
from dun_slam.jit import kernel, vector_kernel

_GRAZING = 0.05
"""The least z of a unit ray: depth along the lens says nothing of points beside it."""
_NUDGE = 2e-3
_PROJECTION, _REACH = -2, -1
"""Places in `Camera.lens`."""
_F = np.float32


@kernel
def steepest_pixels(image: Floats, depth: Floats, block: int) -> Ints:
    """Column and row (N, 2) of the steepest pixel with a depth in each square of side `block`."""
    height, width = image.shape
    pixels = np.empty(((height // block + 1) * (width // block + 1), 2), np.int64)
    count = 0
    for top in range(1, height - 1, block):
        for left in range(1, width - 1, block):
            best = 0.0
            for v in range(top, min(top + block, height - 1)):
                for u in range(left, min(left + block, width - 1)):
                    across = image[v, u + 1] - image[v, u - 1]
                    down = image[v + 1, u] - image[v - 1, u]
                    slope = across * across + down * down
                    if slope > best and 0.0 < depth[v, u] < math.inf and image[v, u] > -math.inf:
                        best, pixels[count, 0], pixels[count, 1] = slope, u, v
            count += best > 0.0
    return pixels[:count]


@kernel
def lift(lens: Floats, zoom: float, pixels: Ints, depth: Floats) -> Floats:
    """The points Z(y) y that are seen at `pixels`; NaN where the lens has no ray."""
    points = np.empty((3, len(pixels)), np.float32)
    for i in range(len(pixels)):
        u, v = pixels[i, 0], pixels[i, 1]
        x, y, z = unproject_pixel(lens, u / zoom, v / zoom)
        reach = depth[v, u] / z if z > _GRAZING else math.nan
        points[0, i], points[1, i], points[2, i] = reach * x, reach * y, reach * z
    return points


@vector_kernel
def move(a_T_b: Floats, points: Floats) -> Floats:
    """Take points from b to a."""
    moved = np.empty_like(points)
    x, y, z = points[0], points[1], points[2]
    for axis in range(3):
        row, out = a_T_b[axis], moved[axis]
        by_x, by_y, by_z, shift = _F(row[0]), _F(row[1]), _F(row[2]), _F(row[3])
        for i in range(len(out)):
            out[i] = by_x * x[i] + by_y * y[i] + by_z * z[i] + shift
    return moved


@vector_kernel
def project(lens: Floats, zoom: float, points: Floats, right: float, down: float) -> Floats:
    """The pixels (2, N) of points that are nudged `right` and `down` by a share of their depth.

    This is `project_ray`, laid out so that the common lens takes eight points at a time.
    """
    pixels = np.empty((2, points.shape[1]), np.float32)
    xs, ys, zs, us, vs = points[0], points[1], points[2], pixels[0], pixels[1]
    if lens[_PROJECTION]:  # not a pinhole
        for i in range(len(us)):
            z = np.float64(zs[i])
            u, v = project_ray(lens, xs[i] + right * z, ys[i] + down * z, z)
            us[i], vs[i] = zoom * u, zoom * v
        return pixels
    fx, fy, cx, cy = _F(zoom * lens[0]), _F(zoom * lens[1]), _F(zoom * lens[2]), _F(zoom * lens[3])
    k1, k2, p1, p2 = _F(lens[4]), _F(lens[5]), _F(lens[6]), _F(lens[7])
    k3, k4, k5, k6 = _F(lens[8]), _F(lens[9]), _F(lens[10]), _F(lens[11])
    one, two, reach = _F(1.0), _F(2.0), _F(lens[_REACH] ** 2)
    for i in range(len(us)):
        x, y = xs[i] / zs[i] + _F(right), ys[i] / zs[i] + _F(down)
        r2 = x * x + y * y
        gain = (one + r2 * (k1 + r2 * (k2 + r2 * k3))) / (one + r2 * (k4 + r2 * (k5 + r2 * k6)))
        gain = gain if (zs[i] > 0.0) & (r2 <= reach) else _F(np.nan)
        us[i] = cx + fx * (x * gain + two * p1 * x * y + p2 * (r2 + two * x * x))
        vs[i] = cy + fy * (y * gain + two * p2 * x * y + p1 * (r2 + two * y * y))
    return pixels


@vector_kernel
def _interpolate(image: Floats, pixels: Floats, across: int, down: int) -> Floats:
    """The image at `pixels` plus a whole offset, bilinearly; NaN outside it."""
    height, width = image.shape
    flat, one, stride = image.reshape(-1), np.uint64(1), np.uint64(width)
    values = np.empty(pixels.shape[1], np.float32)
    for i in range(len(values)):
        u, v = pixels[0, i] + _F(across), pixels[1, i] + _F(down)
        if not (u >= 0.0 and v >= 0.0 and u < _F(width - 1) and v < _F(height - 1)):
            values[i] = np.nan
            continue
        column, row = np.int32(u), np.int32(v)
        right, below, at = u - _F(column), v - _F(row), np.uint64(row * width + column)
        upper = flat[at] + right * (flat[at + one] - flat[at])
        lower = flat[at + stride] + right * (flat[at + stride + one] - flat[at + stride])
        values[i] = upper + below * (lower - upper)
    return values


def sample(lens: Floats, zoom: float, image: Floats, points: Floats) -> Floats:
    """I(pi(p)) for each point; NaN where it is out of view."""
    return _interpolate(image, project(lens, zoom, points, 0.0, 0.0), 0, 0)


def differentiate(lens: Floats, zoom: float, image: Floats, points: Floats) -> Floats:
    """The derivatives (6, N) of I(pi(Exp(twist) p)) by the twist; NaN where out of view."""
    pixels = project(lens, zoom, points, 0.0, 0.0)
    across = _interpolate(image, pixels, 1, 0) - _interpolate(image, pixels, -1, 0)
    down = _interpolate(image, pixels, 0, 1) - _interpolate(image, pixels, 0, -1)
    # Differences serve every lens model.
    by_x = project(lens, zoom, points, _NUDGE, 0.0) - pixels
    by_y = project(lens, zoom, points, 0.0, _NUDGE) - pixels
    return _chain(points, across, down, by_x, by_y)


@vector_kernel
def _chain(points: Floats, across: Floats, down: Floats, by_x: Floats, by_y: Floats) -> Floats:
    """The chain rule: the gradient g by the point, then p x g for the turn."""
    jacobians = np.empty((6, len(across)), np.float32)
    for i in range(len(across)):
        x, y, z = points[0, i], points[1, i], points[2, i]
        per_z = _F(1.0) / z
        gx = _F(0.5 / _NUDGE) * per_z * (across[i] * by_x[0, i] + down[i] * by_x[1, i])
        gy = _F(0.5 / _NUDGE) * per_z * (across[i] * by_y[0, i] + down[i] * by_y[1, i])
        gz = -(x * gx + y * gy) * per_z  # Nothing changes along the ray.
        jacobians[0, i], jacobians[1, i], jacobians[2, i] = gx, gy, gz
        jacobians[3, i] = y * gz - z * gy
        jacobians[4, i] = z * gx - x * gz
        jacobians[5, i] = x * gy - y * gx
    return jacobians
