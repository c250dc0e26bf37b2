"""What `dun` and its five baselines all promise, offline and live."""

import math
from dataclasses import replace

import numpy as np
import pytest

from dun_slam.config.context import Context
from dun_slam.estimators import estimator_class
from dun_slam.geometry import se2
from dun_slam.records import PoseChange, Step
from dun_slam.sim.graphs import drive

NAMES = ("dun", "dun_plain", "batch", "full", "naive", "diagonal")
NOISE = np.diag([4e-6, 1e-6, 1e-6])


@pytest.fixture(params=[(name, live) for name in NAMES for live in (False, True)], ids=str)
def make(request):
    name, live = request.param
    return lambda **given: estimator_class(name)(Context(live=live, **given))


def true(stamp):
    """Forward and to the left."""
    return se2.exp((0.3 * stamp, 0.0, 0.2 * stamp))


def frame(stamp, *bases, **parts):
    changes = (PoseChange(base, se2.between(true(base), true(stamp)), NOISE) for base in bases)
    return Step(stamp, changes=tuple(changes), **parts)


def key(stamp, *bases, **parts):
    return frame(stamp, *bases, keyframe=True, **parts)


def feed(estimator, *steps):
    return [estimator.update(step) for step in steps]


def states(estimates):
    return "".join(estimate.state.value[0] for estimate in estimates)


def assert_true_path(trajectory, stamps):
    assert trajectory.stamps.tolist() == stamps
    np.testing.assert_allclose(se2.from_spatial(trajectory.poses), [*map(true, stamps)], atol=1e-7)


def test_it_starts_empty(make):
    estimator = make()
    assert states(feed(estimator, Step(0), Step(1, lost=True))) == "ll"
    assert len(estimator.path(5).stamps) == len(estimator.pose_ellipses(5).means) == 0
    assert len(estimator.finish().stamps) == len(estimator.graph.keyframes().stamps) == 0


def test_exact_changes_give_the_true_path(make):
    estimator = make()
    steps = key(0), frame(1, 0), key(2, 0), key(3, 0, 2), key(4, 0), frame(5, 4, 3, 2)
    estimates = feed(estimator, *steps)
    assert states(estimates) == "tttttt"
    np.testing.assert_allclose([e.pose for e in estimates], [*map(true, range(6))], atol=1e-7)
    assert_true_path(estimator.finish(), list(range(6)))
    assert estimator.graph.keyframes().stamps.tolist() == [0, 2, 3, 4]


def test_the_first_pose_is_the_origin_and_the_next_has_its_changes_covariance(make):
    origin = (5e5, 4e6, 1.0)
    first, second, _, last = feed(make(origin=origin), key(0), frame(1, 0), key(2, 0), key(3, 2, 0))
    assert first.pose == pytest.approx(origin, abs=1e-9)
    assert 0 < first.covariance.trace() < 1e-10
    np.testing.assert_allclose(second.covariance, se2.rotate_covariance(NOISE, 1.2), atol=1e-10)
    assert last.pose == pytest.approx(se2.compose(origin, true(3)), abs=1e-6)


def test_a_first_base_that_was_never_announced_is_the_first_pose(make):
    estimator = make()
    assert states(feed(estimator, key(1, 0), key(2, 1))) == "tt"
    assert_true_path(estimator.finish(), [0, 1, 2])


def test_unusable_changes_are_ignored_and_counted(make):
    estimator = make()
    broken = Step(3, changes=(PoseChange(0, (math.nan, 0.0, 0.0), NOISE),))
    assert (
        states(feed(estimator, key(0), key(1, 77, 0), frame(2, 77), broken, key(1, 0))) == "ttllt"
    )
    assert estimator.counts()["changes_ignored"] == 4
    assert_true_path(estimator.finish(), [0, 1])


def test_a_covariance_left_at_zero_still_tracks(make):
    estimator = make()
    for step in (key(0), key(1, 0), key(2, 1, 0)):
        changes = tuple(replace(c, covariance=np.zeros((3, 3), int)) for c in step.changes)
        assert (
            np.linalg.eigvalsh(estimator.update(replace(step, changes=changes)).covariance)[0] > 0
        )
    assert_true_path(estimator.finish(), [0, 1, 2])


@pytest.mark.parametrize("joining", [key, frame])
def test_a_later_submap_is_lost_until_a_step_joins_it(make, joining):
    estimator = make()
    apart = key(0), key(1, 0), key(2), frame(3, 2), key(4, 2), key(5, 4, 2), key(6), key(7, 6, 4)
    assert states(feed(estimator, *apart)) == "ttllllll"
    assert_true_path(estimator.path(), [0, 1])
    assert estimator.graph.keyframes().submaps.tolist() == [0, 0, 1, 1, 1, 1, 1]
    assert estimator.graph.keyframes().poses[3] == pytest.approx(se2.between(true(2), true(4)))

    assert states(feed(estimator, frame(8, 1), joining(9, 5, 1, 4), key(10, 7))) == "ttt"
    assert not estimator.graph.keyframes().submaps.any()
    assert_true_path(estimator.finish(), list(range(11)))
    assert (np.linalg.eigvalsh(estimator.pose_ellipses().covariances)[1:] > 1e-8).all()


def test_coasting_follows_the_odometry_and_its_growing_covariance(make):
    estimator, odom_T_map = make(), (3.0, -1.0, math.pi / 2)

    def odom(stamp):
        covariance = np.eye(3) + stamp * np.diag([1e-2, 0.0, 0.0])
        return {"odom_T_base": se2.compose(odom_T_map, true(stamp)), "odom_covariance": covariance}

    steps = key(0, **odom(0)), frame(1, 0, **odom(1)), Step(2, **odom(2)), Step(3, **odom(3))
    *_, coasted, lost = estimates = feed(estimator, *steps, Step(4, lost=True, **odom(4)))
    assert states(estimates) == "ttccl"
    assert coasted.pose == pytest.approx(true(3))
    np.testing.assert_allclose(coasted.covariance, np.diag([0.0, 2e-2, 0.0]), atol=1e-5)
    assert lost.pose == coasted.pose
    assert 100 < lost.covariance[0, 0] < math.inf
    assert_true_path(estimator.finish(), [0, 1])


def test_a_thinned_path_spans_the_run(make):
    estimator = make()
    feed(estimator, *drive("loop", 2).steps)
    whole, thin = estimator.path(), estimator.path(10)
    assert len(thin.stamps) == len(estimator.pose_ellipses(10).covariances) == 10
    np.testing.assert_array_equal(thin.poses[[0, -1]], whole.poses[[0, -1]])
    assert estimator.path(1).stamps.tolist() == [whole.stamps[-1]]
    estimator.finish()


@pytest.mark.parametrize("name", NAMES)
def test_offline_runs_repeat_exactly(name):
    runs = []
    for _ in range(2):
        estimator = estimator_class(name)(Context())
        online = [estimate.pose for estimate in feed(estimator, *drive("eight", 2).steps)]
        runs.append((online, estimator.finish().poses.tolist()))
    assert runs[0] == runs[1]
