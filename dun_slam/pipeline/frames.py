"""Frames as the odometry and the estimators need them: in order, calibrated, and of one size."""

import logging
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Generic

import cv2
import numpy as np

from dun_slam.config.context import Context
from dun_slam.config.tree import Settings
from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import same_shape
from dun_slam.io.sources.clock import CameraClock
from dun_slam.io.sources.depth import fit_depth
from dun_slam.pipeline.lenses import choose_lens
from dun_slam.pipeline.stamps import Item, Notice, StampGate
from dun_slam.records import Frame

log = logging.getLogger(__name__)

_NO_MORE = 0.7  # seconds for which a stamp of zero, or a repeated one, waits for the next image


def resized(frame: Frame, camera: Camera) -> Frame:
    """The frame, with its depth, at the camera's size. Refuses another aspect ratio."""
    size = (camera.width, camera.height)
    height, width = frame.image.shape
    if (width, height) == size:
        return frame
    if not same_shape(camera, width, height):
        raise InputError(f"It is {width}x{height}, and the first frame was {size[0]}x{size[1]}.")
    image = np.asarray(cv2.resize(frame.image, size, interpolation=cv2.INTER_AREA), np.uint8)
    depth = None if frame.depth is None else fit_depth(frame.depth, image.shape)
    return Frame(frame.stamp, image, depth)


class FrameQueue(Generic[Item]):
    """A live camera's images, which are only decoded once they are sure to be tracked.

    `context` is a new object whenever a new run starts: at the first frame, when time goes back,
    and when `calibration` is set to another lens. Frames wait for that, unless `may_guess` is set:
    the camera is then unknown. `drop` is told the kind and cause of each loss.
    """

    def __init__(
        self, settings: Settings, decode: Callable[[Item], Frame], drop: Callable[[str, str], None]
    ) -> None:
        self.settings = settings
        self.calibration: Camera | None = None
        self.may_guess = False
        self.context = Context.of(settings, live=True)
        self._decode, self._drop = decode, drop
        self._clock, self._put_at = CameraClock[Item](can_wait=False), 0.0
        self._gate = StampGate[tuple[int, Item]](may_glitch=True)
        self._queue: deque[tuple[int, int, Item]] = deque(maxlen=settings.images.image_queue)
        self._run = 0  # how often time has gone back
        self._in_use: tuple[int, Camera | None] | None = None  # `context`'s run and calibration

    def __len__(self) -> int:
        return len(self._queue)

    @property
    def is_held(self) -> bool:
        """Whether frames wait for a calibration."""
        return self.calibration is None and not self.may_guess

    def put(
        self, stamp: int, image: Item, now: float, arrival: int = 0, pixels: object = None
    ) -> None:
        """Queue an image. If the queue is full, the oldest is dropped.

        `arrival` is its stamp if its own stands still, unless its `pixels` are repeated too.
        """
        self._put_at = now
        self._order(self._clock.admit(stamp, arrival, pixels, image), now)

    def take(self, now: float) -> Frame | None:
        """The oldest frame, if there is one and it is not held."""
        if now - self._put_at > _NO_MORE:
            self._order(self._clock.release(), now)
        for item in self._gate.release(now):
            self._append(*item)
        if not self._queue or self.is_held:
            return None
        run, stamp, image = self._queue.popleft()
        try:
            frame = replace(self._decode(image), stamp=stamp)
            if self._in_use != (run, self.calibration):
                self._use(run, choose_lens(self.calibration, None, *frame.image.shape[::-1]))
                self._in_use = (run, self.calibration)
            assert self.context.camera is not None
            return resized(frame, self.context.camera)
        except InputError as error:
            self._drop("unreadable", f"Dropped an image. {error}")
            return None

    def _order(self, images: Iterable[tuple[int, Item]], now: float) -> None:
        for stamp, image in images:
            for item in self._gate.admit(stamp, (stamp, image), now):
                if item is Notice.RESTARTED:
                    self._run += 1
                elif item is Notice.DROPPED:
                    text = "Dropped an image whose stamp is repeated or out of order."
                    self._drop("stamp", f"{text} If this goes on, check the camera's clock.")
                else:
                    self._append(*item)

    def _append(self, stamp: int, image: Item) -> None:
        if len(self._queue) == self._queue.maxlen and self.is_held:
            self._drop("waiting", "")
        elif len(self._queue) == self._queue.maxlen:
            text = "Images come faster than they are tracked, so the oldest are dropped."
            self._drop("slow", f"{text} Lower the camera's rate or size, or free a core.")
        self._queue.append((self._run, stamp, image))

    def _use(self, run: int, camera: Camera) -> None:
        """Start a new run, unless only the resolution has changed."""
        if self._in_use is not None and self.context.camera is not None:
            if run != self._in_use[0]:
                log.warning("Time has gone back: starting afresh.")
            elif not _same_lens(camera, self.context.camera):
                log.warning("The lens has changed: starting afresh.")
            else:
                return
        self.context = Context.of(self.settings, camera=camera, live=True)


def _same_lens(camera: Camera, running: Camera) -> bool:
    """Whether the two differ only in resolution, to within a pixel."""
    scaled = camera.resized(running.width, running.height)
    pinhole = {name: getattr(running, name) for name in ("fx", "fy", "cx", "cy")}
    near = all(abs(getattr(scaled, name) - value) < 1.0 for name, value in pinhole.items())
    return near and replace(scaled, **pinhole) == running
