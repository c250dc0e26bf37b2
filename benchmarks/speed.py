"""CPU time and memory of the odometry and `dun`, beside the recipe and as the run grows.

python -m benchmarks.speed [frame|process|longer|wider]
"""

import math
import tempfile
import time
from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from benchmarks.estimating import print_head, print_row, run_parts
from benchmarks.recipe import Recipe, run_recipe
from benchmarks.recordings import available, recording, run_process
from dun_slam.config.context import Context
from dun_slam.config.parameter_files import load_config
from dun_slam.estimators.dun import Dun
from dun_slam.io.formats.lenses import load_calibration
from dun_slam.io.formats.maps import read_map
from dun_slam.odometry.odometry import Odometry
from dun_slam.odometry.warm_up import warm_up_odometry
from dun_slam.records import NANOSECONDS, Frame, State
from dun_slam.sim.routes import RATE

_BATCH, _REPEATS = 200, 3
_BUILDING = "offices" if available("offices") else "office_floor"


def frame(options):
    """Without decoding: a building is mapped, then localised in, and then stood still in."""
    folder = recording(_BUILDING)
    context, count = context_of(folder), len([*(folder / "images").iterdir()])
    warm_up_odometry()
    Dun.warm_up()
    print_head(f"A frame of `{_BUILDING}`", "Mean", "p99", "The recipe", "Times its speed")
    mapper = Odometry(context)
    time_frames("Mapping", mapper, context, frames_of(folder, 0, count))
    mapper.look_back()
    localiser = Odometry(context, mapper.to_map(), localize=True)
    time_frames("Localising, from lost", localiser, context, frames_of(folder, 0, count))
    time_frames("Standing still", localiser, context, standing(folder, count - 1, 3 * _BATCH))


def time_frames(name, odometry, context, frames):
    """The odometry and `dun` take turns with the recipe on batches, so both meet the same load."""
    dun, recipe = Dun(context), Recipe(context.camera, context.parameters["ceiling_height"])
    dun.learn(odometry.graph())
    ours, theirs, tracked = [], [], 0
    while batch := list(islice(frames, _BATCH)):
        for one in batch:
            start = time.thread_time()
            estimate = dun.update(odometry.track(one))
            ours.append(time.thread_time() - start)
            tracked += estimate.state is State.TRACKING
        for one in batch:
            start = time.thread_time()
            recipe.track(one.image)
            theirs.append(time.thread_time() - start)
    if tracked < 0.95 * len(ours):
        raise RuntimeError(f"{name}: only {tracked} of {len(ours)} frames were tracked.")
    times = np.mean(ours), np.percentile(ours, 99), np.mean(theirs)
    print_row(name, *(f"{1e3 * one:.2f} ms" for one in times), f"{sum(theirs) / sum(ours):.1f}")


def standing(folder, last, count):
    """The frames after the `last`, of a robot that stays there: that image, with new noise."""
    (still,), rng = frames_of(folder, last, 1), np.random.default_rng(0)
    for index in range(last + 1, last + 1 + count):
        image = np.clip(still.image + rng.normal(0.5, 1.5, still.image.shape), 0, 255)
        yield Frame(round(index * NANOSECONDS / RATE), image.astype(np.uint8))


def process(options):
    """The whole process, with start-up, and the recipe with decoding but without start-up."""
    run_process(recording("narrow"))  # Fills the kernels' cache.
    print_head("`run --no-report`", "Frames", "CPU time", "Memory", "The recipe", "Times its speed")
    for scene in (_BUILDING, "office"):
        folder = recording(scene)
        camera = load_calibration(folder / "camera.yaml")
        files = sorted((folder / "images").iterdir())
        runs, recipe = [], 0.0
        for share in np.array_split(files, _REPEATS):  # In turns, so both meet the same machine.
            runs.append(run_process(folder, scored=False))
            recipe += run_recipe(share, camera).total_time * len(share)
        seconds = np.mean([run.cpu_seconds for run in runs])
        cells = f"{seconds:.1f} s", f"{runs[0].megabytes:.0f} MB", f"{recipe:.1f} s"
        print_row(f"`{scene}`", f"{len(files):,}", *cells, f"{recipe / seconds:.1f}")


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


if __name__ == "__main__":
    run_parts(__doc__, dict.fromkeys((frame, process, longer, wider), ()))
