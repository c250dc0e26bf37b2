"""`dun-slam doctor`. Until a source is checked it imports no library, since any may be broken."""

import shutil
import sys
import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import Annotated

from dun_slam.cli import options
from dun_slam.cli.options import Text
from dun_slam.cli.parsing import Given, option, positional
from dun_slam.cli.terminal import printable, warn
from dun_slam.doctor.cache import check_cache
from dun_slam.doctor.checks import Check, Level
from dun_slam.doctor.libraries import check_libraries
from dun_slam.doctor.middleware import check_ros
from dun_slam.errors import InputError

_SOURCE = "A device, a stream, a video, a folder or a bag."
_FRAMES = 150
_MOST_FRAMES = 3000  # They are all held in memory, at up to 0.6 MB each.
_ONLY_FOR_OUTPUT = ("rich", "matplotlib")
"""The libraries that the kernels and a source can be checked without."""


def doctor(
    command: Given,
    source: Annotated[Text, positional("SOURCE", _SOURCE)] = None,
    config: options.Config = None,
    calibration: options.Calibration = None,
    mount: options.Mount = None,
    topic: Annotated[Text, option("NAME", "Which images of a bag.")] = None,
    rate: options.Rate = None,
    frames: Annotated[int, option("N", f"How many to look at ({_FRAMES}).")] = _FRAMES,
) -> int:
    """Check the install, and a camera or a recording if one is named."""
    if source == "":
        raise InputError("The source's name is empty. Give a device, a stream or a recording.")
    if not 2 <= frames <= _MOST_FRAMES:
        raise InputError(f"--frames is {frames}. Give from 2 to {_MOST_FRAMES}.")
    counts = Counter[Level]()
    for check in _checks(command):
        counts[check.level] += 1
        _print(check)
    faults, warnings = counts[Level.FAULT], counts[Level.WARNING]
    print(f"\n{faults} fault{'s' * (faults != 1)}, {warnings} warning{'s' * (warnings != 1)}.")
    return 2 if faults else 0


def _checks(command: Given) -> Iterator[Check]:
    can_track = True
    for check in check_libraries():
        can_track &= check.level is not Level.FAULT or check.name in _ONLY_FOR_OUTPUT
        yield check
    waiting = "Mend the faults above first."
    yield (kernels := check_cache() if can_track else Check("kernels", Level.SKIPPED, waiting))
    yield from check_ros()
    if command["source"] or command["config"]:
        if kernels.level in (Level.OK, Level.WARNING):
            yield from _source_checks(command)
        else:
            yield Check("source", Level.SKIPPED, waiting)


def _source_checks(command: Given) -> Iterator[Check]:
    from dun_slam.config.parameter_files import load_config
    from dun_slam.config.tree import Settings
    from dun_slam.doctor.source import check_source
    from dun_slam.pipeline.compiling.workers import announce_compiling

    config, given = command["config"], options.parameters(command)
    try:
        settings = Settings.parse((load_config(config) if config else {}) | given)
    except InputError as error:
        yield Check("settings", Level.FAULT, str(error))
        return
    if not settings.source.source:
        yield Check("settings", Level.OK, f"{config} is valid, and names no source.")
        return
    with announce_compiling(warn):
        yield from check_source(settings, command["frames"])


def _print(check: Check) -> None:
    head, message = f"{check.level.value:<8} {check.name:<11}", printable(check.message)
    width = max(shutil.get_terminal_size().columns - len(head) - 1, 30)
    lines = textwrap.wrap(message, width, break_long_words=False, break_on_hyphens=False)
    print(head, f"\n{' ' * len(head)} ".join(lines) if sys.stdout.isatty() else message, flush=True)
