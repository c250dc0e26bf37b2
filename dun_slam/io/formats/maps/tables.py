"""The plain arrays of a map file, one after another."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np

from dun_slam.arrays import Ints
from dun_slam.geometry.camera import Camera, UnknownCamera
from dun_slam.io.formats.maps.deferred import read_deferred
from dun_slam.mapping.tables import Table


class TableReader:
    """Takes tables from the next `left` bytes of a file."""

    def __init__(self, file: BinaryIO, left: int) -> None:
        self._file, self.left = file, left

    def take(self, dtype: np.dtype[Any], counts: Sequence[int] | Ints) -> list[Table]:
        """The next table, split into parts with these numbers of rows."""
        table = np.frombuffer(self._file.read(self._claim(counts, dtype.itemsize)), dtype)
        return np.split(table, np.cumsum(counts)[:-1])

    def take_deferred(self, sizes: Ints) -> list[Callable[[], bytes]]:
        """For each of the next pieces, a function that returns its bytes."""
        self._claim(sizes, 1)
        return read_deferred(self._file, sizes.tolist())

    def _claim(self, counts: Sequence[int] | Ints, itemsize: int) -> int:
        """The bytes that these rows take. They must be left, and count as read."""
        size = itemsize * sum(map(operator.index, counts))
        require(len(counts) and min(counts) >= 0 and size <= self.left, "a count")
        self.left -= size
        return size


def camera_of(entry: Mapping[str, Any]) -> Camera:
    """A lens from a header. One that was only a guess says `"unknown": true`."""
    fields = {**entry, "distortion": tuple(entry["distortion"])}
    return (UnknownCamera if fields.pop("unknown", False) else Camera)(**fields)


def require(condition: object, what: str) -> None:
    """Raise ValueError, naming `what` is inconsistent, unless the condition holds."""
    if not condition:
        raise ValueError(what)
