"""`dun-slam doctor`. It reads its own arguments, since Typer may be what is broken."""

import argparse
import shutil
import sys
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence

from dun_slam.cli.main import printable
from dun_slam.doctor.cache import check_cache
from dun_slam.doctor.checks import Check, Level
from dun_slam.doctor.libraries import check_libraries
from dun_slam.doctor.middleware import check_ros
from dun_slam.errors import InputError

SUMMARY = "Check the install, and a camera or a recording if one is named."

_SETTINGS = {
    "calibration": ("FILE", "The lens calibration. Without it or a CameraInfo, it is learned."),
    "mount": ("X,Y,Z,R,P,Y", "The camera in base_link, in metres and degrees. Zeros look up."),
    "topic": ("NAME", "Which images of a bag."),
    "rate": ("HZ", "The rate of a device, or of images that carry no time (30)."),
}
_FRAMES = 150
_MOST_FRAMES = 3000  # They are all held in memory, at up to 0.6 MB each.
_ONLY_FOR_OUTPUT = ("typer", "rich", "matplotlib")
"""The libraries that the kernels and a source can be checked without."""


def doctor(arguments: Sequence[str]) -> int:
    """Print each check as it ends. Returns the exit status: 2 if there is a fault."""
    options = _parse(arguments)
    counts = Counter[Level]()
    for check in _checks(options):
        counts[check.level] += 1
        _print(check)
    faults, warnings = counts[Level.FAULT], counts[Level.WARNING]
    print(f"\n{faults} fault{'s' * (faults != 1)}, {warnings} warning{'s' * (warnings != 1)}.")
    return 2 if faults else 0


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser("dun-slam doctor", description=SUMMARY, allow_abbrev=False)
    add = parser.add_argument
    add(
        "source",
        nargs="?",
        metavar="SOURCE",
        help="A device, a stream, a video, a folder or a bag.",
    )
    add(
        "--config", metavar="FILE", help="A ROS parameter file, as the nodes take. Options beat it."
    )
    for name, (metavar, help) in _SETTINGS.items():
        add(f"--{name}", metavar=metavar, help=help)
    add(
        "--frames", metavar="N", type=int, default=_FRAMES, help=f"How many to look at ({_FRAMES})."
    )
    # argparse would take the value in `--mount -0.1,0,0,0,0,0` for an option.
    words = iter(arguments)
    options = parser.parse_args([f"{w}={next(words, '')}" if w == "--mount" else w for w in words])
    if options.source == "":
        raise InputError("The source's name is empty. Give a device, a stream or a recording.")
    if not 2 <= options.frames <= _MOST_FRAMES:
        raise InputError(f"--frames is {options.frames}. Give from 2 to {_MOST_FRAMES}.")
    return options


def _checks(options: argparse.Namespace) -> Iterator[Check]:
    can_track = True
    for check in check_libraries():
        can_track &= check.level is not Level.FAULT or check.name in _ONLY_FOR_OUTPUT
        yield check
    waiting = "Mend the faults above first."
    yield (kernels := check_cache() if can_track else Check("kernels", Level.SKIPPED, waiting))
    yield from check_ros()
    if options.source or options.config:
        if kernels.level in (Level.OK, Level.WARNING):
            yield from _source_checks(options)
        else:
            yield Check("source", Level.SKIPPED, waiting)


def _source_checks(options: argparse.Namespace) -> Iterator[Check]:
    from dun_slam.config.parameter_files import load_config
    from dun_slam.config.tree import Settings
    from dun_slam.doctor.source import check_source
    from dun_slam.pipeline.warm_up import announce_compiling

    given = {name: getattr(options, name) for name in ("source", *_SETTINGS)}
    given = {name: value for name, value in given.items() if value is not None}
    try:
        settings = Settings.parse((load_config(options.config) if options.config else {}) | given)
    except InputError as error:
        yield Check("settings", Level.FAULT, str(error))
        return
    if not settings.source.source:
        yield Check("settings", Level.OK, f"{options.config} is valid, and names no source.")
        return
    with announce_compiling(lambda message: print(message, file=sys.stderr)):
        yield from check_source(settings, options.frames)


def _print(check: Check) -> None:
    head, message = f"{check.level.value:<8} {check.name:<11}", printable(check.message)
    width = max(shutil.get_terminal_size().columns - len(head) - 1, 30)
    lines = textwrap.wrap(message, width, break_long_words=False, break_on_hyphens=False)
    print(head, f"\n{' ' * len(head)} ".join(lines) if sys.stdout.isatty() else message, flush=True)
