"""The plain arrays of a map file, one after another."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dun_slam.arrays import Ints
from dun_slam.geometry.camera import Camera, UnknownCamera
from dun_slam.mapping.tables import Table


class Reader:
    """Takes tables from a file's bytes, from `offset` on."""

    def __init__(self, data: NDArray[np.uint8]) -> None:
        self._data, self.offset = data, 0

    def take(self, dtype: np.dtype[Any], counts: Sequence[int] | Ints) -> list[Table]:
        """The next table, in runs of these lengths."""
        require(len(counts) and all(0 <= count <= len(self._data) for count in counts), "a count")
        table = np.frombuffer(self._data.data, dtype, sum(counts), self.offset)
        self.offset += table.nbytes
        return np.split(table, np.cumsum(counts)[:-1])


def camera_of(entry: Mapping[str, Any]) -> Camera:
    """A lens from a header. One that was only a guess says `"unknown": true`."""
    fields = {**entry, "distortion": tuple(entry["distortion"])}
    return (UnknownCamera if fields.pop("unknown", False) else Camera)(**fields)


def require(condition: object, what: str) -> None:
    """Raise ValueError, naming `what` is inconsistent, unless the condition holds."""
    if not condition:
        raise ValueError(what)
