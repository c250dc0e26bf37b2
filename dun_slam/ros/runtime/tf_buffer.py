"""`TfTree`'s questions, put to the buffer of tf2_ros. That is used wherever it is installed."""

import math

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.time import Time
from tf2_ros import Buffer, TransformException

from dun_slam.geometry import se3
from dun_slam.geometry.transform_tree import is_valid_pose
from dun_slam.records import NANOSECONDS, Pose
from dun_slam.ros.runtime.tf_tree import mount_of
from dun_slam.ros.wire.messages import Transform, planar

_BACK = NANOSECONDS  # by which a frame's stamps must go back, as when a bag starts again


class TfBuffer:
    """It is fed by the node's own loop, so no listener needs a thread or the executor."""

    def __init__(self) -> None:
        self._buffer = Buffer()
        self._newest: dict[str, int] = {}

    def add(self, transform: Transform, static: bool = False) -> None:
        """Keep a transform, unless it is not made of numbers."""
        if not is_valid_pose(transform.pose):
            return
        message, norm = TransformStamped(), math.hypot(*transform.pose[3:])
        message.header.stamp = Time(nanoseconds=max(transform.stamp, 0)).to_msg()
        message.header.frame_id, message.child_frame_id = transform.parent, transform.child
        t, q = message.transform.translation, message.transform.rotation
        t.x, t.y, t.z = map(float, transform.pose[:3])
        q.x, q.y, q.z, q.w = (value / norm for value in transform.pose[3:])
        if static:
            self._buffer.set_transform_static(message, "dun_slam")
            return
        if transform.stamp < self._newest.get(transform.child, 0) - _BACK:
            self._buffer.clear()  # It would refuse all that follows as old. Static ones stay.
            self._newest.clear()
        self._newest[transform.child] = transform.stamp
        self._buffer.set_transform(message, "dun_slam")

    def joins(self, ancestor: str, frame: str) -> bool:
        """Whether anybody has published the way from one to the other."""
        return self._look_up(ancestor, frame, 0) is not None

    def planar_at(self, ancestor: str, frame: str, stamp: int) -> Pose | None:
        """`ancestor_T_frame` at a stamp, in the plane; None if that is not known."""
        row = self._look_up(ancestor, frame, max(stamp, 1))
        return None if row is None else planar(row)

    def mount(self, base: str, camera: str) -> tuple[float, ...] | None:
        """The `mount` setting, from the newest transforms; None if the frames are not joined."""
        row = self._look_up(base, camera, 0)
        return None if row is None else mount_of(se3.from_row(np.array(row)))

    def _look_up(self, target: str, source: str, stamp: int) -> tuple[float, ...] | None:
        """A stamp of 0 asks for the newest."""
        names = target.lstrip("/"), source.lstrip("/")
        try:
            found = self._buffer.lookup_transform_core(*names, Time(nanoseconds=stamp)).transform
        except TransformException:
            return None
        t, q = found.translation, found.rotation
        return t.x, t.y, t.z, q.x, q.y, q.z, q.w
