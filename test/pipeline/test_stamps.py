from functools import partial

import numpy as np
import pytest
from support.bags import BagWriter

from dun_slam.config.tree import Settings
from dun_slam.errors import InputError
from dun_slam.io.sources.opening import open_recording
from dun_slam.pipeline.frames import FrameQueue
from dun_slam.pipeline.stamps import Notice, StampGate, in_order
from dun_slam.records import Frame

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


def recorded(tmp_path, stamps, levels, times):
    with BagWriter(tmp_path / "run") as bag:
        for stamp, level, time in zip(stamps, levels, times, strict=True):
            bag.image(stamp, np.full((6, 8), level, np.uint8), time=time)
    return [frame.stamp for frame in in_order(open_recording(tmp_path / "run"))]


def live(stamps, levels, times):
    """The stamps that a node tracks, and how many runs it makes of them."""
    queue = FrameQueue(
        Settings.parse({}), lambda image: Frame(0, np.zeros((48, 64), np.uint8)), lambda *_: None
    )
    queue.may_guess, taken, runs = True, [], []
    for stamp, level, time in [*zip(stamps, levels, times, strict=True), (None, 0, times[-1])]:
        if stamp is not None:
            queue.put(stamp, level, time / 1e9, time, level)
        while frame := queue.take(time / 1e9 + 5 * (stamp is None)):
            taken.append(frame.stamp)
            runs += [queue.context] * (not runs or runs[-1] is not queue.context)
    assert len(runs) == 1
    return taken


TIMES = [10**18 + 10**8 * index for index in range(30)]
DAY = 86_400 * 10**9


@pytest.fixture(params=["recorded", "live"])
def stamps_of(request, tmp_path):
    return live if request.param == "live" else partial(recorded, tmp_path)


def test_stamps_of_zero_are_times_of_arrival(stamps_of):
    assert stamps_of([0] * 30, [0] * 30, TIMES) == TIMES


@pytest.mark.parametrize("start", [0, 10])
def test_a_clock_that_stops_is_carried_on_by_the_arrivals(stamps_of, start, caplog):
    right = [time - 5 * 10**9 * bool(start) for time in TIMES]
    assert stamps_of([min(time, right[start]) for time in right], range(30), TIMES) == right
    assert "stopped advancing" in caplog.text


def test_a_driver_that_repeats_its_last_image_gives_no_new_frames(stamps_of):
    levels = [min(index, 9) for index in range(30)]
    assert stamps_of([TIMES[level] for level in levels], levels, TIMES) == TIMES[:10]


@pytest.mark.parametrize("count", [1, 3, 8])
def test_a_few_stamps_from_the_future_cost_only_their_frames(stamps_of, count):
    stamps = [time + DAY * (5 <= index < 5 + count) for index, time in enumerate(TIMES)]
    assert stamps_of(stamps, range(30), TIMES) == TIMES[:5] + TIMES[5 + count :]


@pytest.mark.parametrize("at", [5, 27])
def test_a_clock_that_is_set_forward_loses_nothing(stamps_of, at):
    stamps = [time + DAY * (index >= at) for index, time in enumerate(TIMES)]
    assert stamps_of(stamps, range(30), TIMES) == stamps


def test_live_a_short_glitch_starts_no_new_map():
    stamps = [time + 2 * 10**9 * (3 <= index < 6) for index, time in enumerate(TIMES)]
    assert live(stamps, range(30), TIMES) == stamps[:6] + TIMES[26:]


def test_a_recording_may_start_at_zero_live():
    stamps = [time - TIMES[0] for time in TIMES]
    assert live(stamps, range(30), TIMES) == stamps
    assert live([0], [0], TIMES[:1]) == [0]


def test_a_recording_whose_times_all_stand_still_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"stamps .* never advance"):
        recorded(tmp_path, [5] * 6, range(6), [7] * 6)
