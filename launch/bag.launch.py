"""A whole bag, played on its own clock, so that its wheels and TF are replayed too.

ros2 launch dun_slam bag.launch.py bag:=my_drive ceiling_height:=2.4
"""

from launch.actions import ExecuteProcess

from dun_slam.ros.launch import actions as launching
from dun_slam.ros.launch.layout import bag_layout
from dun_slam.ros.runtime.transport import DISCOVERY

ARGUMENTS = {
    "bag": ("", "A ROS 2 bag."),
    "topic": ("", "Which images of the bag; empty if it has only one image topic."),
    "calibration": ("", "A lens calibration to use instead of the bag's CameraInfo."),
    "speed": ("1.0", "1 for real time, 2 for twice as fast."),
    "loop": ("false", "Play it again and again."),
    **launching.RIG,
    **launching.PROCESSES,
    **launching.COMMON,
}


def build(arguments):
    options = launching.options(arguments, "topic", "calibration", "estimators", *launching.RIG)
    programs = bag_layout(arguments["bag"], options, arguments["config"])
    programs = launching.arranged(programs, arguments)
    # The bag's TF is on the global topic, whatever our namespace.
    nodes = launching.nodes(programs, arguments | {"shared_tf": "true"})
    # The delay lets the nodes find the player before its first message.
    command = ["ros2", "bag", "play", arguments["bag"], "--rate", arguments["speed"]]
    command += ["--delay", f"{DISCOVERY:g}", *["--loop"] * launching.flag(arguments, "loop")]
    player = ExecuteProcess(cmd=[*command, "--clock"], output="screen")
    return [launching.when_ready(nodes[: len(programs)], player), *nodes]


def generate_launch_description():
    return launching.description(ARGUMENTS, build)
