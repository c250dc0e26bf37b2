"""Simulated recordings as JPEG folders, rendered once into out/recordings, and `run` on them."""

import csv
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import yaml

from benchmarks.estimating import ROOT
from benchmarks.processes import measure_process
from dun_slam.io.formats.tum import read_tum
from dun_slam.records import Trajectory
from dun_slam.sim.rigs import random_rig
from dun_slam.sim.scenes import SCENES
from dun_slam.sim.simulation import Simulation

CACHE = Path(os.environ.get("DUN_SLAM_RECORDINGS", ROOT / "out" / "recordings"))

_PLANS = ROOT.parent / "shared" / "buildings" / "plans.py"
"""A ray caster that shares no code with this package. It is not part of the repository."""
_INDEPENDENT = {"offices": {"ceiling_height": 2.5, "mount": [0.0, 0.0, 0.4, 0.0, 0.0, 0.0]}}
"""The drives that it renders, and their rigs."""

_TILES = SCENES["tiles"]
_LAP, _END = _TILES.route.waypoints[:7], _TILES.route.waypoints[-1]
_MORE = {
    "twenty_laps": replace(
        _TILES,
        route=replace(_TILES.route, waypoints=(*_LAP * 20, _END), length=495.0, frames=24000),
    )
}


def available(scene):
    """Whether `recording` can give this scene: an independent one needs its ray caster."""
    return scene not in _INDEPENDENT or _PLANS.exists() or (CACHE / scene / "truth.tum").exists()


def recording(scene, seed=0, frames=None):
    """The folder of a scene, or of its first `frames`, as `dun-slam simulate` writes it.

    The scene `rig` has another random rig for each seed. An independent drive comes whole, and its
    stamps do not start from 0.
    """
    if scene in _INDEPENDENT:
        return _independent_recording(scene)
    folder = CACHE / (scene + f"_{seed}" * bool(seed) + f"_first_{frames}" * bool(frames))
    if not (folder / "truth.tum").exists():
        print(f"Rendering {folder.name}, once.", file=sys.stderr)
        chosen = random_rig(seed) if scene == "rig" else _MORE.get(scene, scene)
        Simulation(chosen, seed, frames).write(folder)
    return folder


def _independent_recording(drive):
    folder = CACHE / drive
    if not (folder / "truth.tum").exists():
        print(f"Rendering {drive}, once.", file=sys.stderr)
        command = [sys.executable, "-B", _PLANS, CACHE, drive]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    if not (rig := folder / "rig.yaml").exists():
        rig.write_text(yaml.safe_dump({"/**": {"ros__parameters": _INDEPENDENT[drive]}}))
    return folder


@dataclass(frozen=True)
class Process:
    """One `dun-slam run --no-report`: its summary, dun.csv's rows, its cost, and dun.tum."""

    summary: dict
    rows: list
    cpu_seconds: float
    megabytes: float
    trajectory: Trajectory | None

    @property
    def dun(self):
        return self.summary["estimators"]["dun"]


def run_process(folder, *options, scored=True):
    """Run on a simulated folder, with its calibration, its rig and, if `scored`, its truth."""
    files = {"calibration": "camera.yaml", "config": "rig.yaml"}
    files |= {"truth": "truth.tum"} if scored else {}
    given = [word for name, file in files.items() for word in (f"--{name}", folder / file)]
    with tempfile.TemporaryDirectory() as out:
        command = [Path(sys.executable).with_name("dun-slam"), "run", folder / "images", *given]
        cost, _ = measure_process([*command, "--out", out, "--no-report", *options])
        with Path(out, "dun.csv").open() as file:
            rows = list(csv.DictReader(file))
        summary = json.loads(Path(out, "summary.json").read_text())
        poses = Path(out, "dun.tum")
        trajectory = read_tum(poses) if poses.stat().st_size else None
    return Process(summary, rows, cost.cpu_seconds, cost.megabytes, trajectory)
