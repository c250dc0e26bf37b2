"""The paper's claims about its five estimators, where they hold exactly."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.estimating import run
from benchmarks.graphs import chi2
from dun_slam.errors import InputError
from dun_slam.estimators.baselines import full
from dun_slam.records import PoseChange, Step
from dun_slam.sim.graphs import drive

LINEAR = {"dun.poses": "xy"}


def assert_same(first, second, steps, parameters):
    a, b = (run(name, steps, parameters)[0].graph.keyframes() for name in (first, second))
    np.testing.assert_allclose(a.poses, b.poses, atol=1e-9)
    np.testing.assert_allclose(a.covariances, b.covariances, atol=1e-12)


@pytest.mark.parametrize("sigma", [0.0, 0.05])
def test_full_equals_batch_when_the_problem_is_linear(sigma):
    steps = drive("eight", 2, turns=False).steps
    assert_same("full", "batch", steps, LINEAR | {"dun.brownian_sigma": sigma})


@pytest.mark.parametrize("sigma", [0.0, 0.05])
@pytest.mark.parametrize("baseline", ["full", "batch"])
def test_the_plain_dun_is_exact_for_a_single_loop(baseline, sigma):
    *steps, last = drive("loop", 1, turns=False).steps
    steps = [replace(step, changes=step.changes[:1]) for step in steps]
    steps.append(replace(last, changes=last.changes[:2]))
    assert steps[-1].changes[1].base == 0
    assert_same("dun_plain", baseline, steps, LINEAR | {"dun.brownian_sigma": sigma})


def test_a_brownian_prior_shrinks_each_step_by_its_share_of_the_precision():
    steps = [Step(1, True, (PoseChange(0, (1.0, 0.0, 0.3), np.eye(3)),))]
    _, _, (estimate,) = run("dun_plain", steps, LINEAR | {"dun.brownian_sigma": 2.0})
    assert estimate.pose == pytest.approx((0.8, 0.0, 0.0))


def test_a_brownian_prior_needs_xy_poses():
    with pytest.raises(InputError, match=r"knows no turns\. Set it to 0, or set dun\.poses to xy"):
        run("dun_plain", [], {"dun.brownian_sigma": 0.1})


def test_chi2_ranks_them_as_the_paper_does():
    steps = drive("loop", 3).steps
    names = ("batch", "full", "dun_plain", "diagonal", "naive")
    costs = [chi2(run(name, steps)[1], steps) for name in names]
    assert costs == sorted(costs)
    assert costs[1] < 1.05 * costs[0]


def test_full_refuses_a_run_over_its_limit(monkeypatch):
    monkeypatch.setattr(full, "MOST_KEYFRAMES", 10)
    steps = drive("loop", 1).steps
    run("full", steps[:10])
    with pytest.raises(InputError, match=r"at most 10 keyframes.*use batch or dun"):
        run("full", steps[:11])
