"""A camera under one level plane, for tests that make their own matches or flatten an image."""

import numpy as np

from dun_slam.mapping.optics import Optics


class CeilingView:
    """Between pixels and points of the plane, given as x and y in `base_link`."""

    def __init__(self, camera, rig):
        self._optics, self._rise = Optics(camera, rig.mount), rig.rise()

    def to_pixels(self, points):
        offsets = points - self._optics.position[:2]
        return self._optics.pixels(np.column_stack((offsets, np.full(len(points), self._rise))))

    def to_points(self, pixels):
        return self._optics.rays(pixels)[:, :2] * abs(self._rise) + self._optics.position[:2]
