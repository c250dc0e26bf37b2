"""Bags written by the rosbags library, which shares no code with our readers of the files."""

import itertools
import math
import struct
from functools import cache

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from support.encodings import compressed_bytes, raw_fields

CONTAINERS = [
    *("sqlite3", "sqlite3 file", "sqlite3 message"),
    *("mcap", "mcap storage", "mcap file", "mcap message"),
    *("ros1", "ros1 bz2", "ros1 lz4"),
]
"""A kind of file, and how it is compressed."""


FOXGLOVE = "foxglove_msgs/msg/CompressedVideo"
FFMPEG = "ffmpeg_image_transport_msgs/msg/FFMPEGPacket"


@cache
def _store(ros1):
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    time = "time" if ros1 else "builtin_interfaces/Time"
    shared = "int32 width;int32 height;string encoding;uint64 pts;uint8 flags"
    rest = f"uint8[] data;{shared}" if ros1 else f"{shared};bool is_bigendian;uint8[] data"
    definitions = {
        FOXGLOVE: f"{time} timestamp;string frame_id;uint8[] data;string format",
        FFMPEG: f"std_msgs/Header header;{rest}",
    }
    if ros1:
        definitions["tf2_msgs/msg/TFMessage"] = "geometry_msgs/TransformStamped[] transforms"
    for name, text in definitions.items():
        store.register(get_types_from_msg(text.replace(";", "\n"), name))
    return store


class BagWriter:
    """Writes within a `with` block. A message is recorded 1 ms after its stamp."""

    def __init__(self, path, container="mcap"):
        kind, _, mode = container.upper().partition(" ")
        self._ros1 = kind == "ROS1"
        self._store = _store(self._ros1)
        self._connections, self._next_time = {}, itertools.count(10**9, 10**8).__next__
        if self._ros1:
            self._writer = rosbag1.Writer(path)
            if mode:
                self._writer.set_compression(rosbag1.Writer.CompressionFormat[mode])
        else:
            plugin = rosbag2.StoragePlugin[kind]
            self._writer = rosbag2.Writer(path, version=8, storage_plugin=plugin)
            if mode:
                zstd = rosbag2.CompressionFormat.ZSTD
                self._writer.set_compression(rosbag2.CompressionMode[mode], zstd)

    def __enter__(self):
        self._writer.open()
        return self

    def __exit__(self, *error):
        self._writer.close()

    def image(self, stamp, grey, form="mono8", topic="/camera/image_raw", time=None):
        data, width, height, step, encoding, big = raw_fields(grey, form)
        fields = (height, width, encoding, int(big), step, np.frombuffer(data, np.uint8))
        self._write(topic, "sensor_msgs/msg/Image", stamp, fields, time)

    def compressed(self, stamp, grey, format="jpeg", topic="/camera/image_raw/compressed"):
        data = np.frombuffer(compressed_bytes(grey, format), np.uint8)
        self._write(topic, "sensor_msgs/msg/CompressedImage", stamp, (format, data))

    def depth(self, stamp, metres, form="32FC1", topic="/camera/depth/image", frame_id="camera"):
        """`form` is an encoding, with " big" or " compressedDepth png" after it if wanted."""
        encoding, _, packing = form.partition(" ")
        floats, big = encoding == "32FC1", packing == "big"
        known = np.where(np.isfinite(metres), metres, 0.0)
        values = metres.astype("f4") if floats else np.rint(1000 * known).astype("u2")
        if packing.startswith("compressedDepth"):
            a, b = (
                10100.0,
                -1009.0,
            )  # The plugin's defaults: a step of 1 at 100 m, and 10 m at most.
            if floats:
                values = np.where(known > 0, a / np.maximum(known, 0.2) + b, 0).round().astype("u2")
            data = struct.pack("<iff", 0, a, b) + cv2.imencode(".png", values)[1].tobytes()
            kind, fields = "CompressedImage", (f"{encoding}; {packing}",)
        else:
            data = (values.byteswap() if big else values).tobytes()
            kind, fields = "Image", (*values.shape, encoding, int(big), values[0].nbytes)
        fields = (*fields, np.frombuffer(data, np.uint8))
        self._write(topic, f"sensor_msgs/msg/{kind}", stamp, fields, frame_id=frame_id)

    def info(self, stamp, camera, topic="/camera/camera_info"):
        """With no `camera`, the zeros that an uncalibrated driver sends."""
        size, model, d, k = (0, 0), "", (), np.zeros(9)
        if camera is not None:
            size, model, d = (camera.height, camera.width), camera.model, camera.distortion
            k = np.array((camera.fx, 0, camera.cx, 0, camera.fy, camera.cy, 0, 0, 1.0))
        roi = self._make("sensor_msgs/msg/RegionOfInterest", 0, 0, 0, 0, False)
        fields = (*size, model, np.array(d, float), k, np.eye(3).ravel(), np.zeros(12), 0, 0, roi)
        self._write(topic, "sensor_msgs/msg/CameraInfo", stamp, fields)

    def odometry(self, stamp, pose, topic="/odom", twist=(0.0, 0.0, 0.0)):
        def geometry(name, *fields):
            return self._make(f"geometry_msgs/msg/{name}", *fields)

        x, y, yaw = pose
        turn = geometry("Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
        linear, unknown = geometry("Vector3", twist[0], twist[1], 0.0), np.zeros(36)
        angular = geometry("Vector3", 0.0, 0.0, twist[2])
        place = geometry("Pose", geometry("Point", x, y, 0.0), turn)
        fields = (
            "base_link",
            geometry("PoseWithCovariance", place, unknown),
            geometry("TwistWithCovariance", geometry("Twist", linear, angular), unknown),
        )
        self._write(topic, "nav_msgs/msg/Odometry", stamp, fields)

    def transform(self, stamp, parent, child, pose, topic="/tf"):
        def geometry(name, *fields):
            return self._make(f"geometry_msgs/msg/{name}", *fields)

        x, y, yaw = pose
        turn = geometry("Quaternion", 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
        motion = geometry("Transform", geometry("Vector3", x, y, 0.0), turn)
        link = geometry("TransformStamped", self._header(stamp, parent), child, motion)
        self._store_message(topic, "tf2_msgs/msg/TFMessage", ([link],), stamp + 10**6)

    def packet(self, stamp, data, kind, format="h264", topic="/camera/image_raw/ffmpeg"):
        """`kind` is "foxglove", "ffmpeg" or "compressed"."""
        data, header = np.frombuffer(data, np.uint8), self._header(stamp, "camera")
        if kind == "foxglove":
            name, fields = FOXGLOVE, (header.stamp, "camera", data, format)
        elif kind == "ffmpeg" and self._ros1:
            name, fields = FFMPEG, (header, data, 0, 0, format, 0, 0)
        elif kind == "ffmpeg":
            name, fields = FFMPEG, (header, 0, 0, format, 0, 0, False, data)
        else:
            name, fields = "sensor_msgs/msg/CompressedImage", (header, format, data)
        self._store_message(topic, name, fields, self._next_time())

    def garbage(self, time, topic="/camera/image_raw"):
        self._writer.write(self._connections[topic], time, b"\0\1\0\0 not an image")

    def _make(self, kind, *fields):
        return self._store.types[kind](*fields)

    def _header(self, stamp, frame_id):
        moment = self._make("builtin_interfaces/msg/Time", *divmod(int(stamp), 10**9))
        return self._make("std_msgs/msg/Header", *[0] * self._ros1, moment, frame_id)

    def _write(self, topic, kind, stamp, fields, time=None, frame_id="camera"):
        fields = (self._header(stamp, frame_id), *fields)
        self._store_message(topic, kind, fields, time or int(stamp) + 10**6)

    def _store_message(self, topic, kind, fields, time):
        if topic not in self._connections:
            connection = self._writer.add_connection(topic, kind, typestore=self._store)
            self._connections[topic] = connection
        serialise = self._store.serialize_ros1 if self._ros1 else self._store.serialize_cdr
        data = serialise(self._make(kind, *fields), kind)
        self._writer.write(self._connections[topic], time, data)
