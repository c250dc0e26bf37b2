"""One frame's active search: choose landmarks, look for them, and keep the matches that agree.

Outliers are rejected by one-point RANSAC in measurement space. Given the joint covariance S of the
predicted pixels, accepting match i moves prediction j by S_ji S_ii⁻¹ r_i. That is a Kalman update
which leaves the map alone, and is cheap enough to try every match as the hypothesis.
"""

from typing import NamedTuple

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.estimators.monoslam.belief import Belief
from dun_slam.estimators.monoslam.features import Images
from dun_slam.estimators.monoslam.projection import WIDTH, Views, joint_covariance, product_noise
from dun_slam.jit import kernel, vector_kernel
from dun_slam.vision.search import Outcome

GATE = 11.83
"""The chi-square of two degrees of freedom that holds as much as three sigmas do of one."""

_AGREEMENT = 2.0  # pixels
_REPEATS = np.array((6.0, 2.0))
"""The frames that share one error of a match, at each level. At level 0 most of it comes from the
patch's deformation, which changes only with the viewpoint. At level 1 much is sensor noise."""
_RESIDUAL_REPEATS, _RESIDUAL_MEMORY = 30.0, 5.0
"""The frames for which a residual is taken to last, and over which its square is averaged."""
_EYE = np.eye(2)
_MARGIN = 2.5**2 * _EYE  # Even a certain landmark gets a few pixels, to hold a whole peak.
_ELSEWHERE = 3.0  # Pixels from its prediction at which a match is another peak.
_FOUND, _AMBIGUOUS = Outcome.FOUND.value, Outcome.AMBIGUOUS.value


class Measured(NamedTuple):
    """The M landmarks that were searched for, and the results."""

    views: Views
    ellipses: Floats
    """(M, 2, 2), the regions searched."""
    pixels: Floats
    """(M, 2), where they were found."""
    noise: Floats
    """(M, 2, 2), the covariances of those pixels."""
    discounted: Floats
    """(M, 2, 2), the covariances for the update, which allow for errors that last."""
    found: Bools
    """(M,), which were found with no second peak."""
    inliers: Bools
    """(M,), which were found and agree with each other."""
    edges: Bools
    """(M,), which were measured only across an edge."""

    def support(self) -> float:
        """The number of inliers, with an edge as half of one."""
        return np.count_nonzero(self.inliers) - 0.5 * np.count_nonzero(self.inliers & self.edges)


def correct(belief: Belief, measured: Measured) -> bool:
    """Update the filter with the inliers, and note how well each then fits. False if it failed."""
    rows, views = measured.inliers.nonzero()[0], measured.views
    each, noise = np.arange(len(rows)), np.zeros((len(rows), 2, len(rows), 2))
    noise[each, :, each] = measured.discounted.take(rows, axis=0)
    residual = (measured.pixels - views.pixels).take(rows, axis=0).ravel()
    jacobian = views.jacobians.take(rows, axis=0).reshape(-1, WIDTH)
    columns = views.columns.take(rows, axis=0).reshape(-1, WIDTH)
    change = belief.correct(residual, jacobian, noise.reshape(len(residual), -1), columns)
    if change is not None:
        left = (residual - (jacobian * change[columns]).sum(axis=1)).reshape(-1, 2, 1)
        squares, at = belief.landmarks.residual_squares, views.landmarks[rows]
        squares[at] += (left * left.transpose(0, 2, 1) - squares[at]) / _RESIDUAL_MEMORY
    return change is not None


def measure(belief: Belief, images: Images, most: int, sigma: float, reach: float) -> Measured:
    """Search for up to `most` landmarks, at most `reach` pixels from their predictions.

    `sigma` is the noise of a perfect match. Landmarks take turns, since a second match soon after
    the first repeats its error. New ones go first, while their ellipses are still small.
    """
    landmarks, views, floor = belief.landmarks, belief.views(), sigma**2 * _EYE
    priority = landmarks.waited + landmarks.found_ratio + 2.0 * (landmarks.times_found < 4)
    priority[landmarks.surveyed] = np.inf  # The scale rests on these.
    views = views.take((-priority[views.landmarks]).argsort()[:most])
    covariance, mean = belief.kalman.covariance, belief.kalman.mean
    joint = joint_covariance(covariance, views.jacobians, views.columns)
    product = product_noise(covariance, mean, views.jacobians, views.columns)
    each = np.arange(len(product))
    ellipses = GATE * (joint.reshape(len(each), 2, len(each), 2)[each, :, each] + floor) + _MARGIN
    patches, levels = landmarks.patches[views.landmarks], landmarks.levels[views.landmarks]
    matches = images.search(patches, levels, views.warps, views.pixels, ellipses, reach)
    outcomes, pixels, noise, edges = matches
    noise += floor
    inliers, left, narrowed = consensus(joint, noise + product, pixels - views.pixels, outcomes)

    # A look-alike may have won in a wide ellipse. The inliers now narrow the search.
    displaced = (outcomes == _FOUND) & (np.abs(left).max(axis=1, initial=0.0) > _ELSEWHERE)
    doubtful = ((displaced | (outcomes == _AMBIGUOUS)) & ~inliers).nonzero()[0]
    if len(doubtful) and inliers.any():
        centres, narrow = pixels[doubtful] - left[doubtful], GATE * narrowed[doubtful] + _MARGIN
        again = images.search(
            patches[doubtful], levels[doubtful], views.warps[doubtful], centres, narrow, reach
        )
        better = again.outcomes == _FOUND
        if better.any():
            rows = doubtful[better]
            outcomes[rows], pixels[rows] = _FOUND, again.pixels[better]
            noise[rows] = again.covariances[better] + floor
            inliers = consensus(joint, noise + product, pixels - views.pixels, outcomes)[0]
    # Where two edges cross at different heights there is no point, and the residuals show it.
    discounted = (noise - floor) * _REPEATS[levels, None, None] + floor + product
    discounted += _RESIDUAL_REPEATS * landmarks.residual_squares[views.landmarks]
    return Measured(views, ellipses, pixels, noise, discounted, outcomes == _FOUND, inliers, edges)


@kernel
def _solve(joint: Floats, i: int, u: float, v: float) -> tuple[float, float]:
    """S_ii⁻¹ (u, v)."""
    a, b, c = joint[2 * i, 2 * i], joint[2 * i, 2 * i + 1], joint[2 * i + 1, 2 * i + 1]
    determinant = a * c - b * b
    return (c * u - b * v) / determinant, (a * v - b * u) / determinant


@kernel
def _supporters(joint: Floats, residuals: Floats, outcomes: Ints) -> Bools:
    """The largest set of matches that one of them alone explains."""
    count = len(outcomes)
    best, trial, most = np.zeros(count, np.bool_), np.zeros(count, np.bool_), 0
    for i in range(count):
        if outcomes[i] != _FOUND:
            continue
        p, q = _solve(joint, i, residuals[i, 0], residuals[i, 1])
        votes = 0
        for j in range(count):
            du = residuals[j, 0] - joint[2 * i, 2 * j] * p - joint[2 * i + 1, 2 * j] * q
            dv = residuals[j, 1] - joint[2 * i, 2 * j + 1] * p - joint[2 * i + 1, 2 * j + 1] * q
            trial[j] = outcomes[j] == _FOUND and du * du + dv * dv < _AGREEMENT**2
            votes += trial[j]
        if votes > most:
            best, trial, most = trial, best, votes
    return best


@vector_kernel
def _accept(joint: Floats, residuals: Floats, inliers: Bools, i: int) -> None:
    """Condition the predictions that are not yet inliers on match i."""
    inliers[i] = True
    first, second = joint[2 * i], joint[2 * i + 1]
    for row in range(len(joint)):
        if not inliers[row // 2]:
            p, q = _solve(joint, i, first[row], second[row])
            residuals[row // 2, row % 2] -= p * residuals[i, 0] + q * residuals[i, 1]
            target = joint[row]
            for k in range(len(joint)):
                target[k] -= p * first[k] + q * second[k]


@kernel
def consensus(
    predicted: Floats, noise: Floats, residuals: Floats, outcomes: Ints
) -> tuple[Bools, Floats, Floats]:
    """The inliers, given H P H' (2N, 2N), noise (N, 2, 2) and residuals (N, 2).

    The best hypothesis's supporters go first, then the rest, which rescues new and long unseen
    landmarks that no single match explains. Within each group the likeliest goes next, and must
    pass the gate given those before it. Also returns, for the matches that are not inliers, what
    is left of their residuals (N, 2) and covariances (N, 2, 2) given all that are.
    """
    count = len(outcomes)
    joint, left = predicted.copy(), residuals.copy()
    for i in range(count):
        for k in range(4):
            joint[2 * i + k // 2, 2 * i + k % 2] += noise[i, k // 2, k % 2]
    supporters = _supporters(joint, left, outcomes)
    inliers = np.zeros(count, np.bool_)
    for group in range(2):
        while True:
            best, least = -1, GATE
            for i in range(count):
                if outcomes[i] == _FOUND and not inliers[i] and (supporters[i] or group == 1):
                    p, q = _solve(joint, i, left[i, 0], left[i, 1])
                    distance = p * left[i, 0] + q * left[i, 1]
                    if 0.0 <= distance < least:
                        best, least = i, distance
            if best < 0:
                break
            _accept(joint, left, inliers, best)
    covariances = np.zeros((count, 2, 2))
    for i in range(count):
        for k in range(4):
            covariances[i, k // 2, k % 2] = joint[2 * i + k // 2, 2 * i + k % 2]
    return inliers, left, covariances
