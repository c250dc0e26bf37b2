"""How far a lens is out of focus, from the share of fine detail where an image has the most.

The energy of a second derivative, seen through a Gaussian of total sigma s, falls as 1/s³ for an
edge, 1/s⁵ for a line and 1/s⁶ for a dot. Taking 1/s⁴ for all, two known Gaussians give the lens's
own sigma to about a pixel, whatever the contrast.
"""

import math

import cv2
import numpy as np

from dun_slam.arrays import Bools, Floats, Grey

_SIGMAS = 1.2, 2.4  # pixels
_DISCRETE = 0.75, 0.93  # what differences of pixels pass of the noise that a derivative would
_DIRECTIONS = np.radians((0.0, 45.0, 90.0, 135.0)).tolist()
_FOLLOWING = 2, 245  # the grey levels that are not clipped
_MARGIN = 21  # pixels across: a clipped lamp has a sharp edge, however blurred it is
_LEAST_RATIO = 1.1  # which is that of a sigma of 9 pixels
_FEWEST_PIXELS = 200


def measure_blur(image: Grey, allowed: Bools) -> float:
    """The sigma in pixels, or NaN if nothing shows it.

    It is that of the sharpest direction, since motion and the grain of wood spare one.
    """
    clipped = ((image < _FOLLOWING[0]) | (image > _FOLLOWING[1])).astype(np.uint8)
    clear = allowed & (cv2.dilate(clipped, np.ones((_MARGIN, _MARGIN), np.uint8)) == 0)
    if np.count_nonzero(clear) < _FEWEST_PIXELS:
        return math.nan
    pixels = image.astype(np.float32)
    noise = _noise(pixels, clear)
    hessians = [_hessian(pixels, sigma) for sigma in _SIGMAS]
    floors = [
        3 * noise**2 * k / (16 * math.pi * s**6) for s, k in zip(_SIGMAS, _DISCRETE, strict=True)
    ]
    ratios = []
    for angle in _DIRECTIONS:
        c, s = math.cos(angle), math.sin(angle)
        fine, coarse = (
            cv2.blur((c * c * xx + 2 * c * s * xy + s * s * yy) ** 2, (9, 9)) - floor
            for (xx, xy, yy), floor in zip(hessians, floors, strict=True)
        )
        # The strongest tenth, if that is well over the noise and over one grey level.
        strong = coarse > max(np.quantile(coarse[clear], 0.9), 4.0 * floors[1], _SIGMAS[1] ** -4)
        # Beside a sharp edge only the coarse Gaussian reaches it, which would pass for blur.
        strong &= clear & (coarse > 0.25 * cv2.dilate(coarse, np.ones((15, 15), np.uint8)))
        if np.count_nonzero(strong) >= _FEWEST_PIXELS:
            ratios.append(float(np.median(fine[strong] / coarse[strong])))
    if not ratios:
        return math.nan
    variances = math.sqrt(max(*ratios, _LEAST_RATIO))  # coarse over fine, each with the lens's
    return math.sqrt(max(_SIGMAS[1] ** 2 - variances * _SIGMAS[0] ** 2, 0.0) / (variances - 1.0))


def _hessian(pixels: Floats, sigma: float) -> Floats:
    smooth = cv2.GaussianBlur(pixels, (0, 0), sigma)
    xx, xy, yy = (cv2.Sobel(smooth, -1, *order, ksize=1) for order in ((2, 0), (1, 1), (0, 2)))
    return np.stack((xx, xy / 4, yy))


def _noise(pixels: Floats, clear: Bools) -> float:
    """Its sigma, by a mask that is blind to edges along either axis, and has a gain of 6."""
    second = np.array((1.0, -2.0, 1.0))
    return float(np.median(abs(cv2.sepFilter2D(pixels, -1, second, second))[clear])) / 6 / 0.6745
