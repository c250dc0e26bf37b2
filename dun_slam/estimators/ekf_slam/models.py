"""The motion and observation models, with their Jacobians in the map's axes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.geometry import se2
from dun_slam.jit import kernel
from dun_slam.records import Pose, Sightings

OVERHEAD = 3.0
"""Within this many sigmas of zero range, a bearing means nothing."""


@dataclass(frozen=True, eq=False)
class Observations:
    """Usable sightings. Each is a range and bearing where `polar`, and otherwise x and y.

    `heights` are the landmarks' z in the map, or NaN.
    """

    ids: Ints
    values: Floats
    noises: Floats
    polar: Bools
    heights: Floats

    @classmethod
    def of(cls, sightings: Sightings) -> "Observations":
        """Leave out what cannot be a measurement, and take what is overhead as x and y."""
        values = np.array(sightings.values, np.float64, order="C").reshape(-1, 2)
        noises = np.array(sightings.covariances, np.float64, order="C").reshape(-1, 2, 2)
        polar = np.full(len(values), sightings.polar)
        usable = _validate(values, noises, polar)
        heights = np.full(len(values), np.nan)
        if sightings.heights is not None:
            heights[:] = sightings.heights
        return cls(np.asarray(sightings.ids, np.int64), values, noises, polar, heights)[usable]

    @property
    def points(self) -> Floats:
        """x and y in `base_link`."""
        first, second = self.values.T
        turned = np.column_stack((first * np.cos(second), first * np.sin(second)))
        return np.where(self.polar[:, None], turned, self.values)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: Ints | Bools) -> "Observations":
        columns: tuple[Any, ...] = self.ids, self.values, self.noises, self.polar, self.heights
        return Observations(*(column[rows] for column in columns))


@kernel
def _validate(values: Floats, noises: Floats, polar: Bools) -> Bools:
    """Say which rows are usable, and turn the polar ones that are overhead into x and y."""
    usable = np.empty(len(values), np.bool_)
    for i in range(len(values)):
        first, second, noise = values[i, 0], values[i, 1], noises[i]
        determinant = noise[0, 0] * noise[1, 1] - noise[0, 1] * noise[1, 0]
        usable[i] = (
            math.isfinite(first * first + second * second + determinant)
            and min(noise[0, 0], determinant) > 0.0
            and not (polar[i] and first < 0.0)
        )
        if usable[i] and polar[i] and first < OVERHEAD * math.sqrt(noise[0, 0]):
            polar[i] = False
            values[i, 0], values[i, 1] = first * math.cos(second), first * math.sin(second)
            noise[0, 0] = noise[1, 1] = noise[0, 0] + first * first * noise[1, 1]
            noise[0, 1] = noise[1, 0] = 0.0
    return usable


def drive(speed: float, turn_rate: float, seconds: float) -> Pose:
    """The arc of the (v, ω) model, which is a straight line at ω = 0."""
    return se2.exp((speed * seconds, 0.0, turn_rate * seconds))


@kernel
def advance(pose: Pose, motion: Pose, noise: Floats) -> tuple[Pose, Floats, Floats]:
    """`pose` * `motion`, its Jacobian G in `pose`, and `noise` turned into the map's axes."""
    moved = se2.compose(pose, motion)
    jacobian = np.zeros((3, 3))
    jacobian[0, 0] = jacobian[1, 1] = jacobian[2, 2] = 1.0
    jacobian[0, 2], jacobian[1, 2] = pose[1] - moved[1], moved[0] - pose[0]
    return moved, jacobian, _sandwich(se2.adjoint((0.0, 0.0, moved[2])), noise)


@kernel
def observe(pose: Pose, points: Floats, values: Floats, polar: Bools) -> tuple[Floats, Floats]:
    """z - h (2P,) for P points and their sightings, and H (2P, 5) in the pose and the point."""
    residual, jacobian = np.empty(2 * len(points)), np.empty((2 * len(points), 5))
    c, s = math.cos(pose[2]), math.sin(pose[2])
    for i in range(len(points)):
        x, y, _ = se2.between(pose, (points[i, 0], points[i, 1], 0.0))
        if polar[i]:
            distance = max(math.hypot(x, y), 1e-9)
            residual[2 * i] = values[i, 0] - distance
            residual[2 * i + 1] = se2.wrap(values[i, 1] - math.atan2(y, x))
            slopes = ((x / distance, y / distance), (-y / distance**2, x / distance**2))
        else:
            residual[2 * i], residual[2 * i + 1] = values[i, 0] - x, values[i, 1] - y
            slopes = ((1.0, 0.0), (0.0, 1.0))
        for k in range(2):
            row, (by_x, by_y) = jacobian[2 * i + k], slopes[k]
            row[3], row[4] = c * by_x - s * by_y, s * by_x + c * by_y
            row[0], row[1], row[2] = -row[3], -row[4], by_x * y - by_y * x
    return residual, jacobian


@kernel
def locate(pose: Pose, value: Floats, noise: Floats, polar: bool) -> tuple[Floats, Floats, Floats]:
    """Invert a sighting: the point in the map, its Jacobian (2, 3) in the pose, and its noise."""
    heading = pose[2] + value[1] if polar else pose[2]
    c, s = math.cos(heading), math.sin(heading)
    across, stretch = (0.0, value[0]) if polar else (value[1], 1.0)
    x, y = c * value[0] - s * across, s * value[0] + c * across
    by_value = np.array(((c, -s * stretch), (s, c * stretch)))
    by_pose = np.array(((1.0, 0.0, -y), (0.0, 1.0, x)))
    return np.array((pose[0] + x, pose[1] + y)), by_pose, _sandwich(by_value, noise)


@kernel
def block_diagonal(blocks: Floats) -> Floats:
    """The joint covariance (2P, 2P) of independent sightings (P, 2, 2)."""
    joint = np.zeros((2 * len(blocks), 2 * len(blocks)))
    for i in range(len(joint)):
        for k in range(2):
            joint[i, i // 2 * 2 + k] = blocks[i // 2, i % 2, k]
    return joint


@kernel
def _sandwich(outer: Floats, inner: Floats) -> Floats:
    """A B A' for small square matrices."""
    size = len(outer)
    product = np.zeros((size, size))
    for i in range(size):
        for j in range(size):
            for k in range(size):
                for n in range(size):
                    product[i, j] += outer[i, k] * inner[k, n] * outer[j, n]
    return product
