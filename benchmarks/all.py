"""Benchmarks in turn, each in a process of its own. This is `make bench`.

python -m benchmarks.all [NAME ... | all] [--out out/bench.md]

With no name it runs the peers and the speed targets, in about half an hour once the recordings are
rendered. `all` takes about three hours, and 7 GB in out/recordings. The tables are printed, and
written to `--out` as they come. A benchmark that fails or hangs does not stop the others.
"""

import argparse
import os
import platform
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from benchmarks.estimating import ROOT

USUAL = ("peers", "isam2", "speed", "live", "start")
OTHERS = (
    "buildings", "ceilings", "maps", "topics", "view", "laps", "graphs", "ekf_slam", "monoslam",
    "rgbd", "calibration", "faults",
)  # fmt: skip
TIMEOUT = 2 * 3600.0
"""Seconds after which a benchmark is taken to hang. The longest, with its rendering, needs half."""


def run_all(commands, out, timeout=TIMEOUT):
    """Run each named command, with its output in the file `out`. Returns the names that failed."""
    out.parent.mkdir(parents=True, exist_ok=True)
    failed = []
    with out.open("w", encoding="utf-8") as file:

        def say(text):
            for stream in (sys.stdout, file):
                print(text, end="", file=stream, flush=True)

        say(f"# Benchmarks\n\n{describe_machine()}\n")
        for name, command in commands.items():
            say(f"\n## {name}\n")
            start = time.monotonic()
            status = run_one(command, say, timeout)
            outcome = f"FAILED with status {status} after" if status else "Took"
            say(f"\n{outcome} {(time.monotonic() - start) / 60:.1f} min.\n")
            failed += [name] * bool(status)
    return failed


def run_one(command, say, timeout):
    """Its exit status. Whatever it started ends with it, so that nothing slows the next."""
    with subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
    ) as process:
        copier = threading.Thread(target=lambda: [*map(say, process.stdout)])
        copier.start()
        try:
            process.wait(timeout)
        except subprocess.TimeoutExpired:
            say("\nIt hung, and was ended.\n")
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            copier.join()
    return process.returncode


def describe_machine():
    processor = platform.machine()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if "model name" in line).partition(":")[2].strip()
    return (
        f"{time.strftime('%Y-%m-%d %H:%M')}, on {os.cpu_count()} cores of {processor}, "
        f"at a load of {os.getloadavg()[0]:.1f}, with Python {platform.python_version()}."
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join((*USUAL, *OTHERS)))
    parser.add_argument("--out", type=Path, default=ROOT / "out" / "bench.md")
    options = parser.parse_args()
    names = (*USUAL, *OTHERS) if "all" in options.names else options.names or USUAL
    if unknown := set(options.names) - {*USUAL, *OTHERS, "all"}:
        known = ", ".join((*USUAL, *OTHERS))
        parser.error(f"There is no benchmark {unknown.pop()!r}. Use all, or any of: {known}.")
    commands = {name: [sys.executable, "-u", "-m", f"benchmarks.{name}"] for name in names}
    failed = run_all(commands, options.out)
    print(f"\nThe tables are in {options.out}.")
    if failed:
        sys.exit(f"These failed: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
