"""As much of a TF tree as the nodes need, where tf2_ros is not installed."""

import math
from collections import defaultdict

import numpy as np

from dun_slam.geometry import se2, se3
from dun_slam.pipeline.wheels import LIVE_CAPACITY, WheelBuffer
from dun_slam.records import Pose
from dun_slam.ros.wire.messages import Transform, planar


class TfTree:
    """Each frame's newest transform to its parent, and the recent past of those that move."""

    def __init__(self) -> None:
        self._newest: dict[str, Transform] = {}
        self._past: dict[str, WheelBuffer] = defaultdict(lambda: WheelBuffer(0.0, LIVE_CAPACITY))

    def add(self, transform: Transform, static: bool = False) -> None:
        """Keep a transform, unless it is not made of numbers."""
        if not is_usable(transform):
            return
        # tf2 ignores a leading slash, which ROS 1 left in many frame names.
        child = transform.child.lstrip("/")
        self._newest[child] = transform._replace(parent=transform.parent.lstrip("/"), child=child)
        if not static:
            self._past[child].add(transform.stamp, planar(transform.pose))

    def joins(self, ancestor: str, frame: str) -> bool:
        """Whether anybody has published the way from one down to the other."""
        return self._links(ancestor, frame) is not None

    def _links(self, ancestor: str, frame: str) -> list[Transform] | None:
        """The transforms from `ancestor` down to `frame`; None if they are not joined so."""
        chain = self._to_root(frame)
        names = [frame, *(link.parent for link in chain)]
        return chain[: names.index(ancestor)][::-1] if ancestor in names else None

    def planar_at(self, ancestor: str, frame: str, stamp: int) -> Pose | None:
        """`ancestor_T_frame` at a stamp, in the plane; None if that is not known."""
        if (links := self._links(ancestor, frame)) is None:
            return None
        pose = se2.IDENTITY
        for link in links:
            past = self._past.get(link.child)
            if (step := planar(link.pose) if past is None else past.at(stamp)) is None:
                return None
            pose = se2.compose(pose, step)
        return pose

    def mount(self, base: str, camera: str) -> tuple[float, ...] | None:
        """The `mount` setting, from the newest transforms; None if the frames are not joined."""
        up, down = self._to_root(base), self._to_root(camera.lstrip("/"))
        if not down or down[-1].parent != (up[-1].parent if up else base):
            return None
        return mount_of(np.linalg.inv(_root_T_frame(up)) @ _root_T_frame(down))

    def _to_root(self, frame: str) -> list[Transform]:
        chain: list[Transform] = []
        while frame in self._newest and len(chain) < len(self._newest):  # A tree may hold a loop.
            chain.append(self._newest[frame])
            frame = chain[-1].parent
        return chain


def is_usable(transform: Transform) -> bool:
    """Whether it is made of numbers, and turns by a quaternion."""
    return math.isfinite(sum(transform.pose)) and any(transform.pose[3:])


def mount_of(base_T_camera: np.ndarray) -> tuple[float, ...]:
    """As the `mount` setting has it."""
    m = base_T_camera
    pitch = math.atan2(-m[2, 0], math.hypot(m[0, 0], m[1, 0]))
    angles = (math.atan2(m[2, 1], m[2, 2]), pitch, math.atan2(m[1, 0], m[0, 0]))
    return (*m[:3, 3].tolist(), *map(math.degrees, angles))


def _root_T_frame(chain: list[Transform]) -> np.ndarray:
    total = np.eye(4)
    for link in chain:
        total = se3.from_row(np.array(link.pose)) @ total
    return total
