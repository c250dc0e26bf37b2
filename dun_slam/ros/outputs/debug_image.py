"""A node's debug image, which costs about as much as tracking the frame."""

import time
from collections.abc import Callable

from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import Image

from dun_slam.arrays import Grey
from dun_slam.ros.runtime.node import BaseNode
from dun_slam.ros.wire.messages import write_image

_DUTY = 0.02  # the most of the node's time that best-effort readers may take


class DebugImage:
    """A reliable reader gets every frame. Others get fewer, and fewer still on a busy machine."""

    def __init__(self, node: BaseNode, topic: str) -> None:
        self._node, self._publisher = node, node.advertise(Image, topic, 1)
        self._due_at = 0.0

    def publish(self, stamp: int, frame: str, draw: Callable[[], Grey]) -> None:
        """Draw and publish, if somebody reads and a picture is due."""
        start = time.monotonic()
        if start < self._due_at or not self._publisher.get_subscription_count():
            return
        self._publisher.publish(write_image(stamp, frame, draw()))
        readers = self._node.get_subscriptions_info_by_topic(self._publisher.topic_name)
        if all(each.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for each in readers):
            self._due_at = start + min((time.monotonic() - start) / _DUTY, 1.0)
