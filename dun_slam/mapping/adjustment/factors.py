"""The bundle adjustment's robust loss, and its terms that need no landmarks: floor and links."""

import math

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry import se2
from dun_slam.inference.blocks import dot
from dun_slam.inference.lanes import WIDTH
from dun_slam.jit import helper, kernel
from dun_slam.mapping import projection as model
from dun_slam.mapping.adjustment.system import FIXED, System, add_residual
from dun_slam.mapping.calibration.state import TILT
from dun_slam.mapping.tables import PITCH, ROLL, YAW, Table, Z

CAUCHY = 5.0
"""The chi² at which a measurement has half of its weight."""
INVERSE_HEIGHTS = (0.005, 200.0)
"""Landmarks lie from 5 mm to 200 m from the camera."""

_TILT = TILT.start


@helper
def prior_sigma(inverse_height: float) -> float:
    """How far a new landmark's inverse height may be from that of its neighbours."""
    return 0.4 * inverse_height + 0.05


@helper
def cauchy(chi2: float) -> float:
    """The weight of a measurement."""
    return 1.0 / (1.0 + chi2 / CAUCHY)


@kernel
def add_floor(
    system: System, keyframes: Table, vector: Floats, rig: int, sigmas: tuple[float, float]
) -> None:
    """The robot rides on a floor: its height and its tilt are about zero.

    Keyframes of the running `rig` tilt as well by the error of its mount, which is in `vector`.
    """
    free = len(system[3]) - 2
    nodes, rows = np.zeros(2, np.int64), np.zeros((2, WIDTH))
    for k in range(free):
        nodes[0], nodes[1] = k, free + 1
        for axis in (Z, ROLL, PITCH):
            error, sigma = keyframes[k]["pose"][axis], sigmas[0] if axis == Z else sigmas[1]
            rows.fill(0.0)
            rows[0, axis] = 1.0
            if axis != Z and keyframes[k]["rig"] == rig:
                error -= vector[_TILT + axis - ROLL]
                rows[1, _TILT - 6 + axis - ROLL] = -1.0
            add_residual(system, nodes, rows, error, cauchy((error / sigma) ** 2) / sigma**2)


@kernel
def add_links(system: System, keyframes: Table, links: Table, robust: bool) -> None:
    """Changes of pose that were measured without landmarks."""
    free = len(system[3]) - 2
    nodes, rows = np.zeros(2, np.int64), np.zeros((2, WIDTH))
    for link in links:
        a, b = keyframes[link["first"]]["pose"], keyframes[link["second"]]["pose"]
        nodes[0] = link["first"] if link["first"] < free else FIXED
        nodes[1] = link["second"] if link["second"] < free else FIXED
        expected = se2.compose((a[0], a[1], a[YAW]), model.vector(link["change"]))
        offset = se2.between(expected, (b[0], b[1], b[YAW]))
        c, s = math.cos(expected[2]), math.sin(expected[2])
        for i in range(4):
            w, by_z = model.vector(link["whitening"][i]), link["whitening"][i, 3]
            error, by_x, by_y = dot(w, offset), c * w[0] - s * w[1], s * w[0] + c * w[1]
            error += by_z * (b[Z] - a[Z] - link["change"][3])
            rows[0, Z], rows[1, Z] = -by_z, by_z
            rows[1, 0], rows[1, 1], rows[1, YAW] = by_x, by_y, w[2]
            rows[0, 0], rows[0, 1] = -by_x, -by_y
            rows[0, YAW] = by_x * (b[1] - a[1]) - by_y * (b[0] - a[0]) - w[2]
            add_residual(system, nodes, rows, error, cauchy(error**2) if robust else 1.0)
