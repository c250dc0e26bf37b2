"""As much of a TF tree as the nodes need, where tf2_ros is not installed."""

import math
from collections import defaultdict

from dun_slam.arrays import Floats
from dun_slam.geometry import se2
from dun_slam.geometry.transform_tree import TransformTree
from dun_slam.pipeline.wheels import LIVE_CAPACITY, WheelBuffer
from dun_slam.records import Pose
from dun_slam.ros.wire.messages import Transform, planar


class TfTree:
    """Each frame's newest transform to its parent, and the recent past of those that move."""

    def __init__(self) -> None:
        self._newest = TransformTree()
        self._past: dict[str, WheelBuffer] = defaultdict(lambda: WheelBuffer(0.0, LIVE_CAPACITY))

    def add(self, transform: Transform, static: bool = False) -> None:
        """Keep a transform, unless it is not made of numbers."""
        link = self._newest.add(transform.parent, transform.child, transform.pose)
        if link is not None and not static:
            self._past[link.child].add(transform.stamp, planar(transform.pose))

    def joins(self, ancestor: str, frame: str) -> bool:
        """Whether anybody has published the way from one down to the other."""
        return self._newest.chain(ancestor, frame) is not None

    def planar_at(self, ancestor: str, frame: str, stamp: int) -> Pose | None:
        """`ancestor_T_frame` at a stamp, in the plane; None if that is not known."""
        if (links := self._newest.chain(ancestor, frame)) is None:
            return None
        pose = se2.IDENTITY
        for link in links:
            past = self._past.get(link.child)
            if (step := planar(link.parent_T_child) if past is None else past.at(stamp)) is None:
                return None
            pose = se2.compose(pose, step)
        return pose

    def mount(self, base: str, camera: str) -> tuple[float, ...] | None:
        """The `mount` setting, from the newest transforms; None if the frames are not joined."""
        base_T_camera = self._newest.lookup(base, camera)
        return None if base_T_camera is None else mount_of(base_T_camera)


def mount_of(base_T_camera: Floats) -> tuple[float, ...]:
    """As the `mount` setting has it."""
    m = base_T_camera
    pitch = math.atan2(-m[2, 0], math.hypot(m[0, 0], m[1, 0]))
    angles = (math.atan2(m[2, 1], m[2, 2]), pitch, math.atan2(m[1, 0], m[0, 0]))
    return (*m[:3, 3].tolist(), *map(math.degrees, angles))
