"""Sparse symmetric systems of 3x3 blocks: L D L' factors, solutions and selected covariances.

SciPy's sparse LU is several times slower on these, and gives no entries of the inverse.
"""

import math

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.inference.blocks import (
    add,
    add_to_row,
    apply,
    invert,
    load,
    mul,
    row,
    sandwich,
    set_row,
    store,
    sub,
    transpose,
)
from dun_slam.jit import helper, kernel


class BlockSystem:
    """A positive definite matrix of `count` block rows, with blocks off the diagonal at `pairs`.

    The pattern is analysed once. `factor` then takes any values on it.
    """

    def __init__(self, count: int, pairs: Ints) -> None:
        self._order = _elimination_order(count, pairs)
        self._rank = np.argsort(self._order)
        ranked = self._rank[pairs]
        low, high = ranked.min(axis=1), ranked.max(axis=1)
        self._flipped = ranked[:, 0] == low  # the pair's block lies above the diagonal
        by_row = np.argsort(high, kind="stable")
        self._starts, self._rows, self._slots = _analyse(count, low, high, by_row)
        self._pivots: Floats = np.empty((count, 3, 3))
        self._lower = np.empty((len(self._rows), 3, 3))

    def factor(self, diagonal: Floats, blocks: Floats) -> None:
        """Factor the matrix with these blocks: (N, 3, 3), and (M, 3, 3) that add up at `pairs`."""
        self._pivots = diagonal[self._order]
        self._lower.fill(0.0)
        _scatter(blocks, self._slots, self._flipped, self._lower)
        _factor(self._starts, self._rows, self._pivots, self._lower)

    def solve(self, right: Floats) -> Floats:
        """The solution (N, 3) for a right-hand side (N, 3)."""
        x = right[self._order]
        _substitute(self._starts, self._rows, self._pivots, self._lower, x)
        return x[self._rank]

    def inverse(self) -> tuple[Floats, Floats]:
        """The blocks of the inverse on the diagonal and at `pairs`."""
        diagonal, lower = self._pivots.copy(), np.zeros_like(self._lower)
        _takahashi(self._starts, self._rows, self._lower, diagonal, lower)
        blocks = lower[self._slots]
        blocks[self._flipped] = blocks[self._flipped].transpose(0, 2, 1)
        return diagonal[self._rank], blocks


def _elimination_order(count: int, pairs: Ints) -> Ints:
    """The rows in an order of elimination that keeps the factor sparse."""
    links = np.sort(np.concatenate((pairs @ (count, 1), pairs @ (1, count))))
    rows, others = np.divmod(links[np.diff(links, prepend=-1) > 0], count)
    rows, others = rows[rows != others], others[rows != others]
    degrees, order = np.bincount(rows, minlength=count), np.empty(count, np.int64)
    _eliminate(others, np.cumsum(degrees) - degrees, degrees, order)
    return order


@helper
def _enqueue(after: Ints, before: Ints, head: int, i: int) -> None:
    """Put i at the end of the circular list that starts at `head`."""
    after[i], before[i] = head, before[head]
    after[before[head]] = i
    before[head] = i


@helper
def _dequeue(after: Ints, before: Ints, i: int) -> None:
    """Take i out of its circular list."""
    after[before[i]], before[after[i]] = after[i], before[i]


@kernel
def _eliminate(neighbours: Ints, starts: Ints, degrees: Ints, order: Ints) -> None:
    """Again and again, take out the row that adds least fill, and join its neighbours up.

    Row i has `degrees[i]` neighbours from `starts[i]` on; a list that outgrows its room moves to
    the end. If c of its d neighbours have just been joined, it would add about (d² - c²) / 2
    blocks. It waits in the queue whose head is entry `count` + √(d² - c²).
    """
    count, end, least = len(order), len(neighbours), 0
    after, before = np.empty(2 * count, np.int64), np.empty(2 * count, np.int64)
    room, seen, visit = np.empty(count, np.int64), np.empty(count, np.int64), 0
    for i in range(count):
        after[count + i] = before[count + i] = count + i
        room[i], seen[i] = degrees[i], 0
    for i in range(count):
        _enqueue(after, before, count + degrees[i], i)
    for rank in range(count):
        while after[count + least] == count + least:
            least += 1
        order[rank] = j = after[count + least]
        _dequeue(after, before, j)
        for a in range(starts[j], starts[j] + degrees[j]):
            i = neighbours[a]
            start, most = starts[i], degrees[i] + degrees[j]
            if most > room[i]:
                starts[i], room[i], end = end, 2 * most, end + 2 * most
            if end > len(neighbours):
                larger = np.empty(2 * end, np.int64)
                for k in range(len(neighbours)):
                    larger[k] = neighbours[k]
                neighbours = larger
            visit += 1
            seen[i] = seen[j] = visit
            at = starts[i]
            for first, size in ((start, degrees[i]), (starts[j], degrees[j])):
                for k in range(first, first + size):
                    other = neighbours[np.uint64(k)]  # Unsigned indices need no check for wrapping.
                    neighbours[np.uint64(at)] = other
                    at += seen[np.uint64(other)] != visit
                    seen[np.uint64(other)] = visit
            degrees[i] = at - starts[i]
            _dequeue(after, before, i)
            fill = int(math.sqrt(degrees[i] ** 2 - (degrees[j] - 1) ** 2))
            _enqueue(after, before, count + fill, i)
            least = min(least, fill)


@kernel
def _analyse(count: int, low: Ints, high: Ints, by_row: Ints) -> tuple[Ints, Ints, Ints]:
    """The pattern of L by columns (their starts, and sorted rows), and each pair's slot in it.

    Row i of L covers the paths in the elimination tree from its own entries up to i. The first
    pass counts, and the second fills in.
    """
    starts, rows = np.empty(count + 1, np.int64), np.empty(0, np.int64)
    slots, parent = np.empty(len(low), np.int64), np.empty(count, np.int64)
    last_row, ends = np.empty(count, np.int64), np.empty(count, np.int64)
    for j in range(count):
        parent[j], last_row[j], ends[j] = -1, -1, 0
    for filling in range(2):
        for pair in by_row:
            i, j = high[pair], low[pair]
            while j != i and last_row[j] != i:
                if parent[j] < 0:
                    parent[j] = i
                if filling:
                    rows[ends[j]] = i
                last_row[j] = i
                ends[j] += 1
                j = parent[j]
            slots[pair] = ends[low[pair]] - 1
        if not filling:
            starts[0] = 0
            for j in range(count):
                starts[j + 1] = starts[j] + ends[j]
                last_row[j], ends[j] = -1, starts[j]
            rows = np.empty(starts[count], np.int64)
    return starts, rows, slots


@kernel
def _scatter(blocks: Floats, slots: Ints, flipped: Ints, lower: Floats) -> None:
    """Add each pair's block to its slot below the diagonal."""
    for k in range(len(slots)):
        block = transpose(load(blocks, k)) if flipped[k] else load(blocks, k)
        store(lower, slots[k], add(load(lower, slots[k]), block))


@kernel
def _factor(starts: Ints, rows: Ints, pivots: Floats, lower: Floats) -> None:
    """Turn the matrix into L and the inverse of D, in place, eliminating a column at a time."""
    for j in range(len(pivots)):
        pivot = invert(load(pivots, j))
        store(pivots, j, pivot)
        for a in range(starts[j], starts[j + 1]):
            i, entry = rows[a], load(lower, a)
            store(pivots, i, sub(load(pivots, i), sandwich(entry, pivot)))
            right = mul(pivot, transpose(entry))
            slot = starts[i]
            for b in range(a + 1, starts[j + 1]):
                while rows[slot] != rows[b]:  # column i has every later row of column j
                    slot += 1
                store(lower, slot, sub(load(lower, slot), mul(load(lower, b), right)))
            store(lower, a, transpose(right))


@kernel
def _substitute(starts: Ints, rows: Ints, pivots: Floats, lower: Floats, x: Floats) -> None:
    """Solve L D L' x = b, where `x` holds b."""
    for j in range(len(x)):
        for a in range(starts[j], starts[j + 1]):
            add_to_row(x, rows[a], apply(load(lower, a), row(x, j)), -1.0)
    for j in range(len(x) - 1, -1, -1):
        set_row(x, j, apply(load(pivots, j), row(x, j)))
        for a in range(starts[j], starts[j + 1]):
            add_to_row(x, j, apply(transpose(load(lower, a)), row(x, rows[a])), -1.0)


@kernel
def _takahashi(starts: Ints, rows: Ints, lower: Floats, diagonal: Floats, Z: Floats) -> None:
    """The inverse on the pattern of L, from Z_ij = [i = j] D_j⁻¹ - sum over k > j of Z_ik L_kj.

    `diagonal` starts as the inverse of D, and `Z` as zero.
    """
    for j in range(len(diagonal) - 1, -1, -1):
        for a in range(starts[j], starts[j + 1]):
            i, entry = rows[a], load(lower, a)
            total = sub(load(Z, a), mul(load(diagonal, i), entry))
            slot = starts[i]
            for b in range(a + 1, starts[j + 1]):
                while rows[slot] != rows[b]:
                    slot += 1
                known = load(Z, slot)
                total = sub(total, mul(transpose(known), load(lower, b)))
                store(Z, b, sub(load(Z, b), mul(known, entry)))
            store(Z, a, total)
            store(diagonal, j, sub(load(diagonal, j), mul(transpose(entry), total)))
        for u in range(3):
            for v in range(u):
                mean = 0.5 * (diagonal[j, u, v] + diagonal[j, v, u])
                diagonal[j, u, v] = diagonal[j, v, u] = mean
