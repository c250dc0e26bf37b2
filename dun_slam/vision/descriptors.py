"""Binary descriptors that recognise a piece of ceiling at any heading.

The ceiling's distance does not change, so ORB runs at one scale.
"""

from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from dun_slam.arrays import Floats, Grey, Ints
from dun_slam.jit import intrinsic, kernel, types

_COUNT = 600
_SIDE = 31
MATCH_BITS = 80
"""Of 256 bits, the most that may differ in a match. Unrelated descriptors differ in about 110."""
_TWIN_BITS = 45
_TWIN_QUERIES = 96
_SIGNATURE = 192


@dataclass(frozen=True, eq=False)
class Descriptors:
    """Pixels (N, 2) and their 256 bits, as four rows (4, N) of 64."""

    pixels: Floats
    bits: Ints

    def signature(self) -> Ints:
        """The bits of the most distinct few, which are enough to rank places by."""
        return self.bits[:, :_SIGNATURE].copy()


def describe(image: Grey, allowed: Grey, zoom: float = 1.0) -> Descriptors:
    """Describe the image where `allowed` is not zero, the most distinct points first.

    Contrast is evened out first, or a lamp's edge would take every point from the faint tiles.
    With a `zoom`, the bits are those that a camera with so many times the focal length would find.
    """
    if zoom != 1.0:
        blend = cv2.INTER_AREA if zoom < 1.0 else cv2.INTER_LINEAR
        image = np.asarray(cv2.resize(image, None, None, zoom, zoom, blend))
        allowed = np.asarray(cv2.resize(allowed, image.shape[::-1], None, 0, 0, cv2.INTER_NEAREST))
    grey = image.astype(np.float32)
    detail = cv2.GaussianBlur(grey, (5, 5), 0.8) - cv2.blur(grey, (11, 11))
    even = cv2.convertScaleAbs(detail / (cv2.blur(np.abs(detail), (15, 15)) + 0.5), None, 36, 128)
    orb = cv2.ORB.create(_COUNT, nlevels=1, edgeThreshold=_SIDE // 2 + 1, patchSize=_SIDE)
    points, rows = orb.detectAndCompute(even, allowed)
    if not points:
        return Descriptors(np.empty((0, 2), np.float32), np.empty((4, 0), np.uint64))
    order = np.argsort([-point.response for point in points], kind="stable")
    pixels = (np.asarray(cv2.KeyPoint.convert(points))[order] + 0.5) / zoom - 0.5
    return Descriptors(pixels, np.ascontiguousarray(np.asarray(rows)[order].view(np.uint64).T))


def count_twins(queries: Ints, known: Ints) -> int:
    """How many of the most distinct queries have a twin: a match that chance seldom gives."""
    return len(match_bits(queries, known, _TWIN_QUERIES, _TWIN_BITS))


def _count_bits(_context: Any, _word: Any) -> Any:
    """The processor's own count of set bits, which Numba does not offer."""
    return types.int64(types.uint64), lambda _c, builder, _s, words: builder.ctpop(words[0])


_popcount: Any = intrinsic(_count_bits)


@kernel
def match_bits(queries: Ints, known: Ints, count: int, furthest: int) -> Ints:
    """Rows of (query, known) that pair each of the first `count` queries with its nearest.

    There is no ratio test: under repeating tiles it would throw the true match away with its twin.
    """
    pairs = np.empty((min(count, queries.shape[1]), 2), np.int64)
    found = 0
    for i in range(len(pairs)):
        a, b, c, d = queries[0, i], queries[1, i], queries[2, i], queries[3, i]
        # The distance in the high bits and the index in the low ones make this a plain minimum.
        nearest = (furthest + 1) << 32
        for j in range(known.shape[1]):
            distance = _popcount(a ^ known[0, j]) + _popcount(b ^ known[1, j])
            distance += _popcount(c ^ known[2, j]) + _popcount(d ^ known[3, j])
            nearest = min(nearest, (distance << 32) + j)
        if nearest >> 32 <= furthest:
            pairs[found, 0], pairs[found, 1] = i, nearest & 0xFFFFFFFF
            found += 1
    return pairs[:found]
