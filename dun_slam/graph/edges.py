"""Pose graphs in the plane: edges, their errors, and how uncertainty travels along them.

A pose's covariance is that of x, y, yaw in the graph's axes. An edge's is in the tangent space of
the pose that it measures.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.geometry import se2
from dun_slam.inference.blocks import (
    Block,
    Vector,
    add,
    load,
    mul,
    of_matrix,
    row,
    sandwich,
    scale,
    set_row,
    store,
)
from dun_slam.jit import helper, kernel
from dun_slam.records import Pose

GAUGE_PRIOR = np.diag([1e-12, 1e-12, 1e-16])
"""The covariance of a graph's first pose: a micrometre, even 100 m away. It fixes the gauge."""


class Edge(NamedTuple):
    """The measured pose of one node in the node `base`."""

    base: int
    base_T_node: Pose
    covariance: Floats

    def reversed(self, node: int) -> "Edge":
        """The same measurement of `node`, as the pose of the base in it."""
        adjoint = se2.adjoint(self.base_T_node)
        return Edge(node, se2.inverse(self.base_T_node), adjoint @ self.covariance @ adjoint.T)

    def then(self, onward: "Edge") -> "Edge":
        """This edge followed by one that starts where it ends."""
        adjoint = se2.adjoint(se2.inverse(onward.base_T_node))
        return Edge(
            self.base,
            se2.compose(self.base_T_node, onward.base_T_node),
            adjoint @ self.covariance @ adjoint.T + onward.covariance,
        )


@dataclass(frozen=True, eq=False)
class Edges:
    """Edges as arrays: `ends` (M, 2) of base and node, `changes` (M, 3), `covariances` (M, 3, 3).

    `links` marks the edge that placed each node. Links form a tree; the others are closures.
    """

    ends: Ints
    changes: Floats
    covariances: Floats
    links: Bools

    def select(self, chosen: Bools) -> "Edges":
        """A copy of some of the edges."""
        rows = np.flatnonzero(chosen)
        columns: tuple[Any, ...] = self.ends, self.changes, self.covariances, self.links
        return Edges(*(column.take(rows, axis=0) for column in columns))


@helper
def rotation(yaw: float) -> Block:
    """Takes an error from the axes of a pose with this yaw to its parent's."""
    c, s = math.cos(yaw), math.sin(yaw)
    return (c, -s, 0.0, s, c, 0.0, 0.0, 0.0, 1.0)


@helper
def lever(x: float, y: float) -> Block:
    """Takes a pose's error to that of a pose fixed to it, (x, y) away in the graph's axes."""
    return (1.0, 0.0, -y, 0.0, 1.0, x, 0.0, 0.0, 1.0)


@helper
def carry(base: Pose, covariance: Block, node: Pose, noise: Block) -> Block:
    """The covariance of `node`, measured from `base` with this noise."""
    inherited = sandwich(lever(node[0] - base[0], node[1] - base[1]), covariance)
    return add(inherited, sandwich(rotation(node[2]), noise))


@helper
def linearize(base: Pose, node: Pose, base_T_node: Pose) -> tuple[Vector, Block, Block]:
    """An edge's error Log(base_T_node⁻¹ base⁻¹ node), and its Jacobians by `base` and by `node`."""
    error = se2.log(se2.between(base_T_node, se2.between(base, node)))
    x, y, turn = error
    half = 0.5 * turn
    bend = turn / 12.0 if abs(turn) < 1e-3 else (1.0 - half / math.tan(half)) / turn
    c = 1.0 - bend * turn
    by_tangent = (c, -half, bend * x + 0.5 * y, half, c, bend * y - 0.5 * x, 0.0, 0.0, 1.0)
    by_node = mul(by_tangent, rotation(-node[2]))
    by_base = scale(mul(by_node, lever(node[0] - base[0], node[1] - base[1])), -1.0)
    return error, by_base, by_node


@kernel
def is_covariance(p: Floats) -> bool:
    """Whether a 3x3 matrix is finite, symmetric and positive definite."""
    a, b = p[0, 1] / p[0, 0], p[0, 2] / p[0, 0]
    second, e = p[1, 1] - a * p[0, 1], p[1, 2] - a * p[0, 2]
    third = p[2, 2] - b * p[0, 2] - e * e / second
    skew = abs(p[0, 1] - p[1, 0]) + abs(p[0, 2] - p[2, 0]) + abs(p[1, 2] - p[2, 1])
    return bool(
        p[0, 0] > 0.0
        and second > 1e-13 * p[1, 1]
        and third > 1e-13 * p[2, 2]
        and skew < 1e-9 * (p[0, 0] + p[1, 1] + p[2, 2]) < np.inf
    )


@kernel
def place_last(
    poses: Floats, covariances: Floats, base: int, base_T_node: Pose, noise: Floats
) -> None:
    """Fill in the last pose and its covariance from its link."""
    last, pose = len(poses) - 1, se2.compose(row(poses, base), base_T_node)
    set_row(poses, last, pose)
    store(
        covariances, last, carry(row(poses, base), load(covariances, base), pose, of_matrix(noise))
    )
