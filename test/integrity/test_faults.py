"""Each fault, and a slice of the campaign, on a small loop at 1.8 m/s."""

import functools
import logging

import numpy as np
import pytest
from support.campaign import endure, repainted
from support.drives import DARK, loop

from dun_slam import State
from dun_slam.geometry import se2
from dun_slam.integrity.probation import Trial
from dun_slam.records import Guess
from dun_slam.sim.faults import OF_CAMERA, OF_ROBOT, OF_WHEELS, Fault

START, END = 100, 150


@functools.cache
def stored():
    return loop().drive(range(330)).odometry.to_map()


def run(*faults, wheeled=True, frames=220, known=None, seed=0, **settings):
    drive = loop()
    poses, settings = drive.poses[:frames], drive.simulation.rig.to_parameters() | settings
    camera, wheels = drive.simulation.camera, poses if wheeled else None
    return endure(drive.images[:frames], wheels, poses, camera, settings, faults, known, seed)


def states(outcome, start, end):
    return set(outcome.states[outcome.during(start, end)])


def test_a_healthy_drive_has_no_finding_and_is_tracked_throughout():
    outcome = run(frames=330)
    assert (outcome.codes, set(outcome.states)) == ([], {"tracking"})


@pytest.mark.parametrize(
    ("kind", "seed", "codes"),
    [
        ("frozen", 0, ["camera_frozen"]),
        ("stuck", 0, ["camera_frozen"]),
        ("covered", 0, ["camera_frozen"]),
        *(("sliding", seed, []) for seed in range(4)),
        ("glare", 0, []),
    ],
)
def test_with_wheels_a_blinded_camera_coasts_with_a_covariance_that_covers_it(kind, seed, codes):
    outcome = run(Fault(kind, START, END - START), seed=seed)
    assert not outcome.is_far_off.any()
    assert states(outcome, START + 10, END) == {"coasting"}
    assert states(outcome, END + 15, 220) == {"tracking"}
    assert outcome.errors[-1] < 0.06
    assert outcome.codes == codes


@pytest.mark.parametrize("kind", ["frozen", "covered", "sliding"])
def test_without_wheels_no_pose_is_wrong_and_the_map_finds_it_again(kind):
    outcome = run(Fault(kind, START, END - START), wheeled=False, known=stored())
    assert not len(outcome.wrong)
    assert states(outcome, END + 10, 220) == {"tracking"}
    assert outcome.errors[-1] < 0.01


@pytest.mark.parametrize("factor", [0.6, 1.6])
def test_the_scale_after_a_gap_is_the_wheels_whatever_height_it_starts_from(monkeypatch, factor):
    """Under several heights, a trial may follow another of them than the new keyframe does."""
    judge = Trial.judge
    monkeypatch.setattr(Trial, "judge", lambda *a: (height := judge(*a)) and factor * height)
    outcome = run(Fault("dark", 60, 80))
    assert states(outcome, 155, 220) == {"tracking"}
    assert outcome.errors[155:].max() < 0.02
    assert outcome.codes == []


def test_a_driver_that_sends_each_picture_twice_is_tracked():
    outcome = run(Fault("stutter", 20, 200), wheeled=False)
    assert (outcome.codes, set(outcome.states), len(outcome.wrong)) == ([], {"tracking"}, 0)


@pytest.mark.parametrize("when", [START - 30, START + 20], ids=["in the light", "in the dark"])
def test_wheels_that_start_again_from_zero_are_reported_and_bridged(when):
    outcome = run(Fault("dark", START, END - START), Fault("reset", when))
    assert (outcome.codes, states(outcome, START, END)) == (["wheels"], {"coasting"})
    assert outcome.errors.max() < 0.06


def test_wheels_that_stand_are_reported_and_do_not_coast():
    outcome = run(Fault("dark", START, END - START), Fault("standing", 0, 220))
    assert (outcome.codes, states(outcome, START, END)) == (["wheels", "unplaced"], {"lost"})


def test_wheels_that_stop_dead_in_the_dark_are_doubted():
    outcome = run(Fault("dark", START, END - START), Fault("standing", START + 10, 30))
    assert outcome.errors.max() > 0.5
    assert not outcome.is_far_off.any()


def test_a_picture_that_freezes_just_as_the_wheels_do_is_no_stop():
    outcome = run(Fault("frozen", START, END - START), Fault("standing", START, END - START))
    assert outcome.errors.max() > 0.5
    assert (len(outcome.wrong), "camera_frozen" in outcome.codes) == (0, True)


@pytest.mark.parametrize(
    ("setting", "code"),
    [
        ({"ceiling_height": 1.2 * 1.4}, "scale"),
        ({"ceiling_height": 3.28 * 1.4}, "scale"),
        ({"mount": "0,0,0,0,0,90"}, "mount"),
    ],
)
def test_a_wrong_setting_is_found_within_two_metres(setting, code):
    outcome = run(frames=150, **setting)
    (finding,) = outcome.odometry.findings
    tick = round(finding.stamp * 30e-9)
    assert (finding.code, loop().poses[tick][0] < 2.0) == (code, True)
    assert not (outcome.wrong >= tick).any()
    assert outcome.errors[-1] < 0.03


@pytest.mark.parametrize("wheeled", [False, True])
def test_carried_in_a_mapped_place_it_is_never_wrong_and_soon_found(wheeled):
    places = np.random.default_rng(0).integers(0, 300, 12)
    faults = [Fault("carried", 30 + 25 * k, to=int(to)) for k, to in enumerate(places)]
    outcome = run(*faults, wheeled=wheeled, frames=330, known=stored())
    assert not len(outcome.wrong)
    assert sum(outcome.states[fault.start + 15] == "tracking" for fault in faults) >= 11


def test_it_carries_on_under_a_ceiling_that_has_changed():
    outcome = run(wheeled=False, known=repainted(stored(), loop().poses[110][:2], 1.8))
    assert states(outcome, 5, 220) == {"tracking"}
    assert (len(outcome.wrong), outcome.errors[-1] < 0.01) == (0, True)
    assert len(outcome.odometry.atlas) > len(stored().atlas) + 4


@pytest.mark.parametrize("seed", range(8))
def test_a_slice_of_the_campaign(seed):
    random, wheeled = np.random.default_rng(seed), seed % 2 == 0
    faults = [
        Fault(str(random.choice(kinds)), start, int(random.integers(10, 40)), start // 2)
        for kinds in (OF_CAMERA + OF_ROBOT, OF_WHEELS)
        for start in (random.integers(50, 70) + np.arange(0, 250, 90)).tolist()
    ]
    known = stored() if seed % 4 >= 2 else None
    outcome = run(*faults, wheeled=wheeled, frames=330, known=known, seed=seed)
    assert not len(outcome.wrong)
    assert known is None or outcome.states[-1] == "tracking"


def test_a_hint_is_coasted_from_until_the_ceiling_answers(caplog):
    caplog.set_level(logging.INFO, "dun_slam")
    hint = Guess(se2.compose(loop().poses[40], (0.1, 0.0, 0.05)), np.diag((0.04, 0.09, 0.01)))
    order, wheels = [*[DARK] * 20, *range(60, 70)], range(40, 70)
    driven = loop().drive(order, stored(), True, wheels, hint)
    first, before = driven.estimates[0], driven.estimates[19]
    assert (first.pose, first.covariance) == (hint.pose, pytest.approx(hint.covariance))
    assert set(range(20)) <= set(driven.frames(State.COASTING))
    rolled = se2.between(loop().poses[40], loop().poses[59])
    assert before.pose == pytest.approx(se2.compose(hint.pose, rolled), abs=1e-3)
    assert (driven.estimates[-1].state, driven.worst_error() < 0.01) == (State.TRACKING, True)
    assert "confirms the pose" in caplog.text


def test_a_hint_under_an_unknown_ceiling_stays_coasting_and_the_log_says_so(caplog):
    hint = Guess((1.0, 0.0, 0.0), 0.01 * np.eye(3))
    driven = loop().drive(range(130, 240), loop().drive(range(30)).odometry.to_map(), hint=hint)
    assert len(driven.frames(State.COASTING)) == 110
    assert "has not confirmed the pose" in caplog.text
