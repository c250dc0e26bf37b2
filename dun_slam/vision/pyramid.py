"""Image pyramids. Pixel p of level l lies at p * 2**l in the full image."""

import numpy as np

from dun_slam.arrays import Floats, Grey, Ints
from dun_slam.jit import lean_kernel

LEVELS = 4
FINER = 256
"""The steps to one grey level in a reduced image. Whole grey levels would drown faint texture."""

Pyramid = tuple[Grey, tuple[Ints, ...]]
"""The image itself, which is level 0, and the reduced levels in uint16."""


def build_pyramid(image: Grey) -> Pyramid:
    """Each level is the one before, smoothed and halved as by OpenCV's `pyrDown`."""
    if not (image.flags.carray and image.dtype == np.uint8):  # Kernels take only this kind.
        image = np.array(image, np.uint8, order="C")
    levels: list[Ints] = [image]
    pairs = np.empty(image.shape[1] // 2 + 3, "<u4")
    means = pairs.view("<u2")
    for _ in range(1, LEVELS):
        height, width = levels[-1].shape
        levels.append(np.empty(((height + 1) // 2, (width + 1) // 2), np.uint16))
        _halve(levels[-2], means, pairs, levels[-1])
    return image, tuple(levels[1:])


def grey_levels(pyramid: Pyramid, level: int) -> Floats:
    """One level, in float32 from 0 to 255."""
    if level == 0:
        return pyramid[0].astype(np.float32)
    return np.multiply(pyramid[1][level - 1], np.float32(1 / FINER), dtype=np.float32)


@lean_kernel
def _halve(image: Ints, means: Ints, pairs: Ints, half: Ints) -> None:
    """The filter 1 4 6 4 1 over 16, down the columns and then along the row. Borders are mirrored.

    `pairs` is the row `means`, with an even and an odd column in each word. Reading every other
    element would not be vectorised.
    """
    (height, width), bits = image.shape, np.iinfo(image.dtype).bits
    last = height - 1
    for y in range(len(half)):
        a, b, c = image[abs(2 * y - 2)], image[abs(2 * y - 1)], image[2 * y]
        d, e = image[last - abs(last - 2 * y - 1)], image[last - abs(last - 2 * y - 2)]
        for x in range(width):
            total = a[x] + e[x] + 4 * (b[x] + d[x]) + 6 * c[x]
            means[x + 2] = total * (FINER // 16) if bits == 8 else total >> 4
        means[0], means[1] = means[4], means[3]
        means[width + 2], means[width + 3] = means[width], means[width - 1]
        row = half[y]
        for x in range(len(row)):
            even = (pairs[x] & 0xFFFF) + 6 * (pairs[x + 1] & 0xFFFF) + (pairs[x + 2] & 0xFFFF)
            row[x] = (even + 4 * ((pairs[x] >> 16) + (pairs[x + 1] >> 16))) >> 4
