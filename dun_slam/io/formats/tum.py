"""Trajectories in the TUM format: rows of `t x y z qx qy qz qw`."""

import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.errors import InputError
from dun_slam.files.atomic import write_file
from dun_slam.files.tables import Table, format_stamp, parse_table
from dun_slam.files.text import read_text
from dun_slam.geometry import se2
from dun_slam.io.formats.topic_echo import parse_echo
from dun_slam.records import Trajectory

log = logging.getLogger(__name__)

_TIME = "t|time|timestamp|stamp"
# The last name of each column is EuRoC's, whose quaternion starts with w.
_SPATIAL = f"{_TIME} x|tx|prsrx y|ty|prsry z|tz|prsrz qx|qrsx qy|qrsy qz|qrsz qw|qrsw"
_PLANAR = "x y yaw|theta|heading|orientation"


def read_tum(path: Path | str, what: str = "trajectory") -> Trajectory:
    """Read poses into time order, with one pose a stamp.

    Rows of `t x y yaw` serve as well, and so does the CSV of an echoed topic.
    """
    table, poses = read_poses(path, what)
    return in_time_order(table.stamps(), poses, table.subject)


def read_poses(path: Path | str, what: str, untimed: bool = False) -> tuple[Table, Floats]:
    """A file's rows, and the pose (N, 7) of each. If `untimed`, rows may also be `x y yaw`."""
    layouts = [_SPATIAL, f"{_TIME} {_PLANAR}", *[_PLANAR] * untimed]
    lines, subject = read_text(path, what).split("\n"), f"The {what} {path}"
    try:
        table = parse_table(lines, subject, *layouts)
    except InputError:
        if (echoed := parse_echo(lines, subject)) is None:
            raise
        table = echoed
    values = table.values
    if not len(values):
        raise InputError(f"{table.subject} holds no poses. Each row must be: t x y z qx qy qz qw.")
    poses = values[:, 1:] if values.shape[1] == 8 else se2.to_spatial(values[:, -3:])

    lengths = np.linalg.norm(poses[:, 3:], axis=1)
    if len(bad := np.flatnonzero(abs(lengths - 1.0) > 0.1)):
        raise table.error(
            bad[0],
            f"the quaternion has length {lengths[bad[0]]:.3g}, not 1. "
            "Each row must be: t x y z qx qy qz qw.",
        )
    poses[:, 3:] /= lengths[:, None]
    return table, poses


def in_time_order(stamps: Ints, poses: Floats, subject: str) -> Trajectory:
    """The first pose of each stamp. `subject` starts the warning if there are others."""
    stamps, rows = np.unique(stamps, return_index=True)
    if repeats := len(poses) - len(rows):
        log.warning("%s repeats %d stamps; the first pose of each is used.", subject, repeats)
    return Trajectory(stamps, poses[rows])


def format_tum(trajectory: Trajectory, spell: Callable[[int], str] = format_stamp) -> str:
    """The text of a TUM file. `spell` writes each stamp, by default as exact seconds."""
    row = "%s %.7f %.7f %.7f %.9f %.9f %.9f %.9f\n"
    pairs = zip(trajectory.stamps.tolist(), trajectory.poses, strict=True)
    return "".join(row % (spell(stamp), *pose.tolist()) for stamp, pose in pairs)


def write_tum(path: Path | str, trajectory: Trajectory) -> None:
    """Write a TUM file atomically."""
    write_file(path, format_tum(trajectory))
