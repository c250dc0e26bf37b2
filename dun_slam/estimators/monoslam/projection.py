"""The measurement model: where each landmark should appear, and how it should look there.

A landmark is either a point x, y, z or, until its depth is well known, six numbers in inverse
depth: the position c of the camera that first saw it, offsets a and b in pixels of that first
view, and ρ. Its point is c + B (a, b, 1) / ρ, where the landmark's fixed `basis` B holds the steps
that one pixel right and one pixel down make on its surface, and its first ray. Unlike azimuth and
elevation, this has no pole for an upward camera to look at.

A rolling shutter reads each row at its own time, so a pixel moves on by its optical flow times that
delay. The pose is that of the middle row.
"""

import math
from typing import NamedTuple

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.estimators.monoslam.motion import READOUT
from dun_slam.geometry import so3
from dun_slam.geometry.camera import project_ray
from dun_slam.geometry.so3 import Quaternion
from dun_slam.jit import kernel
from dun_slam.vision.search import HALF

WIDTH = 13
"""The states that a pixel depends on: the camera's pose, its readout, and six of its landmark."""

_MOST_ZOOM = 1.8  # A patch that must grow or shrink by more no longer looks like its landmark.


class Views(NamedTuple):
    """The V landmarks that can be measured from one pose."""

    landmarks: Ints
    """Their rows in the map, (V,)."""
    pixels: Floats
    """(V, 2)"""
    jacobians: Floats
    """(V, 2, WIDTH), by the states in `columns`."""
    columns: Ints
    """(V, 2, WIDTH)"""
    warps: Floats
    """(V, 2, 2), from offsets in the image to offsets in the stored patch."""
    inverse_ranges: Floats
    """(V,), one over the distance from the camera."""

    def take(self, rows: Ints) -> "Views":
        """Only some of them."""
        return Views._make([field.take(rows, axis=0) for field in self])

    def typical_depth(self, otherwise: float) -> float:
        """The median distance, unless there are too few landmarks to tell."""
        near = np.sort(self.inverse_ranges[self.inverse_ranges > 0.0])
        return 1.0 / float(near[len(near) // 2]) if len(near) > 3 else otherwise


@kernel
def pixel_of_ray(
    lens: Floats, map_R_camera: Floats, ray: Floats, slope: Floats
) -> tuple[float, float]:
    """The pixel of a ray in the map's axes. Fills `slope` (2, 3) with its derivative."""
    r = map_R_camera
    x = r[0, 0] * ray[0] + r[1, 0] * ray[1] + r[2, 0] * ray[2]
    y = r[0, 1] * ray[0] + r[1, 1] * ray[1] + r[2, 1] * ray[2]
    z = r[0, 2] * ray[0] + r[1, 2] * ray[1] + r[2, 2] * ray[2]
    u, v = project_ray(lens, x, y, z)
    step = 1e-7 * math.sqrt(x * x + y * y + z * z)
    for k in range(3):
        near = project_ray(lens, x + step * r[k, 0], y + step * r[k, 1], z + step * r[k, 2])
        slope[0, k], slope[1, k] = (near[0] - u) / step, (near[1] - v) / step
    return u, v


@kernel
def turn_slope(slope: Floats, ray: Floats, axis: int) -> float:
    """A pixel coordinate's derivative by the camera's turn about a map axis: slope × ray."""
    i, j = (axis + 1) % 3, (axis + 2) % 3
    return float(slope[i] * ray[j] - slope[j] * ray[i])


@kernel
def _unwarp(slope: Floats, basis: Floats, scale: float, warp: Floats) -> bool:
    """Fill `warp` with the inverse of the patch's affine image. False if that is too distorted."""
    a = b = c = d = 0.0
    for k in range(3):
        a += scale * slope[0, k] * basis[k, 0]
        b += scale * slope[0, k] * basis[k, 1]
        c += scale * slope[1, k] * basis[k, 0]
        d += scale * slope[1, k] * basis[k, 1]
    determinant = a * d - b * c
    warp[0, 0], warp[0, 1] = d / determinant, -b / determinant
    warp[1, 0], warp[1, 1] = -c / determinant, a / determinant
    # The singular values are the sum and the difference of these two.
    similar = 0.5 * math.sqrt((a + d) ** 2 + (c - b) ** 2)
    sheared = 0.5 * math.sqrt((a - d) ** 2 + (c + b) ** 2)
    return similar + sheared < _MOST_ZOOM and similar - sheared > 1.0 / _MOST_ZOOM


@kernel
def project_landmarks(
    lens: Floats,
    width: int,
    height: int,
    mean: Floats,
    map_q_camera: Quaternion,
    starts: Ints,
    inverse: Bools,
    bases: Floats,
    anchors: Floats,
    levels: Ints,
    least_cosine: float,
) -> tuple[Ints, Floats, Floats, Ints, Floats, Floats]:
    """The fields of `Views`. A landmark's ray may have turned by arccos `least_cosine`."""
    count = len(starts)
    rows, inverse_ranges = np.zeros(count, np.int64), np.zeros(count)
    pixels, warps = np.zeros((count, 2)), np.zeros((count, 2, 2))
    jacobians, columns = np.zeros((count, 2, WIDTH)), np.zeros((count, 2, WIDTH), np.int64)
    map_R_camera, slope = so3.to_matrix(map_q_camera), np.zeros((2, 3))
    offset, h = np.zeros(3), np.zeros(3)
    twist = np.zeros(6)
    for k in range(3):
        twist[k] = mean[6 + k]
        for i in range(3):
            twist[3 + k] += map_R_camera[k, i] * mean[9 + i]
    seen = 0
    for n in range(count):
        at, basis = starts[n], bases[n]
        # The ray h is the landmark's offset from the camera times ρ, so it is finite at infinity.
        rho = mean[at + 5] if inverse[n] else 1.0
        along = length = first = depth = 0.0
        for k in range(3):
            offset[k] = mean[at + k] - mean[k]
            h[k] = rho * offset[k]
            if inverse[n]:
                h[k] += basis[k, 0] * mean[at + 3] + basis[k, 1] * mean[at + 4] + basis[k, 2]
            along += h[k] * basis[k, 2]
            length += h[k] ** 2
            first += basis[k, 2] ** 2
            depth += (mean[at + k] - anchors[n, k]) ** 2
        if not along > least_cosine * math.sqrt(length * first):
            continue
        u, v = pixel_of_ray(lens, map_R_camera, h, slope)
        margin = (HALF + 2.0) * (1 + levels[n])
        if not (margin <= u <= width - 1 - margin and margin <= v <= height - 1 - margin):
            continue
        if not _unwarp(slope, basis, 1.0 if inverse[n] else math.sqrt(depth / first), warps[seen]):
            continue
        rows[seen], pixels[seen, 0], pixels[seen, 1] = n, u, v
        inverse_ranges[seen] = rho / math.sqrt(length)
        for i in range(2):
            row, g = jacobians[seen, i], slope[i]
            for k in range(3):
                row[k], row[7 + k] = -rho * g[k], rho * g[k]
                row[3 + k] = turn_slope(g, h, k)
                if inverse[n]:
                    row[10] += g[k] * basis[k, 0]
                    row[11] += g[k] * basis[k, 1]
                    row[12] += g[k] * offset[k]
            for k in range(6):
                columns[seen, i, k] = k
                columns[seen, i, 7 + k] = at + k if inverse[n] or k < 3 else at
                row[6] += row[k] * twist[k] * (v / height - 0.5)
            columns[seen, i, 6] = READOUT
            pixels[seen, i] += row[6] * mean[READOUT]
        seen += 1
    return (
        rows[:seen],
        pixels[:seen],
        jacobians[:seen],
        columns[:seen],
        warps[:seen],
        inverse_ranges[:seen],
    )


@kernel
def _size(columns: Ints, n: int) -> int:
    """The number of states of view n's landmark."""
    return 3 if columns[n, 0, 10] == columns[n, 0, 7] else 6


@kernel
def joint_covariance(covariance: Floats, jacobians: Floats, columns: Ints) -> Floats:
    """H P H', several times faster than `Kalman.project` can know how to: a landmark's two rows
    share their states, and all landmarks share the camera's."""
    count = len(jacobians)
    involved, starts = np.zeros(7 + 6 * count, np.uint64), np.zeros(count + 1, np.int64)
    starts[0], involved[6] = 7, READOUT
    for k in range(6):
        involved[k] = k
    for i in range(count):
        starts[i + 1] = starts[i] + _size(columns, i)
        for k in range(_size(columns, i)):
            involved[starts[i] + k] = columns[i, 0, 7 + k]
    joint, cross = np.zeros((2 * count, 2 * count)), np.zeros((2, len(involved)))
    for i in range(count):
        cross.fill(0.0)
        for k in range(7 + _size(columns, i)):
            row, du, dv = covariance[columns[i, 0, k]], jacobians[i, 0, k], jacobians[i, 1, k]
            for n in range(starts[i + 1]):
                entry = row[involved[n]]
                cross[0, n] += du * entry
                cross[1, n] += dv * entry
        for a in range(2):
            for b in range(2 * i + a + 1):
                j, total = b // 2, 0.0
                for k in range(7):
                    total += cross[a, k] * jacobians[j, b % 2, k]
                for k in range(starts[j + 1] - starts[j]):
                    total += cross[a, starts[j] + k] * jacobians[j, b % 2, 7 + k]
                joint[2 * i + a, b] = joint[b, 2 * i + a] = total
    return joint


@kernel
def product_noise(covariance: Floats, mean: Floats, jacobians: Floats, columns: Ints) -> Floats:
    """The covariances (V, 2, 2) that linearising leaves out of the pixels.

    Parallax is ρ times the baseline. While both are vague, their errors' product is not small, and
    a filter that ignores it turns noise into confident depths.
    """
    noise = np.zeros((len(jacobians), 2, 2))
    for n in range(len(jacobians)):
        at = columns[n, 0, 7]
        if _size(columns, n) == 3 or mean[at + 5] == 0.0:
            continue
        variance, scale = covariance[at + 5, at + 5], 1.0 / mean[at + 5] ** 2
        for a in range(3):
            for b in range(3):
                baseline = covariance[a, b] + covariance[at + a, at + b]
                baseline -= covariance[a, at + b] + covariance[at + a, b]
                with_a = covariance[at + 5, at + a] - covariance[at + 5, a]
                with_b = covariance[at + 5, at + b] - covariance[at + 5, b]
                moment = scale * (variance * baseline + with_a * with_b)
                for k in range(4):
                    i, j = k // 2, k % 2
                    noise[n, i, j] += jacobians[n, i, a] * moment * jacobians[n, j, b]
    return noise
