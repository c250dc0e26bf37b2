"""How long a start takes, with an empty cache of kernels and with a full one.

python -m benchmarks.start [run|everything] [--repeats N]

`benchmarks.live` gives the nodes' time to their first pose.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.estimating import print_head, print_row, run_parts
from benchmarks.processes import measure_process
from benchmarks.recordings import recording

_PROGRAM = Path(sys.executable).with_name("dun-slam")


def run(options):
    folder = recording("office", frames=2)
    files = "--calibration", folder / "camera.yaml", "--config", folder / "rig.yaml"
    with tempfile.TemporaryDirectory() as out:
        command = [_PROGRAM, "run", folder / "images", *files, "--out", out, "--no-report"]
        cold_and_warm("`run` on two frames", command, options.repeats)


def everything(options):
    cold_and_warm("`dun-slam compile`", [_PROGRAM, "compile"], options.repeats)


def cold_and_warm(title, command, repeats):
    """CPU time includes the compiler's workers. Memory is that of the largest process."""
    print_head(title, "Time", "CPU time", "Memory")
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for name, count in (("First start", 1), (f"Later starts, median of {repeats}", repeats)):
            wall, cpu, memory = np.median([timed(command, environment) for _ in range(count)], 0)
            print_row(name, f"{wall:.2f} s", f"{cpu:.2f} s", f"{memory:.0f} MB")


def timed(command, environment):
    start = time.perf_counter()
    cost, _ = measure_process(command, environment=environment)
    return time.perf_counter() - start, cost.cpu_seconds, cost.megabytes


if __name__ == "__main__":
    run_parts(__doc__, dict.fromkeys((run, everything), ()), repeats=5)
