"""The exact solve: Gauss-Newton on a whole pose graph, with the covariance of every pose."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.geometry import se2
from dun_slam.graph.edges import GAUGE_PRIOR, Edges, linearize, rotation
from dun_slam.inference.blocks import (
    add,
    add_to_row,
    apply,
    dot,
    invert,
    load,
    mul,
    row,
    sandwich,
    scale,
    set_row,
    store,
    sub,
    transpose,
)
from dun_slam.inference.sparse import BlockSystem
from dun_slam.jit import kernel

Plane = NDArray[np.complexfloating[Any, Any]]
"""Points or turns of the plane, as complex numbers."""

_ITERATIONS = 100
_SHORTEST_STEP = 1e-3


class Problem:
    """Least squares over `edges`, starting from `poses`, which it moves. The first pose stays."""

    def __init__(self, poses: Floats, edges: Edges) -> None:
        self.poses, self.edges = poses, edges
        self._system = BlockSystem(len(poses), edges.ends)
        self._arrays = edges.ends, edges.changes, edges.covariances

    def minimize(self, used: Bools, tolerance: float) -> None:
        """Fit the `used` edges, until a step gains within `tolerance` of the chi² it promised.

        That is when the problem has become linear, so one step is often all that it takes.
        """
        chi2 = edge_chi2(self.poses, self.edges)[used].sum()
        for _ in range(_ITERATIONS):
            diagonal, blocks = np.zeros((len(self.poses), 3, 3)), np.zeros((len(used), 3, 3))
            descent = np.zeros_like(self.poses)
            diagonal[0] = np.diag(1.0 / GAUGE_PRIOR.diagonal())
            _normal_equations(self.poses, *self._arrays, used, diagonal, blocks, descent)
            self._system.factor(diagonal, blocks)
            step = self._system.solve(descent)
            promised = chi2 - np.vdot(step, descent)
            length, moved = 1.0, np.empty_like(self.poses)
            while True:
                _retract(self.poses, step, length, moved)
                reached = edge_chi2(moved, self.edges)[used].sum()
                if reached <= chi2:
                    break
                length *= 0.25
                if length < _SHORTEST_STEP:
                    return
            self.poses, chi2 = moved, reached
            if abs(reached - promised) <= tolerance * (reached + 1.0):
                return

    def restart(self, used: Bools) -> None:
        """Guess the poses afresh, by two linear fits: headings as free vectors, then positions.

        A wrong closure can twist the map so far that Gauss-Newton would never untwist it.
        """
        (x, y, yaw), noises = self.edges.changes.T, self.edges.covariances
        first, turns = self.poses[0], np.exp(1j * yaw)
        vectors = self._fit_plane(turns, 0.0 * turns, used / noises[:, 2, 2], np.exp(1j * first[2]))
        headings = np.angle(vectors)
        shifts = np.exp(1j * headings[self.edges.ends[:, 0]]) * (x + 1j * y)
        weights = used / (noises[:, 0, 0] + noises[:, 1, 1])
        points = self._fit_plane(np.ones_like(turns), shifts, weights, 0j)
        self.poses = np.column_stack((first[0] + points.real, first[1] + points.imag, headings))
        self.poses[0] = first

    def _fit_plane(self, turns: Plane, shifts: Plane, weights: Floats, first: complex) -> Plane:
        """Points p that best meet p_node = turn p_base + shift along every edge."""
        base, node = self.edges.ends.T
        diagonal, right = np.zeros(len(self.poses)), np.zeros(len(self.poses), complex)
        diagonal[0], right[0] = weights.sum(), weights.sum() * first
        np.add.at(diagonal, self.edges.ends, weights[:, None])
        np.add.at(right, node, weights * shifts)
        np.add.at(right, base, -weights * turns.conj() * shifts)
        self._system.factor(_as_blocks(diagonal + 0j), _as_blocks(-weights * turns.conj()))
        points = self._system.solve(np.column_stack((right.real, right.imag, 0.0 * diagonal)))
        return np.asarray(points[:, 0] + 1j * points[:, 1])

    def uncertainty(self, used: Bools) -> tuple[Floats, Floats]:
        """After `minimize`: the poses' covariances, and each edge's leave-one-out innovation.

        That is how much higher the least chi² is with the edge than without it. It is
        chi² with 3 degrees of freedom for a true edge, whether or not the edge is `used`.
        """
        covariances, crosses = self._system.inverse()
        innovations = np.empty(len(used))
        _innovations(self.poses, *self._arrays, used, covariances, crosses, innovations)
        return covariances, innovations


def _as_blocks(numbers: Plane) -> Floats:
    """Complex numbers as the matrices that multiply by them, with a third row that only pads."""
    blocks = numbers.real[:, None, None] * np.eye(3)
    blocks[:, 1, 0], blocks[:, 0, 1] = numbers.imag, -numbers.imag
    return blocks


def edge_chi2(poses: Floats, edges: Edges) -> Floats:
    """Each edge's squared error, in units of its own covariance."""
    chi2 = np.empty(len(edges.ends))
    _chi2(poses, edges.ends, edges.changes, edges.covariances, chi2)
    return chi2


@kernel
def _chi2(poses: Floats, ends: Ints, changes: Floats, noises: Floats, chi2: Floats) -> None:
    """Fill in e' R⁻¹ e for each edge."""
    for k in range(len(ends)):
        predicted = se2.between(row(poses, ends[k, 0]), row(poses, ends[k, 1]))
        error = se2.log(se2.between(row(changes, k), predicted))
        chi2[k] = dot(error, apply(invert(load(noises, k)), error))


@kernel
def _normal_equations(
    poses: Floats,
    ends: Ints,
    changes: Floats,
    noises: Floats,
    used: Bools,
    diagonal: Floats,
    blocks: Floats,
    descent: Floats,
) -> None:
    """Add up J' R⁻¹ J and -J' R⁻¹ e: the paper's equations 5 and 6."""
    for k in range(len(ends)):
        if used[k]:
            s, t = ends[k, 0], ends[k, 1]
            error, Js, Jt = linearize(row(poses, s), row(poses, t), row(changes, k))
            information = invert(load(noises, k))
            Ws, Wt = mul(transpose(Js), information), mul(transpose(Jt), information)
            store(diagonal, s, add(load(diagonal, s), mul(Ws, Js)))
            store(diagonal, t, add(load(diagonal, t), mul(Wt, Jt)))
            store(blocks, k, mul(Ws, Jt))
            add_to_row(descent, s, apply(Ws, error), -1.0)
            add_to_row(descent, t, apply(Wt, error), -1.0)


@kernel
def _retract(poses: Floats, step: Floats, length: float, moved: Floats) -> None:
    """Move each pose along an arc, so that a step which turns part of the map keeps it rigid."""
    set_row(moved, 0, row(poses, 0))
    for k in range(1, len(poses)):
        twist = apply(scale(rotation(-poses[k, 2]), length), row(step, k))
        set_row(moved, k, se2.compose(row(poses, k), se2.exp(twist)))


@kernel
def _innovations(
    poses: Floats,
    ends: Ints,
    changes: Floats,
    noises: Floats,
    used: Bools,
    covariances: Floats,
    crosses: Floats,
    innovations: Floats,
) -> None:
    """Fill in e' (R - J P J')⁻¹ e for the used edges, and e' (R + J P J')⁻¹ e for the others."""
    for k in range(len(ends)):
        s, t = ends[k, 0], ends[k, 1]
        error, Js, Jt = linearize(row(poses, s), row(poses, t), row(changes, k))
        shared = mul(mul(Js, load(crosses, k)), transpose(Jt))
        own = add(sandwich(Js, load(covariances, s)), sandwich(Jt, load(covariances, t)))
        fitted = add(own, add(shared, transpose(shared)))
        # An edge that nothing else checks has J P J' = R, and only rounding would be left.
        noise = scale(load(noises, k), 1.0 + 1e-4)
        S = sub(noise, fitted) if used[k] else add(noise, fitted)
        innovation = dot(error, apply(invert(S), error))
        innovations[k] = innovation if 0.0 <= innovation < math.inf else 0.0
