import math

import numpy as np
import pytest

from dun_slam.inference.order import bisect, distinct, median, quantile


@pytest.mark.parametrize("count", [1, 2, 7, 200])
@pytest.mark.parametrize("levels", [1, 3, 1000])
def test_they_agree_with_sorting(count, levels):
    whole = np.random.default_rng(count).integers(0, levels, count)
    values, ordered = whole.astype(float), np.sort(whole)
    for share in (0.5, 0.0, 0.93):  # Each finds the values that the one before has reordered.
        assert quantile(values, share) == ordered[int(count * share)]
    assert median(values) == np.median(whole)
    assert distinct(whole).tolist() == np.unique(whole).tolist()
    for wanted in (-1, whole[0], levels):
        assert bisect(ordered, 0, count, wanted) == np.searchsorted(ordered, wanted)


def test_nothing_has_no_middle():
    assert math.isnan(quantile(np.empty(0), 0.5))
    assert math.isnan(median(np.empty(0)))
    assert distinct(np.empty(0, int)).tolist() == []
