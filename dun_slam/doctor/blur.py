"""How far a lens is out of focus, from the share of fine detail where an image has the most.

The energy of a second derivative, seen through a Gaussian of total sigma s, falls as 1/s³ for an
edge, 1/s⁵ for a line and 1/s⁶ for a dot. Taking 1/s⁴ for all, two known Gaussians give the lens's
own sigma b to about a pixel, whatever the contrast:

    q = sqrt(fine energy / coarse energy) = (coarse² + b²) / (fine² + b²)
    b² = (coarse² - q fine²) / (q - 1)
"""

import math

import cv2
import numpy as np

from dun_slam.arrays import Bools, Floats, Grey

_FINE, _COARSE = 1.2, 2.4  # pixels, the sigmas of the two Gaussians
_DISCRETE_GAINS = {_FINE: 0.75, _COARSE: 0.93}
"""The noise energy that finite differences pass, as a share of a true derivative's."""
_DIRECTIONS = np.radians((0.0, 45.0, 90.0, 135.0)).tolist()
_DARKEST, _BRIGHTEST = 2, 245  # the grey levels that are not clipped
_MARGIN = 21  # pixels across: a clipped lamp has a sharp edge, however blurred it is
_MIN_RATIO = 1.1  # of the energies, which is that of a sigma of 9 pixels
_MIN_PIXELS = 200
_MEDIAN_OVER_SIGMA = 0.6745  # of a Gaussian's absolute values


def measure_blur(image: Grey, allowed: Bools) -> float:
    """The sigma in pixels, or NaN if nothing shows it.

    It is that of the sharpest direction, since motion and the grain of wood spare one.
    """
    clipped = ((image < _DARKEST) | (image > _BRIGHTEST)).astype(np.uint8)
    clear = allowed & (cv2.dilate(clipped, np.ones((_MARGIN, _MARGIN), np.uint8)) == 0)
    if np.count_nonzero(clear) < _MIN_PIXELS:
        return math.nan
    pixels = image.astype(np.float32)
    noise = _noise(pixels, clear)
    hessians = _hessian(pixels, _FINE), _hessian(pixels, _COARSE)
    floors = _noise_energy(noise, _FINE), _noise_energy(noise, _COARSE)
    ratios = []
    for angle in _DIRECTIONS:
        c, s = math.cos(angle), math.sin(angle)
        fine, coarse = (
            cv2.blur((c * c * xx + 2 * c * s * xy + s * s * yy) ** 2, (9, 9)) - floor
            for (xx, xy, yy), floor in zip(hessians, floors, strict=True)
        )
        # The strongest tenth, if that is well over the noise and over one grey level.
        strong = coarse > max(np.quantile(coarse[clear], 0.9), 4.0 * floors[1], _COARSE**-4)
        # Beside a sharp edge only the coarse Gaussian reaches it, which would pass for blur.
        strong &= clear & (coarse > 0.25 * cv2.dilate(coarse, np.ones((15, 15), np.uint8)))
        if np.count_nonzero(strong) >= _MIN_PIXELS:
            ratios.append(float(np.median(fine[strong] / coarse[strong])))
    if not ratios:
        return math.nan
    q = math.sqrt(max(*ratios, _MIN_RATIO))
    return math.sqrt(max(_COARSE**2 - q * _FINE**2, 0.0) / (q - 1.0))


def _noise_energy(noise: float, sigma: float) -> float:
    """What white noise n leaves in the second derivative of a Gaussian s: 3 n² / (16 pi s⁶)."""
    return 3 * noise**2 * _DISCRETE_GAINS[sigma] / (16 * math.pi * sigma**6)


def _hessian(pixels: Floats, sigma: float) -> Floats:
    """The second derivatives xx, xy and yy of the smoothed image."""
    smooth = cv2.GaussianBlur(pixels, (0, 0), sigma)
    xx, xy, yy = (cv2.Sobel(smooth, -1, *order, ksize=1) for order in ((2, 0), (1, 1), (0, 2)))
    return np.stack((xx, xy / 4, yy))


def _noise(pixels: Floats, clear: Bools) -> float:
    """The noise's sigma, by a mask that is blind to edges along either axis. Its gain is 6."""
    second = np.array((1.0, -2.0, 1.0))
    response = abs(cv2.sepFilter2D(pixels, -1, second, second))
    return float(np.median(response[clear])) / 6 / _MEDIAN_OVER_SIGMA
