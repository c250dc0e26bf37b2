"""The odometry's topics: pose changes, the keyframe graph, odom, landmarks and the debug image."""

from dataclasses import replace

import cv2
import numpy as np
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2

from dun_slam.arrays import Floats, Grey
from dun_slam.geometry import se2
from dun_slam.pipeline.front_end import FrontEnd
from dun_slam.records import NANOSECONDS, STORED, Frame, Pose, PoseChange, State, Step
from dun_slam.ros.outputs.debug_image import DebugImage
from dun_slam.ros.runtime.node import BaseNode
from dun_slam.ros.runtime.tf import TfOwner, can_publish_tf
from dun_slam.ros.wire import steps as wire
from dun_slam.ros.wire.graph import RETAINED, GraphWriter
from dun_slam.ros.wire.messages import write_odometry

_DEBUG_WIDTH = 640
_WHEEL_SPEED = np.diag([0.05, 0.05, 0.05]) ** 2  # the twist's covariance while coasting
_ORIGIN = Step(STORED - 1, keyframe=True)
"""The map frame itself. On the wire, a first keyframe at `map_origin` is measured against it."""
_EXACT = 1e-12 * np.eye(3)


class OdometryPublisher:
    """Publishes what the front end measures."""

    def __init__(self, node: BaseNode, front_end: FrontEnd, publish_tf: bool) -> None:
        self._node, self._frames, self._front_end = node, node.frames, front_end
        self._last: Step | None = None
        self._is_first, self._readers = False, 0
        self.tf = None
        if publish_tf and can_publish_tf():
            odom, base = node.frames.odom_frame, node.frames.base_frame
            self.tf = TfOwner(node, odom, base, "publish_odom_tf")
        self._open_graph()
        self._writer = GraphWriter(node.frames.map_frame)
        self._send_graph(self._writer.begin())
        self._landmarks = node.advertise(PointCloud2, "odometry/landmarks", wire.CHANGES_DEPTH)
        self._changes = node.advertise(Odometry, "odometry/pose_change", wire.CHANGES_DEPTH)
        self._odom = node.advertise(Odometry, "odometry/odom", 100)
        self._debug = DebugImage(node, "odometry/debug_image")

    @property
    def wants_landmarks(self) -> bool:
        """Whether anybody reads them."""
        return bool(self._landmarks.get_subscription_count())

    def check(self) -> None:
        """Keep up with TF, and tell a new reader the whole graph, however little was retained."""
        if self.tf is not None:
            self.tf.listen()
        before, self._readers = self._readers, self._graph.get_subscription_count()
        if self._readers > before:
            self._send_graph(self._writer.whole())

    def begin_map(self, stamp: int, known: list[Step]) -> None:
        """Announce the map that starts at this stamp, and the keyframes it starts with."""
        self._writer = GraphWriter(self._frames.map_frame, stamp)
        if self._front_end.starts > 1:
            # Readers hear this at once. A new publisher then leaves the old keyframes behind.
            self._send_graph(self._writer.begin())
            self._node.withdraw(self._graph)
            self._open_graph()
        self._last, self._is_first = None, True
        origin = [_ORIGIN] if any(self._front_end.origin) else []
        self._send_graph(self._writer.begin([*origin, *map(self._from_origin, known)]))

    def publish(self, frame: Frame | None, step: Step, camera_frame: str, landmarks: bool) -> None:
        """Publish one frame's step. What an estimator looks up for a frame goes out before it."""
        frames, front_end = self._frames, self._front_end
        if step.keyframe:
            step = self._from_origin(step)
        if self.tf is not None and step.odom_T_base is not None:
            self.tf.publish(step.stamp, step.odom_T_base)
        if landmarks:
            self._landmarks.publish(wire.write_landmarks(step, frames.base_frame))
        if step.revised:
            self._send_graph(self._writer.revision(step))
        for data in [*wire.write_parts(step, frames.odom_frame, frames.map_frame)]:  # In a burst.
            self._changes.publish(data)
        if frame is not None:
            self._node.answered(step.stamp)
        if step.keyframe:
            self._send_graph(self._writer.keyframe(step))
        if self._odom.get_subscription_count():
            pose = wire.dead_reckoning(step, frames.odom_frame, frames.base_frame)
            self._odom.publish(write_odometry(pose, *_twist(self._last, step)))
        if frame is not None:
            self._debug.publish(
                step.stamp,
                camera_frame,
                lambda: _draw(frame.image, *front_end.pixels(), front_end.state),
            )
        self._last = step

    def _open_graph(self) -> None:
        topic = "odometry/graph"
        self._graph = self._node.advertise(PointCloud2, topic, RETAINED, latched=True)
        self._readers = 0

    def _send_graph(self, messages: list[bytes]) -> None:
        for data in messages:
            self._graph.publish(data)

    def _from_origin(self, keyframe: Step) -> Step:
        """The keyframe as estimators are told of it: they have the first one at zero."""
        is_first, self._is_first = self._is_first, False
        if not is_first or not any(origin := self._front_end.origin):
            return keyframe
        return replace(keyframe, changes=(PoseChange(_ORIGIN.stamp, origin, _EXACT),))


def _twist(before: Step | None, step: Step) -> tuple[Pose, Floats]:
    """The speeds in `base_link` since the frame before, and their covariance."""
    if before is None or before.lost or step.lost or not (before.odom_T_base and step.odom_T_base):
        return se2.IDENTITY, wire.UNKNOWN
    if step.keyframe and not step.changes:
        return se2.IDENTITY, wire.UNKNOWN
    seconds = (step.stamp - before.stamp) / NANOSECONDS
    vx, vy, turn = se2.log(se2.between(before.odom_T_base, step.odom_T_base))
    # A speed is the difference of two measured poses.
    covariance = 2.0 * step.changes[0].covariance / seconds**2 if step.changes else _WHEEL_SPEED
    return (vx / seconds, vy / seconds, turn / seconds), covariance


def _draw(image: Grey, inliers: Floats, outliers: Floats, state: State) -> Grey:
    """The frame, with its inliers in green and its outliers in red."""
    scale = min(_DEBUG_WIDTH / image.shape[1], 1.0)
    small = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
    picture = cv2.cvtColor(small, cv2.COLOR_GRAY2BGR)
    green, red = (60, 200, 0), (40, 40, 230)
    for pixels, colour in ((outliers, red), (inliers, green)):
        for u, v in (scale * pixels[np.isfinite(pixels).all(axis=1)]).tolist():
            cv2.circle(picture, (round(u), round(v)), 4, colour, 2)
    colour = green if state is State.TRACKING else red
    cv2.putText(picture, state.value, (8, 24), cv2.FONT_HERSHEY_SIMPLEX, 0.7, colour, 2)
    return np.asarray(picture, np.uint8)
