"""`dun-slam run`: a recording, offline."""

from pathlib import Path
from typing import Annotated

from dun_slam.cli import options
from dun_slam.cli.options import Text
from dun_slam.cli.parsing import Given, flag, option, positional
from dun_slam.files.paths import expand_home

_INPUT = (
    "A folder of images, a video, a ROS 1 or 2 bag, a TUM RGB-D folder, a 2D pose graph or an "
    "MRCLAM RobotN_Measurement.dat."
)


def run(
    command: Given,
    path: Annotated[str, positional("INPUT", _INPUT)],
    out: Annotated[Path, option("DIR", "Where the results go.")],
    calibration: options.Calibration = None,
    ceiling_height: options.CeilingHeight = None,
    mount: options.Mount = None,
    estimators: options.Estimators = None,
    config: options.Config = None,
    topic: options.Topic = None,
    rate: options.Rate = None,
    wheel_odometry: options.WheelOdometry = None,
    target: options.Target = None,
    save_map: options.SaveMap = None,
    load_map: options.LoadMap = None,
    localize: options.Localize = False,
    keep_unplaced: options.KeepUnplaced = None,
    truth: Annotated[Text, option("FILE", "A TUM file to score against.")] = None,
    seed: options.Seed = None,
    no_report: Annotated[bool, flag("Skip report.html.")] = False,
) -> None:
    """Track every frame of a recording, as fast as it goes, repeatably and without ROS."""
    from dun_slam.cli.terminal import run_in_terminal
    from dun_slam.config.parameter_files import load_config
    from dun_slam.pipeline.maps import map_parameters

    path = options.recording(path)
    given = options.parameters(command) | map_parameters(load_map, save_map, localize)
    from_file = {} if config is None else load_config(config)
    saved = None if save_map is None else expand_home(save_map)
    run_in_terminal(path, from_file | given, out, not no_report, saved)
