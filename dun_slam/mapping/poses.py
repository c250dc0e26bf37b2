"""Body poses as arrays: their rotations, their planar parts, and moving a map as a whole."""

from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry import se2
from dun_slam.inference.blocks import apply, mul, store, transpose
from dun_slam.jit import kernel, lean_kernel
from dun_slam.mapping.projection import plus, rotation_of, vector
from dun_slam.mapping.tables import YAW, X, Y, Z
from dun_slam.records import Pose


@kernel
def rotations(poses: Floats) -> Floats:
    """`map_R_base` (N, 3, 3) of body poses (N, 6)."""
    result = np.empty((len(poses), 3, 3))
    for k in range(len(poses)):
        store(result, k, rotation_of(poses[k]))
    return result


def rotation(pose: Floats) -> Floats:
    """`map_R_base` of one body pose."""
    return np.array(rotation_of(pose)).reshape(3, 3)


def turn_by(roll: float, pitch: float, yaw: float) -> Floats:
    """Rz(yaw) Ry(pitch) Rx(roll)."""
    return rotation(np.array((0.0, 0.0, 0.0, roll, pitch, yaw)))


def matrices(poses: Floats) -> Floats:
    """`map_T_base` (N, 4, 4) of body poses (N, 6)."""
    result = np.zeros((len(poses), 4, 4))
    result[:, :3, :3], result[:, :3, 3] = rotations(np.ascontiguousarray(poses)), poses[:, :3]
    result[:, 3, 3] = 1.0
    return result


@kernel
def matrix_between(a: Floats, b: Floats) -> Floats:
    """`a_T_b` (4, 4) of two body poses."""
    a_R_map, result = transpose(rotation_of(a)), np.zeros((4, 4))
    R, t = mul(a_R_map, rotation_of(b)), apply(a_R_map, plus(vector(b), vector(a), -1.0))
    for i in range(3):
        for j in range(4):
            result[i, j] = R[3 * i + j] if j < 3 else t[i]
    result[3, 3] = 1.0
    return result


def poses_of(T: Floats) -> Floats:
    """The inverse of `matrices`."""
    roll, yaw = np.arctan2(T[:, 2, 1], T[:, 2, 2]), np.arctan2(T[:, 1, 0], T[:, 0, 0])
    return np.column_stack((T[:, :3, 3], roll, -np.arcsin(np.clip(T[:, 2, 0], -1.0, 1.0)), yaw))


def planar(pose: Floats) -> Pose:
    """x, y and yaw."""
    x, y, _, _, _, yaw = pose.tolist()
    return x, y, yaw


def placed(where: Pose, attitude: Floats | None = None) -> Floats:
    """The body pose at a planar one: level, or with the height and tilt of another pose."""
    pose = np.zeros(6) if attitude is None else attitude.copy()
    pose[0], pose[1], pose[YAW] = where
    return pose


@lean_kernel
def fill_twist(before: Floats, after: Floats, seconds: float, twist: Floats) -> None:
    """The mean twist from one body pose to the next, for small tilts."""
    change = se2.between((before[X], before[Y], before[YAW]), (after[X], after[Y], after[YAW]))
    twist[X], twist[Y], twist[YAW] = se2.log(change)
    for axis in range(6):
        twist[axis] = (after[axis] - before[axis] if Z <= axis < YAW else twist[axis]) / seconds


@dataclass(frozen=True, eq=False)
class Similarity:
    """The correction that takes the body pose `before` to `after`, and scales all around it.

    Images fix where cameras are, so the scale applies to the cameras and not to the bodies.
    """

    before: Floats
    after: Floats
    scale: float = 1.0

    def apply(self, poses: Floats, cameras: Floats) -> Floats:
        """Corrected poses (N, 6), of bodies that carry their cameras at `cameras` (N, 3)."""
        start, end = rotation(self.before), rotation(self.after)
        turn, R = end @ start.T, rotations(np.ascontiguousarray(poses))
        eyes = poses[:, :3] + np.einsum("nij,nj->ni", R, cameras)
        eyes = (eyes - self.before[:3] - cameras @ start.T) * self.scale @ turn.T
        moved = np.empty((len(poses), 3, 4))
        moved[:, :, :3] = R = turn @ R
        moved[:, :, 3] = (
            eyes + self.after[:3] + cameras @ end.T - np.einsum("nij,nj->ni", R, cameras)
        )
        return poses_of(moved)
