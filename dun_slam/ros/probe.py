"""What `dun-slam doctor` tries of ROS. Each function runs in a process of its own."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dun_slam.ros.runtime.transport import MEGABYTE, roomy_transport

_WIDTH, _HEIGHT = 640, 480
_POLL = 0.05  # seconds


def load() -> Iterator[str]:
    """Import rclpy with its compiled part."""
    from rclpy.node import Node

    yield Node.__name__


def convert() -> Iterator[str]:
    """NumPy's version, before cv_bridge is made to use its compiled part."""
    import numpy as np

    yield np.__version__
    from cv_bridge import CvBridge

    bridge = CvBridge()
    bridge.imgmsg_to_cv2(bridge.cv2_to_imgmsg(np.zeros((4, 4, 3), np.uint8), "bgr8"), "mono8")


def send(topic: str, seconds: str) -> Iterator[bool]:
    """Publish images until a reader has come and gone, and tell whether one came."""
    from sensor_msgs.msg import Image

    image = Image(height=_HEIGHT, width=_WIDTH, step=_WIDTH, encoding="mono8")
    image.data.frombytes(bytes(_WIDTH * _HEIGHT))
    with _node(f"{topic}_sender") as node:
        publisher, has_met = node.create_publisher(Image, topic, 1), False
        deadline = time.monotonic() + float(seconds)
        while time.monotonic() < deadline:
            if publisher.get_subscription_count():
                has_met = True
                publisher.publish(image)
            elif has_met:
                break
            time.sleep(_POLL)
    yield has_met


def receive(topic: str, seconds: str) -> Iterator[object]:
    """The middleware's name, and then whether an image came."""
    import rclpy
    from rclpy.utilities import get_rmw_implementation_identifier
    from sensor_msgs.msg import Image

    images: list[Any] = []
    with _node(f"{topic}_receiver") as node:
        yield get_rmw_implementation_identifier()
        node.create_subscription(Image, topic, images.append, 1, raw=True)
        deadline = time.monotonic() + float(seconds)
        while not images and time.monotonic() < deadline:
            rclpy.spin_once(node, timeout_sec=_POLL)
    yield bool(images)


@contextmanager
def _node(name: str) -> Iterator[Any]:
    import rclpy

    rclpy.init(args=[])
    with roomy_transport(4 * MEGABYTE, reads_images=True):
        node = rclpy.create_node(name, enable_rosout=False, start_parameter_services=False)
    try:
        yield node
    finally:
        node.destroy_node()
        rclpy.shutdown()
