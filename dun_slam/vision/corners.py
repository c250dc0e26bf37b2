"""Corners that are spread over the image: the best of each cell of a grid (Shi and Tomasi)."""

import math

import numpy as np

from dun_slam.arrays import Floats, Grey
from dun_slam.jit import vector_kernel

_WINDOW = 3
"""The side of the window, in blocks of 2x2 pixels."""
_UNITS = 8.0 * (2 * _WINDOW) ** 2  # a doubled eigenvalue, of doubled gradients, over the window


def find_corners(image: Grey | Floats, allowed: Grey, cell: int, edges: float = 0.0) -> Floats:
    """Rows of x, y and strength, for each cell with any contrast where `allowed` is not zero.

    The strength is the RMS gradient along the weakest direction, in grey levels a pixel. With
    `edges`, its square gains that share of the strongest direction's, so an edge beats bare noise.
    """
    return _best_of_cells(_gradient_products(image), allowed, max(cell // 2, 1), edges)


@vector_kernel
def _gradient_products(image: Grey | Floats) -> Floats:
    """The sums of gx², gx gy and gy² over blocks of 2x2 pixels, from pixel (1, 1) on."""
    rows, columns = (image.shape[0] - 2) // 2, (image.shape[1] - 2) // 2
    products = np.zeros((3, rows, columns), np.float32)
    gx, gy = np.empty(2 * columns, np.float32), np.empty(2 * columns, np.float32)
    for y in range(2 * rows):
        above, row, below = image[y], image[y + 1], image[y + 2]
        for x in range(2 * columns):
            gx[x] = np.float32(row[x + 2]) - np.float32(row[x])
            gy[x] = np.float32(below[x + 1]) - np.float32(above[x + 1])
        xx, xy, yy = products[0, y // 2], products[1, y // 2], products[2, y // 2]
        for x in range(columns):
            a, b, c, d = gx[2 * x], gx[2 * x + 1], gy[2 * x], gy[2 * x + 1]
            xx[x] += a * a + b * b
            xy[x] += a * c + b * d
            yy[x] += c * c + d * d
    return products


@vector_kernel
def _best_of_cells(products: Floats, allowed: Grey, cell: int, edges: float) -> Floats:
    """The window of each cell whose structure tensor has the largest smaller eigenvalue."""
    rows, columns = products.shape[1] - _WINDOW + 1, products.shape[2] - _WINDOW + 1
    across = (columns + cell - 1) // cell
    best = np.zeros((max(across * ((rows + cell - 1) // cell), 0), 3))
    tall = np.empty((3, products.shape[2]), np.float32)
    weakest = np.empty(products.shape[2], np.float32)
    bonus = np.float32(edges * math.sqrt(_UNITS))
    for y in range(rows):
        for k in range(3):
            for x in range(products.shape[2]):
                tall[k, x] = products[k, y, x] + products[k, y + 1, x] + products[k, y + 2, x]
        for x in range(columns):
            xx = tall[0, x] + tall[0, x + 1] + tall[0, x + 2]
            xy = tall[1, x] + tall[1, x + 1] + tall[1, x + 2]
            yy = tall[2, x] + tall[2, x + 1] + tall[2, x + 2]
            spread = np.sqrt((xx - yy) ** 2 + (xy + xy) ** 2)
            weakest[x] = xx + yy - spread + bonus * np.sqrt(spread + spread)
        mask = allowed[2 * y + _WINDOW]
        for column in range(across):
            k = y // cell * across + column
            for x in range(column * cell, min((column + 1) * cell, columns)):
                if weakest[x] > best[k, 2] and mask[2 * x + _WINDOW]:
                    best[k, 0], best[k, 1] = 2 * x + _WINDOW + 0.5, 2 * y + _WINDOW + 0.5
                    best[k, 2] = weakest[x]
    found = 0
    for k in range(len(best)):
        if best[k, 2] > 0.0:
            best[found, 0], best[found, 1] = best[k, 0], best[k, 1]
            best[found, 2] = math.sqrt(best[k, 2] / _UNITS)
            found += 1
    return best[:found]
