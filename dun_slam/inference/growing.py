"""An array that grows a row at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray


class Growing:
    """Rows of one shape, appended in constant time. `rows` is a view of those in use."""

    def __init__(self, *shape: int, dtype: DTypeLike = np.float64) -> None:
        self._room: NDArray[Any] = np.empty((8, *shape), dtype)
        self.rows: NDArray[Any] = self._room[:0]

    def __len__(self) -> int:
        return len(self.rows)

    def append(self, value: ArrayLike) -> None:
        """Add a row. Views taken earlier may stop following the array."""
        self._resize(len(self.rows) + 1)[-1] = value

    def extend(self, rows: Sequence[Any] | NDArray[Any]) -> None:
        """Add one or more rows."""
        count = len(self.rows)
        self._resize(count + len(rows))[count:] = rows

    def grow(self) -> NDArray[Any]:
        """Add a row that the caller will fill in, and return all the rows."""
        return self._resize(len(self.rows) + 1)

    def replace(self, rows: NDArray[Any]) -> None:
        """Hold these rows instead."""
        self._resize(len(rows))[:] = rows

    def _resize(self, count: int) -> NDArray[Any]:
        if count > len(self._room):
            self._room = np.empty((2 * count, *self._room.shape[1:]), self._room.dtype)
            self._room[: len(self.rows)] = self.rows
        self.rows = self._room[:count]
        return self.rows
