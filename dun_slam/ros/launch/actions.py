"""A layout as the actions of `ros2 launch`. The files in launch/ are built from these."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnProcessIO
from launch.events import Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from dun_slam.config.schema import Spec
from dun_slam.config.tree import Settings
from dun_slam.ros.launch.layout import Program, check_namespace, in_one_process, shared_file
from dun_slam.ros.programs import LAUNCHER

Arguments = dict[str, str]

_RESPAWN_DELAY = 1.0  # seconds, in which a launch that is ending has time to say so

COMMON = {
    "estimators": ("", "dun (the default), ekf_slam, monoslam or baselines, parted by commas."),
    "config": ("", "A parameter file. Other arguments beat it."),
    "namespace": ("", "For all the nodes, their topics and their TF."),
    "shared_tf": ("false", "In a namespace, use the global /tf all the same."),
    "rviz": ("true", "Open RViz."),
}
RIG = {
    "ceiling_height": ("", "Metres, vertically, from the camera to the ceiling."),
    "mount": ("", "x,y,z,roll,pitch,yaw of the camera in base_link: metres and degrees."),
    "map_file": ("", "A map, which is loaded if it exists, and saved to."),
    "localize": ("", "true to use map_file without changing it."),
    "autostart": ("", "false to leave the nodes to a lifecycle manager."),
}
PROCESSES = {"one_process": ("false", "Run the camera, the odometry and dun in one process.")}


def description(
    arguments: Mapping[str, tuple[str, str]], build: Callable[[Arguments], list[Any]]
) -> LaunchDescription:
    """Declare arguments, each a default and a help text, and build actions from their values."""

    def actions(context: Any) -> list[Any]:
        return build({name: context.launch_configurations[name] for name in arguments})

    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=actions)])


def options(arguments: Arguments, *names: str) -> dict[str, object]:
    """Those of the named arguments that were given."""
    return {name: arguments[name] for name in names if arguments[name]}


def arranged(programs: list[Program], arguments: Arguments) -> list[Program]:
    """The programs, as the argument `one_process` has them."""
    return in_one_process(programs) if flag(arguments, "one_process") else programs


def nodes(programs: Sequence[Program], arguments: Arguments) -> list[Any]:
    """An action for each program, and then one for RViz if it is wanted."""
    namespace = check_namespace(arguments["namespace"])
    # As in Nav2, a robot in a namespace has a TF tree of its own.
    tf = [] if flag(arguments, "shared_tf") else [("/tf", "tf"), ("/tf_static", "tf_static")]
    actions = [
        Node(
            package="dun_slam",
            executable=program.executable,
            name=None if program.members else program.name,
            arguments=[member.executable for member in program.members],
            namespace=namespace,
            parameters=[_parameters(program, namespace)],
            remappings=[*program.remappings.items(), *tf],
            output="screen",
            on_exit=_end_if_refused,
            respawn=not program.ends,
            respawn_delay=_RESPAWN_DELAY,
            additional_env={LAUNCHER: str(os.getpid())},
        )
        for program in programs
    ]
    # A package that is not found would abort the launch, after our nodes have started.
    if flag(arguments, "rviz") and not shutil.which("rviz2"):
        actions.append(LogInfo(msg="RViz 2 is not installed. `dun-slam view` needs no screen."))
    elif flag(arguments, "rviz"):
        shared = programs[0].settings if programs else Settings.parse({})
        frame = shared.frames.map_frame
        viewer = Node(
            package="rviz2",
            executable="rviz2",
            namespace=namespace,
            arguments=["-d", str(shared_file("rviz/dun_slam.rviz")), "-f", frame],
            parameters=[{"use_sim_time": shared.given.get("use_sim_time", False)}],
            remappings=tf,
        )
        actions.append(viewer)
    return actions


def when_ready(waiting: Sequence[Node], then: Any) -> RegisterEventHandler:
    """Start `then` once each of our nodes has logged that it is ready."""
    left = set(waiting)

    def listen(event: Any) -> Any:
        if event.action in left and b"Ready." in event.text:
            left.remove(event.action)
            return None if left else then
        return None

    return RegisterEventHandler(OnProcessIO(on_stdout=listen, on_stderr=listen))


def _parameters(program: Program, namespace: str) -> Any:
    """A dictionary would reach every node of the process, so its members get a file."""
    if not program.members:
        return dict(program.settings.given)
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", suffix=".yaml", delete=False) as file:
        file.write(program.parameter_file(namespace))
    atexit.register(os.unlink, file.name)
    return file.name


def _end_if_refused(event: Any, context: Any) -> Any:
    """After bad input, the one message must not scroll away under the other nodes' warnings."""
    if event.returncode == 2:
        return EmitEvent(event=Shutdown(reason=f"{event.process_name} refused its input"))
    return None


def flag(arguments: Arguments, name: str) -> bool:
    """An argument that is true or false."""
    return bool(Spec(False, "").parse(name, arguments[name]))
