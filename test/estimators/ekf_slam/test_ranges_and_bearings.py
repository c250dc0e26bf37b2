from dataclasses import replace

import numpy as np
import pytest

from benchmarks.estimating import nees
from dun_slam.config.context import Context
from dun_slam.estimators import history
from dun_slam.estimators.ekf_slam import EkfSlam
from dun_slam.evaluation.scoring import position_errors
from dun_slam.geometry import se2
from dun_slam.records import NANOSECONDS, Sightings, State, Step
from dun_slam.sim.landmarks import lap_landmarks


def build(live=False, **settings):
    return EkfSlam(Context({f"ekf_slam.{name}": v for name, v in settings.items()}, live=live))


def run(steps, **settings):
    estimator = build(**settings)
    return estimator, [estimator.update(step) for step in steps]


def step(frame, seen, velocity=(0.0, 0.0), sigma=0.02, polar=False):
    """A frame a second; `seen` lists id, first value, second value."""
    rows = np.array(seen, float).reshape(-1, 3)
    noises = np.tile(sigma**2 * np.eye(2), (len(rows), 1, 1))
    sightings = Sightings(rows[:, 0].astype(int), rows[:, 1:], noises, polar)
    return Step(frame * NANOSECONDS, velocity=velocity, sightings=sightings)


def test_it_is_honest_over_twenty_seeds():
    scores = []
    for seed in range(20):
        world = lap_landmarks(seed)
        _, found = run(world.steps)
        scores.append(nees([e.pose for e in found], [e.covariance for e in found], world.poses))
    assert 0.5 < np.mean(scores) < 1.5


@pytest.mark.parametrize("use_ids", [True, False])
def test_a_loop_closes_on_the_same_landmarks(use_ids):
    world = lap_landmarks(3)
    estimator, found = run(world.steps, use_ids=use_ids)
    means = estimator.landmarks().means
    assert len(means) == len(world.points)
    assert np.linalg.norm(means[:, None] - world.points, axis=2).min(axis=0).max() < 0.2
    sizes = [np.trace(estimate.covariance) for estimate in found]
    assert sizes[125] < 0.2 * sizes[70]


def test_a_new_landmark_in_an_old_ones_wide_gate_does_not_close_the_loop():
    drive = lap_landmarks(14, laps=1.2)
    slam = EkfSlam(Context({"ekf_slam.use_ids": False}))
    last = [slam.update(step) for step in drive.steps][-1]
    assert slam.counts()["landmarks"] == len(drive.points)
    assert last.pose[:2] == pytest.approx(drive.poses[-1, :2], abs=0.15)


def test_the_final_path_beats_the_filters():
    errors = []
    for seed in range(3):
        world = lap_landmarks(seed)
        estimator, _ = run(world.steps)
        paths = (estimator.path(), estimator.finish(), estimator.path())
        errors.append([position_errors(path, world.truth).rms for path in paths])
    filtered, final, afterwards = np.mean(errors, axis=0)
    assert final == afterwards < 0.6 * filtered


def test_misread_ids_and_outliers_are_gated():
    world, random, steps = lap_landmarks(1), np.random.default_rng(0), []
    for clean in world.steps:
        ids, values = clean.sightings.ids.copy(), clean.sightings.values.copy()
        ids[random.integers(len(ids))] = random.integers(60)
        values[random.integers(len(ids))] = random.uniform(0.5, 3.0, 2)
        steps.append(replace(clean, sightings=replace(clean.sightings, ids=ids, values=values)))
    estimator, _ = run(steps)
    assert estimator.counts()["landmarks"] == 40
    assert estimator.counts()["rejected"] > len(steps)
    assert position_errors(estimator.finish(), world.truth).rms < 0.04


def test_the_joint_check_refuses_what_passes_alone():
    posts = [(-1, 3.0, y) for y in (0.0, 0.5, 1.2, 2.1)]
    estimator, _ = run([step(k, posts) for k in range(4)], position_noise=(0.4, 0), spacing=0)
    # A slip of 0.4 m sideways puts two of the sightings nearest to a neighbour's place.
    moved = [(-1, 2.0, y + 0.4) for _, _, y in posts]
    estimate = estimator.update(step(4, moved, velocity=(1.0, 0.0)))
    assert estimate.pose == pytest.approx((1.0, -0.4, 0.0), abs=0.02)
    assert estimator.counts()["rejected"] == 0


def test_one_sighting_after_a_gap_moves_nothing_until_it_is_repeated():
    posts = [(1, 3.0, 0.0), (2, 3.0, 1.0)]
    estimator, _ = run([step(k, posts) for k in range(4)])
    assert estimator.update(step(20, [(2, 3.0, 0.0)])).pose == pytest.approx((0, 0, 0), abs=1e-9)
    assert estimator.update(step(21, posts)).pose == pytest.approx((0, 0, 0), abs=1e-9)


def test_it_recovers_from_a_slip_that_the_gate_would_lock_out():
    world = lap_landmarks(2)
    world.steps[160] = replace(world.steps[160], velocity=(4.0, 2.5))
    estimator, found = run(world.steps)
    assert estimator.counts()["recoveries"] >= 1
    assert estimator.counts()["landmarks"] == 40
    assert found[180].pose[:2] == pytest.approx(world.poses[180, :2], abs=0.2)


def test_a_landmark_enters_on_its_third_sighting_and_a_glimpse_leaves_no_trace():
    posts = [(1, 3.0, 0.0), (2, 0.0, 2.0)]
    plain, glimpsing = build(), build()
    for frame in range(30):
        seen = [(name, x - 0.1 * frame, y) for name, x, y in posts]
        expected = plain.update(step(frame, seen, (0.11, 0.0)))
        got = glimpsing.update(step(frame, [*seen, (100 + frame // 2, 1.0, 1.0)], (0.11, 0.0)))
        assert len(glimpsing.landmarks().means) == (2 if frame >= 2 else 0)
        assert got.pose == pytest.approx(expected.pose, abs=1e-9)
        assert got.covariance == pytest.approx(expected.covariance, abs=1e-9)


def test_a_landmark_that_was_moved_is_pruned_and_mapped_again():
    posts = [(1, 3.0, 0.0), (2, 0.0, 2.0)]
    estimator, _ = run(step(k, [*posts, (3, -1.0 if k < 5 else -2.0, 0.0)]) for k in range(25))
    assert estimator.counts()["pruned"] == 1
    assert estimator.landmarks().means[2] == pytest.approx((-2.0, 0.0))


def test_a_capped_map_stays_spread_out_and_closes_its_loop():
    world, estimator = lap_landmarks(0, count=150), build(max_landmarks=40)
    for frame in world.steps:
        estimate = estimator.update(frame)
        assert estimator.counts()["landmarks"] <= 40
    assert estimator.counts()["evicted"] > 100
    gaps = np.linalg.norm(world.poses[:, None, :2] - estimator.landmarks().means, axis=2)
    assert gaps.min(axis=1).max() < 2.5
    assert estimate.pose[:2] == pytest.approx(world.poses[-1, :2], abs=0.08)


def test_a_landmark_straight_overhead_is_used():
    def overhead(frame):
        x = 1.0 - 0.25 * min(frame, 4)
        return step(frame, [(7, x, 0.0 if x else frame)], (0.25 * (0 < frame <= 4), 0), polar=True)

    estimator, found = run(map(overhead, range(10)), spacing=0)
    assert (estimator.counts()["rejected"], estimator.counts()["fused"]) == (0, 8)
    assert found[-1].pose == pytest.approx((1.0, 0.0, 0.0), abs=1e-9)
    assert np.linalg.eigvalsh(found[-1].covariance)[0] > 0


def test_a_landmark_dead_astern_is_used_on_both_sides_of_pi():
    astern = [step(k, [(7, 2.0, (np.pi - 0.005) * (-1) ** k)], polar=True) for k in range(20)]
    estimator, _ = run(astern, spacing=0)
    assert estimator.counts()["rejected"] == 0
    assert estimator.landmarks().means[0] == pytest.approx((-2.0, 0.0), abs=0.005)


def test_what_is_no_measurement_never_enters_the_state():
    bad = [(1, np.nan, 0.0), (2, -1.0, 0.0), (3, 1.0, np.inf), (4, 1e200, 0.0)]
    steps = [step(k, bad, (np.nan, 0.0), polar=True) for k in range(4)]
    estimator, found = run([*steps, step(4, [(5, 1.0, 0.0)], sigma=0.0)], confirmations=1)
    assert (estimator.counts()["invalid"], estimator.counts()["landmarks"]) == (17, 0)
    assert found[-1].pose == (0.0, 0.0, 0.0)
    assert np.isfinite(found[-1].covariance).all()


def test_the_correlation_matrix_covers_the_pose_and_each_landmark():
    assert build().correlation() == pytest.approx(np.eye(3))
    estimator, _ = run(lap_landmarks(0, laps=0.6).steps)
    correlation = estimator.correlation()
    assert correlation.shape == (3 + 2 * len(estimator.landmarks().means),) * 2
    assert np.linalg.eigvalsh(correlation)[0] > 0
    assert correlation[0, -2] > 0.8  # the robot and its newest landmark err together


def test_the_path_starts_at_the_origin_given():
    world, origin = lap_landmarks(0, laps=0.3), (5.0, -3.0, 2.0)
    moved, (plain, _) = EkfSlam(Context(origin=origin)), run(world.steps)
    assert all(moved.update(frame).state is State.TRACKING for frame in world.steps)
    expected = se2.transform(origin, plain.finish().poses[:, :2])
    assert moved.finish().poses[:, :2] == pytest.approx(expected, abs=1e-6)


def test_a_live_path_is_bounded_and_ends_with_the_newest_frame(monkeypatch):
    monkeypatch.setattr(history, "LIVE_FRAMES", 16)
    estimator = build(live=True)
    for frame in range(200):
        estimator.update(Step(frame, velocity=(1.0, 0.0)))
        stamps = estimator.path().stamps
        assert (stamps[0], stamps[-1]) == (0, frame)
        assert len(stamps) <= 16
        assert len(set(np.diff(stamps[:-1]))) <= 1
    assert estimator.path(1).stamps.tolist() == [199]
    assert estimator.pose_ellipses(5).covariances.shape == (5, 2, 2)
