"""The body follows the floor, and the wheels measure along it."""

import numpy as np
import pytest

from dun_slam.sim.body import Body
from dun_slam.sim.routes import Drive
from dun_slam.sim.wheels import Wheels, roll_wheels
from dun_slam.sim.world.floor import Floor

TIMES = np.arange(1200) / 300
NO_WOBBLE = np.zeros((2, 2))
SLOPE = Floor(ramps=[(-10.0, 10.0, 2.0)])


def straight(yaw, distances=0.5 * TIMES):
    return Drive(np.outer(distances, (np.cos(yaw), np.sin(yaw), 0.0)) + np.array((0.0, 0.0, yaw)))


@pytest.mark.parametrize("yaw", [0.0, 0.7, np.pi / 2, np.pi])
def test_the_body_lies_on_a_slope_whichever_way_it_heads(yaw):
    (pose,) = Body(straight(yaw), NO_WOBBLE, SLOPE).world_T_base(np.array([2.0]))
    assert pose[:, 3] == pytest.approx((np.cos(yaw), np.sin(yaw), 1.0 + 0.1 * np.cos(yaw)))
    assert pose[:, 2] == pytest.approx(np.array((-0.1, 0.0, 1.0)) / np.hypot(0.1, 1.0), abs=2e-4)


def test_a_sill_lifts_the_nose_and_then_the_tail():
    floor = Floor(sills=[(np.array((1.0, 0.0)), np.array((0.1, 1.0)), 0.01)])
    poses = Body(straight(0.0), NO_WOBBLE, floor).world_T_base(TIMES)
    x, nose_up = poses[:, 0, 3], poses[:, 2, 0]
    assert poses[:, 2, 3].max() == pytest.approx(0.01, rel=0.01)
    assert (x[nose_up.argmax()], x[nose_up.argmin()]) == pytest.approx((1.0, 1.3), abs=0.01)
    assert nose_up.max() == pytest.approx(0.01 / 0.3, rel=0.01)


def test_the_nose_rises_under_acceleration():
    body = Body(straight(0.0, 0.5 * TIMES**2), NO_WOBBLE, Floor())
    assert np.degrees(body.world_T_base(np.array([2.0]))[0, 2, 0]) == pytest.approx(0.5, rel=0.01)


def test_an_uneven_floor_has_the_slope_asked_for():
    random = np.random.default_rng(0)
    floor, points = Floor.uneven(0.2, random), random.uniform(0.0, 50.0, (4000, 2))
    for step in 1e-3 * np.eye(2):
        slopes = (floor.height(points + step) - floor.height(points)) / 1e-3
        assert np.degrees(slopes.std()) == pytest.approx(0.2, rel=0.1)


def test_wheels_count_the_length_of_a_slope():
    wheels = roll_wheels(Wheels(0.0, 0.0, 0.0), straight(0.0), 3.0, np.random.default_rng(0), SLOPE)
    assert wheels.poses[100, 0] == pytest.approx(np.hypot(1.0, 0.1))
