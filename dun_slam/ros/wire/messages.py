"""Standard messages as bytes, to and from our records. Nothing here imports ROS."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dun_slam.arrays import Floats, Grey
from dun_slam.errors import InputError
from dun_slam.files.text import excerpt
from dun_slam.geometry.se2 import IDENTITY
from dun_slam.records import NANOSECONDS, Estimate, Pose, Trajectory
from dun_slam.ros.wire.cdr import PREAMBLE, Reader, Writer

UNKNOWN_VARIANCE = 9999.0
"""The variance of what has not been measured."""
NO_ESTIMATE = np.diag((-1.0, 0.0, 0.0))
"""The covariance by which `sensor_msgs/Imu` says that a value is missing."""
CLICK = np.diag((0.5, 0.5, math.radians(15.0))) ** 2
"""The covariance of a pose that a user gives, as RViz states it."""

_FLAT = (1e-6,) * 3  # the variances of z, roll and pitch; with 0, a filter could not invert them
# Runs of doubles as `struct` formats, in which pad bytes stand for what a plane leaves out.
_POSE = "2d24x2d"  # x, y, qz, qw
_TWIST = "2d24xd"  # vx, vy, turn rate
_COVARIANCE = "2d24x3d24xd16xd48xd48xd8x2d24xd"  # rows x and y, then `_FLAT`, then row yaw
_PLANAR_BLOCK = "2d24x3d24xd144x2d24xd"  # the same, less `_FLAT`
_NO_COVARIANCE = "288x"
_FIRST_OF_TWIST = "48xd"  # the variance of vx, from the start of the twist
_POINT_TYPES = ("", "i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8")  # by PointField's datatype


class PlanarOdometry(NamedTuple):
    """The x, y, yaw part of a `nav_msgs/Odometry`. The covariance is in the parent's axes."""

    stamp: int
    parent: str
    child: str
    pose: Pose
    covariance: Floats


class Transform(NamedTuple):
    """A `geometry_msgs/TransformStamped`, with the child's pose as x, y, z, qx, qy, qz, qw."""

    stamp: int
    parent: str
    child: str
    pose: tuple[float, ...]


class ImageMessage(NamedTuple):
    """A `sensor_msgs/Image`, under its field names. A compressed one has no size."""

    stamp: int
    frame: str
    encoding: str
    data: memoryview
    height: int = 0
    width: int = 0
    step: int = 0
    is_bigendian: bool = False


def spatial(pose: Pose) -> tuple[float, ...]:
    """x, y, yaw as x, y, z, qx, qy, qz, qw."""
    return (pose[0], pose[1], 0.0, 0.0, 0.0, math.sin(pose[2] / 2), math.cos(pose[2] / 2))


def planar(pose: Sequence[float]) -> Pose:
    """The inverse of `spatial`. A quaternion of zeros gives a yaw of NaN."""
    x, y, _, qx, qy, qz, qw = pose
    sine, cosine = 2 * (qw * qz + qx * qy), qw * qw + qx * qx - qy * qy - qz * qz
    return (x, y, math.atan2(sine, cosine) if 0 < abs(sine) + abs(cosine) < math.inf else math.nan)


def write_odometry(
    odometry: PlanarOdometry, twist: Pose = IDENTITY, twist_covariance: Floats | None = None
) -> bytes:
    """A `nav_msgs/Odometry`. The twist is vx, vy and the turn rate, in the child's axes."""
    stamp, parent, child, pose, covariance = odometry
    writer = _write_uncertain_pose(Writer().header(stamp, parent).string(child), pose, covariance)
    if twist_covariance is None:
        return writer.doubles(_TWIST + _NO_COVARIANCE, *twist).done()
    return writer.doubles(_TWIST + _COVARIANCE, *twist, *_widen(twist_covariance)).done()


def read_odometry(data: bytes) -> tuple[PlanarOdometry, bool]:
    """A `nav_msgs/Odometry` less its twist, and whether that has the covariance `NO_ESTIMATE`."""
    reader = Reader(data)
    odometry = PlanarOdometry(*reader.header(), reader.string(), *_read_uncertain_pose(reader))
    return odometry, reader.doubles(_FIRST_OF_TWIST) == (-1.0,)


def read_wheels(data: bytes) -> tuple[int, Pose, Pose]:
    """The stamp, the pose and the twist of a `nav_msgs/Odometry`."""
    reader = Reader(data)
    (stamp, _), _, (pose, _) = reader.header(), reader.string(), _read_uncertain_pose(reader)
    vx, vy, turn = reader.doubles(_TWIST)
    return stamp, pose, (vx, vy, turn)


def write_pose(estimate: Estimate, frame: str) -> bytes:
    """A `geometry_msgs/PoseWithCovarianceStamped`."""
    writer = Writer().header(estimate.stamp, frame)
    if estimate.spatial is None or estimate.spatial_covariance is None:
        return _write_uncertain_pose(writer, estimate.pose, estimate.covariance).done()
    numbers = estimate.spatial.tolist() + estimate.spatial_covariance.ravel().tolist()
    return writer.numbers("d", *numbers).done()


def read_pose(data: bytes) -> PlanarOdometry:
    """A `geometry_msgs/PoseWithCovarianceStamped`, which names no child."""
    reader = Reader(data)
    return PlanarOdometry(*reader.header(), "", *_read_uncertain_pose(reader))


def write_path(stamp: int, frame: str, path: Trajectory) -> bytes:
    """A `nav_msgs/Path` of the finite poses."""
    stamps, poses = path.stamps, path.poses
    if not (finite := np.isfinite(poses)).all():
        stamps, poses = stamps[finite.all(axis=1)], poses[finite.all(axis=1)]
    writer = Writer().header(stamp, frame).numbers("I", len(stamps))
    if len(stamps):
        # The first pose ends on a multiple of 8, so all the others are padded alike.
        writer.header(int(stamps[0]), frame).numbers("d", *poses[0].tolist())
        name, layout = _stamped_pose(frame)
        rows = np.empty(len(stamps) - 1, layout)
        rows["sec"], rows["nanosec"] = np.divmod(stamps[1:], NANOSECONDS)
        rows["frame"], rows["pose"] = name, poses[1:]
        writer.array(rows)
    return writer.done()


def write_image(stamp: int, frame: str, image: Grey) -> bytes:
    """A `sensor_msgs/Image`: mono8, or bgr8 if it has channels."""
    height, width = image.shape[:2]
    writer = Writer().header(stamp, frame).numbers("I", height, width)
    writer.string("mono8" if image.ndim == 2 else "bgr8").numbers("?", False)
    return writer.numbers("I", image.size // height, image.size).array(image).done()


def read_image(data: bytes) -> ImageMessage:
    """A `sensor_msgs/Image`."""
    reader = Reader(data)
    stamp, frame = reader.header()
    height, width = reader.numbers("I", 2)
    encoding, big_endian, step = reader.string(), bool(reader.number("B")), reader.number()
    return ImageMessage(stamp, frame, encoding, reader.octets(), height, width, step, big_endian)


def write_compressed(stamp: int, frame: str, format: str, data: NDArray[np.uint8]) -> bytes:
    """A `sensor_msgs/CompressedImage`."""
    return Writer().header(stamp, frame).string(format).numbers("I", data.size).array(data).done()


def read_compressed(data: bytes) -> ImageMessage:
    """A `sensor_msgs/CompressedImage`, with its format as the encoding."""
    reader = Reader(data)
    return ImageMessage(*reader.header(), reader.string(), reader.octets())


def write_cloud(stamp: int, frame: str, rows: NDArray[np.void]) -> bytes:
    """A `sensor_msgs/PointCloud2` with a field for each of a little-endian structured array's."""
    fields = rows.dtype.fields
    assert fields is not None
    writer = Writer().header(stamp, frame).numbers("I", 1, len(rows), len(fields))
    for name, (kind, offset, *_) in fields.items():
        writer.string(name).numbers("I", offset)
        writer.numbers("B", _POINT_TYPES.index(kind.str[1:])).numbers("I", 1)
    writer.numbers("?", False).numbers("I", rows.itemsize, rows.nbytes, rows.nbytes)
    return writer.array(rows).numbers("?", True).done()


def read_cloud(data: bytes, needed: Sequence[str]) -> tuple[int, str, NDArray[np.void]]:
    """The stamp, the frame and the `needed` fields of a `sensor_msgs/PointCloud2`."""
    reader = Reader(data)
    stamp, frame = reader.header()
    height, width, count = reader.numbers("I", 3)
    fields = {}
    for _ in range(count):
        name = reader.string()
        fields[name] = (reader.number(), reader.number("B"), reader.number())
    order = ">" if reader.number("B") else "<"
    point_step, row_step = reader.numbers("I", 2)
    points = reader.octets()
    try:
        offsets = [fields[name][0] for name in needed]
        formats = [np.dtype(order + _POINT_TYPES[fields[name][1]]) for name in needed]
        # NumPy's own check of an offset overflows, and it lets rows lie on top of each other.
        ends = (offset + kind.itemsize for offset, kind in zip(offsets, formats, strict=True))
        if max(ends) > point_step or height * width * point_step > len(points):
            raise ValueError("out of bounds")
        layout: Any = {"names": needed, "offsets": offsets, "formats": formats}
        layout["itemsize"] = point_step
        rows: NDArray[np.void] = np.ndarray(
            (height, width), np.dtype(layout), points, strides=(row_step, point_step)
        )
    except (LookupError, OverflowError, TypeError, ValueError) as error:
        found = ", ".join(name if name.isidentifier() else excerpt(name) for name in fields)[:200]
        raise InputError(
            f"The cloud's fields are {found or 'missing'}, or do not fit its data. "
            f"Publish the fields {', '.join(needed)}."
        ) from error
    return stamp, frame, rows.ravel()


def write_grid(stamp: int, frame: str, cells: NDArray[np.int8], size: float, origin: Pose) -> bytes:
    """A `nav_msgs/OccupancyGrid` of cells `size` metres wide, whose rows run along +y."""
    writer = Writer().header(stamp, frame).numbers("i", *divmod(stamp, NANOSECONDS))
    writer.numbers("f", size).numbers("I", *cells.shape[::-1]).numbers("d", *spatial(origin))
    return writer.numbers("I", cells.size).array(cells).done()


def write_transform(transform: Transform) -> bytes:
    """A `tf2_msgs/TFMessage` of one transform."""
    writer = Writer().numbers("I", 1).header(transform.stamp, transform.parent)
    return writer.string(transform.child).numbers("d", *transform.pose).done()


def read_transforms(data: bytes) -> list[Transform]:
    """A `tf2_msgs/TFMessage`."""
    reader = Reader(data)
    return [
        Transform(*reader.header(), reader.string(), reader.numbers("d", 7))
        for _ in range(reader.number())
    ]


@cache
def _stamped_pose(frame: str) -> tuple[bytes, np.dtype[np.void]]:
    """A frame's name as it is written, and the layout of a `PoseStamped` that holds it."""
    name = Writer().string(frame).done()[len(PREAMBLE) :]
    header = [("sec", "<i4"), ("nanosec", "<u4"), ("frame", f"S{len(name) + -len(name) % 8}")]
    return name, np.dtype([*header, ("pose", "<f8", 7)])


def _widen(covariance: Floats) -> tuple[float, ...]:
    """The numbers of `_COVARIANCE`, from a covariance of x, y, yaw."""
    x, y, yaw = covariance.tolist()
    return (*x, *y, *_FLAT, *yaw)


def _write_uncertain_pose(writer: Writer, pose: Pose, covariance: Floats) -> Writer:
    x, y, yaw = pose
    turn = math.sin(yaw / 2), math.cos(yaw / 2)
    return writer.doubles(_POSE + _COVARIANCE, x, y, *turn, *_widen(covariance))


def _read_uncertain_pose(reader: Reader) -> tuple[Pose, Floats]:
    numbers = reader.doubles("7d" + _PLANAR_BLOCK)
    return planar(numbers[:7]), np.array(numbers[7:]).reshape(3, 3)
