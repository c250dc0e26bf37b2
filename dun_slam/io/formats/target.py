"""A target: known points in the first frame, which give MonoSLAM its scale and world frame."""

from pathlib import Path

from dun_slam.arrays import Floats
from dun_slam.errors import InputError
from dun_slam.files.tables import read_table

_MIN_POINTS, _MAX_POINTS = 4, 1000


def read_target(path: Path | str) -> Floats:
    """Rows (N, 5) of u, v in pixels and X, Y, Z in metres."""
    table = read_table(path, "target", "u v X Y Z")
    if not _MIN_POINTS <= len(table.values) <= _MAX_POINTS:
        raise InputError(
            f"{table.subject} has {len(table.values)} points. Give from {_MIN_POINTS} to "
            f"{_MAX_POINTS} rows of u v X Y Z: a pixel of the first frame, and that point's "
            "position in metres."
        )
    seen: dict[tuple[float, ...], int] = {}
    for row, values in enumerate(table.values.tolist()):
        first = seen.setdefault(tuple(values[2:]), row)
        if first != row:
            raise table.error(
                row, f"its X Y Z repeats line {table.lines[first]}. List each point once."
            )
    return table.values
