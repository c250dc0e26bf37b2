"""The live half of `dun-slam demo`: play a rendered drive through the nodes, and listen to them."""

import os
import random
import time
from collections.abc import Callable, Container, Mapping
from pathlib import Path

import numpy as np
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.signals import SignalHandlerOptions
from rich.table import Table

from dun_slam.evaluation.scoring import position_errors
from dun_slam.geometry import se2
from dun_slam.records import Trajectory
from dun_slam.ros.launch.layout import Program, demo_layout
from dun_slam.ros.launch.processes import Processes
from dun_slam.ros.runtime.topics import Topics
from dun_slam.ros.wire.messages import UNKNOWN_VARIANCE, PlanarOdometry, read_pose

Heard = dict[str, list[PlanarOdometry]]
"""The messages of each pose topic."""


def play_live(
    folder: Path,
    rig: Mapping[str, object],
    log: Path,
    render: Callable[[], None],
    say: Callable[[str], None],
    stamps: Container[int],
) -> Heard:
    """Start the nodes, `render` the drive into `folder` while they compile, and play it.

    Only answers to its frames, which have these `stamps`, are kept.
    """
    # The demo's map -> odom must never reach a real robot.
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = domain = str(random.randrange(60, 100))
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    *nodes, camera = demo_layout(folder, rig)
    with log.open("wb") as output, Processes(output=output) as processes:
        for node in nodes:
            processes.start(node)
        render()
        shown = "RViz shows them" if processes.open_rviz(camera) else "RViz 2 is not installed"
        names = ", ".join(program.name for program in (camera, *nodes))
        say(f"Playing it through {names}, in ROS domain {domain}. {shown}.")
        topics = [node.output for node in nodes if node.output.endswith("/pose")]
        heard = _listen(topics, processes, camera, stamps)
        if failed := [name for name, status in processes.ended().items() if status]:
            raise RuntimeError(f"{', '.join(failed)} failed:\n{log.read_text(errors='replace')}")
    return heard


def errors_table(heard: Heard, truth: Trajectory, frames: int) -> Table:
    """How many frames each topic answered, and the error of its poses as they were published."""
    table = Table("topic", box=None, pad_edge=False)
    table.add_column("frames answered", justify="right")
    table.add_column("error", justify="right")
    for topic, messages in heard.items():
        known = [message for message in messages if message.covariance[0, 0] < UNKNOWN_VARIANCE]
        stamps = np.array([message.stamp for message in known], np.int64)
        poses = se2.to_spatial(np.reshape([message.pose for message in known], (-1, 3)))
        errors = position_errors(Trajectory(stamps, poses), truth)
        error = "no poses" if errors is None else f"{1000 * errors.rms:.1f} mm"
        table.add_row(topic, f"{len(messages)} of {frames}", error)
    return table


def _listen(
    names: list[str], processes: Processes, camera: Program, stamps: Container[int]
) -> Heard:
    """Start the camera, and listen until a node has ended and no more frames are answered."""
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        topics = Topics(rclpy.create_node("recorder"))
        readers = {n: topics.subscribe(PoseWithCovarianceStamped, n, 10_000) for n in names}
        heard: Heard = {name: [] for name in names}
        processes.start(camera)
        while True:
            time.sleep(0.5)
            count = sum(map(len, heard.values()))
            for name, reader in readers.items():
                poses = (read_pose(data) for _, data in reader.take())
                heard[name] += [pose for pose in poses if pose.stamp in stamps]
            if count == sum(map(len, heard.values())) and processes.ended():
                return heard
    finally:
        rclpy.shutdown()
