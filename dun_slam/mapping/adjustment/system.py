"""The sparse normal equations of a bundle, in 6x6 blocks.

There is a block row, or node, for each free keyframe, and then two for the calibration. Only the
lower triangle is kept. Each row of six is padded to a set of lanes.
"""

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.inference import lanes
from dun_slam.inference.order import bisect, distinct
from dun_slam.inference.sparse import BlockSystem
from dun_slam.jit import helper, lean_kernel

System = tuple[Ints, Ints, Floats, Floats]
"""For kernels: the row starts and the columns of the blocks, the blocks, and the gradient."""
FIXED = -1
"""The node of a keyframe that does not move."""


class NormalEquations:
    """Of `size` nodes. The `members` that share one of the `groups` have a block for each pair."""

    def __init__(self, size: int, groups: Ints, members: Ints) -> None:
        groups, members = np.divmod(distinct(groups * size + members), size)
        firsts = np.searchsorted(groups, groups)
        counts = np.arange(1, len(groups) + 1) - firsts  # of a member and those before it
        partners = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts - firsts, counts)
        pairs = np.repeat(members, counts) * size + members[partners]
        rows, columns = np.divmod(distinct(pairs), size)
        self._blocks = np.empty((len(rows), 6, lanes.WIDTH))
        self._gradient = np.empty((size, lanes.WIDTH))
        self._pattern = np.searchsorted(rows, np.arange(size + 1)), columns
        # The solver takes 3x3 blocks, so each of ours is four.
        quarters = (2 * np.column_stack((rows, columns))[:, None] + _CORNERS).reshape(-1, 2)
        self._on, self._below = (np.flatnonzero(f(*quarters.T)) for f in (np.equal, np.greater))
        self._solver = BlockSystem(2 * size, quarters[self._below])

    @property
    def gradient(self) -> Floats:
        """A view (size, 6)."""
        return self._gradient[:, :6]

    def cleared(self) -> System:
        """All zeros, for kernels to add to."""
        self._blocks.fill(0.0)
        self._gradient.fill(0.0)
        return *self._pattern, self._blocks, self._gradient

    def factor(self, diagonal: Floats) -> None:
        """Factor the matrix, with this (size, 6) added to its diagonal."""
        quarters = self._blocks[..., :6].reshape(-1, 2, 3, 2, 3).swapaxes(2, 3).reshape(-1, 3, 3)
        pivots = quarters.take(self._on, axis=0) + diagonal.reshape(-1, 3, 1) * np.eye(3)
        self._solver.factor(pivots, quarters.take(self._below, axis=0))

    def solve(self, right: Floats) -> Floats:
        """After `factor`: the solution for a right-hand side, flat."""
        return self._solver.solve(right.reshape(-1, 3)).ravel()


_CORNERS = np.array(((0, 0), (0, 1), (1, 0), (1, 1)))


@helper
def _slot(starts: Ints, columns: Ints, row: int, column: int) -> int:
    """The index of a block. Most rows have no gaps near the diagonal, which saves the search."""
    slot = max(starts[row + 1] - 1 - (row - column), starts[row])
    return int(slot) if columns[slot] == column else bisect(columns, slot, starts[row + 1], column)


@lean_kernel
def add_residual(system: System, nodes: Ints, rows: Floats, error: float, weight: float) -> None:
    """Add one residual, whose derivative by node `nodes[i]` is `rows[i]`."""
    starts, columns, blocks, gradient = system
    for j in range(len(nodes)):
        if nodes[j] == FIXED:
            continue
        right = weight * lanes.load(rows, (j, 0))
        lanes.store(gradient, (nodes[j], 0), lanes.load(gradient, (nodes[j], 0)) + error * right)
        for i in range(len(nodes)):
            if nodes[i] >= nodes[j]:
                slot = _slot(starts, columns, nodes[i], nodes[j])
                for a in range(6):
                    row = lanes.load(blocks, (slot, a, 0)) + rows[i, a] * right
                    lanes.store(blocks, (slot, a, 0), row)
