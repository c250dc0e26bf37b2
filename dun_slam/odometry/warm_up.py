"""Compiles or loads every kernel of the odometry, by driving it under a random texture."""

import cv2
import numpy as np

from dun_slam.config.context import Context
from dun_slam.geometry.camera import Camera
from dun_slam.odometry.odometry import Odometry
from dun_slam.records import NANOSECONDS, Frame

_CAMERA = Camera(240, 160, 160.0, 160.0, 119.5, 79.5)
_SHIFTS = (0, 2, 4, 6, 8, 10, 40, None, None, 330, 332, 334)
"""Pixels: a few steps, one that must be searched for, darkness, and a place apart from the map."""


def warm_up_odometry() -> None:
    """So that no frame waits for the compiler."""
    noise = np.random.default_rng(0).integers(0, 256, (54, 200), np.uint8)
    texture = np.asarray(cv2.resize(noise, (600, 160), interpolation=cv2.INTER_CUBIC), np.uint8)
    odometry = Odometry(Context({"ceiling_height": 2.0}, _CAMERA))
    odometry.sighting = True
    for count, shift in enumerate(_SHIFTS):
        image = 0 * texture[:, :240] if shift is None else texture[:, shift : shift + 240]
        odometry.track(Frame(count * NANOSECONDS // 30, image))
    odometry.close()
    paper = Odometry(Context({"ceiling_height": 2.0, "odometry.method": "paper"}, _CAMERA))
    for count in range(2):
        paper.track(Frame(count, texture[:, :240]))
