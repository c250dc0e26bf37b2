"""A knock, a ramp and a rough floor, as body poses."""

import numpy as np
import pytest

from dun_slam.mapping.calibration.knock import driven_tilt, find_tilt
from dun_slam.mapping.poses import matrices, turn_by

ROUGH = np.radians(0.2)


def drive(turn=0.0, slope=0.0, since=0):
    """30 steps of 0.15 m. From a step on, the floor rises along x."""
    yaw = turn * np.arange(30)
    x, y = np.cumsum(0.15 * np.array((np.cos(yaw), np.sin(yaw))), axis=1)
    bodies = matrices(np.column_stack((x - x[since], y, 0 * x, 0 * x, 0 * x, yaw)))
    bodies[since:] = matrices(np.array([[0, 0, 0, 0, -np.radians(slope), 0]])) @ bodies[since:]
    tilts = np.random.default_rng(0).normal(0.0, ROUGH / 2, (30, 2))
    bodies[:, :3, :3] = bodies[:, :3, :3] @ [turn_by(*tilt, 0.0) for tilt in tilts]
    return bodies


def knocked(bodies, roll, pitch, since):
    bodies[since:, :3, :3] = bodies[since:, :3, :3] @ turn_by(*np.radians((roll, pitch)), 0.0)
    return bodies


@pytest.mark.parametrize("turn", [0.0, 0.12])
@pytest.mark.parametrize("angles", [(3.0, 0.0), (0.0, 3.0), (-2.0, 2.0)])
def test_a_knock_is_found_with_its_onset(turn, angles):
    found = find_tilt(knocked(drive(turn), *angles, 17), None, ROUGH)
    assert (found.is_knock, found.count) == (True, 13)
    assert np.degrees(found.axis) == pytest.approx((-angles[1], angles[0]), abs=0.3)


@pytest.mark.parametrize("turn", [0.0, 0.05, 0.12])
@pytest.mark.parametrize("since", [0, 10, 17, 24])
def test_a_ramp_is_no_knock_and_no_tilt_of_the_mount(turn, since):
    bodies = drive(turn, 5.0, since)
    assert find_tilt(bodies, None, ROUGH) is None
    tilt, sigmas = driven_tilt(bodies, ROUGH, 0.2)
    assert (abs(tilt) < 3.0 * sigmas).all()


def test_a_tilt_that_was_always_there_is_a_knock_only_against_a_map():
    bodies = knocked(drive(), 0.0, 3.0, 0)
    assert not find_tilt(bodies, None, ROUGH).is_knock
    assert find_tilt(bodies, np.zeros(2), ROUGH).is_knock


def test_turns_show_the_roll_and_a_straight_drive_only_the_pitch():
    tilt, _ = driven_tilt(knocked(drive(0.12, 5.0), 2.0, -3.0, 0), ROUGH, 0.2)
    assert np.degrees(tilt) == pytest.approx((2.0, -3.0), abs=0.3)
    _, (of_roll, of_pitch) = driven_tilt(knocked(drive(), 2.0, -3.0, 0), ROUGH, 0.2)
    assert of_roll > 10.0 * of_pitch
