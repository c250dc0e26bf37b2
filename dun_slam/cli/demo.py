"""`dun-slam demo`: render a drive, play it through the nodes, and run it again for the report."""

import shlex
import signal
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from dun_slam.cli.parsing import flag, option
from dun_slam.cli.view import viewing_nodes
from dun_slam.ros.programs import missing_ros

if TYPE_CHECKING:
    from dun_slam.sim.simulation import Simulation

_OUT, _LOG, _MAP = Path("out/demo"), "nodes.log", "demo.map"


def demo(
    out: Annotated[Path, option("DIR", "Where the results go (out/demo).")] = _OUT,
    offline: Annotated[bool, flag("Leave ROS out.")] = False,
) -> None:
    """Drive a simulated loop through the live nodes, and write a report on it."""
    from dun_slam.sim.simulation import Simulation

    run_demo(Simulation("demo"), out, offline)


def run_demo(simulation: "Simulation", out: Path, offline: bool) -> None:
    """Write the results into `out`, and print the errors."""
    from dun_slam.cli.run import run_in_terminal
    from dun_slam.cli.terminal import say, with_progress
    from dun_slam.files.atomic import check_writable
    from dun_slam.ros.launch.layout import DEMO_ESTIMATORS
    from dun_slam.view.viewer import why_no_viewer

    folder, count, rig = out / "recording", len(simulation), simulation.rig.to_parameters()

    def render() -> None:
        say(f"Rendering a drive of {count} frames under a simulated ceiling.")
        simulation.write(folder, with_progress(simulation, count))

    def offer_viewer_and_render() -> None:
        """By now the demo has chosen its ROS domain, which the viewer joins."""
        if not why_no_viewer():
            say(f"Watch the drive at {viewer.enter_context(viewing_nodes())}")
        render()

    if not offline and missing_ros():
        say("ROS 2 is not installed, so the demo runs offline.")
        offline = True
    check_writable(out, ["report.html", _LOG, _MAP])
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if offline:
        render()
    else:
        from rich.console import Console

        from dun_slam.ros.launch.demo import errors_table, play_live

        stamps = set(simulation.truth.stamps.tolist())
        with ExitStack() as viewer:
            poses = play_live(folder, rig, out / _LOG, offer_viewer_and_render, say, stamps)
        Console(highlight=False).print(errors_table(poses, simulation.truth, count))
        say("The same drive offline, for the report:")
    files = {"calibration": folder / "camera.yaml", "truth": folder / "truth.tum"}
    parameters = {**rig, **files, "estimators": DEMO_ESTIMATORS}
    (out / _MAP).unlink(missing_ok=True)  # The last demo's needs no backup.
    run_in_terminal(folder / "images", parameters, out, save_map=out / _MAP)
    offer = f"To see the map in a browser: dun-slam view {shlex.quote(str(out / _MAP))}"
    say(f"{offer}\n{why_no_viewer()}".rstrip())
