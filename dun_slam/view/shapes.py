"""What the 3D view is drawn from: line segments (N, 2, 3) in `map`, and colours."""

import math

import numpy as np
from numpy.typing import NDArray

from dun_slam.arrays import Floats
from dun_slam.records import Gaussians, Pose

Colour = tuple[int, int, int]

NO_LINES: Floats = np.empty((0, 2, 3))

_COLOURS = {
    "dun": (34, 211, 238),
    "keyframes": (34, 211, 238),
    "ekf_slam": (244, 114, 182),
    "monoslam": (74, 222, 128),
    "dun_plain": (251, 191, 36),
    "batch": (167, 139, 250),
    "full": (251, 146, 60),
    "naive": (96, 165, 250),
}
_OTHER_COLOUR = (217, 249, 157)
_HEIGHT_COLOURS = ((70, 110, 255), (215, 215, 205), (255, 150, 40))  # low, middling and high
_DART = np.array((0.0, -0.25 + 0.08j, -0.19, -0.25 - 0.08j, 0.0)) + 0.19  # metres, as x + iy
_CIRCLE = np.exp(1j * np.linspace(0.0, 2.0 * math.pi, 25))


def colour_of(name: str) -> Colour:
    """An estimator's colour."""
    return _COLOURS.get(name, _OTHER_COLOUR)


def joined(points: Floats) -> Floats:
    """The segments along a line of points (N, 3), or along each of several (M, N, 3)."""
    return np.stack((points[..., :-1, :], points[..., 1:, :]), axis=-2).reshape(-1, 2, 3)


def arrow(pose: Pose | None) -> Floats:
    """A dart on the floor, whose notch is at the pose."""
    if pose is None:
        return NO_LINES
    corners = complex(*pose[:2]) + _DART * np.exp(1j * pose[2])
    return joined(np.column_stack((corners.real, corners.imag, np.zeros(len(corners)))))


def ellipses(gaussians: Gaussians | None, magnification: float) -> Floats:
    """The 95% ellipses of points on the floor."""
    if gaussians is None:
        return NO_LINES
    rings = magnification * gaussians.semi_axes() @ np.stack((_CIRCLE.real, _CIRCLE.imag))
    points = rings.transpose(0, 2, 1) + gaussians.means[:, None, :]
    return joined(np.pad(points, ((0, 0), (0, 0), (0, 1))))


def height_colours(heights: Floats) -> NDArray[np.uint8]:
    """Red, green and blue (N, 3), by height."""
    low, high = np.percentile(heights, (2, 98))
    shares = (heights - (low + high) / 2.0) / max(high - low, 0.5)
    channels = [
        np.interp(shares, (-0.5, 0.0, 0.5), each) for each in zip(*_HEIGHT_COLOURS, strict=True)
    ]
    return np.column_stack(channels).astype(np.uint8)


def floor_point(origin: Floats, direction: Floats) -> tuple[float, float] | None:
    """Where a ray meets z = 0, if it does."""
    if not origin[2] * direction[2] < 0.0:
        return None
    x, y, _ = (origin - direction * origin[2] / direction[2]).tolist()
    return x, y
