"""The front end of the DUN paper's section 6, for a camera that never turns.

Every frame is a base. A frame is followed by Lucas-Kanade against the frame before and the past
frames that look most like it. Its pose change is the mean of the inlier flow, and the number of
inliers is that mean's precision.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from dun_slam.arrays import Floats, Grey
from dun_slam.geometry import se2
from dun_slam.inference.growing import Growing
from dun_slam.jit import kernel
from dun_slam.mapping.optics import Optics
from dun_slam.records import Pose, PoseChange, Step
from dun_slam.tracking.frame import Image
from dun_slam.vision.corners import find_corners
from dun_slam.vision.patches import BLIND, cut_patches, make_scratch, search_patch
from dun_slam.vision.pyramid import LEVELS, Pyramid, grey_levels

_FEWEST_INLIERS = 6
_FEATURES = 48
_THUMBNAIL = (20, 15)
_YAW_VARIANCE = 1e-12
_ALIKE = 0.8
"""The correlation of thumbnails above which two frames show one place."""
_SHARE, _SURE_SHARE = 0.4, 0.75
"""Of the flow, what must agree with the frame before, and with any other. Under the next lamp of
a tiled ceiling, half of it does."""


@dataclass(frozen=True, eq=False)
class _Base:
    stamp: int
    pixels: Floats
    patches: Grey


class PaperFrontEnd:
    """It takes the ceiling to be one plane, `height` away. Cost and memory grow with the run."""

    def __init__(self, optics: Optics, height: float, bases: int) -> None:
        self._optics, self._height, self._bases = optics, height, bases
        self._frames: list[_Base] = []
        self._thumbnails = Growing(_THUMBNAIL[0] * _THUMBNAIL[1])
        self._odom_T_base = se2.IDENTITY
        self._steps: list[Step] = []

    def track(self, image: Image, wheel: Pose | None) -> Step:
        """Measure a frame. The wheels are not used."""
        thumbnail = _thumbnail(image)
        bases = choose_bases(self._thumbnails.rows @ thumbnail, self._bases)
        found = (self._change(self._frames[i], image) for i in bases)
        changes = tuple(change for change in found if change is not None)
        if changes and changes[0].base == self._frames[-1].stamp:
            self._odom_T_base = se2.compose(self._odom_T_base, changes[0].base_T_frame)
        usable = bool(changes) or (not self._frames and image.has_texture)
        step = Step(image.stamp, usable, changes, not usable, self._odom_T_base)
        if usable:
            half, allowed = grey_levels(image.pyramid, 1), self._optics.allowed
            pixels = 2.0 * find_corners(half, allowed, round((half.size / _FEATURES) ** 0.5))[:, :2]
            self._frames.append(
                _Base(image.stamp, pixels, cut_patches(image.pyramid, allowed, pixels))
            )
            self._thumbnails.append(thumbnail)
            self._steps.append(step)
        return step

    def coast(self, stamp: int, wheel: Pose | None) -> Step:
        """Without an image it is lost."""
        return Step(stamp, lost=True, odom_T_base=self._odom_T_base)

    def graph(self) -> list[Step]:
        """Every frame's step."""
        return list(self._steps)

    def counts(self) -> dict[str, int]:
        """Running totals."""
        return {"keyframes": len(self._steps)}

    def _change(self, base: _Base, image: Image) -> PoseChange | None:
        """The robust mean of the flow; None if too little of it agrees."""
        found = _flow(image.pyramid, base.patches, base.pixels, make_scratch())
        shifts = self._height * (self._optics.rays(base.pixels) - self._optics.rays(found))[:, :2]
        shifts = shifts[np.isfinite(shifts[:, 0])]
        pixel = self._height / self._optics.focal
        share = _SHARE if base is self._frames[-1] else _SURE_SHARE
        while len(shifts) >= max(_FEWEST_INLIERS, share * len(base.pixels)):
            distances = np.linalg.norm(shifts - shifts.mean(axis=0), axis=1)
            if distances.max() < pixel:
                x, y = shifts.mean(axis=0).tolist()
                variance = pixel**2 / len(shifts)
                return PoseChange(
                    base.stamp, (x, y, 0.0), np.diag([variance, variance, _YAW_VARIANCE])
                )
            shifts = shifts[distances < max(0.8 * distances.max(), pixel)]
        return None


@kernel
def _flow(pyramid: Pyramid, patches: Grey, pixels: Floats, scratch: Floats) -> Floats:
    """Where each patch has slid to; NaN unless it is found along both of its axes."""
    found = np.full(pixels.shape, np.nan)
    for i in range(len(pixels)):
        at, unturned = (pixels[i, 0], pixels[i, 1]), (1.0, 0.0, 0.0, 1.0)
        match, _ = search_patch(pyramid, patches[i], at, at, unturned, (LEVELS - 1, 0), scratch)
        if match[5] < BLIND:
            found[i, 0], found[i, 1] = match[0], match[1]
    return found


def choose_bases(correlations: Floats, count: int) -> list[int]:
    """The frame before, the best frame of each earlier visit to this place, and then the next best.

    By likeness alone the last few frames would always win, and no loop would ever close.
    """
    rank = correlations.copy()
    changes = np.flatnonzero(np.diff(correlations > _ALIKE, prepend=False, append=False))
    for start, end in changes.reshape(-1, 2).tolist():
        if end < len(correlations):
            rank[start + correlations[start:end].argmax()] += 2.0
    rank[-1:] = np.inf
    return [int(index) for index in np.argsort(-rank)[:count]]


def _thumbnail(image: Image) -> Floats:
    """A thumbnail without its shading, of unit length: the product of two is their correlation."""
    small = cv2.resize(
        grey_levels(image.pyramid, LEVELS - 1).astype(float),
        _THUMBNAIL,
        interpolation=cv2.INTER_AREA,
    )
    detail = (small - cv2.blur(small, (3, 3))).ravel()
    thumbnail: Floats = detail / (np.linalg.norm(detail) + 1e-9)
    return thumbnail
