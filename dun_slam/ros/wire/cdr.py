"""CDR, the form in which ROS 2 messages travel.

rclpy builds a Python object for every pose and point of a message, which for a path costs a hundred
times more than writing its bytes from an array. It also sends and receives plain bytes, so the
nodes use those for whatever comes once a frame. Each number is aligned to its own size, counted
from the end of a four-byte preamble that gives the byte order.
"""

import struct
from functools import lru_cache
from typing import Any

from numpy.typing import NDArray

from dun_slam.errors import InputError
from dun_slam.records import NANOSECONDS

PREAMBLE = b"\x00\x01\x00\x00"
"""Plain CDR, little-endian."""
STAMP_END = len(PREAMBLE) + 8
"""The bytes of a message that starts with a header, up to the end of its stamp."""

_SIZES = {"B": 1, "?": 1, "i": 4, "I": 4, "f": 4, "d": 8}
_STAMP = struct.Struct("<ii")
_CUT_SHORT = "The message is cut short. Check its publisher's message type."


def restamped(message: bytes, stamp: int) -> bytes:
    """A little-endian message that starts with a header, with another stamp in that."""
    return PREAMBLE + _STAMP.pack(*divmod(stamp, NANOSECONDS)) + message[STAMP_END:]


@lru_cache(64)
def _string(text: str) -> bytes:
    data = text.encode() + b"\0"
    return len(data).to_bytes(4, "little") + data


class Writer:
    """Appends the fields of a message, in the order of its definition."""

    def __init__(self) -> None:
        self._parts: list[Any] = [PREAMBLE]
        self._size = 0

    def numbers(self, code: str, *values: float) -> "Writer":
        """Values of one type, named by its `struct` code."""
        return self._append(struct.pack(f"<{len(values)}{code}", *values), _SIZES[code])

    def doubles(self, layout: str, *values: float) -> "Writer":
        """A run of doubles by a `struct` format, whose pad bytes stand for zeros."""
        return self._append(struct.pack("<" + layout, *values), 8)

    def string(self, text: str) -> "Writer":
        """Its length, its bytes and a closing zero."""
        return self._append(_string(text), 4)

    def header(self, stamp: int, frame: str) -> "Writer":
        """A `std_msgs/Header`."""
        return self._append(_STAMP.pack(*divmod(stamp, NANOSECONDS)) + _string(frame), 4)

    def array(self, values: NDArray[Any], alignment: int = 1) -> "Writer":
        """The memory of a little-endian array, which must not change before `done`."""
        return self._append(values.ravel().view("u1").data, alignment) if values.size else self

    def done(self) -> bytes:
        """The whole message."""
        return b"".join(self._parts)

    def _append(self, data: bytes | memoryview, alignment: int) -> "Writer":
        padding = -self._size % alignment
        self._parts += bytes(padding), data
        self._size += padding + len(data)
        return self


class Reader:
    """Takes the fields of a message, in the order of its definition."""

    def __init__(self, data: bytes) -> None:
        self._view = memoryview(data)[len(PREAMBLE) :]
        self._order = "<" if data[1:2] == b"\x01" else ">"
        self._at = 0

    def numbers(self, code: str, count: int) -> tuple[Any, ...]:
        """Values of one type, named by its `struct` code."""
        return self._unpack(f"{count}{code}", _SIZES[code] if count else 1)

    def doubles(self, layout: str) -> tuple[float, ...]:
        """A run of doubles by a `struct` format, whose pad bytes skip those that are not wanted."""
        return self._unpack(layout, 8)

    def number(self, code: str = "I") -> int:
        """One whole number: by default, the length of a sequence."""
        return int(self._unpack(code, _SIZES[code])[0])

    def octets(self) -> memoryview:
        """A `uint8[]`, not copied."""
        return self._take(*self._unpack("I", 4))

    def string(self) -> str:
        """A string, less its closing zero."""
        return str(self._take(*self._unpack("I", 4))[:-1], "utf-8", "replace")

    def header(self) -> tuple[int, str]:
        """The stamp and the frame of a `std_msgs/Header`."""
        seconds, nanoseconds, size = self._unpack("iiI", 4)
        return seconds * NANOSECONDS + nanoseconds, str(self._take(size)[:-1], "utf-8", "replace")

    def _unpack(self, layout: str, alignment: int) -> tuple[Any, ...]:
        layout, start = self._order + layout, self._at + -self._at % alignment
        self._at = start + struct.calcsize(layout)
        if self._at > len(self._view):
            raise InputError(_CUT_SHORT)
        return struct.unpack_from(layout, self._view, start)

    def _take(self, size: int) -> memoryview:
        self._at += size
        if self._at > len(self._view):
            raise InputError(_CUT_SHORT)
        return self._view[self._at - size : self._at]
