"""What landmarks are made of: corners, edges, and texture too faint for either.

Corners and edges are patches of the image itself, level 0. Faint texture, such as plaster's, is
lost in the noise and the lighting there. Its patches come from level 1, which is the image at half
size with the lighting taken out.
"""

import math
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from dun_slam.arrays import Floats, Grey, Ints
from dun_slam.geometry.camera import Camera
from dun_slam.vision.search import Matches, cut_patch, search

CORNER_WINDOW = 7
"""Pixels over which a corner's gradients are summed."""

_LEAST_SCORES = np.array((0.8, 0.6))  # The correlation that a match needs, at each level.
_LIGHTING = 2.0  # Pixels of level 1, as a Gaussian's sigma: what varies more slowly is lighting.
_GAIN = 16.0  # Of level 1, so that rounding to bytes loses nothing.
_BORDER = 12  # pixels
_FAINTEST = 3e-4  # In OpenCV's units: a gradient of about two grey levels a pixel.
_FAINTEST_EDGE = 3.0 * _FAINTEST
_NOISE_STRENGTH = 4e-4  # The corner strength that white noise of unit variance reaches at level 1.
_OVER_NOISE = 2.0  # Faint texture must be this many times as strong as that.
_ISOTROPY = 0.2  # Its weaker direction must have this share of the stronger, or it is an edge.
_SKIP = 4  # Rounds for which a window without a feature is skipped.


class Features(NamedTuple):
    """Where new landmarks are: `pixels` (N, 2) of level 0, and the levels of their patches."""

    pixels: Floats
    levels: Ints
    patches: list[Grey]


class Images:
    """One frame at both levels. Pixel p of level 1 lies at 2 p, and is computed only if needed."""

    def __init__(self, fine: Grey) -> None:
        self.fine = fine

    @cached_property
    def coarse(self) -> Grey:
        """Level 1."""
        return _detail(self.fine)

    @cached_property
    def noise(self) -> float:
        """The sigma of level 0's noise, from the median of its finest checker pattern."""
        upper, lower = self.fine[:-1:5].astype(np.float32), self.fine[1::5]
        checker = np.abs(np.diff(upper - lower)[:, ::5])
        # Whole grey levels make the median itself coarse, so it only sets aside the edges.
        return max(0.63 * float(checker[checker <= 4.0 * np.median(checker) + 1.0].mean()), 0.3)

    def at(self, level: int) -> Grey:
        """The image of a level."""
        return self.coarse if level else self.fine

    def cut(self, rows: list[tuple[int, int, int]]) -> Features:
        """The features at rows of u, v and level."""
        patches = [cut_patch(self.at(level), u >> level, v >> level) for u, v, level in rows]
        table = np.array(rows, np.int64).reshape(-1, 3)
        return Features(table[:, :2].astype(float), table[:, 2], patches)

    def search(
        self,
        patches: Grey,
        levels: Ints,
        warps: Floats,
        centres: Floats,
        ellipses: Floats,
        reach: float,
    ) -> Matches:
        """`vision.search` with each patch at its own level. All pixels are those of level 0."""
        coarse = self.coarse if levels.any() else self.fine
        return search(
            (self.fine, coarse), patches, levels, warps, centres, ellipses, reach, _LEAST_SCORES
        )


def _detail(image: Grey) -> Grey:
    half = cv2.pyrDown(image.astype(np.float32))
    lighting = cv2.GaussianBlur(half, (0, 0), _LIGHTING)
    return np.asarray(cv2.addWeighted(half, _GAIN, lighting, -_GAIN, 128.0, dtype=cv2.CV_8U))


class FeatureFinder:
    """Finds features where the view lacks landmarks. It looks at those windows alone."""

    def __init__(self, camera: Camera, wanted: int) -> None:
        self._wanted = wanted
        width, height = camera.width - 2 * _BORDER, camera.height - 2 * _BORDER
        self._spacing = 0.75 * math.sqrt(width * height / wanted)
        half = self._half = max(round(0.35 * self._spacing), 2)
        across, down = (
            np.linspace(_BORDER + half, _BORDER + side - half - 1, max(round(side / half / 1.6), 1))
            for side in (width, height)
        )
        centres = np.rint(across + 1j * down[:, None]).ravel()
        # A fisheye's image has corners where no ray lands.
        rim = centres[:, None] + (half + 2) * np.array((1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j))
        rays = camera.unproject(np.column_stack((rim.real.ravel(), rim.imag.ravel())))
        self._centres = centres[np.isfinite(rays).reshape(len(centres), -1).all(axis=1)]
        self._skipped = np.zeros(len(self._centres), np.int64)

    def find(self, images: Images, taken: Floats) -> list[tuple[int, int, int]]:
        """The u, v and level of features away from the pixels `taken`, emptiest places first."""
        self._skipped -= 1
        others = taken[:, 0] + 1j * taken[:, 1]
        room = np.abs(self._centres[:, None] - others).min(axis=1, initial=1e6)
        room[self._skipped > 0] = 0.0
        found: list[tuple[int, int, int]] = []
        while True:
            # Where only part of the view has texture, landmarks must stand closer together.
            short = len(taken) + len(found) < self._wanted
            window = int(room.argmax())
            if room[window] < self._spacing * (0.6 if short else 1.0):
                return found
            room[window] = 0.0
            feature = self._best(images, self._centres[window])
            if feature is None:
                self._skipped[window] = _SKIP
            else:
                found.append(feature)
                np.minimum(room, np.abs(self._centres - complex(*feature[:2])), out=room)

    def _best(self, images: Images, centre: complex) -> tuple[int, int, int] | None:
        """The u, v and level of the window's best corner, else of its texture, else of an edge."""
        weaker, stronger, origin = _eigenvalues(images.fine, centre, self._half)
        if weaker.max() > _FAINTEST:
            return (*_peak(weaker, origin), 0)
        weaker, other, coarse_origin = _eigenvalues(images.coarse, centre / 2, self._half // 2 - 1)
        weaker = np.where(weaker > _ISOTROPY * other, weaker, 0.0)
        if weaker.max() > _OVER_NOISE * _NOISE_STRENGTH * images.noise**2:
            u, v = _peak(weaker, coarse_origin)
            return 2 * u, 2 * v, 1
        if stronger.max() > _FAINTEST_EDGE:
            return (*_peak(stronger, origin), 0)
        return None


def _eigenvalues(image: Grey, centre: complex, half: int) -> tuple[Floats, Floats, tuple[int, int]]:
    """The structure tensor's two eigenvalues over a window, and the window's top left pixel."""
    rim = CORNER_WINDOW // 2 + 1
    u, v, reach = int(centre.real), int(centre.imag), half + rim
    window = image[v - reach : v + reach + 1, u - reach : u + reach + 1]
    values = np.asarray(cv2.cornerEigenValsAndVecs(window, CORNER_WINDOW, 3), np.float32)
    return values[rim:-rim, rim:-rim, 1], values[rim:-rim, rim:-rim, 0], (u - half, v - half)


def _peak(strengths: Floats, origin: tuple[int, int]) -> tuple[int, int]:
    row, column = divmod(int(strengths.argmax()), strengths.shape[1])
    return origin[0] + column, origin[1] + row
