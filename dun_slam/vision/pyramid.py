"""Image pyramids. Pixel p of level l lies at p * 2**l in the full image."""

import cv2
import numpy as np

from dun_slam.arrays import Floats, Grey

LEVELS = 4

Pyramid = tuple[Floats, ...]


def build_pyramid(image: Grey) -> Pyramid:
    """A pyramid in float32: rounding the coarse levels would drown faint texture."""
    levels: list[Floats] = [image.astype(np.float32, order="C")]
    for _ in range(LEVELS - 1):
        levels.append(np.asarray(cv2.pyrDown(levels[-1]), np.float32))
    return tuple(levels)
