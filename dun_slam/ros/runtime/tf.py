"""/tf and /tf_static, by REP 105: one publisher of map -> odom, and one of odom -> base_link."""

import logging
from collections import deque

from dun_slam.geometry import se2
from dun_slam.records import NANOSECONDS, Estimate, Pose, State
from dun_slam.ros.runtime.node import QUIET, BaseNode
from dun_slam.ros.wire.messages import Transform, read_transforms, spatial, write_transform

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None
try:
    from dun_slam.ros.runtime.tf_buffer import TfBuffer as Tree
except ImportError:
    from dun_slam.ros.runtime.tf_tree import TfTree as Tree  # type: ignore[assignment]

log = logging.getLogger(__name__)

HAS_TF = TFMessage is not None

_DEPTH = 100  # as in tf2_ros


def can_publish_tf() -> bool:
    """Whether it can, with a warning if not."""
    if not HAS_TF:
        log.warning("TF is off, because tf2_msgs is not installed. Everything else works.")
    return HAS_TF


class TfListener:
    """Keeps a `tree` of what has been published."""

    def __init__(self, node: BaseNode) -> None:
        self.tree = Tree()
        self._moving = node.topics.subscribe(TFMessage, "/tf", _DEPTH)
        self._static = node.topics.subscribe(TFMessage, "/tf_static", _DEPTH, latched=True)

    def listen(self, static: bool = True) -> list[Transform]:
        """Take in what has come, and return it. Without `static`, look at /tf alone."""
        heard = []
        for reader in (self._static, self._moving) if static else (self._moving,):
            for _, data in reader.take():
                for transform in self._read(data):
                    self.tree.add(transform, static=reader is self._static)
                    heard.append(transform)
        return heard

    def close(self) -> None:
        """Stop listening."""
        self._moving.close()
        self._static.close()

    def _read(self, data: bytes) -> list[Transform]:
        return read_transforms(data)


class TfOwner(TfListener):
    """Publishes one transform, and warns if anyone else gives its child a parent."""

    def __init__(self, node: BaseNode, parent: str, child: str, setting: str) -> None:
        super().__init__(node)
        self._node, self._parent, self._child, self._setting = node, parent, child, setting
        self._publisher = node.advertise(TFMessage, "/tf", _DEPTH)
        self._own: deque[bytes] = deque(maxlen=10 * _DEPTH)

    def publish(self, stamp: int, pose: Pose) -> None:
        """The child's pose in the parent."""
        data = write_transform(Transform(stamp, self._parent, self._child, spatial(pose)))
        self._own.append(data)
        self._publisher.publish(data)

    def listen(self, static: bool = True) -> list[Transform]:
        heard = super().listen(static)
        for transform in heard:
            if transform.child.lstrip("/") == self._child:
                self._node.warn(
                    "tf_twice",
                    f"Two nodes publish {self._child} on TF: this one under {self._parent}, and "
                    f"another under {transform.parent}. Stop that one, or set {self._setting} to "
                    "false here.",
                )
        return heard

    def _read(self, data: bytes) -> list[Transform]:
        if data in self._own:  # Each of ours comes back once.
            self._own.remove(data)
            return []
        return read_transforms(data)


class MapCorrection:
    """Publishes map -> odom, such that TF puts the robot where the estimator does."""

    def __init__(self, node: BaseNode, tolerance: float) -> None:
        self._node, self._frames = node, node.frames
        self._tolerance = round(tolerance * NANOSECONDS)
        self._tf = TfOwner(node, node.frames.map_frame, node.frames.odom_frame, "publish_tf")
        self._waiting: deque[Estimate] = deque(maxlen=60)  # for odom -> base_link to catch up
        self._map_T_odom: Pose | None = None
        self._unmatched_since: float | None = None

    def update(self, estimate: Estimate, odom_T_base: Pose | None, now: float) -> None:
        """Publish for one frame. Our own `odom_T_base` serves only if TF has none."""
        self._tf.listen(static=False)
        if estimate.state is not State.LOST:
            self._waiting.append(estimate)
            if self._match_with_tf():
                self._unmatched_since = None
            else:
                self._do_without_tf(estimate, odom_T_base, now)
        if self._map_T_odom is not None:
            self._tf.publish(estimate.stamp + self._tolerance, self._map_T_odom)

    def check(self) -> None:
        """Keep up with TF between frames."""
        self._tf.listen()

    def clear(self) -> None:
        """Forget the correction, as the map has ended."""
        self._waiting.clear()
        self._map_T_odom = None

    def _match_with_tf(self) -> bool:
        """Correct by the newest estimate at whose stamp TF knows odom -> base_link."""
        odom, base = self._frames.odom_frame, self._frames.base_frame
        if not self._tf.tree.joins(odom, base):
            return False
        for estimate in reversed(self._waiting):
            if (odom_T_base := self._tf.tree.planar_at(odom, base, estimate.stamp)) is not None:
                self._map_T_odom = se2.compose(estimate.pose, se2.inverse(odom_T_base))
                while self._waiting[0] is not estimate:
                    self._waiting.popleft()
                return True
        return False

    def _do_without_tf(self, estimate: Estimate, odom_T_base: Pose | None, now: float) -> None:
        odom, base = self._frames.odom_frame, self._frames.base_frame
        if self._tf.tree.joins(odom, base):
            cause = f"{odom} -> {base} has stopped, or its stamps are not on the camera's clock."
        else:
            cause = (
                f"Nobody publishes {odom} -> {base}. Start the robot's odometry, or set "
                "publish_odom_tf to true on odometry_node."
            )
            if odom_T_base is not None:
                self._map_T_odom = se2.compose(estimate.pose, se2.inverse(odom_T_base))
        if self._unmatched_since is None:
            self._unmatched_since = now
        elif now - self._unmatched_since > QUIET:
            self._node.warn("tf_missing", f"TF cannot place {base} in the map. {cause}")
