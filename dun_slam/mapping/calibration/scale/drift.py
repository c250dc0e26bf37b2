"""How scale and heading drift along a chain of keyframes, beyond what each fit's noise gives."""

import math

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.geometry import se2
from dun_slam.inference.order import quantile
from dun_slam.jit import kernel
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.calibration.wheels import link_sigma
from dun_slam.mapping.poses import planar

_INHERITED = 0.05  # the share of a keyframe's error that its new landmarks take on
_ON_CEILING, _FEWEST_ON_CEILING = (
    0.002,
    20,
)  # so many landmarks, so near the known ceiling, allow no drift
_HEADING = 0.0002
"""Radians over one height of travel. What all matches share does not average out, however many."""
_SLOPED = 0.004
"""Of scale over one height of travel, under a slope of 1. Patches are warped as if level."""


class Drift:
    """Both are random walks. That of the scale ends wherever the level ceiling is in view."""

    def __init__(self, atlas: Atlas) -> None:
        self._atlas = atlas
        self._walks: dict[int, tuple[float, float]] = {}
        """For each keyframe, the variance of its scale, and the metres that it has added up to."""

    def added(
        self, index: int, base: int, seen: Ints, inverse_height: float, covariance: Floats
    ) -> Floats:
        """What a new keyframe's change from its base gains on its own `covariance`.

        The error of its length, against the heights of the landmarks `seen`, is a step in the
        scale's walk. A graph takes its edges to be independent, so each gets the growth of the sum.
        """
        atlas = self._atlas
        x, y, _ = se2.between(planar(atlas.poses[index]), planar(atlas.poses[base]))
        length, points = math.hypot(x, y), atlas.points(atlas.measured(seen))
        along, heights = np.array((x, y, 0.0)) / (length + 1e-12), length * inverse_height
        walked, total = self._walks.get(base, (0.0, 0.0))
        walked += _INHERITED * float(along @ covariance @ along) * inverse_height**2
        walked += (_SLOPED * slope_of(points)) ** 2 * heights
        off_ceiling = abs(points[:, 2] - atlas.ceiling) * inverse_height
        if np.count_nonzero(off_ceiling < _ON_CEILING) >= _FEWEST_ON_CEILING:
            walked = total = 0.0
        if math.isfinite(atlas.calibration.sigma("wheel_scale")):
            walked /= 1.0 + walked * (length / link_sigma(length)) ** 2
        step = math.sqrt(walked) * length
        self._walks[index] = walked, total + step
        added: Floats = ((total + step) ** 2 - total**2) * np.outer(along, along)
        added[2, 2] = _HEADING**2 * heights
        return added


@kernel
def slope_of(points: Floats) -> float:
    """The rise over run, up to 1, from the points (N, 3) to their nearest neighbours in plan.

    It is the lower quartile: beside walls and beams, a level part still holds the scale.
    """
    if len(points) < 2:
        return 0.0
    slopes = np.empty(len(points))
    for i in range(len(points)):
        nearest, least = i, math.inf
        for j in range(len(points)):
            squared = (points[i, 0] - points[j, 0]) ** 2 + (points[i, 1] - points[j, 1]) ** 2
            if squared < least and j != i:
                nearest, least = j, squared
        slopes[i] = abs(points[i, 2] - points[nearest, 2]) / (math.sqrt(least) + 1e-9)
    return min(quantile(slopes, 0.25), 1.0)
