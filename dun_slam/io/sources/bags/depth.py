"""A bag's depth images: which topic holds them, and which of them goes with each frame."""

import logging
import re
from collections.abc import Iterator
from itertools import takewhile
from operator import eq
from typing import Any

from dun_slam.arrays import Floats, Grey
from dun_slam.errors import InputError
from dun_slam.io.sources.bags.decoding import decode
from dun_slam.io.sources.bags.storage import Message
from dun_slam.io.sources.depth import MAX_DEPTH_OFFSET, decode_depth, fit_depth

log = logging.getLogger(__name__)

_DEPTH = re.compile(r"depth(?![_-]?cam|ai)", re.IGNORECASE)
_IMAGE_STREAM = re.compile(r"/(rgb|color|colour|ir|infra\d?|left|right)(/|$)")
_REGISTERED = re.compile(r"registered|aligned")
_UNREADABLE = "Going on without a depth image of %s. %s"
_OTHER_FRAME = (
    "The depth on %s is in the frame %s, and the images in %s. "
    "Unless the two coincide, have the driver register the depth to the image."
)


def is_depth_topic(name: str) -> bool:
    """Whether the name is like /camera/depth/image_raw, and not like /depth_camera/image_raw."""
    return any(not _IMAGE_STREAM.search(name, found.end()) for found in _DEPTH.finditer(name))


def depth_topics(names: list[str], images: str) -> list[str]:
    """The depth topics that suit the topic `images` best: its own camera's, registered, and raw."""

    def rank(name: str) -> tuple[int, bool, bool]:
        common_levels = sum(takewhile(bool, map(eq, name.split("/"), images.split("/"))))
        return common_levels, bool(_REGISTERED.search(name)), "/compressed" not in name

    found = [name for name in names if is_depth_topic(name) and name != images]
    return [name for name in found if rank(name) == max(map(rank, found))]


class DepthStream:
    """Reads a depth topic alongside the frames, which must come in time order."""

    def __init__(self, topic: str, messages: Iterator[Message], quiet: bool) -> None:
        self._topic, self._messages = topic, messages
        self._window: list[tuple[int, Any]] = []
        self._quiet = quiet
        self._warned: set[str] = set()

    def at(self, stamp: int, image: Grey, frame_id: str) -> Floats | None:
        """The depth that is nearest in time to an image, if one is near enough and readable."""
        # One message more than is needed, so that one stamp far ahead does not stall the stream.
        while sum(at >= stamp for at, _ in self._window) < 2 and self._advance():
            self._window = self._window[-4:]
        when, value = min(self._window, key=lambda m: abs(m[0] - stamp), default=(stamp, None))
        if value is None or abs(when - stamp) > MAX_DEPTH_OFFSET:
            return None
        frames = value.header.frame_id.strip("/"), frame_id.strip("/")
        if all(frames) and frames[0] != frames[1]:
            self._warn_once(_OTHER_FRAME, *frames)
        try:
            return fit_depth(decode_depth(value), image.shape)
        except InputError as error:
            self._warn_once(_UNREADABLE, error)
            return None

    def _advance(self) -> bool:
        """Add the next readable message to the window. False if there is none."""
        for message in self._messages:
            try:
                self._window.append(decode(message))
                return True
            except InputError as error:
                self._warn_once(_UNREADABLE, error)
        return False

    def _warn_once(self, text: str, *values: object) -> None:
        if not self._quiet and text not in self._warned:
            log.warning(text, self._topic, *values)
        self._warned.add(text)
