"""What the user sees: lines of text, a progress bar, Ctrl-C, and the figures at the end."""

import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import takewhile, zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from dun_slam.evaluation.results import RunResult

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


def run_in_terminal(
    path: Path | str,
    parameters: Mapping[str, object],
    out: Path,
    report: bool = True,
    save_map: Path | None = None,
) -> None:
    """Check everything, run, write the results into `out`, and print the main figures."""
    from dun_slam.pipeline.offline.run import Run
    from dun_slam.pipeline.warm_up import announce_compiling

    run = Run(path, parameters, save_map)
    run.check_outputs(out, report)
    with _stopping_on_signal() as stop, announce_compiling(warn):
        with _progress_bar(run.count) as advance:
            result = run.execute(advance, stop)
        run.write(result, out, report)
    _print_figures(result, out / "report.html" if report else out, save_map)


def with_progress(frames: Iterable[Item], count: int | None) -> Iterator[Item]:
    """The same frames, under a progress bar."""
    with _progress_bar(count) as advance:
        for frame in frames:
            yield frame
            advance()


def until_interrupted(frames: Iterable[Item], count: int | None) -> Iterator[Item]:
    """The frames that come before Ctrl-C, under a progress bar."""
    with _stopping_on_signal() as stop:
        yield from with_progress(takewhile(lambda _: not stop.is_set(), frames), count)


@contextmanager
def _stopping_on_signal() -> Iterator[threading.Event]:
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
def _progress_bar(count: int | None) -> Iterator[Callable[[], None]]:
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


def _print_figures(result: "RunResult", place: Path, saved_map: Path | None) -> None:
    import numpy as np

    scored = any(run.errors is not None for run in result.estimators.values())
    table = [["", "tracked", "median ms", *("error", "in 95% ellipse") * scored]]
    if len(result.odometry_times):
        table.append(["odometry", "", f"{1000 * np.median(result.odometry_times):.2f}"])
    for name, run in result.estimators.items():
        cells = [name, f"{len(run.trajectory.stamps)}", f"{1000 * np.median(run.cpu_times):.2f}"]
        if run.errors is not None:
            cells.append(f"{1000 * run.errors.rms:.1f} mm")
            if run.scaled_errors is not None:
                cells[-1] += f" ({1000 * run.scaled_errors.rms:.1f} with scale)"
            cells.append("" if run.consistency is None else f"{run.consistency.inside:.0%}")
        table.append(cells)
    say(
        f"{'Interrupted after ' * result.interrupted}{result.frames} frames in "
        f"{result.wall_time:.1f} s: {result.keyframes} keyframes, {result.skipped} skipped."
    )
    widths = [max(map(len, column)) for column in zip_longest(*table, fillvalue="")]
    for name, *cells in table:
        say("  ".join((name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]))))
    say(f"Verdict: {result.verdict}. {result.grounds}")
    for finding in result.findings:
        say(f"  {finding.code}: {finding.message}")
    if saved_map is not None:
        say(f"Map: {saved_map}")
    say(f"Results: {place}")
