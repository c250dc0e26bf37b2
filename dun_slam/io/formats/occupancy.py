"""An occupancy grid as Nav2's map server loads it: a YAML file that names a PGM image."""

import math

import cv2
import numpy as np
import yaml

from dun_slam.arrays import Floats
from dun_slam.files import limits

_RESOLUTION = 0.05  # metres
_MARGIN = 1.0  # metres of unknown round the free space
_FREE, _UNKNOWN = 254, 205
_FREE_THRESHOLD = 0.196
"""The server takes a cell for free if 1 - grey / 255 is under this. `_UNKNOWN` is just over it."""


def format_grid(image_name: str, driven: Floats, radius: float) -> tuple[str, bytes]:
    """The YAML and the image of a grid that is free around points (N, 2), and unknown elsewhere.

    A site too large for the limits on an image gets coarser cells.
    """
    low, high = driven.min(axis=0) - radius - _MARGIN, driven.max(axis=0) + radius + _MARGIN
    longest = math.isqrt(limits.IMAGE_PIXELS) - 2
    resolution = _RESOLUTION * math.ceil((high - low).max() / (longest * _RESOLUTION))
    origin = np.floor(low / resolution) * resolution
    columns, rows = np.ceil((high - origin) / resolution).astype(int)
    grid, reach = np.full((rows, columns), _UNKNOWN, np.uint8), math.ceil(radius / resolution)
    positions = (driven - origin) / resolution  # in cells
    for offset in np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T:
        cells = positions.astype(int) + offset
        distances = np.hypot(*(cells + 0.5 - positions).T) * resolution
        x, y = cells[(distances <= radius) | ~offset.any()].T  # A point's own cell is always free.
        grid[y, x] = _FREE
    description = {
        "image": image_name,
        "mode": "trinary",
        "resolution": round(resolution, 6),
        "origin": [*origin.round(6).tolist(), 0.0],  # the outer corner of the lower left cell
        "negate": 0,
        "occupied_thresh": 0.65,
        "free_thresh": _FREE_THRESHOLD,
    }
    text = yaml.safe_dump(description, default_flow_style=None, sort_keys=False)
    return text, cv2.imencode(".pgm", grid[::-1])[1].tobytes()
