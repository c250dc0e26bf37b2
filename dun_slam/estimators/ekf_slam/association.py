"""Which landmark each sighting shows: by id or by Mahalanobis distance, then a joint check."""

import math
from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.estimators.ekf_slam.belief import Belief
from dun_slam.estimators.ekf_slam.models import Observations
from dun_slam.geometry import se2
from dun_slam.jit import kernel

NONE = -1
NEIGHBOURS = 24
OPTIONS = 3
"""A sighting without an id is gated against its neighbours, and tried with the best few."""
SEEDS = 8
"""How many pairings are tried as the start of a joint hypothesis."""
CLEARANCE = 2.0
"""A sighting without an id is new only this many gates (squared) from every landmark."""
VAGUE, CHANCE = 4.0, 0.1
"""A gate is risky if it has this many times the sensor's own area, and would hold this many
landmarks by chance."""


@dataclass(frozen=True, eq=False)
class Association:
    """For each sighting: the slot of its landmark or `NONE`, and whether it passed the checks.

    One that is `deferred` has neither passed nor failed.
    """

    slots: Ints
    passed: Bools
    deferred: Bools


def associate(belief: Belief, seen: Observations, named: Ints, threshold: float) -> Association:
    """Pair sightings with landmarks. `named` has the slot that each one's id points to, if any."""
    slots, passed, deferred = named.copy(), np.zeros(len(seen), bool), np.zeros(len(seen), bool)
    rows = np.flatnonzero(named != NONE)
    options = named[rows]
    anonymous = np.flatnonzero(seen.ids < 0)
    if len(anonymous) and len(belief.points):
        nearest, distances = _nearest(belief, seen[anonymous])
        slots[anonymous] = np.where(distances[:, 0] < CLEARANCE * threshold, nearest[:, 0], NONE)
        gated = (distances < threshold) & ~np.isin(nearest, options)
        rows = np.concatenate((rows, anonymous[np.nonzero(gated)[0]]))
        options = np.concatenate((options, nearest[gated]))
    if len(rows):
        paired = seen[rows]
        residual, jacobian, columns = belief.linearise(paired, options)
        joint = belief.kalman.project(jacobian, columns)
        chosen = _best_hypothesis(residual, joint, paired.noises, rows, options, threshold)
        slots[rows[chosen]], passed[rows[chosen]] = options[chosen], True
        unlabelled = np.flatnonzero(chosen & (paired.ids < 0))
        if len(unlabelled):
            blocks = joint.reshape(len(rows), 2, len(rows), 2)[unlabelled, :, unlabelled]
            risky = _risky(
                belief.points, paired[unlabelled], options[unlabelled], blocks, threshold
            )
            if len(risky) == 1 and np.count_nonzero(chosen) > 2:
                # Drift would explain any one such pairing. While others hold the pose, it can wait
                # for a second that agrees.
                passed[rows[unlabelled[risky]]] = False
                deferred[rows[unlabelled[risky]]] = True
    return Association(slots, passed, deferred)


def _risky(points: Floats, seen: Observations, slots: Ints, blocks: Floats, gate: float) -> Ints:
    """The sightings that may well be of new landmarks which only happen to fall in a wide gate."""
    areas = np.sqrt(np.linalg.det(blocks + seen.noises))
    rows = np.flatnonzero(areas > VAGUE * np.sqrt(np.linalg.det(seen.noises)))
    if len(rows) == 0 or len(points) < 4:
        return rows[:0]
    areas = gate * areas[rows] * np.where(seen.polar, seen.values[:, 0], 1.0)[rows]
    squares = ((points[slots[rows], None] - points) ** 2).sum(axis=2)
    # The circle through a landmark's third neighbour gives the density around it.
    risky: Ints = rows[3.0 * areas > CHANCE * np.partition(squares, 3)[:, 3]]
    return risky


def _nearest(belief: Belief, seen: Observations) -> tuple[Ints, Floats]:
    """The slots of the landmarks nearest each sighting, and their squared Mahalanobis distances."""
    placed, points = se2.transform(belief.pose, seen.points), belief.points
    gaps = (placed[:, :1] - points[:, 0]) ** 2 + (placed[:, 1:] - points[:, 1]) ** 2
    count = min(NEIGHBOURS, len(points))
    slots = np.argpartition(gaps, count - 1)[:, :count]
    paired = seen[np.repeat(np.arange(len(seen)), count)]
    residual, jacobian, columns = belief.linearise(paired, slots.ravel())
    covariances = belief.kalman.project_each(jacobian, columns, 2) + paired.noises
    distances = _mahalanobis(residual, covariances).reshape(len(seen), -1)
    nearest = np.argsort(distances, axis=1)[:, :OPTIONS]
    return np.take_along_axis(slots, nearest, 1), np.take_along_axis(distances, nearest, 1)


@kernel
def _mahalanobis(residual: Floats, covariances: Floats) -> Floats:
    """r' S⁻¹ r of each pairing."""
    distances = np.empty(len(covariances))
    for i in range(len(covariances)):
        u, v = residual[2 * i], residual[2 * i + 1]
        a, b, d = covariances[i, 0, 0], covariances[i, 1, 0], covariances[i, 1, 1]
        distances[i] = u * u / a + (v - u * b / a) ** 2 / (d - b * b / a)
    return distances


@kernel
def _best_hypothesis(
    residual: Floats, joint: Floats, noises: Floats, rows: Ints, slots: Ints, threshold: float
) -> Bools:
    """The largest set of pairings that hold together, and of those the likeliest.

    An uncertain pose lets many wrong pairings through one at a time, but not together. `joint` is
    H P H' over all the pairings, and pairing i gives sighting `rows[i]` to landmark `slots[i]`.
    """
    covariances = noises.copy()
    for i in range(len(joint)):
        for k in range(2):
            covariances[i // 2, i % 2, k] += joint[i, i // 2 * 2 + k]
    alone = _mahalanobis(residual, covariances)
    best, most, least = np.zeros(len(rows), np.bool_), 0, math.inf
    for _ in range(SEEDS):
        seed = int(np.argmin(alone))
        if not alone[seed] < threshold or most == len(rows):
            break
        alone[seed] = math.inf
        chosen, count, cost = _grow(
            seed, residual.copy(), covariances.copy(), joint, rows, slots, threshold
        )
        if count > most or (count == most and cost < least):
            best, most, least = chosen, count, cost
    return best


@kernel
def _grow(
    pick: int,
    residual: Floats,
    covariances: Floats,
    joint: Floats,
    rows: Ints,
    slots: Ints,
    threshold: float,
) -> tuple[Bools, int, float]:
    """From one pairing, keep adding the likeliest that passes the gate given all those before.

    This is a pivoted Cholesky factorisation of S, whose diagonal blocks are `covariances`. The cost
    is -2 log likelihood, less a constant.
    """
    chosen, free = np.zeros(len(rows), np.bool_), np.ones(len(rows), np.bool_)
    factor = np.empty(joint.shape)
    count, cost = 0, 0.0
    while pick >= 0:
        for k in range(2):
            cost += _condition(2 * pick + k, 2 * count + k, residual, covariances, joint, factor)
        chosen[pick] = True
        count += 1
        row, slot, pick, least = rows[pick], slots[pick], -1, math.inf
        distances = _mahalanobis(residual, covariances)
        for i in range(len(rows)):
            free[i] = free[i] and rows[i] != row and slots[i] != slot
            if free[i] and distances[i] < min(threshold, least):
                pick, least = i, distances[i]
    return chosen, count, cost


@kernel
def _condition(
    pivot: int, done: int, residual: Floats, covariances: Floats, joint: Floats, factor: Floats
) -> float:
    """Condition every pairing on row `pivot`, given the `done` columns of the factor so far."""
    pair, axis = pivot // 2, pivot % 2
    sigma = math.sqrt(covariances[pair, axis, axis])
    whitened: float = residual[pivot] / sigma
    for i in range(len(joint)):
        total = joint[pivot, i]
        for k in range(done):
            total -= factor[pivot, k] * factor[i, k]
        # Only the pairing's own block holds its noise.
        factor[i, done] = (covariances[pair, i % 2, axis] if i // 2 == pair else total) / sigma
    for i in range(len(joint)):
        residual[i] -= factor[i, done] * whitened
        for k in range(2):
            covariances[i // 2, i % 2, k] -= factor[i, done] * factor[i // 2 * 2 + k, done]
    return whitened * whitened + 2.0 * math.log(sigma)
