"""The nodes' messages as the viewer's content. One that cannot be shown raises InputError."""

import math

import numpy as np
from numpy.typing import NDArray

from dun_slam.arrays import Floats
from dun_slam.errors import InputError
from dun_slam.files.text import excerpt
from dun_slam.mapping.pictures.mosaic import Mosaic
from dun_slam.records import Gaussians, Pose
from dun_slam.ros.wire.cdr import Reader
from dun_slam.ros.wire.messages import UNKNOWN_VARIANCE, read_cloud, read_image, read_pose
from dun_slam.view.content import Report
from dun_slam.view.shapes import joined

_FARTHEST = 1e7  # metres
_MOST_POSES = 2000
_CHANNELS = {"mono8": [0, 0, 0], "rgb8": [0, 1, 2], "bgr8": [2, 1, 0]}
_FIGURES = {
    "rate_hz": "{} Hz",
    "latency_median_ms": "{} ms",
    "inliers": "{} inliers",
    "keyframes": "{} keyframes",
    "landmarks": "{} landmarks",
}


def read_position(data: bytes) -> tuple[Pose, Gaussians | None]:
    """The pose of a `PoseWithCovarianceStamped` and, unless it is lost, its ellipse."""
    message = read_pose(data)
    covariance = message.covariance[:2, :2]
    if not (np.abs(message.pose) < _FARTHEST).all() or not np.isfinite(covariance).all():
        raise InputError("The pose holds a NaN or a huge number. Check its publisher.")
    is_lost = np.abs(covariance).max() >= UNKNOWN_VARIANCE
    ellipse = Gaussians(np.array([message.pose[:2]]), covariance[None])
    return message.pose, None if is_lost else ellipse


def read_path(data: bytes) -> Floats:
    """The segments of a `nav_msgs/Path`, thinned if it is long."""
    reader = Reader(data)
    reader.header()
    points = []
    for _ in range(reader.number()):
        reader.header()
        points.append(reader.numbers("d", 7)[:3])
    kept = np.linspace(0, len(points) - 1, min(len(points), _MOST_POSES)).astype(int)
    return joined(_near(np.reshape(points, (-1, 3))[kept]))


def read_landmarks(data: bytes) -> Floats:
    """The points (N, 3) of a `PointCloud2`."""
    rows = read_cloud(data, ("x", "y", "z"))[2]
    return _near(np.column_stack([rows[axis] for axis in "xyz"]).astype(float))


def read_picture(data: bytes) -> NDArray[np.uint8]:
    """A debug image, as red, green and blue."""
    image = read_image(data)
    channels = _CHANNELS.get(image.encoding, [0])
    size = (image.height, image.width, max(channels) + 1)
    if image.encoding not in _CHANNELS or not 0 < math.prod(size) == len(image.data):
        raise InputError(
            f"The image, {excerpt(image.encoding)}, is not one that our nodes draw. "
            "Check its publisher."
        )
    return np.frombuffer(image.data, np.uint8).reshape(size).take(channels, axis=2)


def read_ceiling(data: bytes) -> Mosaic:
    """An `OccupancyGrid` that is white at 0, black at 100, and unseen below 0."""
    reader = Reader(data)
    reader.header()
    reader.numbers("i", 2)
    (side,), (columns, rows) = reader.numbers("f", 1), reader.numbers("I", 2)
    (x, y, *_), cells = reader.numbers("d", 7), np.frombuffer(reader.octets(), np.int8)
    if not (0 < rows * columns == len(cells) and side > 0 and abs(x) + abs(y) + side < _FARTHEST):
        raise InputError("The grid's size does not fit its data. Check its publisher.")
    grey = np.rint(255.0 - 2.55 * cells.clip(0, 100)).astype(np.uint8)
    return Mosaic(grey.reshape(rows, columns), (cells >= 0).reshape(rows, columns), (x, y), side)


def read_reports(data: bytes, namespace: str) -> list[Report]:
    """Those statuses of a `DiagnosticArray` that are from our nodes in this namespace."""
    reader, reports = Reader(data), []
    reader.header()
    for _ in range(reader.number()):
        level, name, message, hardware = reader.number("B"), *(reader.string() for _ in range(3))
        values = {reader.string(): reader.string() for _ in range(reader.number())}
        if hardware == (namespace.strip("/") or "dun_slam") and "state" in values:
            reports.append(_report(name.rpartition("/")[2], level, message, values))
    return reports


def _report(name: str, level: int, message: str, values: dict[str, str]) -> Report:
    """Of the values, only a finding is a sentence. A message may just repeat the state."""
    state = values.pop("state")
    figures = ", ".join(text.format(values[key]) for key, text in _FIGURES.items() if key in values)
    findings = tuple((code, text) for code, text in values.items() if " " in text)
    is_news = message.partition("; findings: ")[0] not in (state, *dict(findings).values())
    return Report(name, state, level, figures, message if is_news else "", findings)


def _near(points: Floats) -> Floats:
    """Without those that are not finite, or too far to draw."""
    return points[(np.abs(points) < _FARTHEST).all(axis=1)]
