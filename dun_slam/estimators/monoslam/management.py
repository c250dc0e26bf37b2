"""Landmark management: convert converged depths, cull, and hold the cap."""

import math

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.estimators.monoslam.belief import Belief
from dun_slam.estimators.monoslam.projection import Views

_CONVERGED = 0.025  # A depth this well known is as good as linear in x, y and z.
_MEMORY = 12  # searches
_LEAST_FOUND_RATIO = 0.45


def count_found(belief: Belief, rows: Ints, found: Bools) -> None:
    """Note a search for the landmarks in `rows`. Found ratios are running means."""
    landmarks = belief.landmarks
    times, ratio = landmarks.times_found[rows], landmarks.found_ratio[rows]
    landmarks.found_ratio[rows] = ratio + (found - ratio) / np.minimum(times + 4, _MEMORY)
    landmarks.times_found[rows] = times + found
    landmarks.waited[:] += 1
    landmarks.waited[rows] = 0


def failures(belief: Belief, farthest: float = math.inf) -> Bools:
    """The landmarks that are seldom found, or surely beyond `farthest`, as dirt on a lens seems."""
    landmarks, kalman = belief.landmarks, belief.kalman
    failed = (landmarks.found_ratio < _LEAST_FOUND_RATIO) & ~landmarks.surveyed
    if math.isfinite(farthest):
        states = landmarks.starts[landmarks.inverse] + 5
        nearest = kalman.mean[states] + 2.0 * np.sqrt(kalman.covariance[states, states])
        failed[landmarks.inverse] |= nearest < 1.0 / farthest
    return failed


def converged(belief: Belief, views: Views) -> Ints:
    """The landmarks in view whose depth is now well enough known to become points."""
    landmarks = belief.landmarks
    rows = views.landmarks[views.inverse_ranges > 0.0]
    rows = rows[landmarks.times_found[rows] > 4]
    inverse = landmarks.inverse[rows]
    if len(rows) < 5 or not inverse.any():
        return rows[:0]
    well_known: Ints = rows[inverse & (depth_variances(belief, rows) < _CONVERGED**2)]
    return well_known


def depth_variances(belief: Belief, rows: Ints) -> Floats:
    """The variances of the logarithms of these landmarks' depths, relative to each other.

    An error in the scale of the whole view is left out. It is unobservable from the images, and
    does not make the projection nonlinear.
    """
    log_depths = belief.kalman.project(*belief.log_depths(rows))
    variances = log_depths.diagonal()
    weights = 1.0 / (variances + 1e-6)
    weights /= weights.sum()
    shared = log_depths @ weights
    relative: Floats = np.maximum(variances - 2.0 * shared + weights @ shared, 0.0)
    return relative


def redundant(belief: Belief, views: Views, deleted: Bools, count: int) -> Ints:
    """Up to `count` landmarks out of view that the map would miss least.

    Each is the less often found of the two that are closest together. So the map thins evenly as
    it grows, and every place that was visited keeps something to close a loop on.
    """
    landmarks = belief.landmarks
    rows = np.flatnonzero(~deleted)
    points = belief.points(rows)[0]
    ranges = np.linalg.norm(points - landmarks.anchors[rows], axis=1)
    squares = (points**2).sum(axis=1)
    gaps = (squares[:, None] + squares - 2.0 * points @ points.T) / (ranges[:, None] ** 2 + 1e-12)
    np.fill_diagonal(gaps, np.inf)
    worth = np.where(landmarks.inverse[rows], 0.1, 1.0) * np.minimum(
        landmarks.times_found[rows] + 1, 60
    )
    protected = landmarks.surveyed.copy()
    protected[views.landmarks] = True
    gaps[protected[rows]] = np.inf
    chosen = []
    for _ in range(count):
        losses = gaps.min(axis=1) * worth
        least = int(losses.argmin())
        if losses[least] == np.inf:
            break
        chosen.append(least)
        gaps[least] = gaps[:, least] = np.inf
    return rows[chosen]
