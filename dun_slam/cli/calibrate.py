"""`dun-slam calibrate`: a recording to a rig file."""

from pathlib import Path
from typing import Annotated

from dun_slam.cli import options
from dun_slam.cli.options import Text
from dun_slam.cli.parsing import Given, option, positional


def calibrate(
    command: Given,
    path: Annotated[
        str, positional("INPUT", "A drive with turns: a folder of images, a video, or a bag.")
    ],
    out: Annotated[Path, option("RIG.yaml", "The rig file to write, for --config and the nodes.")],
    calibration: options.Calibration = None,
    wheel_odometry: options.WheelOdometry = None,
    ceiling_height: Annotated[
        Text, option("M", "Metres from the camera to the ceiling. Kept if no wheels measure it.")
    ] = None,
    mount: Annotated[
        Text,
        option("X,Y,Z,R,P,Y", "The mount as far as it is known. What is not measured is kept."),
    ] = None,
    config: options.Config = None,
    topic: options.Topic = None,
    rate: options.Rate = None,
    seed: Annotated[Text, option("N", "As for run, though calibration samples nothing.")] = None,
) -> None:
    """Find the lens and the tilt from a drive; with wheel odometry, the rest of the rig too."""
    from dun_slam.cli import terminal
    from dun_slam.io.formats.rig_file import format_table
    from dun_slam.pipeline.compiling.workers import announce_compiling
    from dun_slam.pipeline.offline.calibration import CalibrationRun

    run = CalibrationRun(options.recording(path), options.parameters(command), config, out)
    with announce_compiling(terminal.warn):
        result = run.execute(terminal.until_interrupted(run.frames, run.frames.recording.count))
    # The figures come first: if the file cannot be written, they are not lost with it.
    print(result.summary, *format_table(result), sep="\n")
    run.write(result)
    terminal.say(f"Rig file: {out}")
