"""`dun-slam live`: the ROS nodes, for machines without `ros2 launch`."""

import logging
import os
import signal
from contextlib import suppress
from typing import Annotated

from dun_slam.cli import options
from dun_slam.cli.options import Text
from dun_slam.cli.parsing import Given, flag, option, positional
from dun_slam.errors import InputError

log = logging.getLogger(__name__)

_SOURCE = "A V4L2 device, a stream's URL, a video, a folder or a bag."


def live(
    command: Given,
    source: Annotated[str, positional("SOURCE", _SOURCE)],
    calibration: options.Calibration = None,
    ceiling_height: options.CeilingHeight = None,
    mount: options.Mount = None,
    estimators: options.Estimators = None,
    config: options.Config = None,
    topic: options.Topic = None,
    rate: options.Rate = None,
    wheel_odometry: Annotated[Text, option("TOPIC", "A nav_msgs/Odometry topic.")] = None,
    target: options.Target = None,
    save_map: options.SaveMap = None,
    load_map: options.LoadMap = None,
    localize: options.Localize = False,
    keep_unplaced: options.KeepUnplaced = None,
    seed: options.Seed = None,
    namespace: Annotated[str, option("NAME", "For all the nodes and their topics.")] = "",
    one_process: Annotated[
        bool, flag("Run the camera, the odometry and dun in one process, for a small computer.")
    ] = False,
    rviz: Annotated[bool, flag("Open RViz 2.")] = False,
) -> int:
    """Run the ROS nodes on a camera until Ctrl-C, or on a recording until it ends."""
    from dun_slam.pipeline.maps import map_parameters
    from dun_slam.ros.launch.layout import check_namespace, describe, in_one_process
    from dun_slam.ros.launch.processes import Processes
    from dun_slam.ros.programs import require_ros

    require_ros()
    given = options.parameters(command) | map_parameters(load_map, save_map or None, localize)
    if save_map:  # The nodes have one file, which they continue if it exists, and save to.
        if load_map and os.path.realpath(load_map) != os.path.realpath(save_map):
            raise InputError(
                f"Live, a map is saved where it was loaded. Copy {load_map} to {save_map}, and "
                "give that."
            )
        given["map_file"] = save_map
    programs = describe(given, config or "")
    for number in (signal.SIGINT, signal.SIGTERM):  # A script's background job ignores SIGINT.
        signal.signal(number, signal.default_int_handler)
    with suppress(KeyboardInterrupt), Processes(check_namespace(namespace)) as processes:
        for program in in_one_process(programs) if one_process else programs:
            processes.start(program)
        if rviz and not processes.open_rviz(programs[0]):
            log.warning("RViz 2 is not installed.")
        return processes.wait()
    return 0
