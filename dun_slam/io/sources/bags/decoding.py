"""A serialised message of ROS 1 or 2 as an object, with its stamp."""

from functools import cache
from typing import Any

from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from dun_slam.errors import InputError
from dun_slam.files import limits
from dun_slam.io.sources.bags import storage
from dun_slam.io.sources.bags.storage import ZSTD_MAGIC, Message
from dun_slam.records import NANOSECONDS

TF_MESSAGE = "tf2_msgs/msg/TFMessage"
VIDEO_TYPES = {
    "foxglove_msgs/msg/CompressedVideo": (
        "builtin_interfaces/Time timestamp, string frame_id, uint8[] data, string format",
        "time timestamp, string frame_id, uint8[] data, string format",
    ),
    "ffmpeg_image_transport_msgs/msg/FFMPEGPacket": (
        "std_msgs/Header header, int32 width, int32 height, string format, uint64 pts, "
        "uint8 flags, bool is_bigendian, uint8[] data",
        "std_msgs/Header header, uint8[] data, int32 width, int32 height, string format, "
        "uint64 pts, uint8 flags",
    ),
}
"""The types that carry video, with their fields in ROS 2 and in ROS 1. `format` names the codec."""


def decode(message: Message) -> tuple[int, Any]:
    """The stamp and the content of a message that has a header."""
    value = deserialise(message, message.topic.type)
    return stamp_of(getattr(value, "timestamp", None) or value.header.stamp, message), value


def stamp_of(time: Any, message: Message) -> int:
    """A time within a message, or its time of recording where that is zero."""
    stamp: int = time.sec * NANOSECONDS + time.nanosec or message.time
    if abs(stamp) >= limits.STAMP:
        raise InputError(f"Its time of {stamp} ns is out of range.")
    return stamp


def deserialise(message: Message, kind: str) -> Any:
    """The message as the type `kind`, by our own definitions, not by any in the bag.

    The few types that are read are the same in every release of ROS.
    """
    topic, data = message.topic, message.data
    if topic.serialisation not in ("cdr", "ros1"):
        raise InputError(
            f"{topic.name} is serialised as {topic.serialisation!r}. Record it with ROS 1 or 2."
        )
    try:
        if topic.serialisation == "ros1":
            value = _typestore(Stores.ROS1_NOETIC).deserialize_ros1(data, kind)
        else:
            data = storage.decompress(data, "zstd") if data.startswith(ZSTD_MAGIC) else data
            value = _typestore(Stores.ROS2_HUMBLE).deserialize_cdr(data, kind)
    except (SerdeError, storage.CorruptBag, AssertionError, ValueError, IndexError) as error:
        raise InputError(f"It is damaged, or is not the {topic.type} that it claims.") from error
    return value


@cache
def _typestore(store: Stores) -> Any:
    types, is_ros1 = get_typestore(store), store is Stores.ROS1_NOETIC
    for name, (in_ros2, in_ros1) in VIDEO_TYPES.items():
        fields = (in_ros1 if is_ros1 else in_ros2).replace(", ", "\n")
        types.register(get_types_from_msg(fields, name))
    if TF_MESSAGE not in types.types:
        fields = "geometry_msgs/TransformStamped[] transforms"
        types.register(get_types_from_msg(fields, TF_MESSAGE))
    return types
