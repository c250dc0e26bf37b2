"""How much the light changes from frame to frame, once the robot's motion is taken out.

Under a rolling shutter each row has its own time, so lamps that ripple draw bands.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import cv2
import numpy as np

from dun_slam.arrays import Floats, Grey

_WIDTH = 320  # pixels of the copies in which motion is found; light is compared at half of that
_DARKEST, _BRIGHTEST = 12, 245  # the grey levels that are proportional to the light
_MIN_CORNERS = 8
_MAX_RESIDUAL = 0.035  # of the light: a row that one gain fits worse shows another piece of ceiling


def measure_flicker(images: Sequence[Grey]) -> tuple[float, float]:
    """The flicker of whole frames and in bands, as shares of the light. NaN if unknown."""
    gains = [_row_gains(*pair) for pair in pairwise(_shrunk(image, _WIDTH) for image in images)]
    means = np.array([rows.mean() if len(rows) else math.nan for rows in gains])
    bands = np.array([rows.std() if len(rows) else math.nan for rows in gains])
    # Auto exposure changes the gain steadily, so only the changes of that change count.
    return _median(abs(np.diff(means)) / 2.0), _median(bands)


def _row_gains(before: Grey, after: Grey) -> Floats:
    """The logarithm of each row's gain, for the rows that fit one. Empty if too few do."""
    first, second = (_shrunk(image, _WIDTH // 2).astype(np.float32) for image in (before, after))
    moved = cv2.warpAffine(first, _motion(before, after) * (1.0, 1.0, 0.5), first.shape[::-1])
    usable = (np.minimum(moved, second) > _DARKEST) & (np.maximum(moved, second) < _BRIGHTEST)
    rows = usable.mean(axis=1) > 0.5
    if rows.mean() < 0.5:
        return np.empty(0)
    logs = np.log(np.where(usable, second / np.maximum(moved, 1.0), np.nan)[rows])
    gains: Floats = np.nanmedian(logs, axis=1)
    fitting = np.nanmedian(abs(logs - gains[:, None]), axis=1) < _MAX_RESIDUAL
    return gains[fitting] if fitting.mean() > 0.5 else np.empty(0)


def _motion(before: Grey, after: Grey) -> Floats:
    """A similarity (2, 3). Where none is found, as under bare plaster, it is the identity."""
    first, second = _detail(before), _detail(after)
    corners = cv2.goodFeaturesToTrack(first, 120, 0.02, 8)
    if corners is None or len(corners) < _MIN_CORNERS:
        return np.eye(2, 3)
    moved = cv2.calcOpticalFlowPyrLK(first, second, corners, corners.copy())[0]
    motion, inliers = cv2.estimateAffinePartial2D(corners, moved, ransacReprojThreshold=2.0)
    is_found = motion is not None and inliers.sum() >= max(_MIN_CORNERS, len(corners) / 3)
    return np.asarray(motion) if is_found else np.eye(2, 3)


def _detail(image: Grey) -> Grey:
    """The image over its own local mean, which takes out exposure and bands."""
    pixels = image.astype(np.float32) + 8.0
    ratio = pixels / cv2.GaussianBlur(pixels, (0, 0), 4.0)
    return np.asarray(np.clip(128.0 + 400.0 * (ratio - 1.0), 0, 255), np.uint8)


def _shrunk(image: Grey, width: int) -> Grey:
    height = max(round(image.shape[0] * width / image.shape[1]), 2)
    return np.asarray(cv2.resize(image, (width, height), interpolation=cv2.INTER_AREA))


def _median(values: Floats) -> float:
    """NaN unless a quarter of the values are known."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) >= max(len(values) / 4, 1) else math.nan
