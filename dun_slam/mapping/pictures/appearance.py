"""A keyframe's image and patches. A stored map's stay compressed, except for the few in use.

Neither ever changes, so copies of an atlas share them, and each is compressed only once.
"""

import zlib
from collections.abc import Callable
from functools import lru_cache

import cv2
import numpy as np

from dun_slam.arrays import Grey, Ints
from dun_slam.errors import InputError
from dun_slam.vision.patches import CUT
from dun_slam.vision.pyramid import LEVELS

Stored = Callable[[], bytes] | None
"""What fetches the compressed form from a loaded map."""

_QUALITY = (cv2.IMWRITE_JPEG_QUALITY, 80, cv2.IMWRITE_JPEG_OPTIMIZE, 1)
_SHAPE = (LEVELS, CUT, CUT)
_IN_USE = 64  # keyframes: several times the hosts of a local map's landmarks


class Picture:
    """A grey image of this `shape`. It serves recognition and the mosaic, so JPEG is enough."""

    def __init__(self, shape: tuple[int, ...], pixels: Grey | None, stored: Stored = None) -> None:
        self.shape, self._pixels, self._stored, self._jpeg = shape, pixels, stored, b""

    @classmethod
    def of(cls, pixels: Grey) -> "Picture":
        """One that keeps these pixels as they are."""
        return cls(pixels.shape, pixels)

    def pixels(self) -> Grey:
        """Do not write to them."""
        return _decoded(self) if self._pixels is None else self._pixels

    def packed(self) -> bytes:
        """As a JPEG file."""
        if self._stored is not None:
            return self._stored()
        if not self._jpeg:
            self._jpeg = cv2.imencode(".jpg", self.pixels(), _QUALITY)[1].tobytes()
        return self._jpeg


class Patches:
    """Those of `count` landmarks. Poses are measured with them, so they lose nothing."""

    def __init__(self, count: int, pixels: Grey | None, stored: Stored = None) -> None:
        self.count, self._pixels, self._stored, self._deflated = count, pixels, stored, b""

    @classmethod
    def of(cls, pixels: Grey) -> "Patches":
        """From an array (N, LEVELS, CUT, CUT)."""
        return cls(len(pixels), pixels)

    def pixels(self) -> Grey:
        """Do not write to them."""
        if self._stored is not None:
            return _inflated(self._stored, self.count)
        assert self._pixels is not None
        return self._pixels

    def packed(self, levels: Ints) -> bytes:
        """As a zlib stream, blank on the levels finer than those that they are found on."""
        if self._stored is not None:
            return self._stored()
        if not self._deflated:
            in_use = np.arange(LEVELS) >= levels[:, None]
            self._deflated = zlib.compress((self.pixels() * in_use[:, :, None, None]).tobytes())
        return self._deflated


@lru_cache(_IN_USE)
def _decoded(picture: Picture) -> Grey:
    pixels = cv2.imdecode(np.frombuffer(picture.packed(), np.uint8), cv2.IMREAD_GRAYSCALE)
    if pixels is None or pixels.shape != picture.shape:
        raise _damaged("a keyframe's image")
    return np.asarray(pixels, np.uint8)


@lru_cache(_IN_USE)
def _inflated(stored: Callable[[], bytes], count: int) -> Grey:
    size = count * LEVELS * CUT * CUT
    try:
        data = zlib.decompressobj().decompress(stored(), size + 1)
        return np.frombuffer(data, np.uint8).reshape(count, *_SHAPE)
    except (ValueError, zlib.error) as error:
        raise _damaged("a keyframe's patches") from error


def _damaged(what: str) -> InputError:
    return InputError(f"The map is damaged: {what} cannot be decoded. Restore a copy.")
