"""Flat rectangles in the world. Every surface is one: a ceiling, a wall, the side of a beam."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from dun_slam.arrays import Floats, Ints

WHITE = 4096.0
"""The stored value of radiance 1, a white surface in ordinary light. Lamps are several times it."""

_LEVELS = 6
_TEXELS_A_PIXEL = 1.5
_FINEST_TEXEL = 0.002  # metres: bounds the memory that a long lens takes


def texel_size(focal_length: float, distance: float) -> float:
    """The side of a texel, in metres, for a surface that is seen from this far."""
    return max(1.0 / (_TEXELS_A_PIXEL * (focal_length / distance)), _FINEST_TEXEL)


def store(radiance: Floats) -> Ints:
    """Blur a painting as the lens would, at 1.5 texels a pixel, and quantise it."""
    blurred = cv2.GaussianBlur(radiance, (7, 7), 0.85, borderType=cv2.BORDER_REFLECT)
    return np.asarray(np.clip(blurred * WHITE, 0, 65535), np.uint16)


class Texture:
    """A stored painting with its mipmap. `texel` is in metres."""

    def __init__(self, stored: Ints, texel: float) -> None:
        self.levels, self.texel = [stored], texel
        while len(self.levels) < _LEVELS and min(self.levels[-1].shape) > 2:
            self.levels.append(np.asarray(cv2.pyrDown(self.levels[-1]), np.uint16))


@dataclass(frozen=True, eq=False)
class Panel:
    """The rows of `axes` point along the texture's rows, down it, and away from the viewer.

    `surface` is a texture, or one radiance for the whole panel. The back is invisible.
    """

    corner: Floats
    axes: Floats
    size: tuple[float, float]
    surface: Texture | float


class Mesh:
    """Panels as arrays, a row to each, with all their textures end to end in `atlas`.

    `levels` holds the start, width and height of each mipmap level, and zeros past the last.
    `radiances` is for the panels that have no texture. `low` and `high` bound each panel.
    """

    def __init__(self, panels: Sequence[Panel]) -> None:
        self.corners = np.array([panel.corner for panel in panels], float)
        self.axes = np.array([panel.axes for panel in panels], float)
        self.sizes = np.array([(*panel.size, 0.0) for panel in panels])
        sides = self.axes * self.sizes[:, :, None]
        self.low = self.corners + np.minimum(sides, 0.0).sum(axis=1)
        self.high = self.corners + np.maximum(sides, 0.0).sum(axis=1)

        self.texels, self.radiances = np.ones(len(panels)), np.zeros(len(panels))
        self.levels = np.zeros((len(panels), _LEVELS, 3), np.int64)
        pictures: list[Ints] = [np.zeros(2, np.uint16)]  # so that the atlas is never empty
        first_user: dict[Texture, int] = {}
        start = pictures[0].size
        for index, surface in enumerate(panel.surface for panel in panels):
            if not isinstance(surface, Texture):
                self.radiances[index] = surface
                continue
            self.texels[index] = surface.texel
            if first_user.setdefault(surface, index) != index:
                self.levels[index] = self.levels[first_user[surface]]
                continue
            for level, picture in enumerate(surface.levels):
                self.levels[index, level] = (start, *picture.shape[::-1])
                pictures.append(picture.ravel())
                start += picture.size
        flat = self._stored = np.concatenate(pictures).astype("<u2", copy=False)
        # Overlapping words: one fetch brings a texel and its right neighbour.
        self.atlas: Ints = np.ndarray(len(flat) - 1, "<u4", flat.data, strides=(2,))

    def move(self, index: int, corner: Floats, texture: Texture) -> None:
        """Shift one panel and give it another texture of the same size, leaving the rest alone."""
        for places in (self.low, self.high, self.corners):
            places[index] = corner + (places[index] - self.corners[index])
        for (start, width, height), picture in zip(
            self.levels[index], texture.levels, strict=False
        ):
            self._stored[start : start + width * height] = picture.ravel()
