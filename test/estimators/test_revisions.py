"""Keyframes that are told again: what `dun` and its baselines make of them, offline and live."""

import gc
import threading
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dun_slam.config.context import Context
from dun_slam.estimators import estimator_class
from dun_slam.estimators.dun import Dun
from dun_slam.geometry import se2
from dun_slam.graph import robust
from dun_slam.records import PoseChange, State, Step
from dun_slam.sim.graphs import drive

NAMES = ("dun", "dun_plain", "batch", "full", "naive", "diagonal")
NOISE = np.diag([4e-6, 1e-6, 1e-6])
MODES = [(name, False) for name in NAMES] + [("dun", True), ("batch", True)]


@pytest.fixture(params=MODES, ids=str)
def estimator(request):
    name, live = request.param
    return estimator_class(name)(Context(live=live))


def true(stamp):
    return se2.exp((0.3 * stamp, 0.0, 0.2 * stamp))


def frame(stamp, *bases, scale=1.0, route=true, **parts):
    changes = []
    for base in bases:
        x, y, yaw = se2.between(route(base), route(stamp))
        noise = NOISE * (scale**2, scale**2, 1.0)
        changes.append(PoseChange(base, (scale * x, scale * y, yaw), noise))
    return Step(stamp, changes=tuple(changes), **parts)


def key(stamp, *bases, **parts):
    return frame(stamp, *bases, keyframe=True, **parts)


def start(scale, **parts):
    """Keyframes at even stamps up to 6, with a frame after each."""
    bases = {1: (0,), 2: (0,), 3: (2, 0), 4: (2, 0), 5: (4, 2), 6: (4, 2), 7: (6, 4, 2)}
    later = [frame(k, *bases[k], scale=scale, keyframe=k % 2 == 0, **parts) for k in bases]
    return [key(0), *later]


def keyframes(steps):
    return tuple(step for step in steps if step.keyframe)


def feed(estimator, *steps):
    return [estimator.update(step) for step in steps][-1]


def assert_path(trajectory, stamps, route=true, atol=1e-6):
    assert trajectory.stamps.tolist() == list(stamps)
    np.testing.assert_allclose(se2.from_spatial(trajectory.poses), [*map(route, stamps)], atol=atol)


@pytest.mark.parametrize("scale", [0.25, 4.0])
@pytest.mark.parametrize("carrier", [key, frame])
def test_a_new_scale_reaches_the_same_step_and_every_frame_before(estimator, scale, carrier):
    feed(estimator, *start(scale))
    estimate = estimator.update(carrier(8, 6, 4, revised=keyframes(start(1.0))))
    assert estimate.pose == pytest.approx(true(8), abs=1e-6)
    assert_path(estimator.path(), range(9))

    fresh = type(estimator)(Context())
    feed(fresh, *start(1.0), carrier(8, 6, 4))
    assert_path(estimator.finish(), fresh.finish().stamps)
    np.testing.assert_allclose(
        estimator.pose_ellipses().covariances, fresh.pose_ellipses().covariances, atol=1e-9
    )
    assert {**estimator.counts(), "solves": 0} == {**fresh.counts(), "solves": 0}


def test_a_coasting_or_lost_step_brings_its_revision_too(estimator):
    *steps, last = start(0.5)
    feed(estimator, *steps, replace(last, odom_T_base=true(7)))
    coasted = estimator.update(Step(8, odom_T_base=true(8), revised=keyframes(start(1.0))))
    assert coasted.state is State.COASTING
    assert coasted.pose == pytest.approx(true(8), abs=1e-6)
    lost = estimator.update(Step(9, lost=True, revised=keyframes(start(2.0))))
    x, y, yaw = true(7)
    assert lost.state is State.LOST
    assert lost.pose == pytest.approx(se2.compose((2 * x, 2 * y, yaw), true(1)), abs=1e-6)


def test_keyframes_retold_unchanged_change_nothing(estimator):
    steps = drive("loop", 1.2).steps
    feed(estimator, *steps)
    before, counts = estimator.finish(), estimator.counts()
    estimator.learn(steps)
    np.testing.assert_array_equal(estimator.finish().poses, before.poses)
    assert estimator.counts() == counts


def test_what_follows_one_revised_keyframe_moves_with_it(estimator):
    turned = Step(2, True, (PoseChange(0, se2.compose(true(2), (0.0, 0.0, 0.3)), NOISE),))
    feed(estimator, key(0), turned, frame(3, 2), key(4, 2), frame(5, 4))
    estimator.learn([key(2, 0)])
    assert_path(estimator.path(), [0, 2, 3, 4, 5])


def test_a_revision_that_spreads_a_loops_correction_closes_it(estimator):
    def drifted(stamp):
        return se2.exp((0.3 * stamp, 0.0, 0.19 * stamp))

    feed(estimator, key(0), *(key(k, k - 1, route=drifted) for k in range(1, 31)))
    loop = (*(key(k, k - 1) for k in range(1, 30)), key(30, 29, 0))
    estimate = estimator.update(frame(31, 30, 0, revised=loop))
    assert estimate.pose == pytest.approx(true(31), abs=1e-6)
    assert_path(estimator.finish(), range(32))
    if type(estimator).__name__ != "Naive":
        assert estimator.counts()["closures_rejected"] == 0
        assert estimator.pose_ellipses().covariances[30].trace() < 1.01 * NOISE[:2, :2].trace()


def test_one_new_change_joins_submaps_and_the_old_ones_stay_revisable(estimator):
    def apart(scale):
        return key(2), frame(3, 2, scale=scale), key(4, 2, scale=scale), key(5, 4, 2, scale=scale)

    assert feed(estimator, key(0), key(1, 0), *apart(2.0)).state is State.LOST
    estimator.learn([key(5, 1)])
    assert estimator.counts()["segments"] == 1
    estimator.learn(keyframes(apart(1.0)))  # The join has turned these edges round.
    assert_path(estimator.path(), range(6))


def test_one_revision_rescales_a_submap_and_joins_it(estimator):
    feed(estimator, key(0), key(1, 0), key(2), frame(3, 2, scale=3.0), key(4, 2, scale=3.0))
    assert estimator.update(frame(5, 4, revised=(key(4, 2, 1),))).state is State.TRACKING
    assert_path(estimator.finish(), range(6))


def test_a_join_through_a_non_keyframe_is_rescaled_too(estimator):
    early = key(1, 0, scale=2.0), key(2), key(3, 2, scale=2.0), frame(4, 3, 1, scale=2.0)
    feed(estimator, key(0), *early)
    estimator.learn([key(1, 0), key(3, 2)])
    assert_path(estimator.finish(), range(5))


def test_with_the_brownian_prior_a_revision_equals_having_been_told_so():
    context = Context({"dun.poses": "xy", "dun.brownian_sigma": 1.0})
    revised, fresh = Dun(context), Dun(context)
    feed(revised, *start(0.5))
    revised.learn(keyframes(start(1.0)))
    feed(fresh, *start(1.0))
    np.testing.assert_allclose(revised.path().poses, fresh.path().poses, atol=1e-9)


def test_unknown_keyframes_and_unusable_changes_in_a_revision_are_counted(estimator):
    broken = Step(2, True, (PoseChange(0, (np.nan, 0.0, 0.0), NOISE),), attitude=(np.nan, 0, 0))
    feed(estimator, *start(1.0), frame(8, 6, revised=(key(77, 0), key(4, 4, 55), broken)))
    assert estimator.counts()["changes_ignored"] == 4
    assert np.isfinite(estimator.path().poses).all()
    assert_path(estimator.finish(), range(9))


def spin_then_drive(noise):
    def route(stamp):
        jitter = noise * np.random.default_rng(stamp).normal(size=2) * (0 < stamp < 4)
        return (0.2 * max(stamp - 4, 0) + jitter[0], jitter[1], 0.5 * min(stamp, 4))

    return route


@pytest.mark.parametrize("drives", [False, True])
def test_the_jitter_of_a_spin_is_not_taken_for_a_scale(drives):
    def spin(noise, scale):
        route = spin_then_drive(noise)
        stamps = range(1, 6 if drives else 5)
        return [key(k, k - 1, route=route, scale=scale) for k in stamps]

    dun, scale, route = Dun(Context()), 0.5 if drives else 1.0, spin_then_drive(0.0)
    feed(dun, key(0), *spin(1e-4, scale), frame(6, 2, route=route, scale=scale))
    dun.learn(spin(2e-3, 1.0))
    assert dun.path().poses[-1, :2] == pytest.approx(route(6)[:2], abs=1e-2)


def test_each_part_of_the_map_takes_its_own_scale():
    dun = Dun(Context())
    dun.update(key(0))
    for k in range(1, 24):
        scale = 1.0 if k <= 12 else 1.2
        dun.update(frame(k, (k - 1) // 2 * 2, scale=scale, keyframe=k % 2 == 0))
    dun.learn([key(k, k - 2, scale=1.0 + 1e-9) for k in range(2, 24, 2)])
    errors = np.abs(se2.from_spatial(dun.path().poses) - [*map(true, range(24))]).max(axis=1)
    assert np.delete(errors, 13).max() < 0.003  # Frame 13 lies where the scale jumps.


def test_a_first_keyframe_that_is_tied_to_a_distant_origin_is_rescaled_too():
    dun, tied = Dun(Context()), key(0, -10)
    feed(dun, key(-10), tied, *start(0.25)[1:])
    dun.learn([tied, *keyframes(start(1.0))])
    assert_path(dun.path(), [-10, *range(8)], lambda stamp: true(stamp + 10))


def test_correcting_a_vague_edge_is_not_taken_for_a_scale():
    guessed = Step(3, True, (PoseChange(2, (2.0, 0.0, 0.2), 0.25 * np.eye(3)),))
    dun = Dun(Context())
    feed(dun, key(0), key(2, 0), guessed, frame(4, 3), key(5, 3))
    dun.learn([key(3, 2), key(5, 3, scale=1.0 + 1e-9)])
    assert_path(dun.path(), [0, 2, 3, 4, 5], atol=1e-3)


def attitudes(trajectory):
    yaw, pitch, roll = Rotation.from_quat(trajectory.poses[:, 3:]).as_euler("ZYX").T
    np.testing.assert_allclose(yaw, [true(stamp)[2] for stamp in trajectory.stamps], atol=1e-6)
    return np.column_stack((trajectory.poses[:, 2], roll, pitch))


def test_frames_keep_their_attitude_and_follow_their_reference_keyframes(estimator):
    told = np.random.default_rng(0).uniform(-0.2, 0.2, (8, 3))
    steps = [replace(step, attitude=tuple(told[step.stamp])) for step in start(1.0)]
    assert feed(estimator, *steps).spatial is None
    np.testing.assert_allclose(attitudes(estimator.path()), told, atol=1e-12)
    for shift in ((0.05, 0.01, -0.02), (0.01, 0.0, 0.03)):
        told[4:6] += shift
        estimator.learn([replace(steps[4], attitude=tuple(told[4])), key(2, 0)])
        np.testing.assert_allclose(attitudes(estimator.finish()), told, atol=1e-12)


def test_a_height_above_the_reference_is_rescaled_and_a_first_attitude_shifts_nothing():
    dun = Dun(Context())
    ramp = key(2, 0, scale=0.5, attitude=(0.1, 0, 0)), frame(3, 2, scale=0.5, attitude=(0.15, 0, 0))
    feed(dun, key(0), frame(1, 0, scale=0.5, attitude=(0.3, 0, 0)), *ramp)
    dun.learn([key(0, attitude=(0.25, 0, 0)), key(2, 0, attitude=(0.2, 0, 0))])
    np.testing.assert_allclose(dun.path().poses[:, 2], [0.25, 0.3, 0.2, 0.3])


def test_live_a_revision_does_not_wait_for_a_solve_and_outdates_the_one_running(monkeypatch):
    dun, release, solve, threads = Dun(Context(live=True)), threading.Event(), robust.solve, []
    started = threading.Event()

    def held(*arguments):
        threads.append(threading.current_thread())
        started.set()
        assert release.wait(30)
        return solve(*arguments)

    monkeypatch.setattr(robust, "solve", held)
    feed(dun, *start(0.25))
    dun.learn(keyframes(start(0.5)))
    assert started.wait(30)
    estimate = dun.update(frame(8, 6, revised=keyframes(start(1.0))))
    assert estimate.pose == pytest.approx(true(8), abs=1e-6)
    release.set()
    threads[0].join()
    assert dun.update(frame(9, 6)).pose == pytest.approx(true(9), abs=1e-6)
    assert dun.counts()["solves"] == 0
    assert_path(dun.finish(), range(10))


def test_the_chain_takes_the_revised_covariances():
    def loose(step):
        return replace(step, changes=tuple(replace(c, covariance=np.eye(3)) for c in step.changes))

    dun = Dun(Context())
    feed(dun, key(0), key(1, 0), key(2, 1))
    dun.learn([loose(key(1, 0))])
    off = PoseChange(0, se2.compose(true(3), (0.2, 0.0, 0.0)), NOISE)
    estimate = dun.update(Step(3, True, (*key(3, 2).changes, off)))
    assert dun.counts()["solves"] == 0
    assert estimate.pose == pytest.approx(off.base_T_frame, abs=1e-4)


def test_memory_does_not_grow_with_repeats():
    dun = Dun(Context())
    feed(dun, *start(1.0))

    def held_after(repeats):
        for k in range(repeats):
            dun.learn(keyframes(start(1.0 + k % 2)))
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before, after = held_after(50), held_after(200)
    finally:
        tracemalloc.stop()
    assert after - before < 200 * 100  # less than one edge a revision
