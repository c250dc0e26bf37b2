"""Where `dun/pose` has the robot, so that an estimator that starts later shares its map."""

import math
import time

from geometry_msgs.msg import PoseWithCovarianceStamped

from dun_slam.geometry import se2
from dun_slam.records import Pose
from dun_slam.ros.inputs.stamped import StampedTopic
from dun_slam.ros.runtime.node import QUIET, BaseNode
from dun_slam.ros.runtime.transport import DISCOVERY
from dun_slam.ros.wire.messages import PlanarOdometry, read_pose

_DEPTH = 300
_SURE_YAW = 0.05  # radians of sigma. A pose that coasts from a hint is vaguer.
_WAIT = 1.0  # seconds for a frame's pose, which as a rule follows it within milliseconds


class StartPose:
    """Asked once a frame, until it gives a pose. Make it before subscribing to the frames.

    That takes until a publisher is found, or until there has been time to discover any.
    """

    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._poses = StampedTopic(node, PoseWithCovarianceStamped, "dun/pose", _DEPTH, _read)
        self._asked_since: float | None = None
        if not self._is_published():
            node.get_logger().info(f"Looking for {self._poses.reader.topic}, to start from.")
        while not self._is_published() and time.monotonic() < node.created_at + DISCOVERY:
            time.sleep(0.05)

    def at(self, stamp: int) -> Pose | None:
        """The pose at this very stamp; None if it is lost, is vague or has not come.

        With nobody to publish it, the robot is at the origin.
        """
        now, poses = time.monotonic(), self._poses
        if not self._is_published():
            self._asked_since = None
            return se2.IDENTITY
        poses.listen()
        if self._asked_since is None:
            # What has piled up may be of a run that has ended, whose stamps were later.
            self._asked_since, poses.newest, poses.heard_at = now, -math.inf, now
        found = poses.pop(stamp, min(now + _WAIT, poses.heard_at + QUIET), until_newer=True)
        if found and found.covariance[2, 2] < _SURE_YAW**2 and math.isfinite(sum(found.pose)):
            self._asked_since = None
            poses.clear()
            return found.pose
        if now - self._asked_since > QUIET:
            cause = "is lost or unconfirmed" if found else "has none for these frames"
            self._node.warn(
                "start_pose",
                f"Waiting for a pose to start from: {poses.reader.topic} {cause}. See the log of "
                "odometry_node, or stop dun_node to start a map of its own here.",
            )
        return None

    def _is_published(self) -> bool:
        """A `dun_node` that is still compiling has no publisher yet."""
        dun_node = ("dun_node", self._node.get_namespace())
        return bool(self._poses.reader.publishers()) or (
            dun_node in self._node.get_node_names_and_namespaces()
        )


def _read(data: bytes) -> tuple[int, PlanarOdometry]:
    message = read_pose(data)
    return message.stamp, message
