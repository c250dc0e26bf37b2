"""Topics whose messages are the packets of a video stream, decoded by PyAV's FFmpeg."""

import re
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import numpy as np

from dun_slam.arrays import Grey
from dun_slam.errors import InputError
from dun_slam.files.limits import IMAGE_PIXELS
from dun_slam.files.text import excerpt

Tag = TypeVar("Tag")

_CODECS = {"h264": r"[hx]\.?264|avc", "hevc": r"[hx]\.?265|hevc", "vp9": "vp9", "libdav1d": "av1"}
"""FFmpeg's decoders, and how messages name their codecs or encoders: `libx264`, `hevc_nvenc`."""

_MAX_DELAY = 32  # packets, more than any decoder holds back
_NO_PICTURE = "It gives no picture: it is damaged, or comes before the stream's first key frame."


def codec_of(format: str) -> str:
    """The decoder for a message's `format` or `encoding`; empty if that names no video."""
    return next((name for name, names in _CODECS.items() if re.search(names, format.lower())), "")


class VideoStream(Generic[Tag]):
    """Each picture comes with the tag of its packet. A packet that gives none goes to `skip`."""

    def __init__(self, format: str, skip: Callable[[Tag, str], object]) -> None:
        if not (codec := codec_of(format)):
            raise InputError(f"Its codec {excerpt(format)} is not H.264, H.265, VP9 or AV1.")
        try:
            import av
        except ImportError as error:
            raise InputError("It is video, which needs PyAV. Run `pip install av`.") from error
        self._av: Any = av
        try:
            self._decoder = self._av.CodecContext.create(codec, "r")
        except ValueError as error:
            raise InputError(
                f"This PyAV has no {codec} decoder. Run `pip install -U av`."
            ) from error
        self._decoder.options = {"max_pixels": str(IMAGE_PIXELS)}
        self._decoder.thread_count = 1
        self._skip, self._count = skip, 0
        self._waiting: dict[int, Tag] = {}

    def decode(self, data: bytes, tag: Tag) -> Iterator[tuple[Tag, Grey]]:
        """The pictures that this packet completes, which may be those of earlier ones."""
        self._count += 1
        self._waiting[self._count] = tag
        if data:  # An empty packet would end the stream.
            packet = self._av.Packet(data)
            packet.pts = self._count
            yield from self._pictures(packet)
        if self._count - _MAX_DELAY in self._waiting:
            self._skip(self._waiting.pop(self._count - _MAX_DELAY), _NO_PICTURE)

    def finish(self) -> Iterator[tuple[Tag, Grey]]:
        """The pictures that the decoder still holds."""
        yield from self._pictures(None)
        for tag in self._waiting.values():
            self._skip(tag, _NO_PICTURE)

    def _pictures(self, packet: Any) -> Iterator[tuple[Tag, Grey]]:
        try:
            for frame in self._decoder.decode(packet):
                if frame.pts in self._waiting and not frame.is_corrupt:
                    grey = np.array(frame.to_ndarray(format="gray"), np.uint8, order="C")
                    yield self._waiting.pop(frame.pts), grey
        except self._av.error.FFmpegError:
            return
