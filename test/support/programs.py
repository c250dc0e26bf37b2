"""The programs that setup.py installs, as commands that run this checkout's code."""

import functools
import runpy
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

ROOT = Path(__file__).parents[2]


@functools.cache
def metadata():
    """The arguments that setup.py gives to `setup`."""
    with pytest.MonkeyPatch.context() as patch, mock.patch("setuptools.setup") as setup:
        patch.chdir(ROOT)
        runpy.run_path(str(ROOT / "setup.py"))
    return setup.call_args.kwargs


def command(program):
    """What the script that pip writes for `program` would run."""
    scripts = dict(line.split(" = ") for line in metadata()["entry_points"]["console_scripts"])
    module, function = scripts[program].split(":")
    return [sys.executable, "-c", f"import sys, {module}; sys.exit({module}.{function}())"]


def dun_slam(*arguments, status=0):
    """Run `dun-slam`, check its exit status, and return the finished process."""
    line = [*command("dun-slam"), *map(str, arguments)]
    process = subprocess.run(line, capture_output=True, text=True, check=False)
    assert process.returncode == status, process.stderr
    return process
