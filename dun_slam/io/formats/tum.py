"""Trajectories in the TUM format: rows of `t x y z qx qy qz qw`."""

import logging
from pathlib import Path

import numpy as np

from dun_slam.errors import InputError
from dun_slam.files.atomic import write_file
from dun_slam.files.tables import format_stamp, read_table
from dun_slam.geometry import se2
from dun_slam.records import NANOSECONDS, Trajectory

log = logging.getLogger(__name__)

_TIME = "t|time|timestamp|stamp"
# The last name of each column is EuRoC's, whose quaternion starts with w.
_SPATIAL = f"{_TIME} x|tx|prsrx y|ty|prsry z|tz|prsrz qx|qrsx qy|qrsy qz|qrsz qw|qrsw"
_PLANAR = "x y yaw|theta|heading|orientation"


def read_tum(path: Path | str, what: str = "trajectory", numbered: bool = False) -> Trajectory:
    """Read poses into time order, with one pose a stamp. Rows of `t x y yaw` serve as well.

    If `numbered`, so do rows of `x y yaw`, for the vertices 0, 1, 2 ... of a pose graph.
    """
    layouts = [_SPATIAL, f"{_TIME} {_PLANAR}", *([_PLANAR] if numbered else [])]
    table = read_table(path, what, *layouts)
    values = table.values
    if not len(values):
        raise InputError(f"{table.subject} holds no poses. Each row must be: t x y z qx qy qz qw.")
    stamps = np.arange(len(values)) * NANOSECONDS if values.shape[1] == 3 else table.stamps()
    poses = values[:, 1:] if values.shape[1] == 8 else se2.to_spatial(values[:, -3:])

    lengths = np.linalg.norm(poses[:, 3:], axis=1)
    if len(bad := np.flatnonzero(abs(lengths - 1.0) > 0.1)):
        raise table.error(
            bad[0],
            f"the quaternion has length {lengths[bad[0]]:.3g}, not 1. "
            "Each row must be: t x y z qx qy qz qw.",
        )
    poses[:, 3:] /= lengths[:, None]
    stamps, rows = np.unique(stamps, return_index=True)
    if repeats := len(poses) - len(rows):
        log.warning("%s repeats %d stamps; the first pose of each is used.", table.subject, repeats)
    return Trajectory(stamps, poses[rows])


def format_tum(trajectory: Trajectory) -> str:
    """The text of a TUM file, with exact stamps."""
    row = "%s %.7f %.7f %.7f %.9f %.9f %.9f %.9f\n"
    pairs = zip(trajectory.stamps.tolist(), trajectory.poses, strict=True)
    return "".join(row % (format_stamp(stamp), *pose.tolist()) for stamp, pose in pairs)


def write_tum(path: Path | str, trajectory: Trajectory) -> None:
    """Write a TUM file atomically."""
    write_file(path, format_tum(trajectory))
