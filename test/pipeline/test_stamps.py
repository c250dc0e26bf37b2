import numpy as np
import pytest
from support.bags import BagWriter

from dun_slam.io.sources.opening import open_recording
from dun_slam.pipeline.stamps import Notice, StampGate, in_order

WORDS = {Notice.DROPPED: "drop", Notice.RESTARTED: "restart"}


def passed(frames, period=1 / 30):
    """What comes out when frames with these numbers arrive, one every `period`."""
    gate, out = StampGate(), []
    for arrival, frame in enumerate(frames):
        out += gate.admit(round(frame * 1e9 / 30), frame, arrival * period)
    return [WORDS.get(item, item) for item in out]


@pytest.mark.parametrize("outlier", [102, 101, 0, -5000, 130, 10**7])
def test_one_outlier_or_repeated_stamp_is_only_dropped(outlier):
    assert passed([100, 101, 102, outlier, 103, 104]) == [100, 101, 102, "drop", 103, 104]


def test_two_late_frames_are_not_a_new_run():
    assert passed([*range(60), 55, 56, 60]) == [*range(60), "drop", "drop", 60]


@pytest.mark.parametrize("length", [5, 100])
def test_a_looping_bag_restarts_once_a_lap_and_loses_nothing(length):
    lap = list(range(length))
    assert passed(lap * 3) == [*lap, "restart", *lap, "restart", *lap]


def test_a_gap_passes_once_the_next_frame_confirms_it():
    assert passed([0, 1, 2, 300]) == [0, 1, 2]
    assert passed([0, 1, 2, 300, 301]) == [0, 1, 2, 300, 301]


def test_a_gap_that_the_wall_clock_saw_too_passes_at_once():
    assert passed([0, 150, 300], period=5.0) == [0, 150, 300]


def test_a_last_frame_after_a_gap_is_not_held_for_ever():
    gate = StampGate()
    assert [*gate.admit(0, "first", 0.0), *gate.admit(2 * 10**9, "last", 0.1)] == ["first"]
    assert ([*gate.release(1.0)], [*gate.release(2.0)]) == ([], ["last"])


@pytest.mark.parametrize(
    "stamps",
    [[1, 2, 2, 3, 4], [1, 2, 999, 3, 4], [999, 1, 2, 3, 4], [2, 1, 3, 4, 5], [1, 2, 3, 999, 4]],
)
def test_one_outlying_or_repeated_stamp_costs_a_recording_one_frame(tmp_path, stamps):
    with BagWriter(tmp_path / "run") as bag:
        for time, stamp in enumerate(stamps, 1):
            bag.image(stamp, np.zeros((6, 8), np.uint8), time=time)
    recording = open_recording(tmp_path / "run")
    kept = [frame.stamp for frame in in_order(recording)]
    assert (len(kept), recording.skipped) == (4, 1)
    assert kept == sorted(set(kept) - {999})
    assert recording.first(in_order).stamp == kept[0]
