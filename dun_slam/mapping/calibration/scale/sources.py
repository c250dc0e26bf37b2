"""Where a map's scale comes from: the ceiling over its start, and the wheels."""

import math
from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.inference.order import median

DISAGREEMENT = 0.05
"""The share by which two sources of scale must differ, for a fault of either to be reported."""

_OVERHEAD = 0.45  # the tangent of the angle from the vertical at which a landmark counts half
_THICKNESS = 0.003  # of a ceiling, as a share of its height
_MEASURED = 0.05  # the relative sigma of a height that is worth looking at
_SEEN_THROUGH = 1.3  # the landmarks on a plane that one landmark above it cancels
_STEEPEST = 1.8  # rise over run, of a roof: about 60°
_TRIALS = 200
_FEWEST = 5


@dataclass(frozen=True)
class Ceiling:
    """Its `height` straight over the camera with the relative `sigma`, and whether it is level."""

    height: float
    sigma: float
    is_level: bool


def find_ceiling(points: Floats, sigmas: Floats, fewest: float = _FEWEST) -> Ceiling | None:
    """The ceiling itself, among points (N, 3) around a camera whose heights have these sigmas.

    Lamps, ducts and beams may hold most of the points, but they hang below it. So it is the plane
    with much on it and nothing behind it. None until enough heights have been measured.
    """
    usable = sigmas < _MEASURED * points[:, 2]
    if np.count_nonzero(usable) < 2 * _FEWEST:
        return None
    points, heights = points[usable], points[usable, 2]
    widths = np.hypot(sigmas[usable], _THICKNESS * heights)
    rows = np.column_stack((np.ones(len(points)), points[:, :2]))
    weights = 1.0 / (1.0 + (np.hypot(*points[:, :2].T) / heights / _OVERHEAD) ** 4)

    def support(planes: Floats) -> Floats:
        above = (heights - planes @ rows.T) / widths
        scores: Floats = (np.exp(-0.25 * above**2) - _SEEN_THROUGH * (above > 4.0)) @ weights
        return scores

    flat = np.column_stack((heights, np.zeros((len(points), 2))))
    triples = np.random.default_rng(0).choice(len(points), (_TRIALS, 3), p=weights / weights.sum())
    triples = triples[abs(np.linalg.det(rows[triples])) > 0.02 * median(heights) ** 2]
    sloped = np.linalg.solve(rows[triples], heights[triples, None])[..., 0]
    sloped = sloped[np.hypot(*sloped[:, 1:].T) < _STEEPEST]
    flat_support, sloped_support = support(flat), support(sloped)
    plane = flat[flat_support.argmax()]
    # A slope is two more unknowns, with which a plane can always catch a few more points.
    is_level = sloped_support.max(initial=-math.inf) < 1.3 * max(flat_support.max(), 0.0) + 3.0
    if not is_level:
        plane = sloped[sloped_support.argmax()]
    unknowns = 1 if is_level else 3
    rows, plane = rows[:, :unknowns], plane[:unknowns]
    for _ in range(5):
        inliers = np.exp(-0.25 * ((heights - rows @ plane) / widths) ** 2)
        weighted = rows.T * (inliers * weights / widths**2)
        covariance = np.linalg.inv(weighted @ rows + 1e-9 * np.eye(unknowns))
        plane = covariance @ weighted @ heights
    if inliers.sum() < fewest or plane[0] <= 0.0:
        return None
    # The rest of the view could hide the true ceiling, or a ridge.
    relative_sigma = 0.01 * (1.0 - float(inliers @ weights / weights.sum())) ** 2 + 0.01 * (
        not is_level
    )
    return Ceiling(
        float(plane[0]), math.sqrt(covariance[0, 0]) / plane[0] + relative_sigma, is_level
    )


@dataclass(frozen=True)
class Rescaling:
    """A factor for all lengths, and its relative sigma."""

    factor: float
    sigma: float


def combine(ceiling: Rescaling | None, wheels: Rescaling | None) -> Rescaling | None:
    """Their weighted mean. If they contradict each other, the height was of something else."""
    if ceiling is None or wheels is None:
        return ceiling or wheels
    gap, variance = math.log(wheels.factor / ceiling.factor), ceiling.sigma**2 + wheels.sigma**2
    if gap**2 > 4.0 * variance:
        return wheels
    factor = ceiling.factor * math.exp(gap * ceiling.sigma**2 / variance)
    return Rescaling(factor, ceiling.sigma * wheels.sigma / math.sqrt(variance))
