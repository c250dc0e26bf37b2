"""Rigid motions of the plane. Twists are (vx, vy, turn), in the order of poses.

The functions on single poses run in plain Python and inside kernels alike.
"""

import math

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.jit import helper
from dun_slam.records import Pose

IDENTITY: Pose = (0.0, 0.0, 0.0)


@helper
def wrap(angle: float) -> float:
    """The same angle in [-pi, pi). Also takes an array."""
    return (angle + math.pi) % (2.0 * math.pi) - math.pi


@helper
def compose(a_T_b: Pose, b_T_c: Pose) -> Pose:
    """`a_T_c`."""
    c, s = math.cos(a_T_b[2]), math.sin(a_T_b[2])
    return (
        a_T_b[0] + c * b_T_c[0] - s * b_T_c[1],
        a_T_b[1] + s * b_T_c[0] + c * b_T_c[1],
        wrap(a_T_b[2] + b_T_c[2]),
    )


@helper
def between(a_T_b: Pose, a_T_c: Pose) -> Pose:
    """`b_T_c`."""
    c, s = math.cos(a_T_b[2]), math.sin(a_T_b[2])
    x, y = a_T_c[0] - a_T_b[0], a_T_c[1] - a_T_b[1]
    return (c * x + s * y, c * y - s * x, wrap(a_T_c[2] - a_T_b[2]))


@helper
def inverse(a_T_b: Pose) -> Pose:
    """`b_T_a`."""
    return between(a_T_b, (0.0, 0.0, 0.0))


@helper
def exp(twist: Pose) -> Pose:
    """Where a constant twist leads in unit time."""
    vx, vy, turn = twist[0], twist[1], twist[2]
    half = 0.5 * turn
    chord = 1.0 - half * half / 6.0 if abs(half) < 1e-4 else math.sin(half) / half
    c, s = chord * math.cos(half), chord * math.sin(half)
    return (c * vx - s * vy, s * vx + c * vy, wrap(turn))


@helper
def log(pose: Pose) -> Pose:
    """The shortest twist that leads to `pose`."""
    half = 0.5 * wrap(pose[2])
    c = 1.0 - half * half / 3.0 if abs(half) < 1e-4 else half / math.tan(half)
    return (c * pose[0] + half * pose[1], c * pose[1] - half * pose[0], 2.0 * half)


@helper
def adjoint(pose: Pose) -> Floats:
    """The matrix Ad with pose * Exp(twist) = Exp(Ad twist) * pose."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    return np.array(((c, -s, float(pose[1])), (s, c, -float(pose[0])), (0.0, 0.0, 1.0)))


def rotate_covariance(covariance: Floats, yaw: float) -> Floats:
    """Take a covariance of x, y, yaw from the axes of a pose with this yaw to its parent's."""
    rotation = adjoint((0.0, 0.0, yaw))
    return rotation @ covariance @ rotation.T


def transform(a_T_b: Pose, points: Floats) -> Floats:
    """Take points (N, 2) from b to a."""
    c, s = math.cos(a_T_b[2]), math.sin(a_T_b[2])
    return np.asarray(points @ np.array(((c, s), (-s, c))) + a_T_b[:2])


def as_pose(row: Floats) -> Pose:
    """A row of x, y, yaw as a `Pose`."""
    return (float(row[0]), float(row[1]), float(row[2]))


def to_spatial(poses: Floats) -> Floats:
    """Rows of x, y, yaw as rows of x, y, z, qx, qy, qz, qw."""
    rows = np.zeros((len(poses), 7))
    rows[:, :2] = poses[:, :2]
    rows[:, 5] = np.sin(poses[:, 2] / 2)
    rows[:, 6] = np.cos(poses[:, 2] / 2)
    return rows


def from_spatial(rows: Floats) -> Floats:
    """Rows of x, y, z, qx, qy, qz, qw as rows of x, y and the heading of the x axis."""
    qx, qy, qz, qw = rows[:, 3:].T
    yaw = np.arctan2(2 * (qw * qz + qx * qy), qw**2 + qx**2 - qy**2 - qz**2)
    return np.column_stack((rows[:, :2], yaw))
