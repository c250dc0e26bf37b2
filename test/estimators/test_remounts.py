"""An odometry that changes its idea of the mount: the path before and after must be right."""

import cmath
from dataclasses import replace

import numpy as np
import pytest

from dun_slam.config.context import Context
from dun_slam.estimators import estimator_class
from dun_slam.geometry import se2
from dun_slam.graph.remount import Remount, RevisedChange, find_remount, fit_remount, remounted
from dun_slam.records import CHI_SQUARED_95, PoseChange, Sightings, State, Step

FRAMES, EVERY, TICK = 120, 8, 33_000_000
SIGMAS = np.array((3e-4, 3e-4, 2e-4))
POINTS = np.random.default_rng(0).uniform((-1, -1), (4, 4), (40, 2))
MODES = [("dun", False), ("dun_plain", False), ("ekf_slam", False), ("ekf_slam", True)]

RIGHT = (1.0, 0.0, 1.0)
"""What the odometry believes: its lengths' factor, its base in the true one, and -1 if mirrored."""
WRONG = {
    "yaw": (cmath.rect(1.0, 0.6), 0.0, 1.0),
    "backwards": (-1.0, 0.0, 1.0),
    "offset": (1.0, 0.14 - 0.08j, 1.0),
    "everything": (cmath.rect(0.7, -2.0), -0.1 + 0.15j, 1.0),
    "refinement": (cmath.rect(1.01, 0.02), 0.03j, 1.0),
    "mirror": (cmath.rect(1.2, 1.0), 0.1, -1.0),
}


def route():
    """Straight, a left turn, straight, and a right turn, at 4 cm a frame."""
    poses = [se2.IDENTITY]
    for frame in range(1, FRAMES):
        turn = 0.07 * (20 < frame <= 45) - 0.06 * (58 < frame <= 85)
        poses.append(se2.compose(poses[-1], se2.exp((0.04, 0.0, turn))))
    return poses


TRUTH = route()


def believed(frame, mount):
    """The pose of the believed base, in the map that starts at it."""
    _, offset, sign = mount
    x, y, yaw = se2.compose(TRUTH[frame], (offset.real, offset.imag, 0.0))
    place = seen_as(complex(x, y), mount)
    return (place.real, place.imag, sign * yaw)


def seen_as(point, mount):
    factor, offset, sign = mount
    point = factor * (point - offset)
    return point if sign > 0 else point.conjugate()


def told(frame, mount, random):
    newest = (frame - 1) // EVERY * EVERY
    changes = []
    for base in (base for base in (newest, newest - EVERY) if base >= 0):
        change = se2.between(believed(base, mount), believed(frame, mount))
        noisy = se2.compose(change, tuple(random.normal(0.0, SIGMAS)))
        changes.append(PoseChange(base * TICK, noisy, np.diag(SIGMAS**2)))
    points = se2.transform(se2.inverse(TRUTH[frame]), POINTS) @ (1, 1j)
    ids = np.flatnonzero(abs(points) < 1.2)
    points = seen_as(points[ids], mount)
    values = np.column_stack((points.real, points.imag)) + random.normal(0.0, 1e-3, (len(ids), 2))
    seen = Sightings(ids, values, np.tile(1e-6 * np.eye(2), (len(ids), 1, 1)))
    return Step(frame * TICK, frame % EVERY == 0, tuple(changes), sightings=seen)


def drive(mode, wrong, learned, since=0, first=None):
    """The mount is `wrong` from frame `since`. At `learned`, keyframes from `first` are retold."""
    name, live = mode
    estimator, random = estimator_class(name)(Context(live=live)), np.random.default_rng(1)
    estimates, odom = [], se2.IDENTITY
    for frame in range(FRAMES):
        mount = wrong if since <= frame <= learned else RIGHT
        odom = se2.compose(
            odom, se2.between(believed(max(frame - 1, 0), mount), believed(frame, mount))
        )
        step = replace(told(frame, RIGHT if frame == learned else mount, random), odom_T_base=odom)
        if frame == learned:
            retold = range(since if first is None else first, frame, EVERY)
            revised = tuple(told(k, RIGHT, random) for k in retold)
            if live:
                estimator.learn(revised)
            else:
                step = replace(step, revised=revised)
        estimates.append(estimator.update(step))
    assert all(estimate.state is State.TRACKING for estimate in estimates)
    return estimator, estimates


def errors(estimator):
    return np.linalg.norm(estimator.finish().poses[:, :2] - np.array(TRUTH)[:, :2], axis=1)


@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize("wrong", WRONG)
def test_the_path_before_a_remount_is_corrected_and_the_rest_is_honest(mode, wrong):
    estimator, estimates = drive(mode, WRONG[wrong], learned=70)
    assert errors(estimator).max() < 0.004
    gaps = np.array([e.pose for e in estimates[70:]])[:, :2] - np.array(TRUTH[70:])[:, :2]
    assert np.linalg.norm(gaps, axis=1).max() < 0.004
    if mode[0] == "ekf_slam":
        squares = [
            gap @ np.linalg.solve(estimate.covariance[:2, :2], gap)
            for gap, estimate in zip(gaps, estimates[70:], strict=True)
        ]
        assert np.mean(np.less(squares, CHI_SQUARED_95[2])) >= 0.9
        found = estimator.landmarks().means
        assert len(found) > 5
        assert np.linalg.norm(found[:, None] - POINTS, axis=2).min(axis=1).max() < 0.006


@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize("learned", [5, 8, 11])
def test_the_yaw_is_followed_with_only_one_keyframe_or_two(mode, learned):
    estimator, _ = drive(mode, (cmath.rect(0.8, 0.6), 0.0, 1.0), learned)
    assert errors(estimator).max() < 0.004


@pytest.mark.parametrize("mode", MODES, ids=str)
@pytest.mark.parametrize("since", [32, 80])
def test_remounting_only_the_later_keyframes_leaves_the_earlier_path_alone(mode, since):
    estimator, _ = drive(mode, (cmath.rect(1.0, 0.01), 0.02j, 1.0), learned=100, since=since)
    missed = errors(estimator)
    # Where every frame is a node, those just after the knock pull on the two keyframes before it.
    assert missed[: since - 2 * EVERY * (mode[0] == "dun_plain")].max() < 0.003
    assert missed.max() < 0.05
    if mode[0] != "dun_plain":
        assert missed[since + EVERY :].max() < 0.004


@pytest.mark.parametrize("mode", [mode for mode in MODES if mode[0] != "dun_plain"], ids=str)
def test_a_knock_leaves_the_earlier_path_alone_though_every_keyframe_is_retold(mode):
    wrong = (cmath.rect(1.0, 0.05), 0.0, 1.0)
    estimator, _ = drive(mode, wrong, learned=115, since=2 * EVERY, first=0)
    missed = errors(estimator)
    assert missed[: 2 * EVERY].max() < 0.003
    assert missed[3 * EVERY :].max() < 0.004


def test_one_keyframe_corrected_sideways_turns_no_frames():
    dun, random = estimator_class("dun")(Context()), np.random.default_rng(1)
    steps = [told(frame, RIGHT, random) for frame in range(60)]
    (change,) = steps[EVERY].changes
    aside = replace(change, base_T_frame=se2.compose(change.base_T_frame, (0.0, 0.02, 0.0)))
    for step in steps:
        dun.update(replace(step, changes=(aside,)) if step is steps[EVERY] else step)
    dun.learn([steps[EVERY]])
    assert abs(dun.finish().poses[:EVERY, 1]).max() < 0.001


def fitted(twists, remount, noise=3e-4):
    old = np.array([se2.exp(twist) for twist in twists])
    new = remounted([remount], old)[0] + np.random.default_rng(0).normal(0.0, noise, old.shape)
    return fit_remount(
        [RevisedChange(tuple(a), tuple(b), 1e-7) for a, b in zip(old, new, strict=True)]
    )


def test_noise_is_no_remount():
    twists = [(0.4, 0.0, turn) for turn in (0.0, 0.5, -0.3, 0.1)]
    for noise in (3e-4, 1e-2):
        assert fitted(5 * twists, Remount(), noise) == Remount()


@pytest.mark.parametrize(
    ("factor", "count", "total", "is_found"),
    [(1.1j, 3, 50, True), (1.1j, 2, 50, False), (1.1, 3, 50, False), (1.1, 1, 2, True)],
)
def test_a_minority_must_be_several_and_show_more_than_a_scale(factor, count, total, is_found):
    change = RevisedChange((0.4, 0.0, 0.0), (0.4 * factor.real, 0.4 * factor.imag, 0.0), 1e-7)
    remount, _ = find_remount({key: [change] for key in range(count)}, total)
    assert remount.factor == pytest.approx(factor if is_found else 1.0)


@pytest.mark.parametrize("turns", [(0.0, 0.01, -0.01), (0.4, 0.4, 0.4)])
def test_a_straight_line_or_a_steady_arc_shows_no_shift(turns):
    assert fitted([(0.4, 0.0, turn) for turn in turns], Remount(1j, 0.1)).shift == 0.0


def test_a_spin_about_the_newly_found_axle_shows_a_shift_and_no_scale():
    found = fitted([(0.0, 0.15 * turn, turn) for turn in (0.5, 0.6)], Remount(1.0, -0.15))
    assert found == pytest.approx((1.0, -0.15, 1.0), abs=0.002)


def test_a_change_that_is_not_finite_is_left_out():
    changes = [RevisedChange((0.4, 0, 0), new, 1e-7) for new in ((0, 0.4, 0), (np.nan, 0, 0))]
    assert fit_remount(changes) == pytest.approx((1j, 0.0, 1.0))


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_the_jacobian_carries_noise_in_the_frames_own_axes(sign):
    remount, change = Remount(0.5 + 0.7j, 0.1 - 0.2j, sign), (0.3, -0.1, 0.8)
    nudged = [se2.compose(change, tuple(nudge)) for nudge in 1e-6 * np.eye(3)]
    (moved, *others), (jacobian, *_) = remounted([remount], np.array([change, *nudged]))
    slopes = [se2.between(tuple(moved), tuple(other)) for other in others]
    assert 1e6 * np.transpose(slopes) == pytest.approx(jacobian, abs=1e-5)
