"""Things found on ceilings and walls, painted in metres onto a picture of reflectance."""

import math
from collections.abc import Callable

import cv2
import numpy as np

from dun_slam.arrays import Floats

TILE = 0.6
"""The side of a ceiling tile, in metres."""

LAMP = 7.0
"""The radiance of a lamp: far beyond what the exposure can hold."""


class Brush:
    """Paints shapes given in metres from the picture's corner, with soft edges."""

    def __init__(self, picture: Floats, texel: float) -> None:
        self.picture = picture
        self.texel = texel

    @classmethod
    def blank(cls, width: float, height: float, shade: float, texel: float) -> "Brush":
        """A brush on a new picture of one shade."""
        shape = (max(2, math.ceil(height / texel)), max(2, math.ceil(width / texel)))
        return cls(np.full(shape, shade, np.float32), texel)

    @property
    def size(self) -> tuple[float, float]:
        """The picture's width and height."""
        return self.picture.shape[1] * self.texel, self.picture.shape[0] * self.texel

    def box(self, x: float, y: float, width: float, height: float, shade: float) -> None:
        """A rectangle centred on x, y."""
        region, dx, dy = self._around(x, y, width / 2, height / 2)
        cover = self._inside(np.abs(dx) - width / 2) * self._inside(np.abs(dy) - height / 2)
        region += cover * (shade - region)

    def disc(self, x: float, y: float, radius: float, shade: float) -> None:
        """A filled circle."""
        region, dx, dy = self._around(x, y, radius, radius)
        region += self._inside(np.hypot(dx, dy) - radius) * (shade - region)

    def ring(self, x: float, y: float, radius: float, width: float, darkening: float) -> None:
        """A blurred circle that darkens what is under it."""
        region, dx, dy = self._around(x, y, radius + 3 * width, radius + 3 * width)
        region *= 1.0 - darkening * np.exp(-(((np.hypot(dx, dy) - radius) / width) ** 2))

    def _around(self, x: float, y: float, rx: float, ry: float) -> tuple[Floats, Floats, Floats]:
        """A view of the picture within rx, ry of a point, and its texels' offsets from it."""
        left, right, top, bottom = (
            max(0, math.floor(edge / self.texel) + margin)
            for edge, margin in ((x - rx, -1), (x + rx, 2), (y - ry, -1), (y + ry, 2))
        )
        region = self.picture[top:bottom, left:right]
        dx = (left + 0.5 + np.arange(region.shape[1])) * self.texel - x
        dy = (top + 0.5 + np.arange(region.shape[0])) * self.texel - y
        return region, dx, dy[:, None]

    def _inside(self, distance: Floats) -> Floats:
        """The share of a texel that a shape covers, from the signed distance to its edge."""
        return np.clip(0.5 - distance / self.texel, 0.0, 1.0)


def grain(shape: tuple[int, int], sigma: float, random: np.random.Generator) -> Floats:
    """Smooth noise of unit variance that wraps at its edges. `sigma` is in texels."""
    margin = math.ceil(4 * sigma)
    noise = np.pad(random.standard_normal(shape, np.float32), margin, "wrap")
    smooth = cv2.GaussianBlur(noise, (0, 0), sigma)[margin:-margin, margin:-margin]
    unit: Floats = (smooth - smooth.mean()) / smooth.std()
    return unit


def recessed_lamp(brush: Brush) -> None:
    """A luminaire that fills a tile: three tubes behind a louvre."""
    middle = TILE / 2
    brush.box(middle, middle, 0.56, 0.56, 0.45)
    brush.box(middle, middle, 0.53, 0.53, 0.8)
    for offset in (-0.17, 0.0, 0.17):
        brush.box(middle, middle + offset, 0.49, 0.115, LAMP)


def poster(brush: Brush, x: float, y: float, random: np.random.Generator) -> None:
    """A framed picture up to 0.6 m across, centred on x, y."""
    width, height = random.uniform(0.3, 0.6, 2)
    brush.box(x, y, width + 0.03, height + 0.03, 0.1)
    brush.box(x, y, width, height, random.uniform(0.6, 0.95))
    for dx, dy, across, down in random.uniform(-0.35, 0.35, (8, 4)):
        size = (0.02 + abs(across) * width * 0.7, 0.02 + abs(down) * height * 0.7)
        brush.box(x + dx * width, y + dy * height, *size, random.uniform(0.05, 0.6))


def bookshelf(brush: Brush, x: float, y: float, random: np.random.Generator) -> None:
    """A shelf 0.8 m long, centred on x, with its books standing at y."""
    brush.box(x, y - 0.015, 0.8, 0.03, 0.15)
    for offset in np.arange(-0.35, 0.36, 0.05):
        tall = random.uniform(0.12, 0.25)
        brush.box(x + offset, y + tall / 2, 0.042, tall, random.uniform(0.05, 0.95))


def _vent(brush: Brush, x: float, y: float) -> None:
    """A square diffuser. It fills its tile, wherever it was asked for."""
    for side in (0.5, 0.39, 0.28, 0.17):
        brush.box(TILE / 2, TILE / 2, side, side, 0.22)
        brush.box(TILE / 2, TILE / 2, side - 0.035, side - 0.035, 0.85)


def _grille(brush: Brush, x: float, y: float) -> None:
    brush.box(x, y, 0.3, 0.22, 0.55)
    brush.box(x, y, 0.285, 0.205, 0.88)
    for slot in range(-3, 4):
        brush.box(x, y + 0.026 * slot, 0.25, 0.013, 0.15)


def _sprinkler(brush: Brush, x: float, y: float) -> None:
    for radius, shade in ((0.042, 0.4), (0.034, 0.95), (0.02, 0.12), (0.007, 0.8)):
        brush.disc(x, y, radius, shade)


def _smoke_alarm(brush: Brush, x: float, y: float) -> None:
    brush.ring(x + 0.008, y + 0.005, 0.065, 0.014, 0.45)
    for radius, shade in ((0.065, 0.92), (0.042, 0.35), (0.032, 0.9)):
        brush.disc(x, y, radius, shade)
    brush.disc(x + 0.05, y, 0.006, 0.1)


def _speaker(brush: Brush, x: float, y: float) -> None:
    for radius, shade in ((0.115, 0.5), (0.108, 0.9), (0.092, 0.42), (0.03, 0.33)):
        brush.disc(x, y, radius, shade)


def _stain(brush: Brush, x: float, y: float) -> None:
    brush.ring(x, y, 0.09, 0.012, 0.16)
    brush.ring(x + 0.03, y - 0.02, 0.04, 0.03, 0.12)


FIXTURES: tuple[Callable[[Brush, float, float], None], ...] = (
    _vent, _grille, _sprinkler, _sprinkler, _smoke_alarm, _speaker, _stain,
)  # fmt: skip
"""Each paints itself around a point of a tile."""
