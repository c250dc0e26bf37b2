"""Outlier rejection for loop closures.

A closure is left out when using it would raise the graph's chi² by more than a gate. Sensors
misstate their noise by large factors in both directions, so the gate follows the other closures.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.geometry import se2
from dun_slam.graph.edges import Edges
from dun_slam.graph.solve import Problem, edge_chi2
from dun_slam.inference.blocks import apply, dot, invert, load, row
from dun_slam.jit import helper, kernel
from dun_slam.records import Pose

_NOMINAL_MEDIAN = 2.37  # of chi² with 3 degrees of freedom
_LOWEST_GATE = 11.3  # its 99% point: what agrees with its own covariance is never left out
_ASSUMED = 5  # nominal closures in the median, so that the first real ones cannot set the gate
_ROUNDS = 20
_RETESTED = 24
_ROUGH, _CONVERGED = 1e-2, 1e-12  # tolerances of `Problem.minimize`
_VAGUE_HEADING = 0.1  # rad


@dataclass(frozen=True, eq=False)
class Solution:
    """Poses (N, 3), their covariances (N, 3, 3), the edges that were used, and the gate."""

    poses: Floats
    covariances: Floats
    used: Bools
    gate: float


def gate_for(innovations: Floats, ratio: float) -> float:
    """The gate that suits closures like these: `ratio` times their median error, as a chi²."""
    if math.isinf(ratio):
        return math.inf
    ranked = np.sort(np.concatenate((innovations, [_NOMINAL_MEDIAN] * _ASSUMED)))
    return max(ratio**2 * float(ranked[len(ranked) // 2]), _LOWEST_GATE)


def solve(
    poses: Floats, edges: Edges, used: Bools, gate: float, ratio: float, tolerance: float = _ROUGH
) -> Solution:
    """Fit the graph, and reclassify closures until all agree with the gate.

    `used` and `gate` are the last solve's. Links are always used, and so is everything if
    `ratio` is infinite. `tolerance` is that of `Problem.minimize`.
    """
    if used.all():
        return _classify(Problem(poses, edges), used.copy(), ratio, tolerance)
    # Wrong closures tie far places together, which makes the factors dense. So of those left out,
    # only the newest are tested again, with any that the map now agrees with.
    tested = used | (edge_chi2(poses, edges) <= gate)
    tested[np.flatnonzero(~used)[-_RETESTED:]] = True
    solution = _classify(Problem(poses, edges.select(tested)), used[tested], ratio, tolerance)
    tested[tested] = solution.used
    return replace(solution, used=tested)


def polish(poses: Floats, edges: Edges, used: Bools, gate: float, ratio: float) -> Solution:
    """`solve` to convergence. Where headings are vague, also try for a better minimum afresh."""
    solution = solve(poses, edges, used, gate, ratio, _CONVERGED)
    if solution.covariances[:, 2, 2].max() < _VAGUE_HEADING**2:
        return solution
    inliers = edges.select(solution.used)
    fresh, every = Problem(solution.poses, inliers), np.ones(len(inliers.ends), bool)
    fresh.restart(every)
    fresh.minimize(every, _CONVERGED)
    if edge_chi2(fresh.poses, inliers).sum() < edge_chi2(solution.poses, inliers).sum() - 1e-3:
        return solve(fresh.poses, edges, solution.used, solution.gate, ratio, _CONVERGED)
    return solution


def _classify(problem: Problem, used: Bools, ratio: float, tolerance: float) -> Solution:
    edges, closures = problem.edges, ~problem.edges.links
    dropped = np.zeros(len(used), np.int64)
    for rounds_left in range(_ROUNDS, -1, -1):
        problem.minimize(used, tolerance)
        covariances, innovations = problem.uncertainty(used)
        gate = gate_for(innovations[closures], ratio)
        worst = innovations[used & closures].max(initial=0.0)
        if worst > gate:
            # A wrong closure makes its true neighbours look bad too, but less so.
            flips = np.flatnonzero(used & closures & (innovations > max(gate, 0.5 * worst)))
            dropped[flips] += 1
        elif used.all():
            break
        else:
            # Closures that need the same correction share its cost in chi².
            out = ~used & (dropped < 2)
            allowed = gate * _support(problem.poses, edges.select(out))
            flips = np.flatnonzero(out)[innovations[out] <= allowed]
        if len(flips) == 0 or rounds_left == 0:
            break
        used[flips] ^= True
        if worst > gate:
            problem.restart(used)
    return Solution(problem.poses, covariances, used, gate)


def _support(poses: Floats, edges: Edges) -> Ints:
    """For each closure, how many of these its own correction would nearly satisfy."""
    support = np.ones(len(edges.ends), np.int64)
    _count_consistent(poses, edges.ends, edges.changes, edges.covariances, support)
    return support


@helper
def _chi2(wanted: Pose, pose: Pose, noises: Floats, k: int) -> float:
    """The squared error of `pose` against `wanted`, in units of edge k's covariance."""
    error = se2.between(wanted, pose)
    return dot(error, apply(invert(load(noises, k)), error))


@kernel
def _count_consistent(
    poses: Floats, ends: Ints, changes: Floats, noises: Floats, support: Ints
) -> None:
    """Count the other closures whose chi² each one's correction cuts by nine tenths."""
    for i in range(len(ends)):
        wanted = se2.compose(row(poses, ends[i, 0]), row(changes, i))
        correction = se2.compose(wanted, se2.inverse(row(poses, ends[i, 1])))
        for j in range(len(ends)):
            wanted, pose = (
                se2.compose(row(poses, ends[j, 0]), row(changes, j)),
                row(poses, ends[j, 1]),
            )
            after = _chi2(wanted, se2.compose(correction, pose), noises, j)
            if j != i and after < 0.1 * _chi2(wanted, pose, noises, j):
                support[i] += 1
