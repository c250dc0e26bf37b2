"""95% ellipses and ellipsoids, as the bytes of a `visualization_msgs/MarkerArray`.

All those of one kind are a single LINE_LIST: RViz, like rclpy, pays by the marker.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dun_slam.arrays import Floats
from dun_slam.geometry.se2 import IDENTITY
from dun_slam.records import CHI_SQUARED_95, Gaussians
from dun_slam.ros.wire.cdr import PREAMBLE, Writer
from dun_slam.ros.wire.messages import spatial

_LINE_LIST, _ADD, _DELETE_ALL = 5, 0, 3
_LINE_WIDTH = 0.005  # metres

_ANGLES = np.linspace(0.0, 2.0 * math.pi, 17).repeat(2)[1:-1]
_RING = np.column_stack((np.cos(_ANGLES), np.sin(_ANGLES), np.zeros_like(_ANGLES)))
"""The unit circle, as the two ends of each of its sides."""
_RINGS = np.vstack([np.roll(_RING, shift, axis=1) for shift in range(3)])
_LEVEL_RING = _RING + np.array((0.0, 0.0, 1.0))  # in homogeneous coordinates


def _unused_fields() -> NDArray[np.uint8]:
    """The end of every marker. No field of it is aligned to more than four bytes."""
    writer = Writer().numbers("I", 0)  # No colour for each point,
    writer.string("").header(0, "").string("").numbers("I", 0, 0)  # no texture,
    writer.string("")  # no text,
    writer.string("").string("").numbers("I", 0).numbers("?", False)  # and no mesh.
    return np.frombuffer(writer.done(), np.uint8, offset=len(PREAMBLE))


_UNUSED = _unused_fields()


class Layer(NamedTuple):
    """One marker: its namespace, its red, green and blue from 0 to 1, and pairs of points."""

    name: str
    colour: tuple[float, float, float]
    points: Floats


def outlines(gaussians: Gaussians, magnification: float = 1.0) -> Floats:
    """Pairs of points (2N, 3): a ring round each level ellipse, three round each ellipsoid."""
    if not math.isfinite(gaussians.means.sum() + gaussians.covariances.sum()):
        gaussians = gaussians.finite()
    means, covariances = gaussians.means, gaussians.covariances
    if means.shape[1] == 3 and covariances[:, 2].any():
        axes = magnification * gaussians.semi_axes().transpose(0, 2, 1)
        return np.reshape(_RINGS @ axes + means[:, None], (-1, 3))
    # With u = xx - yy + 2i xy, the variances along the axes are (xx + yy ± |u|) / 2, and the long
    # axis is at half of u's angle. LAPACK takes longer over matrices so small.
    xx, xy, yy = covariances[:, 0, 0], covariances[:, 0, 1], covariances[:, 1, 1]
    u, gain = xx - yy + 2j * xy, magnification**2 * CHI_SQUARED_95[2] / 2
    radii = np.sqrt(np.maximum(gain * ((xx + yy)[:, None] + abs(u)[:, None] * (1.0, -1.0)), 0.0))
    semi_axes = radii * np.exp(0.5j * np.angle(u))[:, None] * (1.0, 1j)
    rows = np.zeros((len(means), 3, 3))  # the two semi-axes and the centre
    rows[:, :2, 0], rows[:, :2, 1], rows[:, 2, : means.shape[1]] = (
        semi_axes.real,
        semi_axes.imag,
        means,
    )
    return np.reshape(_LEVEL_RING @ rows, (-1, 3))


def write_markers(stamp: int, frame: str, layers: Sequence[Layer]) -> bytes:
    """Each layer replaces the last one of its name."""
    writer = Writer().numbers("I", len(layers))
    for layer in layers:
        _write_marker(writer, stamp, frame, _ADD, layer)
    return writer.done()


def write_clearing(stamp: int, frame: str) -> bytes:
    """Removes every marker of the topic."""
    writer = Writer().numbers("I", 1)
    _write_marker(writer, stamp, frame, _DELETE_ALL, Layer("", (0, 0, 0), np.empty((0, 3))))
    return writer.done()


def _write_marker(writer: Writer, stamp: int, frame: str, action: int, layer: Layer) -> None:
    """A `visualization_msgs/Marker`, as it has been since Humble."""
    writer.header(stamp, frame).string(layer.name).numbers("i", 0, _LINE_LIST, action)
    writer.numbers("d", *spatial(IDENTITY), _LINE_WIDTH, 0.0, 0.0).numbers("f", *layer.colour, 1.0)
    # It lasts for ever, and is not frame-locked.
    writer.numbers("I", 0, 0, 0, len(layer.points)).array(layer.points, alignment=8)
    writer.array(_UNUSED, alignment=4)
