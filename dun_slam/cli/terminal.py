"""Offline work as the user sees it: a progress bar, Ctrl-C, and the figures at the end."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from rich import progress
from rich.console import Console
from rich.table import Table

from dun_slam.cli.main import printable
from dun_slam.pipeline.warm_up import announce_compiling

if TYPE_CHECKING:
    from dun_slam.evaluation.results import RunResult

Item = TypeVar("Item")

stdout = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
stderr = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def run_in_terminal(
    path: Path | str,
    parameters: Mapping[str, object],
    out: Path,
    report: bool = True,
    save_map: Path | None = None,
) -> None:
    """Check everything, run, write the results into `out`, and print the main figures."""
    from dun_slam.pipeline.offline.run import Run  # `simulate` needs only the progress bar.

    run = Run(path, parameters, save_map)
    run.check_outputs(out, report)
    gc.freeze()  # The libraries' objects live to the end: no collection need walk them again.
    with _stopping_on_signal() as stop, announce_compiling(stderr.print):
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
    with progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        "frames",
        progress.TimeRemainingColumn(),
        console=stderr,
        refresh_per_second=4,
        transient=True,
        disable=not stderr.is_terminal,
    ) as bar:
        yield partial(bar.advance, bar.add_task("", total=count))


def _print_figures(result: "RunResult", place: Path, saved_map: Path | None) -> None:
    table = Table("", box=None, pad_edge=False)
    scored = any(run.errors is not None for run in result.estimators.values())
    for heading in ("tracked", "median ms", *("error", "in 95% ellipse") * scored):
        table.add_column(heading, justify="right")
    if len(result.odometry_times):
        table.add_row("odometry", "", f"{1000 * np.median(result.odometry_times):.2f}")
    for name, run in result.estimators.items():
        cells = [name, f"{len(run.trajectory.stamps)}", f"{1000 * np.median(run.cpu_times):.2f}"]
        if run.errors is not None:
            cells.append(f"{1000 * run.errors.rms:.1f} mm")
            if run.scaled_errors is not None:
                cells[-1] += f" ({1000 * run.scaled_errors.rms:.1f} with scale)"
            cells.append("" if run.consistency is None else f"{run.consistency.inside:.0%}")
        table.add_row(*cells)
    stdout.print(
        f"{'Interrupted after ' * result.interrupted}{result.frames} frames in "
        f"{result.wall_time:.1f} s: {result.keyframes} keyframes, {result.skipped} skipped."
    )
    stdout.print(table)
    stdout.print(f"Verdict: {result.verdict}. {result.grounds}")
    for finding in result.findings:
        stdout.print(f"  {finding.code}: {printable(finding.message)}")
    if saved_map is not None:
        stdout.print(f"Map: {saved_map}")
    stdout.print(f"Results: {place}")
