"""What the three kinds of bag file share: topics, messages, records and decompression."""

import bz2
import logging
import struct
import sys
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import lz4.frame

from dun_slam.errors import InputError
from dun_slam.files.limits import MEBIBYTE, RECORD_BYTES
from dun_slam.files.text import excerpt

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

log = logging.getLogger(__name__)

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
DECOMPRESSORS: dict[str, Any] = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}


class CorruptBag(Exception):
    """The file cannot be parsed from here on. The records before this point are valid."""


_READ_ERRORS = (CorruptBag, struct.error, KeyError, OSError)
"""What parsing a damaged file can raise: a short record, a missing field, a bad offset."""


@dataclass(frozen=True)
class Topic:
    """`type` is as in sensor_msgs/msg/Image, and `serialisation` is cdr or ros1 if it is ROS's."""

    name: str
    type: str
    serialisation: str

    @classmethod
    def of(cls, name: str, type: str, serialisation: str) -> "Topic":
        """A topic with its names spelled in ROS 2's way."""
        package, _, message = type.replace("/msg/", "/").partition("/")
        return cls("/" + name.strip("/"), f"{package}/msg/{message}", serialisation)


class Message(NamedTuple):
    """A serialised message, and when it was recorded, in nanoseconds."""

    topic: Topic
    time: int
    data: bytes


class Storage(ABC):
    """One file of a bag, read from `path` and called `name` in messages."""

    def __init__(self, path: Path, name: str) -> None:
        self.path = path
        self.name = name
        self._warned = False

    @abstractmethod
    def topics(self) -> Counter[Topic]:
        """How many messages each topic has."""

    @abstractmethod
    def messages(self, topic: str) -> Iterator[Message]:
        """One topic's complete messages, in the order of recording."""

    def warn(self, cause: object) -> None:
        """Say, once, that part of the file is lost."""
        if not self._warned:
            self._warned = True
            reason = cause if not isinstance(cause, struct.error | KeyError) else "a broken record"
            log.warning(
                "The bag file %s is cut short or damaged (%s). Using what is whole.",
                *(self.name, reason),
            )


class RecordFile(Storage):
    """A file that is a sequence of records, with an index at its end unless it was cut short.

    Channels that are known from the index survive the loss of the chunk that defines them.
    """

    def __init__(self, path: Path, name: str) -> None:
        super().__init__(path, name)
        self._channels: dict[int | bytes, Topic] = {}

    def topics(self) -> Counter[Topic]:
        try:
            with self.path.open("rb") as file:
                if counts := self._read_index(file):
                    return counts
        except (*_READ_ERRORS, ValueError, OverflowError):
            pass  # The index is only a shortcut. Scanning the file finds and reports the damage.
        return Counter(message.topic for message in self._scan(None))

    def messages(self, topic: str) -> Iterator[Message]:
        return (message for message in self._scan(topic) if message.topic.name == topic)

    def _scan(self, wanted: str | None) -> Iterator[Message]:
        with self._up_to_damage(), self.path.open("rb") as file:
            yield from self._read_messages(file, wanted)

    @contextmanager
    def _up_to_damage(self) -> Iterator[None]:
        """Damage ends the block with a warning."""
        try:
            yield
        except _READ_ERRORS as failure:
            self.warn(failure)

    @abstractmethod
    def _read_index(self, file: BinaryIO) -> Counter[Topic]:
        """The counts that the index gives, if it gives any."""

    @abstractmethod
    def _read_messages(self, file: BinaryIO, wanted: str | None) -> Iterator[Message]:
        """Every message. Only those of the `wanted` topic need to carry their data."""


class ByteReader:
    """Reads a file or a chunk, and checks each length against what is left before using it."""

    def __init__(self, stream: BinaryIO, start: int = 0) -> None:
        self._stream = stream
        self.left = stream.seek(0, 2) - start
        stream.seek(start)

    def take(self, size: int, keep: bool = True) -> bytes:
        """The next `size` bytes, or none if they are only to be skipped."""
        if not 0 <= size <= self.left:
            raise CorruptBag("it ends inside a record")
        if keep and size > RECORD_BYTES:
            raise CorruptBag(f"a record is over the limit of {RECORD_BYTES // MEBIBYTE} MiB")
        self.left -= size
        if keep:
            return self._stream.read(size)
        self._stream.seek(size, 1)
        return b""

    def numbers(self, layout: str) -> tuple[int, ...]:
        """Little-endian integers, by their `struct` codes."""
        return struct.unpack("<" + layout, self.take(struct.calcsize("<" + layout)))

    def sized(self) -> bytes:
        """Bytes that follow their own 32-bit length."""
        return self.take(self.numbers("I")[0])

    def text(self) -> str:
        """Text that follows its own 32-bit length."""
        return self.sized().decode(errors="replace")


def decompress(data: bytes, method: str, size: int = 0) -> bytes:
    """As much as `data` holds, but no more than the declared `size` (if any) or the limit."""
    if method not in DECOMPRESSORS:
        raise InputError(
            f"The bag is compressed with {excerpt(method)}, which is unknown. "
            "Convert it to zstd, lz4, bz2 or no compression."
        )
    if size > RECORD_BYTES:
        raise CorruptBag(f"a chunk is over the limit of {RECORD_BYTES // MEBIBYTE} MiB")
    decompressor = DECOMPRESSORS[method]()
    parts, room = [], size or RECORD_BYTES
    try:
        while room > 0 and not decompressor.eof:
            parts.append(decompressor.decompress(data, min(room, 16 * MEBIBYTE)))
            data, room = b"", room - len(parts[-1])
            if not parts[-1]:
                break
    except (zstd.ZstdError, RuntimeError, OSError) as error:
        raise CorruptBag(f"its {method} data is broken") from error
    return b"".join(parts)
