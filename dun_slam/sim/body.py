"""The robot's body: it follows the drive, rides on the floor and sways."""

import math

import cv2
import numpy as np

from dun_slam.arrays import Floats
from dun_slam.sim.routes import RATE, TICKS, Drive, interpolate, smooth
from dun_slam.sim.world.floor import Floor

TRACK = 0.4
"""Metres between the wheels."""

_CASTER = 0.3  # metres behind their axle
_SUSPENSION = 0.03  # seconds over which tyres and springs smooth the floor
_SQUAT = math.radians(0.5)  # nose up, to 1 m/s² of acceleration
_SQUAT_LAG = 0.1  # seconds over which that builds up


class Body:
    """`base_link` in six degrees of freedom.

    `wobble` is its random roll and pitch, a row to a frame. With no `floor` it does not leave the
    plane z = 0, and the wobble is its only tilt.
    """

    def __init__(self, drive: Drive, wobble: Floats, floor: Floor | None) -> None:
        self._drive, self._wobble = drive, wobble
        self._ride = _ride(drive.poses, floor) if floor else np.zeros((2, 3))

    def world_T_base(self, times: Floats) -> Floats:
        """The poses (N, 3, 4) at times in seconds."""
        ride = interpolate(self._ride, times * RATE * TICKS)
        tilts = interpolate(self._wobble, times * RATE) + ride[:, 1:]
        poses = np.empty((len(times), 3, 4))
        for pose, (x, y, yaw), z, tilt in zip(
            poses, self._drive.at(times), ride[:, 0], tilts, strict=True
        ):
            turn, sway = (cv2.Rodrigues(np.array(v))[0] for v in ((0.0, 0.0, yaw), (*tilt, 0.0)))
            pose[:, :3], pose[:, 3] = turn @ sway, (x, y, z)
        return poses


def _ride(poses: Floats, floor: Floor) -> Floats:
    """Height, roll and pitch at each tick of a drive, on two wheels and a caster."""
    position, forward = poses[:, :2], np.column_stack((np.cos(poses[:, 2]), np.sin(poses[:, 2])))
    to_left = TRACK / 2 * forward[:, ::-1] * (-1.0, 1.0)
    left, right = floor.height(position + to_left), floor.height(position - to_left)
    axle, caster = (left + right) / 2, floor.height(position - _CASTER * forward)
    roll, pitch = np.arctan2(left - right, TRACK), np.arctan2(caster - axle, _CASTER)
    ride = _low_pass(np.column_stack((axle, roll, pitch)), _SUSPENSION)

    tick = 1.0 / (RATE * TICKS)
    speed = (np.gradient(position, tick, axis=0) * forward).sum(axis=1, keepdims=True)
    ride[:, 2:] -= _SQUAT * np.gradient(_low_pass(speed, _SQUAT_LAG), tick, axis=0)
    return ride


def _low_pass(rows: Floats, seconds: float) -> Floats:
    """Rows, one to a tick, smoothed as if they were held beyond both ends."""
    sigma = seconds * RATE * TICKS
    margin = round(4 * sigma)
    return smooth(np.pad(rows, ((margin, margin), (0, 0)), "edge"), sigma)[margin:-margin]
