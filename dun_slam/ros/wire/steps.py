"""A `Step` on the wire: its pose changes and its landmarks."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dun_slam.arrays import Floats
from dun_slam.errors import InputError
from dun_slam.files.text import excerpt
from dun_slam.records import NANOSECONDS, Guess, Pose, PoseChange, Sightings, Step
from dun_slam.ros.wire.messages import (
    NO_ESTIMATE,
    UNKNOWN_VARIANCE,
    PlanarOdometry,
    read_cloud,
    read_odometry,
    write_cloud,
    write_odometry,
)

UNKNOWN = UNKNOWN_VARIANCE * np.eye(3)

CHANGES_DEPTH = 20_000
"""Pose changes that may wait at either end of their topic: some three minutes' worth."""

_NAME = re.compile(r"(key)?frame_(-?[0-9]{1,19})")
_LAST_STAMP = 2**31 * NANOSECONDS  # A header has no room for more.
_HUGE = 1e12  # Squares and products of larger numbers could overflow.

_LANDMARK = np.dtype(
    [(name, "<f4") for name in ("x", "y", "z")]  # RViz reads no other type for these.
    + [("id", "<i4")]
    + [(name, "<f4") for name in ("var_x", "cov_xy", "var_y")]
)


class Part(NamedTuple):
    """One message about a frame: a pose change, a guess, or the dead-reckoned pose at its end."""

    stamp: int
    keyframe: bool
    change: PoseChange | None = None
    odom_T_base: Pose | None = None
    odom_covariance: Floats | None = None
    guess: Guess | None = None
    silent: bool = False


def frame_name(stamp: int, keyframe: bool = True) -> str:
    """What pose changes call the frame."""
    return f"keyframe_{stamp}" if keyframe else f"frame_{stamp}"


def is_frame_name(name: str) -> bool:
    """Whether it is of the form that `frame_name` gives."""
    return bool(_NAME.fullmatch(name))


def dead_reckoning(step: Step, odom_frame: str, child: str) -> PlanarOdometry:
    """The step's pose in the odom frame. Only a lost step's variances reach 9999."""
    assert step.odom_T_base is not None
    covariance = step.odom_covariance
    if (
        step.lost
        or covariance is None
        or not math.isfinite(sum(numbers := covariance.ravel().tolist()))
    ):
        covariance = UNKNOWN
    elif (largest := max(numbers)) > 0.5 * UNKNOWN_VARIANCE:
        covariance = covariance * (0.5 * UNKNOWN_VARIANCE / largest)
    return PlanarOdometry(step.stamp, odom_frame, child, step.odom_T_base, covariance)


def write_parts(step: Step, odom_frame: str, map_frame: str = "map") -> Iterator[bytes]:
    """The step's guess and its pose changes, and then the message that closes it."""
    child = frame_name(step.stamp, step.keyframe)
    if step.guess is not None:
        yield write_odometry(PlanarOdometry(step.stamp, map_frame, child, *step.guess))
    for change in step.changes:
        pose = change.base_T_frame
        covariance = _turned(_upper(change.covariance), pose[2])
        yield write_odometry(
            PlanarOdometry(step.stamp, frame_name(change.base), child, pose, covariance)
        )
    closing = dead_reckoning(step, odom_frame, child)
    yield write_odometry(closing, twist_covariance=NO_ESTIMATE if step.silent else None)


def read_part(data: bytes, odom_frame: str, map_frame: str = "map") -> Part:
    """One message of `odometry/pose_change`. Raises InputError if it cannot be used."""
    (_, parent, child, pose, covariance), has_no_twist = read_odometry(data)
    stamp, keyframe = parse_name(child)
    if parent == odom_frame:
        _check_numbers(pose, covariance)
        return Part(stamp, keyframe, None, pose, covariance, silent=has_no_twist)
    if parent == map_frame:
        _check_numbers(pose, covariance)
        return Part(stamp, keyframe, guess=Guess(pose, covariance))
    base, _ = parse_name(parent)
    return Part(stamp, keyframe, checked_change(base, pose, covariance))


def write_landmarks(step: Step, base_frame: str) -> bytes:
    """A message of `odometry/landmarks`, perhaps empty. Points of unknown height are at z = 0."""
    rows: NDArray[np.void] = np.empty(0, _LANDMARK)
    if (seen := step.sightings) is not None:
        rows = np.zeros(len(seen.ids), _LANDMARK)
        rows["id"] = seen.ids
        if seen.heights is not None:
            rows["z"] = np.where(np.isfinite(seen.heights), seen.heights, 0.0)
        rows["x"], rows["y"] = seen.values.T
        rows["var_x"], rows["cov_xy"], _, rows["var_y"] = seen.covariances.reshape(-1, 4).T
        rows = rows[np.isfinite(seen.values.sum(axis=1) + seen.covariances.sum(axis=(1, 2)))]
    return write_cloud(step.stamp, base_frame, rows)


def read_landmarks(data: bytes) -> tuple[int, Sightings]:
    """The stamp and the content of a message of `odometry/landmarks`."""
    names = ("id", "x", "y", "var_x", "cov_xy", "var_y")
    stamp, _, rows = read_cloud(data, names)
    table = np.array([rows[name] for name in names[1:]], np.float64).T
    covariances = np.ascontiguousarray(table[:, (2, 3, 3, 4)]).reshape(-1, 2, 2)
    ids, points = rows["id"].astype(np.int64), table[:, :2].copy()
    return stamp, Sightings(ids, points, covariances, heights=_read_heights(data))


def _read_heights(data: bytes) -> Floats | None:
    """The points' z, which an outside publisher may leave out."""
    try:
        heights: Floats = read_cloud(data, ("z",))[2]["z"].astype(np.float64)
    except InputError:
        return None
    return heights if np.isfinite(heights).all() else None


@lru_cache(16)
def parse_name(name: str) -> tuple[int, bool]:
    """A frame's stamp, and whether it is a keyframe."""
    match = _NAME.fullmatch(name)
    if match is None or abs(int(match[2])) >= _LAST_STAMP:
        raise InputError(
            f"Its frame {excerpt(name)} is neither the odom_frame nor named for a stamp. "
            "Name frames keyframe_<nanoseconds> or frame_<nanoseconds>."
        )
    return int(match[2]), bool(match[1])


def _check_numbers(pose: Pose, covariance: Floats) -> None:
    if not sum(map(abs, (*pose, *covariance.ravel().tolist()))) < _HUGE:
        raise InputError(
            "It holds a NaN, an infinity, a huge number or a quaternion of zeros. "
            "Check its publisher."
        )


def checked_change(base: int, pose: Pose, covariance: Floats) -> PoseChange:
    """A pose change, from one whose covariance is in the parent's axes."""
    _check_numbers(pose, covariance)
    a, b, c, d, e, f = upper = _upper(covariance)
    minor = a * d - b * b
    if min(a, minor, minor * f - a * e * e - d * c * c + 2.0 * b * c * e) <= 0.0:
        raise InputError(
            f"Its covariance of x, y, yaw is not positive definite (variances {a:g}, {d:g}, "
            f"{f:g}). Fill in elements 0, 7 and 35 at least."
        )
    return PoseChange(base, pose, _turned(upper, -pose[2]))


def _upper(covariance: Floats) -> tuple[float, ...]:
    """The upper triangle of its symmetric part."""
    (xx, xy, xw), (yx, yy, yw), (wx, wy, ww) = covariance.tolist()
    return xx, (xy + yx) / 2, (xw + wx) / 2, yy, (yw + wy) / 2, ww


def _turned(upper: tuple[float, ...], yaw: float) -> Floats:
    """R C Rᵀ for the rotation by `yaw`, written out: at this size NumPy's calls are the cost."""
    xx, xy, xw, yy, yw, ww = upper
    c, s = math.cos(yaw), math.sin(yaw)
    uu, vv = c * c * xx - 2 * c * s * xy + s * s * yy, s * s * xx + 2 * c * s * xy + c * c * yy
    uv, uw, vw = c * s * (xx - yy) + (c * c - s * s) * xy, c * xw - s * yw, s * xw + c * yw
    return np.array((uu, uv, uw, uv, vv, vw, uw, vw, ww)).reshape(3, 3)
