"""Ceilings are flat, room by room. Points on one plane keep the scale from drifting under it."""

import numpy as np

from dun_slam.arrays import Bools, Ints
from dun_slam.estimators.monoslam.belief import Belief
from dun_slam.estimators.monoslam.motion import PLANE

FLATNESS = 0.004
"""The sigma of a point about its plane, as a share of the plane's height over the camera."""

_SEPARABLE = 0.01  # The same share, as the sigma at which a point can be told from a plane.
_LEAST_POINTS = 5  # Points that make a plane.


def assign_to_plane(belief: Belief, in_view: Ints, up: float) -> Ints:
    """Mark and return those of the landmarks `in_view` that newly prove to lie on the ceiling.

    The filter holds the height of one plane. The highest level in view replaces it, if that is
    higher or if none of its points is left in view. `up` is -1 for a camera over a floor.
    """
    landmarks, kalman = belief.landmarks, belief.kalman
    rows = in_view[~landmarks.inverse[in_view]]
    if len(rows) < _LEAST_POINTS:
        return rows[:0]
    states, known = landmarks.starts[rows] + 2, landmarks.on_plane[rows]
    fitting = known | (_are_level(belief, np.array(PLANE), states) & known.any())
    levels = _are_level(belief, states[:, None], states)
    supports, heights = levels.sum(axis=1), up * kalman.mean[states]
    top = int(np.where(supports >= _LEAST_POINTS, heights, -np.inf).argmax())
    middle = int((supports * levels[top]).argmax())
    is_higher = heights[middle] > up * kalman.mean[PLANE] and not (levels[middle] & fitting).any()
    if supports[top] >= _LEAST_POINTS and (is_higher or not known.any()):
        kalman.mean[PLANE] = kalman.mean[states[middle]]
        kalman.covariance[PLANE] = kalman.covariance[:, PLANE] = 0.0
        kalman.covariance[PLANE, PLANE] = (kalman.mean[PLANE] - belief.position[2]) ** 2
        landmarks.on_plane[:] = False
        fitting = levels[middle]
    added: Ints = rows[fitting & ~landmarks.on_plane[rows]]
    landmarks.on_plane[added] = True
    return added


def _are_level(belief: Belief, a: Ints, b: Ints) -> Bools:
    """Whether the heights in these states, which broadcast, are known to be the same."""
    mean, covariance = belief.kalman.mean, belief.kalman.covariance
    variances = covariance[a, a] + covariance[b, b] - 2.0 * covariance[a, b]
    squares = (mean[b] - belief.position[2]) ** 2
    close = (mean[a] - mean[b]) ** 2 < 2.0**2 * (variances + FLATNESS**2 * squares)
    level: Bools = close & (variances < _SEPARABLE**2 * squares)
    return level
