"""`dun-slam demo`: render a drive, play it through the nodes, and run it again for the report."""

import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dun_slam.ros.programs import missing_ros

if TYPE_CHECKING:
    from dun_slam.sim.simulation import Simulation

_OUT, _LOG = Path("out/demo"), "nodes.log"


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")] = _OUT,
    offline: Annotated[bool, typer.Option("--offline", help="Leave ROS out.")] = False,
) -> None:
    """Drive a simulated loop through the live nodes, and write a report on it."""
    from dun_slam.sim.simulation import Simulation

    run_demo(Simulation("demo"), out, offline)


def run_demo(simulation: "Simulation", out: Path, offline: bool) -> None:
    """Write the results into `out`, and print the errors."""
    from dun_slam.cli.terminal import run_in_terminal, stdout, with_progress
    from dun_slam.files.atomic import check_writable
    from dun_slam.ros.launch.layout import DEMO_ESTIMATORS

    folder, count, rig = out / "recording", len(simulation), simulation.rig.to_parameters()

    def render() -> None:
        stdout.print(f"Rendering a drive of {count} frames under a simulated ceiling.")
        simulation.write(folder, with_progress(simulation, count))

    if not offline and missing_ros():
        stdout.print("ROS 2 is not installed, so the demo runs offline.")
        offline = True
    check_writable(out, ["report.html", _LOG])
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if offline:
        render()
    else:
        from dun_slam.ros.launch.demo import errors_table, play_live

        stamps = set(simulation.truth.stamps.tolist())
        poses = play_live(folder, rig, out / _LOG, render, stdout.print, stamps)
        stdout.print(errors_table(poses, simulation.truth, count))
        stdout.print("The same drive offline, for the report:")
    files = {"calibration": folder / "camera.yaml", "truth": folder / "truth.tum"}
    run_in_terminal(folder / "images", {**rig, **files, "estimators": DEMO_ESTIMATORS}, out)
