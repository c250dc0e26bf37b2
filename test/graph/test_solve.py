"""Gauss-Newton on pose graphs: its Jacobians, its fresh start and its test of an edge."""

import numpy as np
import pytest

from dun_slam.graph.edges import Edge, linearize
from dun_slam.graph.network import Network
from dun_slam.graph.solve import Problem, edge_chi2
from dun_slam.records import NANOSECONDS
from dun_slam.sim.graphs import drive


@pytest.fixture
def problem():
    network = Network((1.0, 2.0, 3.0))
    for step in drive("eight", 1.2).steps[1:]:
        network.add(
            [Edge(c.base // NANOSECONDS, c.base_T_frame, c.covariance) for c in step.changes]
        )
    return Problem(network.poses.rows, network.edges())


def least_chi2(problem, used):
    problem.minimize(used, 1e-12)
    return edge_chi2(problem.poses, problem.edges)[used].sum()


@pytest.mark.parametrize("seed", range(5))
def test_jacobians_match_differences(seed):
    *ends, change = np.random.default_rng(seed).uniform(-1.0, 1.0, (3, 3))
    error, *jacobians = linearize(*ends, change)
    for end, jacobian in enumerate(jacobians):
        nudged = [np.add(ends, np.outer(np.eye(2)[end], 1e-7 * axis)) for axis in np.eye(3)]
        slopes = [np.subtract(linearize(*pair, change)[0], error) / 1e-7 for pair in nudged]
        np.testing.assert_allclose(np.reshape(jacobian, (3, 3)).T, slopes, atol=1e-5)


def test_surprise_is_the_rise_in_chi2_whether_or_not_the_edge_is_used(problem):
    used = np.ones(len(problem.edges.ends), bool)
    edge = np.flatnonzero(~problem.edges.links)[-1]
    with_it, surprise_in = least_chi2(problem, used), problem.uncertainty(used)[1][edge]
    used[edge] = False
    without, surprise_out = least_chi2(problem, used), problem.uncertainty(used)[1][edge]
    assert [surprise_in, surprise_out] == pytest.approx([with_it - without] * 2, rel=0.01)


def test_a_restart_untwists_a_map(problem):
    used = np.ones(len(problem.edges.ends), bool)
    optimum = least_chi2(problem, used)
    problem.poses[:, 2] += np.linspace(0.0, 4 * np.pi, len(problem.poses))
    assert least_chi2(problem, used) > 100 * optimum
    problem.restart(used)
    assert edge_chi2(problem.poses, problem.edges).sum() < 2 * optimum
    assert least_chi2(problem, used) == pytest.approx(optimum)
