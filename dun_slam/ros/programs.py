"""The nodes' entry points. They exit with 0 when done or stopped, and 2 after bad input.

Nothing heavy is imported before the maths libraries have been told to keep to one thread.
"""

import gc
import os
import signal
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from itertools import takewhile

from dun_slam.errors import InputError
from dun_slam.pipeline.defaults import set_library_defaults

LAUNCHER = "DUN_SLAM_LAUNCHER"
"""The variable that holds the id of the process which a node must not outlive."""

COMBINED = "combined_node"
"""The program that runs nodes of the `CHAIN` in one process."""
CHAIN = {
    "camera_node": ("camera/image_raw", "camera/camera_info"),
    "odometry_node": ("odometry/pose_change", "odometry/graph"),
    "dun_node": (),
}
"""Those nodes in order, each with the topics that it hands to the next."""

_SWITCH_INTERVAL = 0.0002
"""Seconds that a frame waits for the GIL, after each kernel, while a background thread has it."""
_HEAP_BLOCK = 4 << 20
"""Once it has freed a block this large, glibc keeps twice as much for reuse. Otherwise it gives
each image's memory back to the kernel, and the next image pays in page faults."""
_USUAL_THRESHOLD = gc.get_threshold()[0]
_PACKAGES = (
    "rclpy",
    "diagnostic_msgs",
    "lifecycle_msgs",
    "nav_msgs",
    "sensor_msgs",
    "std_srvs",
    "visualization_msgs",
)


def missing_ros() -> list[str]:
    """The ROS packages that the nodes need, and that cannot be imported."""
    return [name for name in _PACKAGES if find_spec(name) is None]


def require_ros() -> None:
    """Raise InputError unless ROS 2 is there."""
    if missing := missing_ros():
        raise InputError(
            f"ROS 2 is missing: {missing[0]} cannot be imported. Source your ROS 2 setup file, or "
            'on Linux x86-64 run `pip install ".[ros]"`. `dun-slam run` needs no ROS.'
        )


def cause_of(error: RuntimeError) -> str:
    """The message of an error of rcl in one line, less the place in its source."""
    return " ".join(str(error).split(", at /")[0].split())


def run_node(program: str) -> None:
    """Run a program: `ekf_slam_node` is the class `EkfSlamNode` of `nodes/ekf_slam.py`."""
    # Until the node is up there is nothing to lose, and Numba's compiler cannot be interrupted.
    _on_signals(lambda: os._exit(0))
    set_library_defaults()
    gc.set_threshold(100_000)  # Importing makes many objects and little garbage.
    sys.setswitchinterval(_SWITCH_INTERVAL)
    bytes(_HEAP_BLOCK)
    try:
        names = _combined(sys.argv[1:]) if program == COMBINED else [program]
        require_ros()
        _serve(names)
    except InputError as error:
        print(f"{program}: Error: {error}", file=sys.stderr)
        sys.exit(2)


def _combined(arguments: list[str]) -> list[str]:
    """The nodes that are named before ROS's own arguments; by default, all of the `CHAIN`."""
    named = list(takewhile(lambda word: word != "--ros-args", arguments)) or list(CHAIN)
    if "odometry_node" not in named or not CHAIN.keys() >= set(named):
        raise InputError(
            f"It cannot run {' '.join(named)}. Before --ros-args, name odometry_node with "
            "camera_node, dun_node or both. With no names, it runs all three."
        )
    return [name for name in CHAIN if name in named]


def _serve(names: list[str]) -> None:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from dun_slam.ros.runtime.host import Host

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # rclpy's own types for bad arguments are not public.
        raise InputError(
            f"ROS refused the arguments: {cause_of(error)}. Give `--ros-args -p name:=value`, or "
            "`--ros-args --params-file FILE` with no list that mixes 0 with 0.5."
        ) from error
    host = Host(topic for name in names[:-1] for topic in CHAIN[name])
    for name in names:
        module = import_module(f"dun_slam.ros.nodes.{name.removesuffix('_node')}")
        getattr(module, name.title().replace("_", ""))(host)
    try:
        host.start()
        gc.freeze()  # Searching all that was imported for garbage would stall a frame.
        gc.set_threshold(_USUAL_THRESHOLD)
        _on_signals(lambda: setattr(host, "running", False))
        host.run()
    finally:
        _on_signals(None)
        host.stop()
        rclpy.shutdown()


def _on_signals(action: Callable[[], object] | None) -> None:
    """A terminal and `ros2 launch` both pass Ctrl-C on, so it often comes twice."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN if action is None else lambda *_: action())


camera_node = partial(run_node, "camera_node")
odometry_node = partial(run_node, "odometry_node")
dun_node = partial(run_node, "dun_node")
ekf_slam_node = partial(run_node, "ekf_slam_node")
monoslam_node = partial(run_node, "monoslam_node")
combined_node = partial(run_node, COMBINED)

if __name__ == "__main__":
    run_node(sys.argv.pop(1))
