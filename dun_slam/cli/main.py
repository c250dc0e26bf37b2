"""The `dun-slam` program: its messages and its exit status."""

import atexit
import gc
import logging
import os
import sys

from dun_slam.cli.app import dispatch
from dun_slam.cli.terminal import warn
from dun_slam.errors import InputError
from dun_slam.pipeline.defaults import LogRelay, set_library_defaults


def main() -> None:
    """Exit with 0 when done, 2 after bad input, and 1 with a traceback after a fault of ours."""
    set_library_defaults()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # File names need not fit the terminal's encoding.
            stream.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # Or Python searches every object for garbage as it ends.
    LogRelay(_tell, logging.INFO)
    logging.getLogger("dun_slam").setLevel(logging.INFO)
    try:
        status = dispatch(sys.argv[1:])
        print(end="", flush=True)
    except InputError as error:
        warn(f"Error: {error}")
        status = 2
    except KeyboardInterrupt:
        status = 130
    except BrokenPipeError:  # As under `| head`. Python must not try the rest again as it ends.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    sys.exit(status)


def _tell(record: logging.LogRecord) -> None:
    warn(f"{'Warning' if record.levelno >= logging.WARNING else 'Note'}: {record.getMessage()}")
