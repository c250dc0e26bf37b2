"""A camera on a robot.

ros2 launch dun_slam rig.launch.py source:=/dev/video0 ceiling_height:=2.4
"""

from dun_slam.ros.launch import actions as launching
from dun_slam.ros.launch.layout import describe

ARGUMENTS = {
    "source": ("", "A V4L2 device, a stream's URL, a video, a folder or a bag."),
    "calibration": ("", "The lens: a path, a URL, or one line. With none, it is learned."),
    "camera": ("true", "false if another driver publishes camera/image_raw."),
    "host": ("all", "On two machines: robot (camera and odometry) or remote (estimators)."),
    **launching.RIG,
    **launching.PROCESSES,
    **launching.COMMON,
}


def build(arguments):
    options = launching.options(arguments, "source", "calibration", "estimators", *launching.RIG)
    camera = launching.flag(arguments, "camera")
    programs = describe(options, arguments["config"], camera, arguments["host"])
    return launching.nodes(launching.arranged(programs, arguments), arguments)


def generate_launch_description():
    return launching.description(ARGUMENTS, build)
