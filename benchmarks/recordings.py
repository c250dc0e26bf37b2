"""Simulated recordings as JPEG folders, rendered once into out/recordings, and `run` on them."""

import csv
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks.estimating import ROOT
from dun_slam.sim.rigs import random_rig
from dun_slam.sim.scenes import SCENES
from dun_slam.sim.simulation import Simulation

CACHE = Path(os.environ.get("DUN_SLAM_RECORDINGS", ROOT / "out" / "recordings"))

_TILES = SCENES["tiles"]
_LAP, _END = _TILES.route.waypoints[:7], _TILES.route.waypoints[-1]
_MORE = {
    "twenty_laps": replace(
        _TILES,
        route=replace(_TILES.route, waypoints=(*_LAP * 20, _END), length=495.0, frames=24000),
    )
}


def recording(scene, seed=0, frames=None):
    """The folder of a scene, or of its first `frames`, as `dun-slam simulate` writes it.

    The scene `rig` has another random rig for each seed.
    """
    folder = CACHE / (scene + f"_{seed}" * bool(seed) + f"_first_{frames}" * bool(frames))
    if not (folder / "truth.tum").exists():
        print(f"Rendering {folder.name}, once.", file=sys.stderr)
        chosen = random_rig(seed) if scene == "rig" else _MORE.get(scene, scene)
        Simulation(chosen, seed, frames).write(folder)
    return folder


@dataclass(frozen=True)
class Process:
    """One `dun-slam run --no-report`: its summary, the rows of dun.csv, and what it cost."""

    summary: dict
    rows: list
    cpu_seconds: float
    megabytes: float

    @property
    def dun(self):
        return self.summary["estimators"]["dun"]


def run_process(folder, *options):
    """Run on a simulated folder, with its calibration, its rig and its truth."""
    files = {"calibration": "camera.yaml", "config": "rig.yaml", "truth": "truth.tum"}
    given = [word for name, file in files.items() for word in (f"--{name}", folder / file)]
    with tempfile.TemporaryDirectory() as out:
        command = [Path(sys.executable).with_name("dun-slam"), "run", folder / "images", *given]
        # A child's peak memory starts from its parent's, so a small process stands between.
        command = [sys.executable, "-c", _MEASURE, *command, "--out", out, "--no-report", *options]
        cost = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
        with Path(out, "dun.csv").open() as file:
            rows = list(csv.DictReader(file))
        summary = json.loads(Path(out, "summary.json").read_text())
    return Process(summary, rows, *map(float, cost.split()))


_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""
