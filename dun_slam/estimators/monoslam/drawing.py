"""The debug image: where the filter looked, and what it found."""

import math

import cv2
import numpy as np

from dun_slam.arrays import Grey
from dun_slam.estimators.monoslam.measuring import Measured

INLIER, REJECTED, MISSING = (0, 220, 0), (0, 200, 255), (60, 60, 255)
"""Colours, as blue, green and red."""


def draw_search(image: Grey, measured: Measured | None, zoom: float, caption: str) -> Grey:
    """`image` in BGR, with the search ellipses of an image `zoom` times smaller."""
    canvas = np.asarray(cv2.cvtColor(image, cv2.COLOR_GRAY2BGR), np.uint8)
    if measured is not None:
        centres = (measured.views.pixels + 0.5) * zoom - 0.5
        matches = np.rint((measured.pixels + 0.5) * zoom - 0.5).astype(int).tolist()
        variances, axes = np.linalg.eigh(measured.ellipses)
        sizes = np.minimum(2.0 * zoom * np.sqrt(variances), sum(image.shape))
        for n, is_inlier in enumerate(measured.inliers):
            colour = INLIER if is_inlier else REJECTED if measured.found[n] else MISSING
            angle = math.degrees(math.atan2(axes[n, 1, 0], axes[n, 0, 0]))
            box = (tuple(centres[n].tolist()), tuple(sizes[n].tolist()), angle)
            cv2.ellipse(canvas, box, colour, 1, cv2.LINE_AA)
            if measured.found[n]:
                cv2.drawMarker(canvas, matches[n], colour, cv2.MARKER_CROSS, round(4 * zoom))
    cv2.rectangle(canvas, (0, 0), (8 * len(caption), 16), (0, 0, 0), cv2.FILLED)
    cv2.putText(canvas, caption, (4, 12), cv2.FONT_HERSHEY_SIMPLEX, 0.4, (255,) * 3, 1, cv2.LINE_AA)
    return canvas
