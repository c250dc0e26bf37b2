"""CDR, the form in which ROS 2 messages travel.

rclpy builds a Python object for every pose and point of a message, which for a path costs a hundred
times more than writing its bytes from an array. It also sends and receives plain bytes, so the
nodes use those for whatever comes once a frame. Each number is aligned to its own size, counted
from the end of a four-byte preamble that gives the byte order.
"""

import struct
from typing import Any

from numpy.typing import NDArray

from dun_slam.errors import InputError
from dun_slam.records import NANOSECONDS

PREAMBLE = b"\x00\x01\x00\x00"
"""Plain CDR, little-endian."""

_SIZES = {"B": 1, "?": 1, "i": 4, "I": 4, "f": 4, "d": 8}


class Writer:
    """Appends the fields of a message, in the order of its definition."""

    def __init__(self) -> None:
        self._parts: list[Any] = [PREAMBLE]
        self._size = 0

    def numbers(self, code: str, *values: float) -> "Writer":
        """Values of one type, named by its `struct` code."""
        padding = -self._size % _SIZES[code]
        return self._append(struct.pack(f"<{padding}x{len(values)}{code}", *values))

    def string(self, text: str) -> "Writer":
        """Its length, its bytes and a closing zero."""
        data = text.encode() + b"\0"
        return self.numbers("I", len(data))._append(data)

    def header(self, stamp: int, frame: str) -> "Writer":
        """A `std_msgs/Header`."""
        return self.numbers("i", *divmod(stamp, NANOSECONDS)).string(frame)

    def array(self, values: NDArray[Any], alignment: int = 1) -> "Writer":
        """The memory of a little-endian array, which must not change before `done`."""
        if values.size:
            self._append(bytes(-self._size % alignment))
            self._append(values.ravel().view("u1").data)
        return self

    def done(self) -> bytes:
        """The whole message."""
        return b"".join(self._parts)

    def _append(self, data: bytes | memoryview) -> "Writer":
        self._parts.append(data)
        self._size += len(data)
        return self


class Reader:
    """Takes the fields of a message, in the order of its definition."""

    def __init__(self, data: bytes) -> None:
        self._view = memoryview(data)[len(PREAMBLE) :]
        self._order = "<" if data[1:2] == b"\x01" else ">"
        self._at = 0

    def numbers(self, code: str, count: int) -> tuple[Any, ...]:
        """Values of one type, named by its `struct` code."""
        size = _SIZES[code]
        self._at += -self._at % size if count else 0
        return struct.unpack(f"{self._order}{count}{code}", self._take(size * count))

    def number(self, code: str = "I") -> int:
        """One whole number: by default, the length of a sequence."""
        return int(self.numbers(code, 1)[0])

    def octets(self) -> memoryview:
        """A `uint8[]`, not copied."""
        return self._take(self.number())

    def string(self) -> str:
        """A string, less its closing zero."""
        return str(self.octets()[:-1], "utf-8", "replace")

    def header(self) -> tuple[int, str]:
        """The stamp and the frame of a `std_msgs/Header`."""
        seconds, nanoseconds = self.numbers("i", 2)
        return seconds * NANOSECONDS + nanoseconds, self.string()

    def _take(self, size: int) -> memoryview:
        taken = self._view[self._at : self._at + size]
        if len(taken) < size:
            raise InputError("The message is cut short. Check its publisher's message type.")
        self._at += size
        return taken
