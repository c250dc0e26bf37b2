"""A preprocessed frame: what is worked out once from an image, for all who measure it."""

import math
from functools import cached_property

import cv2
import numpy as np

from dun_slam.arrays import Floats, Grey
from dun_slam.inference.order import median
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.seeding import CELLS
from dun_slam.vision.corners import find_corners
from dun_slam.vision.descriptors import Descriptors, describe
from dun_slam.vision.pyramid import FINER, build_pyramid, grey_levels

_FEWEST_CORNERS = 6


class Image:
    """`twist` is the body's while the rows were read, as far as that is known yet."""

    def __init__(self, optics: Optics, stamp: int, pixels: Grey) -> None:
        self.stamp, self.pixels, self._optics = stamp, pixels, optics
        self.pyramid = build_pyramid(optics.reduce(pixels))
        self.twist: Floats = np.zeros(6)

    @cached_property
    def half(self) -> Grey:
        """At half the working size, as a keyframe keeps it."""
        return np.asarray(cv2.convertScaleAbs(self.pyramid[1][0], None, 1 / FINER), np.uint8)

    @cached_property
    def descriptors(self) -> Descriptors:
        """Those of `half`."""
        return describe(self.half, self._optics.allowed)

    @cached_property
    def has_texture(self) -> bool:
        """Whether it shows more than noise, which loses half of its gradient with each level."""
        strengths = []
        for level in (grey_levels(self.pyramid, 1), grey_levels(self.pyramid, 2)):
            everywhere = np.ones(level.shape, np.uint8)
            corners = find_corners(level, everywhere, round(math.sqrt(level.size / CELLS)))
            if len(corners) < _FEWEST_CORNERS:
                return False
            strengths.append(np.sort(corners[:, 2]))
        fine, coarse = strengths
        return bool(coarse[-_FEWEST_CORNERS] > 0.55 * median(fine) + 0.25)
