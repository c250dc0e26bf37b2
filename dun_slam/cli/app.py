"""Which commands there are. Each is imported only when it is called or listed."""

import shutil
import textwrap
from collections.abc import Mapping, Sequence
from importlib import import_module

from dun_slam import __version__
from dun_slam.cli.parsing import Command, call
from dun_slam.errors import InputError

_PROGRAM = "dun-slam"
_MAP_COMMANDS = ("info", "export", "merge", "align", "trim")
_COMMANDS = {
    **{name: f"{name}.{name}" for name in ("demo", "run", "live", "calibrate", "simulate")},
    **{f"map {name}": f"map.commands.{name}" for name in _MAP_COMMANDS},
    "view": "view.view",
    "compile": "compile.compile_kernels",
    "doctor": "doctor.doctor",
}
"""The function of `cli` behind each."""
_SUMMARIES = {
    "": "Point a camera at the ceiling and know where the robot is.",
    "map": "Inspect, export, merge, align or trim saved maps.",
}
_OPTIONS = {"--version": "Print the version.", "--help": "Show this help."}


def dispatch(words: Sequence[str]) -> int:
    """Run the command that the words start with, and return its exit status."""
    group = words[0] if words and words[0] in _SUMMARIES else ""
    program, words = f"{_PROGRAM} {group}".strip(), words[bool(group) :]
    names = {name.removeprefix(group).strip(): name for name in _COMMANDS if name.startswith(group)}
    if not words or words[0] in ("--help", "-h"):
        print(f"usage: {program} COMMAND ...\n\n{_SUMMARIES[group]}")
        _print_list("commands", {short: _load(name).__doc__ or "" for short, name in names.items()})
        _print_list("options", _OPTIONS)
        return 0 if words else 2
    if words[0] == "--version":
        print(f"{_PROGRAM} {__version__}")
        return 0
    if words[0] not in names:
        raise InputError(f"There is no command {words[0]!r}. Use one of: {', '.join(names)}.")
    return call(_load(names[words[0]]), f"{program} {words[0]}", words[1:])


def _load(name: str) -> Command:
    module, function = _COMMANDS[name].rsplit(".", 1)
    command: Command = getattr(import_module(f"dun_slam.cli.{module}"), function)
    return command


def _print_list(title: str, entries: Mapping[str, str]) -> None:
    print(f"\n{title}:")
    width = max(shutil.get_terminal_size().columns - 2, 40)
    for name, text in entries.items():
        print(textwrap.fill(f"  {name:<12}{text}", width, subsequent_indent=" " * 14))
