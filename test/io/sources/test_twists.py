"""Wheel odometry with only its twist filled in."""

import math

import numpy as np
import pytest
from support.bags import BagWriter
from support.drives import PERIOD, loop

from dun_slam import State, run_offline
from dun_slam.geometry import se2
from dun_slam.io.sources.twists import TwistFiller


@pytest.mark.parametrize("pose", [se2.IDENTITY, (math.nan,) * 3])
def test_twists_are_added_up_under_a_pose_that_never_changes(pose):
    filler = TwistFiller()
    poses = [filler.pose(10**10 + tick * 10**7, pose, (0.5, 0.0, 0.5)) for tick in range(201)]
    assert poses[-1] == pytest.approx((math.sin(1.0), 1.0 - math.cos(1.0), 1.0))
    assert filler.is_needed


def test_a_pose_that_moves_is_left_alone_even_if_it_lags():
    filler, poses = TwistFiller(), [(5.0 + max(0.01 * (k - 2), 0.0), 1.0, 0.0) for k in range(50)]
    found = [filler.pose(k * 10**7, pose, (1.0, 0.0, 0.0)) for k, pose in enumerate(poses)]
    assert (found[3:], filler.is_needed) == (poses[3:], False)


def test_a_bag_of_twists_coasts_through_darkness_and_is_reported(tmp_path):
    drive, start = loop(), 10**18
    with BagWriter(tmp_path / "bag") as bag:
        bag.info(start, drive.simulation.camera)
        for index, image in enumerate(drive.images[:80]):
            around = se2.between(drive.poses[max(index - 1, 0)], drive.poses[index + 1])
            twist = tuple(15.0 * np.array(se2.log(around)))
            bag.odometry(start + index * PERIOD, se2.IDENTITY, twist=twist)
            bag.image(start + index * PERIOD, image * (index < 50))
    result = run_offline(tmp_path / "bag", {"ceiling_height": 1.4, "wheel_odometry": "/odom"})
    last = result.estimators["dun"].estimates[-1]
    assert (last.state, last.pose) == (State.COASTING, pytest.approx(drive.poses[79], abs=0.03))
    assert ([finding.code for finding in result.findings], result.verdict) == (
        ["wheels"],
        "doubtful",
    )
