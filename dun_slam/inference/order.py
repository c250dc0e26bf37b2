"""Searching and ranking. Inside kernels, NumPy's own take seconds to compile."""

import math

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.jit import helper, lean_kernel


def distinct(values: Ints) -> Ints:
    """Each value once, in order. It takes a fraction of the time of `np.unique`."""
    values, is_first = np.sort(values), np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], is_first[1:])
    return values.compress(is_first)


def median(values: Floats) -> float:
    """Of a row of numbers, or NaN if it is empty. `np.median` takes ten times as long on a few."""
    values, count = np.sort(values), len(values)
    return (values.item((count - 1) // 2) + values.item(count // 2)) / 2.0 if count else math.nan


@helper
def bisect(values: Ints, low: int, high: int, wanted: int) -> int:
    """The first index from `low` whose value is at least that wanted, or `high`. They ascend."""
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if values[middle] < wanted else (low, middle)
    return low


@lean_kernel
def quantile(values: Floats, share: float) -> float:
    """The value that this share lies below, or NaN. It reorders them.

    This is quickselect, with no branch on a value: the processor would mispredict half of those.
    """
    rank = int(len(values) * share)
    while len(values):
        pivot, below, above = values[rank], 0, 0
        for i in range(len(values)):
            below, above = below + (values[i] < pivot), above + (values[i] > pivot)
        if below <= rank < len(values) - above:
            return float(pivot)
        side, kept = (-1.0 if rank < below else 1.0), 0
        rank -= 0 if rank < below else len(values) - above
        for i in range(len(values)):
            value = values[i]
            values[i], values[kept] = values[kept], value
            kept += side * value > side * pivot
        values = values[:kept]
    return math.nan
