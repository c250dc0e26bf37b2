"""Calls a function in a subprocess, since a library that is built wrongly may crash Python."""

import json
import signal
import subprocess
import sys
from dataclasses import dataclass
from importlib import import_module
from typing import Any

_ANSWER_PREFIX = "dun_slam answers: "
_BOOTSTRAP = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    f"from {__name__} import serve; serve(*sys.argv[2:])"
)
_TIMEOUT = 180.0  # seconds; a Raspberry Pi reads its libraries from a memory card


@dataclass(frozen=True)
class Outcome:
    """What was yielded; one line on why it ended early, or ""; and all of the error output."""

    answers: list[Any]
    failure: str
    log: str


def call_isolated(function: str, *arguments: str, timeout: float = _TIMEOUT) -> Outcome:
    """Run the generator `module:name` to its end, with this process's module path."""
    command = [sys.executable, "-c", _BOOTSTRAP, json.dumps(sys.path), function, *arguments]
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=timeout, check=False
        )
    except subprocess.TimeoutExpired as expired:
        output, log, failure = expired.stdout, expired.stderr, f"it hangs for over {timeout:g} s"
    else:
        output, log = done.stdout, done.stderr
        failure = _describe(done.returncode, log) if done.returncode else ""
    lines = (line.partition(_ANSWER_PREFIX) for line in _text(output).splitlines())
    answers = [json.loads(answer) for _, mark, answer in lines if mark]
    return Outcome(answers, failure, _text(log))


def serve(function: str, *arguments: str) -> None:
    """The other side of `call_isolated`. An exception ends the error output as one line."""
    module, _, name = function.partition(":")
    try:
        for answer in getattr(import_module(module), name)(*arguments):
            print(_ANSWER_PREFIX + json.dumps(answer), flush=True)
    except Exception as error:
        sys.exit(f"\n{type(error).__name__}: {' '.join(str(error).split())}")


def _describe(status: int, log: bytes) -> str:
    if status < 0:
        return f"it crashes Python ({signal.strsignal(-status)})"
    last = _text(log).strip().rpartition("\n")[2]
    return last.split(", at /")[0][:300].rstrip(". ") or f"it ends Python with status {status}"


def _text(output: bytes | None) -> str:
    return (output or b"").decode(errors="replace")
