import numpy as np
import pytest
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from dun_slam.loops.closing import _relax


@pytest.mark.parametrize("start", [0, 17, 39])
def test_the_shortest_chains_are_dijkstras(start):
    rng = np.random.default_rng(start)
    pairs = {(k, base) for k in range(1, 40) for base in (k - 1, rng.integers(k)) if k != 30}
    ends = np.array(sorted(pairs))
    weights, sums = rng.uniform(0.1, 1.0, (len(ends), 2)), np.full((2, 41), np.inf)
    sums[:, start] = 0.0
    _relax(np.column_stack((ends, weights)), sums)
    for found, weight in zip(sums, weights.T, strict=True):
        graph = csr_matrix((weight, tuple(ends.T)), (41, 41))
        assert found == pytest.approx(dijkstra(graph, directed=False, indices=start))
