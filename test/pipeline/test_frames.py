from dataclasses import replace

import numpy as np
import pytest

from dun_slam.config.tree import Settings
from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera
from dun_slam.pipeline.frames import FrameQueue, resized
from dun_slam.records import Frame

CAMERA = Camera(64, 48, 50.0, 50.0, 31.5, 23.5)
PERIOD = 33_000_000


def test_a_resized_frame_keeps_its_depth_and_blends_none_of_it():
    depth = np.where(np.arange(128) < 63, 1.0, 3.0).astype(np.float32)[None].repeat(96, 0)
    frame = resized(Frame(7, np.full((96, 128), 9, np.uint8), depth), CAMERA)
    assert (frame.stamp, frame.image.shape, frame.depth.shape) == (7, (48, 64), (48, 64))
    assert set(frame.depth.ravel()) == {1.0, 3.0}
    with pytest.raises(InputError, match="It is 64x30, and the first frame was 64x48"):
        resized(Frame(8, np.zeros((30, 64), np.uint8)), CAMERA)


class Live:
    def __init__(self, **parameters):
        self.dropped = []
        settings = Settings.parse(parameters)
        self.queue = FrameQueue(settings, lambda f: f, lambda kind, _: self.dropped.append(kind))

    def put(self, index, shape=(48, 64)):
        self.queue.put(index * PERIOD, Frame(index * PERIOD, np.zeros(shape, np.uint8)), 0.0)

    def show(self, index, shape=(48, 64)):
        self.put(index, shape)
        return self.queue.take(0.0)


def test_frames_wait_for_a_calibration_and_the_oldest_make_way():
    live = Live(image_queue=2)
    assert [live.show(index) for index in range(3)] == [None] * 3
    live.queue.calibration = CAMERA
    live.put(3)
    assert [live.queue.take(0.0).stamp // PERIOD for _ in range(2)] == [2, 3]
    assert live.dropped == ["waiting", "slow"]


def test_a_guess_serves_until_a_calibration_starts_a_new_run():
    live = Live()
    live.queue.may_guess = True
    assert live.show(1).stamp == PERIOD
    first = live.queue.context
    assert first.camera == Camera.unknown(64, 48)
    assert (live.show(2, (96, 128)).image.shape, live.queue.context) == ((48, 64), first)
    live.queue.calibration = CAMERA
    live.show(3)
    assert (live.queue.context.camera, live.dropped) == (CAMERA, [])


def test_another_size_carries_on_but_another_lens_or_a_step_back_starts_a_new_run():
    live = Live(seed=4)
    live.queue.calibration = CAMERA
    live.show(100)
    first = live.queue.context
    assert (first.camera, first.live, first.seed) == (CAMERA, True, 4)

    live.queue.calibration = CAMERA.resized(128, 96)
    assert live.show(101, (96, 128)).image.shape == (48, 64)
    assert (live.show(102, (30, 64)), live.dropped) == (None, ["unreadable"])
    assert live.queue.context is first

    live.queue.calibration = zoomed = replace(CAMERA, fx=70.0, fy=70.0)
    live.show(103)
    second = live.queue.context
    assert second.camera == zoomed
    assert (live.show(0), live.show(1).stamp) == (None, 0)
    assert live.queue.context is not second
