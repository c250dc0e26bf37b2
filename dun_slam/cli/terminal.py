"""What the user sees: lines of text, a progress bar, and Ctrl-C."""

import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import takewhile
from typing import TypeVar

Item = TypeVar("Item")


def say(text: str) -> None:
    """Print a line of output."""
    print(printable(text), flush=True)


def warn(text: str) -> None:
    """Print a line that is not part of the output. It appears above any progress bar."""
    print(printable(text), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Spell out control characters, so that a file or topic name cannot steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: ascii(match[0])[1:-1], text)


def with_progress(frames: Iterable[Item], count: int | None) -> Iterator[Item]:
    """The same frames, under a progress bar."""
    with progress_bar(count) as advance:
        for frame in frames:
            yield frame
            advance()


def until_interrupted(frames: Iterable[Item], count: int | None) -> Iterator[Item]:
    """The frames that come before Ctrl-C, under a progress bar."""
    with stopping_on_signal() as stop:
        yield from with_progress(takewhile(lambda _: not stop.is_set(), frames), count)


@contextmanager
def stopping_on_signal() -> Iterator[threading.Event]:
    """A first Ctrl-C or SIGTERM sets the event, to end the run between frames. A second aborts."""
    stop = threading.Event()
    first = 0.0

    def handle(number: int, frame: object) -> None:
        nonlocal first
        if not stop.is_set():
            first = time.monotonic()
            stop.set()
            with suppress(OSError):  # Not `print`, which this may have interrupted.
                os.write(2, b"\nStopping, to write what there is. Ctrl-C again aborts.\n")
        # `timeout` and launchers deliver one Ctrl-C twice: to the process, and to its group.
        elif time.monotonic() - first > 1.0:
            raise KeyboardInterrupt

    earlier = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


@contextmanager
def progress_bar(count: int | None) -> Iterator[Callable[[], None]]:
    """Gives what to call after each frame. It is drawn only on a terminal."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda: None
        return
    from rich import console, progress

    with progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        "frames",
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True, soft_wrap=True),
        refresh_per_second=4,
        transient=True,
    ) as bar:
        yield partial(bar.advance, bar.add_task("", total=count))
