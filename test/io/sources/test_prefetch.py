import itertools
import threading

import numpy as np
import pytest

from dun_slam.errors import InputError
from dun_slam.io.sources.prefetch import prefetch
from dun_slam.records import Frame

IMAGE = np.zeros((4, 4), np.uint8)


def test_every_frame_comes_in_order_and_then_the_error():
    def failing():
        yield from (Frame(stamp, IMAGE) for stamp in range(50))
        raise InputError("no more")

    frames = prefetch(failing())
    assert [frame.stamp for frame in itertools.islice(frames, 50)] == list(range(50))
    with pytest.raises(InputError, match="no more"):
        next(frames)


def test_an_endless_source_is_read_only_a_little_ahead_and_closing_ends_the_thread():
    before, stamps = set(threading.enumerate()), itertools.count()
    frames = prefetch(Frame(stamp, IMAGE) for stamp in stamps)
    next(frames)
    frames.close()
    assert set(threading.enumerate()) <= before
    assert next(stamps) < 100
