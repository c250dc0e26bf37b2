"""The `dun-slam` program: its commands, its messages and its exit status."""

import logging
import re
import sys
from typing import Annotated

import typer

from dun_slam import __version__
from dun_slam.cli.calibrate import calibrate
from dun_slam.cli.compile import compile_kernels
from dun_slam.cli.demo import demo
from dun_slam.cli.live import live
from dun_slam.cli.map import app as map_commands
from dun_slam.cli.run import run
from dun_slam.cli.simulate import simulate
from dun_slam.cli.view import view
from dun_slam.errors import InputError
from dun_slam.pipeline.defaults import LogRelay, set_library_defaults


def main() -> None:
    """Exit with 0 when done, 2 after bad input, and 1 with a traceback after a fault of ours."""
    set_library_defaults()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # File names need not fit the terminal's encoding.
            stream.reconfigure(errors="backslashreplace")
    LogRelay(_say, logging.INFO)
    logging.getLogger("dun_slam").setLevel(logging.INFO)
    try:
        build_app()()
    except InputError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)


def build_app() -> typer.Typer:
    """The command line. Each command imports NumPy and the algorithms only once it is called."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_options)
    for command in (demo, run, live, calibrate, simulate):
        app.command()(command)
    app.add_typer(map_commands, name="map")
    app.command()(view)
    app.command("compile")(compile_kernels)
    return app


def printable(text: str) -> str:
    """Spell out control characters, so that a file or topic name cannot steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: ascii(match[0])[1:-1], text)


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


def _say(record: logging.LogRecord) -> None:
    """Looks up `sys.stderr` each time, because a progress bar puts its own there."""
    kind = "Warning" if record.levelno >= logging.WARNING else "Note"
    print(f"{kind}: {printable(record.getMessage())}", file=sys.stderr)
