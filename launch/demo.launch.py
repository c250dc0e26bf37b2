"""A simulated loop through all three estimators. It needs no camera.

ros2 launch dun_slam demo.launch.py
"""

import sys
import tempfile
from pathlib import Path

from launch.actions import ExecuteProcess, RegisterEventHandler
from launch.event_handlers import OnShutdown

from dun_slam.ros.launch import actions as launching
from dun_slam.ros.launch.layout import DEMO_ESTIMATORS, demo_layout
from dun_slam.sim.scenes import find_scene

ARGUMENTS = launching.COMMON | {"estimators": (DEMO_ESTIMATORS, "Parted by commas.")}


def build(arguments):
    folder = tempfile.TemporaryDirectory(prefix="dun_slam_demo_")
    options = find_scene("demo").rig.to_parameters() | launching.options(arguments, "estimators")
    programs = demo_layout(Path(folder.name), options, arguments["config"])
    nodes = launching.nodes(programs, arguments)
    camera = nodes.pop(len(programs) - 1)
    command_line = [sys.executable, "-c", "from dun_slam.cli.main import main; main()"]
    simulator = ExecuteProcess(
        cmd=[*command_line, "simulate", "demo", "--out", folder.name],
        name="simulate",
        output="screen",
        on_exit=lambda event, context: None if event.returncode else camera,
    )
    tidy = OnShutdown(on_shutdown=lambda event, context: folder.cleanup())
    return [RegisterEventHandler(tidy), simulator, *nodes]


def generate_launch_description():
    return launching.description(ARGUMENTS, build)
