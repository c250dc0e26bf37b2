"""What folders, videos and bags have in common: frames, with the bad ones counted."""

import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

from dun_slam.config.nodes import FrameNames
from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import load_calibration
from dun_slam.records import Frame, Trajectory

log = logging.getLogger(__name__)

_WARNINGS = 3
"""Skipped frames of one kind that get a warning each. The rest are only counted."""


class Recording(ABC):
    """Iterates over frames as they are stored. Each iteration starts from the beginning.

    `count` is the number of frames to expect, if known. `camera` is the calibration that came with
    them, if any, and `topic` their topic in a bag. `skipped` counts the frames left out so far.
    Frames come `with_depth` if there is any; clear that to save the time of decoding it.
    `has_only_twists` says that the last `odometry` was added up from speeds.
    """

    is_video = False
    """Whether its `topic` carries the packets of a video stream."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.count: int | None = None
        self.topic = ""
        self.with_depth = self.has_only_twists = False
        self._skips: Counter[str] = Counter()
        self._first_fault = ""
        self._quiet = False

    @cached_property
    def camera(self) -> Camera | None:
        """The calibration recorded with the images. Raises InputError if it is unusable."""
        return None

    def lens(self, calibration: str) -> Camera | None:
        """The `calibration` if one is given, and otherwise the recording's own."""
        return load_calibration(calibration, self.topic) if calibration else self.camera

    @property
    def skipped(self) -> int:
        """How many frames were unreadable or out of order."""
        return self._skips.total()

    def orient_for(self, lens: Camera | None) -> None:
        """If the pictures can be read in more than one way, choose that which this lens is for."""
        return

    def odometry(self, topic: str, frames: FrameNames | None = None) -> Trajectory:
        """The poses on a `nav_msgs/Odometry` topic, or those of the base on `/tf`."""
        raise InputError(
            f"The wheel odometry {topic} is not a file, and {self.path} is not a bag with topics. "
            "Give a TUM file, or --wheel-odometry '' for none."
        )

    def first(self, select: Callable[["Recording"], Iterator[Frame]] = iter) -> Frame:
        """The first frame that `select` gives, with no warnings. Raises InputError if none does."""
        self._quiet = True
        try:
            return next(select(self))
        finally:
            self._quiet = False

    def __iter__(self) -> Iterator[Frame]:
        self._skips.clear()
        self._first_fault = ""
        empty = True
        for frame in self._frames():
            empty = False
            yield frame
        if empty:
            cause = self._first_fault or "It is empty, or is not what its name says."
            raise InputError(f"No frame of {self.path} can be read. {cause}")

    def skip(self, kind: str, frame: str, cause: object) -> None:
        """Count a frame as left out, and say why unless that has been said enough."""
        self._skips[kind] += 1
        self._first_fault = self._first_fault or str(cause)
        if self._skips[kind] <= _WARNINGS and not self._quiet:
            more = " More of these are only counted." * (self._skips[kind] == _WARNINGS)
            log.warning("Skipped %s. %s%s", frame, cause, more)

    @abstractmethod
    def _frames(self) -> Iterator[Frame]:
        """The readable frames as they are stored. The others go to `skip`."""
