"""Tells a camera that has been knocked from a floor that slopes.

Both tilt what the map takes for the body. But on a plane, however it slopes, a robot drives across
its own z axis and turns about it. A roll shows in neither while the robot drives straight. Then it
takes the floor's slope as it was before: on an earlier visit, or a moment ago. And a knock comes at
once, while a floor's slope comes over the length of the robot.
"""

import math
from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.inference.order import median

STRETCH, GAP, BEFORE = 12, 2, 4
"""Samples that must agree on a knock; those before them in which it came; those before that."""
LEAST = math.radians(1.0)
"""A smaller knock is lost in the unevenness of floors."""

_HEIGHT_SIGMA = 0.004  # metres
_LEAST_SIGMA = math.radians(0.2)  # of a floor's slope
_USUAL_KNOCK, _USUAL_SLOPE = math.radians(5.0), math.radians(1.5)
_ONE_WHEEL_UP = math.radians(2.0)  # as far as a rug or a cable under one wheel rolls a robot
_AT_ONCE = 0.6  # of the tilt
_LONGEST_STEP = 0.3  # metres, beyond which the floor may be another
_FITS, _SURE = 3.5, 5.0  # sigmas


@dataclass(frozen=True)
class Tilt:
    """The x and y of the robot's true z `axis` in the body's axes, in the last `count` samples.

    It `is_knock` if it came at once, or the map has the same floor without it.
    """

    axis: Floats
    count: int
    is_knock: bool


def is_tilted(bodies: Floats, least: float = LEAST) -> bool:
    """Whether most of the last `STRETCH` of these poses (N, 4, 4) lean by so many radians."""
    return median(np.hypot(bodies[-STRETCH:, 0, 2], bodies[-STRETCH:, 1, 2])) >= least


def find_tilt(bodies: Floats, earlier: Floats | None, roughness: float) -> Tilt | None:
    """From the latest body poses (N, 4, 4), and the floor's normal there on an `earlier` visit.

    `roughness` is the sigma of the floor's slope.
    """
    sigma = max(roughness, _LEAST_SIGMA)
    steps = np.linalg.norm(np.diff(bodies[:, :3, 3], axis=0), axis=1)
    bodies = bodies[np.flatnonzero(steps > _LONGEST_STEP).max(initial=-1) + 1 :]
    stretch, before = bodies[-STRETCH:], bodies[-STRETCH - GAP - BEFORE : -STRETCH - GAP]
    if len(stretch) < STRETCH or not is_tilted(stretch):
        return None
    normals: list[Floats | None] = [] if earlier is None else [earlier]
    was_level = len(before) and np.hypot(before[:, 0, 2], before[:, 1, 2]).max() < _FITS * sigma
    if was_level and is_tilted(stretch, _ONE_WHEEL_UP):
        normals.append(before[:, :2, 2].mean(axis=0))
    for known in (*normals, None):
        axis, normal, chi2, misfit = _fit(stretch, known, sigma)
        if misfit < _FITS:
            if chi2 < _SURE**2 or math.hypot(*axis) < LEAST:
                return None
            as_it_was, knocked = (
                np.linalg.norm(bodies[:, :2, :3] @ (*xy, 1.0) - normal, axis=1)
                for xy in ((0.0, 0.0), axis)
            )
            count = int(np.append((knocked < as_it_was)[::-1], False).argmin())
            is_sudden = _is_sudden(bodies[-count - GAP - 1 :][: 2 * GAP + 1], axis)
            return Tilt(axis, count, is_sudden or (known is earlier and known is not None))
    return None


def driven_tilt(bodies: Floats, roughness: float, usual: float) -> tuple[Floats, Floats]:
    """The body's roll and pitch on a level floor, with sigmas, from successive poses (N, 4, 4).

    It holds on any slope, since it asks only how the robot drives and turns. A leg over the foot of
    a ramp loses its weight. `usual` is the sigma of what the drive does not show.
    """
    changes, sigma = np.linalg.solve(bodies[:-1], bodies[1:]), max(roughness, _LEAST_SIGMA)
    moves = (changes[:, :3, 3] + np.einsum("nji,nj->ni", changes[:, :3, :3], changes[:, :3, 3])) / 2
    lengths = np.hypot(sigma * np.linalg.norm(moves, axis=1), _HEIGHT_SIGMA / 2.0)
    rows = np.concatenate(  # Each times the true z axis is zero.
        ((changes[:, :2, :3] - np.eye(2, 3)) / sigma, (moves / lengths[:, None])[:, None]), axis=1
    )
    axis = np.zeros(2)
    for width in (100.0, 25.0, 5.0, 5.0):
        weights = 1.0 / (1.0 + np.square(rows @ (*axis, 1.0)).sum(axis=1) / width)
        normal = np.einsum("n,nij,nik->jk", weights, rows, rows)
        covariance = np.linalg.inv(normal[:2, :2] + np.eye(2) / usual**2)
        axis = -covariance @ normal[:2, 2]
    return np.array((axis[1], -axis[0])), np.sqrt(covariance.diagonal()[::-1])


def find_yaw(seen: Floats, rolled: Floats) -> float | None:
    """By how much the mount must be turned, if the latest legs' twists (N, 3) agree on that."""
    v, w = seen[:, 0] + 1j * seen[:, 1], rolled[:, 0] + 1j * rolled[:, 1]
    telling = abs(w) > np.maximum(0.05, abs(rolled[:, 2]) / 2.0)
    if 3 * np.count_nonzero(telling) < 2 * STRETCH:
        return None
    ratios = w[telling] * v[telling].conj()
    mean = float(np.angle(ratios.sum()))
    scatter = np.angle(ratios * np.exp(-1j * mean))
    return mean if abs(mean) > LEAST and (abs(scatter) < 0.7 * abs(mean)).all() else None


def _is_sudden(bodies: Floats, axis: Floats) -> bool:
    """Whether one step between these poses brought most of a tilt, and no other took it back."""
    changes = (bodies[1:, :3, :3].swapaxes(1, 2) @ bodies[:-1, :3, :3])[:, :2, 2]
    shares = changes @ axis / (axis @ axis)
    return bool(min(shares.max(), shares.sum()) > _AT_ONCE)


def _fit(bodies: Floats, known: Floats | None, sigma: float) -> tuple[Floats, Floats, float, float]:
    """The true z axis, the floor's normal, the axis's chi² against none, and the worst residual.

    The unknowns are the x and y of those two, and the floor's height.
    """
    count, places = len(bodies), bodies[:, :3, 3] - bodies[-1, :3, 3]
    upright = np.zeros((count, 2, 6))  # Each body's z axis is the floor's normal.
    upright[..., :2], upright[..., 2:4] = bodies[:, :2, :2], -np.eye(2)
    upright[..., 5] = -bodies[:, :2, 2]
    on_floor = np.column_stack((np.zeros((count, 2)), places[:, :2], np.ones(count), -places[:, 2]))
    rows = [upright.reshape(-1, 6) / sigma, on_floor / _HEIGHT_SIGMA, np.eye(2, 6) / _USUAL_KNOCK]
    mean, spread = (np.zeros(2), _USUAL_SLOPE) if known is None else (known, sigma)
    rows.append(np.column_stack((np.eye(2, 5, 2), mean)) / spread)
    system = np.vstack(rows)
    matrix, right = system[:, :5], system[:, 5]
    covariance = np.linalg.inv(matrix.T @ matrix + 1e-9 * np.eye(5))
    found = covariance @ matrix.T @ right
    rows[2][:] = 0.0  # However large the knock, it is no misfit.
    misfit = abs(np.vstack(rows) @ np.append(found, -1.0)).max()
    chi2 = found[:2] @ np.linalg.solve(covariance[:2, :2], found[:2])
    return found[:2], found[2:4], float(chi2), float(misfit)
