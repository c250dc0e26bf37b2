"""The state's layout, and how the camera's 13 numbers move.

Position and velocity are in the map's axes, and angular velocity is in the camera's. The
quaternion lives beside the filter, which holds its three-number error instead:
truth = Exp(error) * estimate. So the covariance has 12 rows for the camera and is never singular.
"""

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry import so3
from dun_slam.geometry.so3 import Quaternion
from dun_slam.jit import kernel

POSITION, TURN, VELOCITY, SPIN = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 12)
CAMERA = 12
"""The states that move."""
READOUT, PLANE, MOUNT_TILT = 12, 13, 14
"""Constants, which only a ceiling prior estimates: the seconds from the image's top row to its
bottom, the z of the ceiling in view, and two angles by which the given mount's tilt is wrong."""
LANDMARKS = 16
"""Where the first landmark's states start."""


def camera_covariance(position: float, turn: float, depth: float) -> Floats:
    """For a camera known to these sigmas, whose speed is unknown, in a scene this far away."""
    return np.diag(np.repeat((position, turn, 0.2 * depth, 1.0), 3) ** 2)


@kernel
def constant_velocity(
    mean: Floats, map_q_camera: Quaternion, dt: float, linear: float, angular: float
) -> tuple[Floats, Quaternion, Floats, Floats]:
    """The camera's mean and quaternion after `dt`, with the Jacobian and noise (12, 12).

    r += v dt and q = q × q(ω dt). Unknown accelerations, with standard deviations `linear` and
    `angular`, act throughout the step.
    """
    turn = (mean[9] * dt, mean[10] * dt, mean[11] * dt)
    map_R_camera, spin_to_turn = so3.to_matrix(map_q_camera), so3.left_jacobian(turn)
    moved, jacobian = np.zeros(CAMERA), np.zeros((CAMERA, CAMERA))
    by_acceleration = np.zeros((CAMERA, 6))
    for i in range(CAMERA):
        moved[i], jacobian[i, i] = mean[i], 1.0
    for i in range(3):
        moved[i] += mean[6 + i] * dt
        jacobian[i, 6 + i] = dt
        by_acceleration[i, i], by_acceleration[6 + i, i] = 0.5 * linear * dt * dt, linear * dt
        by_acceleration[9 + i, 3 + i] = angular * dt
        for j in range(3):
            for k in range(3):
                jacobian[3 + i, 9 + j] += map_R_camera[i, k] * spin_to_turn[k, j] * dt
            by_acceleration[3 + i, 3 + j] = 0.5 * angular * dt * jacobian[3 + i, 9 + j]
    noise = np.zeros((CAMERA, CAMERA))
    for i in range(CAMERA):
        for j in range(CAMERA):
            for k in range(6):
                noise[i, j] += by_acceleration[i, k] * by_acceleration[j, k]
    return moved, so3.multiply(map_q_camera, so3.exp(turn)), jacobian, noise
