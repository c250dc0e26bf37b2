"""When silence begins, and the stamps of what is said in it."""

from dun_slam.pipeline.silence import Silence

SECOND = 10**9


def heard(count=30, period=1 / 30):
    silence = Silence(0.8)
    for frame in range(count):
        silence.heard(100 * SECOND, (frame + 1 - count) * period)
    return silence


def test_nothing_is_due_before_the_first_frame_or_within_the_patience():
    assert Silence(0.8).due(99.0, None, 0) is None
    assert heard().due(0.7, None, 0) is None
    assert heard(period=1.0).due(2.0, None, 0) is None


def test_a_paused_recording_is_not_overtaken():
    silence = heard()
    assert [silence.due(now, None, 0) for now in (1.0, 1.1, 60.0)] == [
        (100 * SECOND + 1, False),
        None,
        (100 * SECOND + 2, False),
    ]
    assert (silence.has_begun, silence.overtook(100 * SECOND + SECOND // 30)) == (True, False)


def test_a_live_camera_is_followed_by_the_clock_a_little_behind():
    stamp, _ = heard().due(2.0, None, 102 * SECOND)
    assert 101.5 * SECOND < stamp < 101.9 * SECOND


def test_wheels_lead_but_no_faster_than_time():
    silence = heard()
    assert silence.due(1.0, 100 * SECOND + 5, 0) == (100 * SECOND + 5, True)
    assert silence.due(2.0, 100 * SECOND + 5, 0) is None
    assert silence.due(3.0, 500 * SECOND, 0) == (103 * SECOND, True)
    assert [silence.overtook(second * SECOND) for second in (99, 102, 104)] == [False, True, False]
