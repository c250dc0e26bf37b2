"""CPU time and memory of the odometry and `dun`, beside the recipe and as the run grows.

python -m benchmarks.speed [frame|process|longer|wider] [--frames N]
"""

import math
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path
from unittest.mock import patch

import cv2
import numpy as np

from benchmarks.estimating import print_head, print_row, run_parts
from benchmarks.recipe import Recipe, run_recipe
from benchmarks.recordings import recording, run_process
from dun_slam.config.context import Context
from dun_slam.config.parameter_files import load_config
from dun_slam.estimators.dun import Dun
from dun_slam.integrity.monitor import Monitor
from dun_slam.io.formats.lenses import load_calibration
from dun_slam.io.formats.maps import read_map
from dun_slam.mapping.mapper import Mapper
from dun_slam.odometry.odometry import Odometry
from dun_slam.odometry.warm_up import warm_up_odometry
from dun_slam.records import NANOSECONDS, Frame
from dun_slam.sim.routes import RATE
from dun_slam.tracking.frame import Image

_BATCH = 200
_STAGES = {
    "Pyramid": (Image, "__init__"),
    "Prediction, Lucas-Kanade, the pose fit and its checks": (Monitor, "measure"),
    "Bundle adjustment": (Mapper, "update"),
}


def frame(options):
    """We and the recipe take turns on batches of decoded frames, so both meet the same load."""
    folder = recording("office")
    context = context_of(folder)
    warm_up_odometry()
    Dun.warm_up()
    odometry, dun = Odometry(context), Dun(context)
    recipe = Recipe(context.camera, context.parameters["ceiling_height"])
    stages, ours, theirs = Counter(), [], []
    with ExitStack() as patches:
        for name, (owner, method) in _STAGES.items():
            patches.enter_context(patch.object(owner, method, timed(owner, method, stages, name)))
        for first in range(0, options.frames, _BATCH):
            batch = list(frames_of(folder, first, min(_BATCH, options.frames - first)))
            for one in batch:
                start = time.thread_time()
                step = odometry.track(one)
                tracked = time.thread_time()
                dun.update(step)
                ours.append(time.thread_time() - start)
                stages["`dun`"] += ours[-1] - (tracked - start)
            for one in batch:
                start = time.thread_time()
                recipe.track(one.image)
                theirs.append(time.thread_time() - start)

    print_head("A 640x480 frame of `office`", "Mean", "p99", "Times the recipe's speed")
    stages["The rest"] = sum(ours) - stages.total()
    for name, seconds in stages.items():
        print_row(name, f"{1e3 * seconds / len(ours):.2f} ms", "", "")
    for name, times in (("**Odometry and `dun`**", ours), ("The recipe", theirs)):
        cells = (f"{1e3 * value:.2f} ms" for value in (np.mean(times), np.percentile(times, 99)))
        print_row(name, *cells, f"{sum(theirs) / sum(times):.1f}")


def process(options):
    run_process(recording("narrow"))  # Fills Numba's cache.
    print_head("`run --no-report`", "Frames", "CPU time", "Memory", "The recipe", "Times its speed")
    for scene in ("office", "office_floor"):
        folder = recording(scene)
        camera = load_calibration(folder / "camera.yaml")
        files = sorted((folder / "images").iterdir())
        # The recipe runs beside us and for as long, so that both meet the same machine.
        with ThreadPoolExecutor(1) as pool:
            ours = pool.submit(run_process, folder)
            beside = takewhile(lambda _, ours=ours: not ours.done(), files)
            recipe = run_recipe(beside, camera).total_time * len(files)
        run = ours.result()
        cost = f"{run.cpu_seconds:.1f} s", f"{run.megabytes:.0f} MB"
        print_row(
            f"`{scene}`",
            f"{len(files):,}",
            *cost,
            f"{recipe:.1f} s",
            f"{recipe / run.cpu_seconds:.1f}",
        )


def longer(options):
    print_head("The same floor", "Frames", "CPU time", "Keyframes", "Memory", "Error")
    costs = []
    for name, scene in (("2 laps", "tiles"), ("20 laps", "twenty_laps")):
        run = run_process(recording(scene))
        costs.append((len(run.rows), run.cpu_seconds, run.summary["keyframes"], run.megabytes))
        cells = map(str.format, ("{:,}", "{:.1f} s", "{}", "{:.0f} MB"), costs[-1])
        print_row(name, *cells, f"{1e3 * run.dun['error']['rms_m']:.1f} mm")
    print_row("Ratio", *(f"{long / short:.2f}" for short, long in zip(*costs, strict=True)), "")


def wider(options):
    titles = "Keyframes", "Odometry and `dun`, a frame", "Memory", "Error", "Slowest of 20 fixes"
    print_head("`warehouse`", *titles)
    for frames, area in ((3200, "200 m²"), (None, "2,000 m²")):
        folder = recording("warehouse", frames=frames)
        with tempfile.TemporaryDirectory() as scratch:
            run = run_process(folder, "--save-map", file := Path(scratch, "floor.map"))
            stored = read_map(file)
        each = run.summary["odometry"]["cpu_ms_per_frame"] + run.dun["cpu_ms_per_frame"]
        starts = np.linspace(100, len(run.rows) - 100, 20).astype(int).tolist()
        waits = [frames_to_fix(folder, stored, start) for start in starts]
        print_row(
            area,
            f"{run.summary['keyframes']:,}",
            f"{each:.2f} ms",
            f"{run.megabytes:.0f} MB",
            f"{1e3 * run.dun['error']['rms_m']:.1f} mm",
            f"{max(waits) / RATE:.2f} s",
        )


def frames_to_fix(folder, stored, start):
    odometry = Odometry(context_of(folder), stored, localize=True)
    for count, one in enumerate(frames_of(folder, start, 90)):
        odometry.track(one)
        if odometry.map_T_base() is not None:
            return count
    return math.inf


def context_of(folder):
    return Context(load_config(folder / "rig.yaml"), load_calibration(folder / "camera.yaml"))


def frames_of(folder, first, count):
    files = sorted((folder / "images").iterdir())[first : first + count]
    for index, file in enumerate(files, first):
        yield Frame(round(index * NANOSECONDS / RATE), cv2.imread(str(file), cv2.IMREAD_GRAYSCALE))


def timed(owner, method, totals, name):
    inner = getattr(owner, method)

    def outer(*arguments):
        start = time.thread_time()
        result = inner(*arguments)
        totals[name] += time.thread_time() - start
        return result

    return outer


if __name__ == "__main__":
    run_parts(__doc__, dict.fromkeys((frame, process, longer, wider), ()), frames=6000)
