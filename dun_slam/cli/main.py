"""The `dun-slam` program: its messages and its exit status."""

import logging
import re
import sys

from dun_slam.errors import InputError
from dun_slam.pipeline.defaults import LogRelay, set_library_defaults


def main() -> None:
    """Exit with 0 when done, 2 after bad input, and 1 with a traceback after a fault of ours."""
    set_library_defaults()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # File names need not fit the terminal's encoding.
            stream.reconfigure(errors="backslashreplace")
    try:
        if sys.argv[1:2] == ["doctor"]:  # Before Typer is imported, which may be what is broken.
            from dun_slam.cli.doctor import doctor

            sys.exit(doctor(sys.argv[2:]))
        from dun_slam.cli.app import build_app

        LogRelay(_say, logging.INFO)
        logging.getLogger("dun_slam").setLevel(logging.INFO)
        build_app()()
    except InputError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)


def printable(text: str) -> str:
    """Spell out control characters, so that a file or topic name cannot steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: ascii(match[0])[1:-1], text)


def _say(record: logging.LogRecord) -> None:
    """Looks up `sys.stderr` each time, because a progress bar puts its own there."""
    kind = "Warning" if record.levelno >= logging.WARNING else "Note"
    print(f"{kind}: {printable(record.getMessage())}", file=sys.stderr)
