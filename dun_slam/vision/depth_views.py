"""Direct alignment of images with a view that has a depth image, and its validation."""

import math
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.linalg import eigvalsh

from dun_slam.arrays import Floats
from dun_slam.geometry import se3
from dun_slam.geometry.camera import Camera
from dun_slam.inference.losses import Loss
from dun_slam.records import Frame
from dun_slam.vision.direct import DirectAligner, Template

_FINEST, _COARSEST = 320 * 240, 40 * 30
"""About how many pixels the first and the last level of the pyramid have."""
_POINTS = 9000
_NEAREST, _FURTHEST = 1e-3, 1e4  # metres
_DEPTH_STEP = 0.1
"""Neighbours whose depths differ by this share lie on an outline, where the pixel may be either."""

_LEAST_OVERLAP = 0.25
_LEAST_COHERENCE, _CLEAR_COHERENCE = 0.1, 0.5
"""Chance gives about 0.02. A blurred frame and a sharp keyframe give little more than 0.1."""
_LEAST_AGREEMENT = 0.6
"""The median of the cells' correlations."""
_LEAST_BALANCE = 0.01
"""Curvature for each pixel moved, in the weakest direction over that in the strongest."""
_INFLATION = 64.0
"""Of the variance. The errors of the lens, the shutter and the depth bend the whole image. The
pose takes up most of that, so the residuals show only the rest."""


@dataclass(frozen=True, eq=False)
class PreparedFrame:
    """The levels of an image's pyramid that are aligned.

    At the finest, `depth` is 0 where it is unknown, and `inverse_depth` is 1 / depth or NaN.
    """

    images: dict[int, Floats]
    depth: Floats | None = None
    inverse_depth: Floats | None = None


@dataclass(frozen=True, eq=False)
class DepthView:
    """A keyframe: templates, coarsest first, and its coarsest image."""

    templates: list[Template]
    thumbnail: Floats


@dataclass(frozen=True, eq=False)
class Match:
    """A motion with its covariance in the frame's tangent space. A `clear` one has margin left."""

    key_T_frame: Floats
    covariance: Floats
    overlap: float
    clear: bool


class ViewMatcher:
    """Prepares and aligns one camera's frames. Their depth must be registered to the image."""

    def __init__(self, camera: Camera, loss: Loss) -> None:
        self._camera, self._aligner = camera, DirectAligner(camera, loss)
        area = camera.width * camera.height
        finest, coarsest = (max(round(math.log(area / n, 4)), 0) for n in (_FINEST, _COARSEST))
        self._levels = range(finest, coarsest + 1)

    def prepare(self, frame: Frame) -> PreparedFrame:
        """Build the pyramid of a frame that has the camera's size."""
        image: Floats = frame.image.astype(np.float32)
        images = {}
        for level in range(self._levels.stop):
            if level in self._levels:
                images[level] = image
            image = np.asarray(cv2.pyrDown(image))
        if frame.depth is None:
            return PreparedFrame(images)
        stride = 2**self._levels.start
        depth = _inside_outlines(frame.depth[::stride, ::stride])
        inverse_depth = np.divide(1.0, depth, out=np.full_like(depth, np.nan), where=depth > 0.0)
        # Depth comes in steps, whose slopes are not the surface's.
        smooth: Floats = np.asarray(cv2.GaussianBlur(inverse_depth, (5, 5), 1.2))
        return PreparedFrame(images, depth, smooth)

    def cut(self, prepared: PreparedFrame) -> DepthView | None:
        """Make a keyframe. None without depth, or if it shows too little to hold a pose."""
        if prepared.depth is None:
            return None
        depth = prepared.depth
        templates: list[Template] = []
        for level in self._levels:
            templates.insert(0, self._aligner.cut(level, prepared.images[level], depth, _POINTS))
            depth = depth[::2, ::2]
        view = DepthView(templates, prepared.images[self._levels[-1]])
        return view if _is_textured(prepared) and self.match(view, prepared, np.eye(4)) else None

    def match(self, view: DepthView, prepared: PreparedFrame, key_T_frame: Floats) -> Match | None:
        """Refine a guess, or return None if the images do not support any motion near it."""
        found = self._aligner.align(
            view.templates, prepared.images, key_T_frame, prepared.inverse_depth
        )
        if found is None or found.overlap < _LEAST_OVERLAP:
            return None
        evidence = found.evidence
        coherence = evidence.coherence()
        agreement = np.median(evidence.correlations[evidence.points > 0.3 * evidence.points.max()])
        metric = view.templates[-1].metric + 1e-6 * np.eye(6)  # Points in a line leave it singular.
        curvatures = eigvalsh(evidence.shared.sum(axis=0), metric)
        if coherence < _LEAST_COHERENCE or agreement < _LEAST_AGREEMENT:
            return None
        if curvatures[0] < _LEAST_BALANCE * curvatures[-1]:
            return None
        covariance = _INFLATION * found.covariance
        return Match(found.key_T_frame, covariance, found.overlap, coherence > _CLEAR_COHERENCE)

    def coarse_rotation(self, view: DepthView, prepared: PreparedFrame) -> tuple[float, Floats]:
        """With no prediction: the best correlation, and its pan and tilt as `key_T_frame`."""
        level = self._levels[-1]
        height, width = view.thumbnail.shape
        top, left = height // 4, width // 4
        middle = prepared.images[level][top : height - top, left : width - left]
        scores = cv2.matchTemplate(view.thumbnail, middle, cv2.TM_CCOEFF_NORMED)
        _, score, _, (u, v) = cv2.minMaxLoc(scores)
        pan, tilt = (u - left) / self._camera.axis_fx, (v - top) / self._camera.axis_fy
        return score, se3.exp(2.0**level * np.array((0.0, 0.0, 0.0, -tilt, pan, 0.0)))


def _inside_outlines(depth: Floats) -> Floats:
    """The depth, with 0 where it is unknown or jumps."""
    depth = np.where((depth > _NEAREST) & (depth < _FURTHEST), depth, 0.0).astype(np.float32)
    jumps = cv2.morphologyEx(depth, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    depth[jumps > _DEPTH_STEP * depth] = 0.0
    return depth


def _is_textured(prepared: PreparedFrame) -> bool:
    """Whether it shows more than noise, which loses most of its slope with each level."""
    images = list(prepared.images.values())
    fine, coarse = (np.abs(np.diff(image, 2)).mean() for image in images[:2])
    return bool(coarse > max(0.6 * fine, 0.1))
