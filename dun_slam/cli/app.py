"""The commands, as Typer reads them."""

from typing import Annotated

import typer

from dun_slam import __version__
from dun_slam.cli.calibrate import calibrate
from dun_slam.cli.compile import compile_kernels
from dun_slam.cli.demo import demo
from dun_slam.cli.doctor import SUMMARY, doctor
from dun_slam.cli.live import live
from dun_slam.cli.map import app as map_commands
from dun_slam.cli.run import run
from dun_slam.cli.simulate import simulate
from dun_slam.cli.view import view


def build_app() -> typer.Typer:
    """The command line. Each command imports NumPy and the algorithms only once it is called."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_options)
    for command in (demo, run, live, calibrate, simulate):
        app.command()(command)
    app.add_typer(map_commands, name="map")
    app.command()(view)
    app.command("compile")(compile_kernels)
    unread = {"allow_extra_args": True, "ignore_unknown_options": True}
    app.command("doctor", help=SUMMARY, context_settings=unread, add_help_option=False)(_doctor)
    return app


def _doctor(command: typer.Context) -> None:
    raise typer.Exit(doctor(command.args))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"dun-slam {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Point a camera at the ceiling and know where the robot is."""
