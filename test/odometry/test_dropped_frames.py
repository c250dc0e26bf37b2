"""An overloaded node drops frames, at random and in bursts. The map must follow the floor alone."""

import math

import numpy as np
import pytest
from support.drives import PERIOD, loop

from dun_slam import Frame, Odometry, State, estimator_class
from dun_slam.odometry.frame_rate import FrameRate

LAP = 330


def drive(counts, finish="tiles"):
    """Track these frames of a drive that goes round the loop and back, again and again."""
    scene, there_and_back = loop(finish), [*range(LAP), *range(LAP - 2, 0, -1)]
    odometry, dun = Odometry(scene.context()), estimator_class("dun")(scene.context())
    errors, keyframes = [], []
    for count in counts:
        index = there_and_back[count % len(there_and_back)]
        estimate = dun.update(odometry.track(Frame(count * PERIOD, scene.images[index])))
        is_tracking = estimate.state is State.TRACKING
        errors.append(
            math.dist(estimate.pose[:2], scene.poses[index][:2]) if is_tracking else np.nan
        )
        keyframes.append(odometry.counts()["keyframes"])
    return np.array(errors), keyframes, odometry.counts()


def overloaded(first, laps):
    """Every other frame at random, and now and then up to two seconds at once."""
    random, count = np.random.default_rng(0), first
    while count < first + laps * LAP:
        yield count
        count += int(random.integers(10, 60) if random.random() < 0.05 else random.geometric(0.5))


def test_dropped_frames_add_nothing_to_a_mapped_place():
    errors, keyframes, counts = drive([*range(LAP), *overloaded(LAP, 4)])
    assert counts["relocalised"] >= 3
    assert (counts["segments"], keyframes[-1]) == (1, keyframes[LAP - 1])
    assert np.isnan(errors[LAP:]).mean() < 0.1
    assert np.nanmax(errors) < 0.02


def test_look_alikes_give_no_wrong_pose_after_dropped_frames():
    errors, _, _ = drive([*range(LAP), *overloaded(LAP, 1)], "identical")
    assert np.isfinite(errors[LAP:]).any()
    assert np.nanmax(errors) < 0.05


def test_new_floor_after_dropped_frames_is_still_mapped_and_joined():
    errors, _, counts = drive([*range(40), *range(130, LAP)])
    assert np.isnan(errors[45])
    assert counts["segments"] == 1
    assert errors[-1] < 0.02


@pytest.mark.parametrize(
    ("intervals", "is_dropping"),
    [
        ([10, 13, 7] * 20, False),
        ([10] * 30 + [40] + [10] * 5, True),
        ([10] * 30 + [40] + [10] * 20, False),
        ([10] * 30 + [30, 200, 50] * 100, True),
        ([1] * 30 + [10] * 180, False),
    ],
    ids=["jitter", "a gap", "an old gap", "a long overload", "a slower camera"],
)
def test_gaps_are_told_from_the_camera_s_own_rate(intervals, is_dropping):
    rate = FrameRate()
    for stamp in np.cumsum(intervals).tolist():
        rate.add(stamp)
    assert rate.is_dropping == is_dropping
