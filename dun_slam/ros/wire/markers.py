"""95% ellipses and ellipsoids, as the bytes of a `visualization_msgs/MarkerArray`.

All those of one kind are a single LINE_LIST: RViz, like rclpy, pays by the marker.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry.se2 import IDENTITY
from dun_slam.records import Gaussians
from dun_slam.ros.wire.cdr import Writer
from dun_slam.ros.wire.messages import spatial

_LINE_LIST, _ADD, _DELETE_ALL = 5, 0, 3
_LINE_WIDTH = 0.005  # metres

_ANGLES = np.linspace(0.0, 2.0 * math.pi, 17).repeat(2)[1:-1]
_RING = np.column_stack((np.cos(_ANGLES), np.sin(_ANGLES), np.zeros_like(_ANGLES)))
"""The unit circle, as the two ends of each of its sides."""
_RINGS = np.vstack([np.roll(_RING, shift, axis=1) for shift in range(3)])


class Layer(NamedTuple):
    """One marker: its namespace, its red, green and blue from 0 to 1, and pairs of points."""

    name: str
    colour: tuple[float, float, float]
    points: Floats


def outlines(gaussians: Gaussians, magnification: float = 1.0) -> Floats:
    """Pairs of points (2N, 3): a ring round each level ellipse, three round each ellipsoid."""
    gaussians = gaussians.finite()
    (count, width), size = gaussians.means.shape, 3 if gaussians.covariances[:, 2:].any() else 2
    shapes = Gaussians(gaussians.means[:, :size], gaussians.covariances[:, :size, :size])
    axes, centres = np.zeros((count, 3, 3)), np.zeros((count, 1, 3))
    axes[:, :size, :size] = magnification * shapes.semi_axes().transpose(0, 2, 1)
    centres[:, 0, :width] = gaussians.means
    points: Floats = (_RING if size == 2 else _RINGS) @ axes + centres
    return points.reshape(-1, 3)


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
    writer.numbers("i", 0, 0).numbers("?", False)  # It lasts for ever, and is not frame-locked.
    writer.numbers("I", len(layer.points)).array(layer.points, alignment=8)
    writer.numbers("I", 0)  # No colour for each point,
    writer.string("").header(0, "").string("").numbers("I", 0, 0)  # no texture,
    writer.string("")  # no text,
    writer.string("").string("").numbers("I", 0).numbers("?", False)  # and no mesh.
