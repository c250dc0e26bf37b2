"""What rclpy's private handles save over its executor, in CPU time of the reading thread.

    python -m benchmarks.topics

One node is read both ways in turn. A frame is four pose changes, sent together, as dun_node gets
them. Each way is also timed for a look at the node's services, which a node takes 12 times a
second.
"""

import os
import time
from unittest.mock import patch

import numpy as np
import rclpy
from nav_msgs.msg import Odometry

from dun_slam.ros.runtime import topics as module
from dun_slam.ros.wire.messages import PlanarOdometry, write_odometry

FRAMES, ROUNDS = 300, 5
MESSAGE = write_odometry(PlanarOdometry(0, "keyframe_0", "frame_1", (0.0, 0.0, 0.0), np.eye(3)))


def measure(name, fast):
    """Microseconds to receive a frame, and to look for a service call."""
    node = rclpy.create_node(name)
    with patch.object(module, "has_fast_path", lambda node: fast):
        topics = module.Topics(node)
    publisher = node.create_publisher(Odometry, name, module.profile(100))
    reader = topics.subscribe(Odometry, name, 100)
    while not publisher.get_subscription_count():
        time.sleep(0.01)
    receiving = serving = 0.0
    for _ in range(FRAMES):
        for _ in range(4):
            publisher.publish(MESSAGE)
        start, taken = time.thread_time(), 0
        while taken < 4:
            topics.wait([reader], 1.0)
            taken += len(reader.take())
        middle = time.thread_time()
        topics.serve()
        receiving, serving = receiving + middle - start, serving + time.thread_time() - middle
    node.destroy_node()
    return 1e6 * receiving / FRAMES, 1e6 * serving / FRAMES


def main():
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(60 + os.getpid() % 40)
    rclpy.init(args=[])
    rounds = [(measure(f"fast_{k}", True), measure(f"public_{k}", False)) for k in range(ROUNDS)]
    fast, public = np.median(rounds, axis=0)
    print(f"{'':16} {'a frame':>10} {'services':>10}")
    for name, (frame, services) in (("private handles", fast), ("executor", public)):
        print(f"{name:16} {frame:7.0f} us {services:7.0f} us")
    print(f"The executor takes {public[0] / fast[0]:.1f} times as long for a frame.")
    rclpy.shutdown()


if __name__ == "__main__":
    main()
