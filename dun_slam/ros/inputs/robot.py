"""What a node hears from the rest of the robot: its wheels, and a user's hint."""

import math
import time
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry

from dun_slam.arrays import Floats
from dun_slam.config.odometry import WheelSettings
from dun_slam.errors import InputError
from dun_slam.files.text import excerpt
from dun_slam.graph.edges import is_covariance
from dun_slam.io.sources.transforms import WheelTransforms
from dun_slam.io.sources.twists import TwistFiller
from dun_slam.pipeline.wheels import LIVE_CAPACITY, WheelBuffer
from dun_slam.records import NANOSECONDS, Guess, Pose
from dun_slam.ros.inputs.arrivals import Arrivals
from dun_slam.ros.runtime.node import QUIET, BaseNode
from dun_slam.ros.runtime.tf import HAS_TF
from dun_slam.ros.wire.messages import CLICK, read_pose, read_transforms, read_wheels

_SILENT = 0.5  # seconds after which the wheels are silent too


class InitialPose:
    """The topic `initialpose`."""

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._reader = node.topics.subscribe(PoseWithCovarianceStamped, "initialpose", 1)

    def take(self) -> Guess | None:
        """The newest usable pose in the map."""
        for _, data in self._reader.take():
            message, frame = read_pose(data), self._node.frames.map_frame
            var_x, var_y, var_yaw = message.covariance.diagonal().tolist()
            if message.parent.lstrip("/") not in ("", frame):
                cause = f"It is in {excerpt(message.parent)}. Set RViz's fixed frame to {frame}."
            elif not sum(map(abs, (*message.pose, var_x, var_y, var_yaw))) < 1e8:
                cause = "It holds a NaN, a huge number or a quaternion of zeros."
            else:
                return Guess(message.pose, _usable(message.covariance))
            self._node.drop("hint", f"Dropped a pose on {self._reader.topic}. {cause}")
        return None


def _usable(covariance: Floats) -> Floats:
    """With those of a click in RViz for the variances that it does not state."""
    if is_covariance(symmetric := (covariance + covariance.T) / 2.0):
        return symmetric
    return np.diag(np.where(covariance.diagonal() > 0.0, covariance.diagonal(), CLICK.diagonal()))


class Wheels:
    """The wheel odometry's topic. One that is named `tf` holds transforms."""

    def __init__(self, node: BaseNode, settings: WheelSettings) -> None:
        self._node = node
        topic, self._arrivals = settings.wheel_odometry, Arrivals(node)
        self._tf: WheelTransforms | None = None
        kind: Any = Odometry
        if topic.rpartition("/")[2] == "tf":
            _check_tf(node)
            kind = import_module("tf2_msgs.msg").TFMessage
            self._tf = WheelTransforms(node.frames)
            self._static = node.topics.subscribe(kind, f"{topic}_static", 200, latched=True)
        self._reader = node.topics.subscribe(kind, topic, 200)
        self._poses = WheelBuffer(settings.wheel_time_offset, LIVE_CAPACITY)
        self._matched_at: float | None = None
        self._is_heard, self._heard_at = False, -math.inf
        self._filler, self._zeros = TwistFiller(), 0

    @property
    def has_only_twists(self) -> bool:
        """Whether the poses are added up from speeds."""
        return self._filler.is_needed

    def newest(self, now: float) -> int | None:
        """The stamp of the newest pose on the camera's clock, if they are still reporting."""
        self._listen()
        span = self._poses.span()
        return span[1] if span and now - self._heard_at < _SILENT else None

    def at(self, stamp: int, now: float) -> Pose | None:
        """The wheels' pose at an image's stamp, if they have reported near that time."""
        self._listen()
        pose = self._poses.at(stamp)
        if pose is not None or self._matched_at is None:
            self._matched_at = now
        elif now - self._matched_at > QUIET:
            cause = "Nothing has come: check the wheel_odometry topic."
            cause = self._tf.why_none() if self._tf else cause
            if span := self._poses.span():
                cause = (
                    f"Its newest pose is {(stamp - span[1]) / NANOSECONDS:.2f} s older than the "
                    "image: check its publisher, or set wheel_time_offset."
                )
            self._node.warn("wheels", f"{self._reader.topic} is not used. {cause}")
        return pose

    def check(self) -> None:
        """Match the publisher's reliability, while nothing comes."""
        self._listen()
        if not self._is_heard:
            self._reader.match_publishers()
        self._is_heard = False

    def _listen(self) -> None:
        for stamp, pose in self._read_tf(self._tf) if self._tf else self._read_odometry():
            self._is_heard, self._heard_at = True, time.monotonic()
            self._node.counts["wheel_poses"] += self._poses.add(stamp, pose)

    def _read_odometry(self) -> Iterator[tuple[int, Pose]]:
        for sent, data in self._reader.take():
            stamp, pose, twist = read_wheels(data)
            stamp = self._stamp(stamp, sent)
            yield stamp, self._filler.pose(stamp, pose, twist)

    def _read_tf(self, tree: WheelTransforms) -> Iterator[tuple[int, Pose]]:
        for reader in (self._static, self._reader):
            for sent, data in reader.take():
                for stamp, parent, child, row in read_transforms(data):
                    pose = tree.add(parent, child, row)
                    if pose is not None and reader is self._reader:
                        yield self._stamp(stamp, sent), pose

    def _stamp(self, stamp: int, sent: int) -> int:
        """One zero is the start of a recording. More are a driver that fills in no stamps."""
        self._zeros = 0 if stamp else self._zeros + 1
        return self._arrivals.at(sent) if self._zeros > 1 else stamp


def _check_tf(node: BaseNode) -> None:
    if not HAS_TF:
        raise InputError("wheel_odometry is TF, but tf2_msgs is not installed. Install it.")
    if node.settings.odometry_outputs.publish_odom_tf:
        raise InputError(
            "wheel_odometry is TF, and publish_odom_tf is true, so the odometry would take its own "
            "pose for the wheels'. Set publish_odom_tf to false."
        )
