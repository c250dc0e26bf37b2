"""The pictures and patches of a loaded map, kept out of memory until each is needed."""

import os
import weakref
from collections.abc import Callable
from functools import partial
from itertools import accumulate
from tempfile import TemporaryFile
from typing import Any, BinaryIO

from dun_slam.files.limits import MEBIBYTE

_MAX_IN_MEMORY = 8 * MEBIBYTE


class _SpilledBytes:
    """The next `size` bytes of a file, in a nameless temporary file.

    They are copied because somebody may write over the map while a robot is using it.
    """

    def __init__(self, source: BinaryIO, size: int) -> None:
        self._size, self._file = size, TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        for left in range(size, 0, -MEBIBYTE):
            self._file.write(source.read(min(left, MEBIBYTE)))
        self._file.flush()

    def __getitem__(self, part: slice) -> bytes:
        return os.pread(self._file.fileno(), part.stop - part.start, part.start)

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process gets the bytes themselves."""
        return bytes, (self[0 : self._size],)


def read_deferred(source: BinaryIO, sizes: list[int]) -> list[Callable[[], bytes]]:
    """For each of the file's next pieces, of these sizes, a function that returns its bytes."""
    start, total = source.tell(), sum(sizes)
    should_spill = total > _MAX_IN_MEMORY and hasattr(os, "pread")
    store: _SpilledBytes | bytes
    try:
        store = _SpilledBytes(source, total) if should_spill else source.read(total)
    except OSError:  # A robot's disk may be read-only.
        source.seek(start)
        store = source.read(total)
    parts = (slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True))
    return [partial(_piece, store, part) for part in parts]


def _piece(store: _SpilledBytes | bytes, part: slice) -> bytes:
    return store[part]
