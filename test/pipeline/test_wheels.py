import math

import pytest

from dun_slam.geometry import se2
from dun_slam.pipeline.wheels import WheelBuffer

MS = 1_000_000


def arc(milliseconds):
    return se2.compose((1.0, 2.0, 3.0), se2.exp((milliseconds / 1000, 0.0, milliseconds / 500)))


def filled(times, **options):
    wheels = WheelBuffer(**options)
    for time in times:
        assert wheels.add(time * MS, arc(time))
    return wheels


@pytest.mark.parametrize("time", [-50, 0, 30, 100, 170, 200, 280])
def test_poses_follow_the_arc_through_a_half_turn_and_just_past_the_ends(time):
    assert filled([0, 200, 100]).at(time * MS) == pytest.approx(arc(time))


def test_unknown_beyond_the_ends_and_in_a_long_silence():
    wheels = filled([0, 100, 1200])
    assert [wheels.at(time * MS) for time in (-200, 600, 1400)] == [None] * 3
    assert WheelBuffer().at(0) is None


def test_the_offset_is_added_to_the_wheels_stamps():
    assert filled([0, 100], time_offset=0.5).at(550 * MS) == pytest.approx(arc(50))


def test_a_burst_does_not_make_a_wild_speed():
    wheels = filled([0, 50])
    wheels.add(50 * MS + 1000, arc(51))
    assert wheels.at(80 * MS) == pytest.approx(arc(80), abs=0.005)


def test_bad_poses_are_dropped_and_memory_is_bounded():
    wheels = filled(range(1000), capacity=10)
    assert not wheels.add(999 * MS, arc(0))
    assert not wheels.add(1000 * MS, (math.nan, 0.0, 0.0))
    assert 10 <= len(wheels) <= 20
    assert wheels.at(995 * MS) == arc(995)
