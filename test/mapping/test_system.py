import numpy as np
import pytest

from dun_slam.mapping.adjustment.system import FIXED, NormalEquations, add_residual


def test_a_chain_with_loops_is_solved_as_the_dense_system_is():
    rng, size = np.random.default_rng(0), 20
    cliques = [(k, k + 1, size - 1) for k in range(size - 2)] + [(0, 9, 17), (3, 12, 12)]
    equations = NormalEquations(size, np.repeat(np.arange(len(cliques)), 3), np.ravel(cliques))
    diagonal = rng.uniform(0.5, 1.0, (size, 6))
    system, matrix, gradient = equations.cleared(), np.diag(diagonal.ravel()), np.zeros(6 * size)
    for clique in cliques * 3:
        nodes, rows = rng.permutation((*clique, FIXED)), np.zeros((4, 8))
        rows[:, :6], (error, weight) = rng.normal(size=(4, 6)), rng.uniform(0.5, 2.0, 2)
        add_residual(system, nodes, rows, error, weight)
        dense = np.zeros((size, 6))
        np.add.at(dense, nodes[nodes != FIXED], rows[nodes != FIXED, :6])
        matrix += weight * np.outer(dense, dense)
        gradient += weight * error * dense.ravel()
    equations.factor(diagonal)
    assert equations.solve(equations.gradient.copy()) == pytest.approx(
        np.linalg.solve(matrix, gradient)
    )
