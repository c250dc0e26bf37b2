"""`dun-slam run`: a recording, offline."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from dun_slam.cli import options
from dun_slam.cli.options import Text
from dun_slam.cli.parsing import Given, flag, option, positional
from dun_slam.cli.terminal import progress_bar, say, stopping_on_signal, warn
from dun_slam.files.paths import expand_home

if TYPE_CHECKING:
    from dun_slam.evaluation.results import RunResult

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
    with _lasting_objects():
        from dun_slam.config.parameter_files import load_config
        from dun_slam.pipeline.maps import map_parameters

    path = options.recording(path)
    given = options.parameters(command) | map_parameters(load_map, save_map, localize)
    from_file = {} if config is None else load_config(config)
    saved = None if save_map is None else expand_home(save_map)
    run_in_terminal(path, from_file | given, out, not no_report, saved)


def run_in_terminal(
    path: Path | str,
    parameters: Mapping[str, object],
    out: Path,
    report: bool = True,
    save_map: Path | None = None,
) -> None:
    """Check everything, run, write the results into `out`, and print the main figures."""
    with _lasting_objects():
        from dun_slam.pipeline.compiling.workers import announce_compiling
        from dun_slam.pipeline.offline.run import Run

    with announce_compiling(warn):
        run = Run(path, parameters, save_map)
        run.check_outputs(out, report)
        with stopping_on_signal() as stop:
            with progress_bar(run.count) as advance:
                result = run.execute(advance, stop)
            run.write(result, out, report)
    _print_figures(result, out / "report.html" if report else out, save_map)


@contextmanager
def _lasting_objects() -> Iterator[None]:
    """What the block makes lives to the end, as modules do: never search it for garbage."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _print_figures(result: "RunResult", place: Path, saved_map: Path | None) -> None:
    import numpy as np

    scored = any(run.errors is not None for run in result.estimators.values())
    table = [["", "tracked", "median ms", *("error", "in 95% ellipse") * scored]]
    if len(result.odometry_times):
        table.append(["odometry", "", f"{1000 * np.median(result.odometry_times):.2f}"])
    for name, run in result.estimators.items():
        cells = [name, f"{len(run.trajectory.stamps)}", f"{1000 * np.median(run.cpu_times):.2f}"]
        if run.errors is not None:
            cells.append(f"{1000 * run.errors.rms:.1f} mm")
            if run.scaled_errors is not None:
                cells[-1] += f" ({1000 * run.scaled_errors.rms:.1f} with scale)"
            cells.append("" if run.consistency is None else f"{run.consistency.inside:.0%}")
        table.append(cells)
    say(
        f"{'Interrupted after ' * result.interrupted}{result.frames} frames in "
        f"{result.wall_time:.1f} s: {result.keyframes} keyframes, {result.skipped} skipped."
    )
    widths = [max(map(len, column)) for column in zip_longest(*table, fillvalue="")]
    for name, *cells in table:
        say("  ".join((name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]))))
    say(f"Verdict: {result.verdict}. {result.grounds}")
    for finding in result.findings:
        say(f"  {finding.code}: {finding.message}")
    if saved_map is not None:
        say(f"Map: {saved_map}")
    say(f"Results: {place}")
