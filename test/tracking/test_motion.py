import pytest

from dun_slam.geometry import se2
from dun_slam.tracking.motion import Motion


@pytest.mark.parametrize(
    ("interval", "gap", "wheels", "adrift"),
    [
        (0.03, 0.9, False, False),
        (0.03, 1.5, False, True),
        (0.03, 9, True, False),
        (2, 5, False, False),
    ],
)
def test_frames_that_never_came_count_as_missed(interval, gap, wheels, adrift):
    motion, step = Motion(), se2.IDENTITY if wheels else None
    for index in range(5):
        motion.predict(round(index * interval * 1e9), step)
        assert not motion.is_adrift
        motion.measured(se2.IDENTITY)
    motion.predict(round((4 * interval + gap) * 1e9), step)
    assert motion.is_adrift == adrift
