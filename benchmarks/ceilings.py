"""Accuracy under every ceiling, with default settings and beside the recipe.

python -m benchmarks.ceilings [simulated|real|loss|localising] [--seeds N]

`real` has no truth. For ceiling-office, both ends of each SIFT match are cast, with the run's own
lens and full poses, onto the level plane that suits them best; the error is their distance. The
reference of ceiling-lights is its author's tracker. The car tilts by up to 2° and the run refines
the lens, so that figure is a disagreement between two models as much as an error. `loss` takes
poses as they were published, with no alignment.
"""

import sys
import tempfile
from itertools import groupby
from pathlib import Path

import numpy as np

from benchmarks.estimating import ROOT, print_head, print_row, run_parts
from benchmarks.peers.drive import Drive
from benchmarks.recipe import run_recipe
from benchmarks.recordings import recording, run_process
from dun_slam.evaluation.scoring import position_errors
from dun_slam.geometry import se2
from dun_slam.io.formats.tum import read_tum
from dun_slam.pipeline.offline.run import run_offline
from dun_slam.sim.routes import RATE

SCENES = ("office", "identical", "plaster", "cluttered", "hall", "fisheye", "tilted", "cheap")


def simulated(options):
    """The worst of the seeds; the recipe on the first."""
    print_head("Scene", "Error", "Tracked", "In the 95% ellipse", "Sigma / error", "The recipe")
    for scene in SCENES:
        runs = [run_process(recording(scene, seed)) for seed in range(options.seeds)]
        stated = [run.dun["covariance"] for run in runs]
        print_row(
            f"`{scene}`",
            f"{1e3 * max(run.dun['error']['rms_m'] for run in runs):.1f} mm",
            f"{min(run.dun['states']['tracking'] / len(run.rows) for run in runs):.1%}",
            f"{min(one['inside_95'] for one in stated):.1%}",
            f"{max(one['rms_sigma_m'] / one['rms_error_m'] for one in stated):.1f}",
            f"{1e3 * recipe_error(recording(scene)):,.0f} mm",
        )


def real(options):
    sys.path.append(str(ROOT / "test"))
    from support.matches import HEIGHT, median_gaps

    print_head("Recording", "Tracked", "Error")
    folder = options.data / "ceiling-office"
    path, result, tracked = track(folder, ceiling_height=HEIGHT)
    medians = median_gaps(folder, path, result.camera, result.rig)
    gaps = "median {:.1f} px on loop pairs, {:.1f} px on near pairs"
    print_row("`ceiling-office`", tracked, gaps.format(*medians))
    folder = options.data / "ceiling-lights"
    path, _, tracked = track(folder, ceiling_height=2.5146, mount="0,0,0,0,22,0")
    error = position_errors(path, read_tum(folder / "reference.tum")).rms
    print_row("`ceiling-lights`", tracked, f"{1e3 * error:.0f} mm from its reference")


def loss(options):
    print_head("Scene", "Frames not tracked, by spell", "Worst `tracking` pose", "Error")
    for scene, wheeled in (("dark", False), ("dark", True), ("carried", False), ("carried", True)):
        folder = recording(scene)
        run = run_process(folder, *("--wheel-odometry", folder / "wheels.tum") * wheeled)
        states = groupby(row["state"] for row in run.rows)
        spells = [f"{len([*rows])} {state}" for state, rows in states if state != "tracking"]
        print_row(
            f"`{scene}`" + ", with wheels" * wheeled,
            ", ".join(spells),
            f"{1e3 * distances(run, folder, folder).max():.0f} mm",
            f"{1e3 * run.dun['error']['rms_m']:.1f} mm",
        )


def localising(options):
    print_head("Map, then route", "First fix", "Error in the map's frame", "Tracked")
    for seed in range(options.seeds):
        mapped, driven = recording("office", seed), recording("office_again", seed)
        with tempfile.TemporaryDirectory() as folder:
            run_process(mapped, "--save-map", file := Path(folder, "office.map"))
            run = run_process(driven, "--map", file, "--localize")
        first = [row["state"] for row in run.rows].index("tracking")
        print_row(
            f"`office`, then `office_again`, seed {seed}",
            f"{first / RATE:.2f} s",
            f"{1e3 * np.sqrt(np.mean(distances(run, driven, mapped) ** 2)):.1f} mm",
            f"{run.dun['states']['tracking'] / len(run.rows):.1%}",
        )


def track(folder, **settings):
    result = run_offline(
        folder / "images", {"calibration": str(folder / "camera.yaml"), **settings}
    )
    path = result.estimators["dun"].trajectory
    return path, result, f"{len(path.stamps)} of {result.frames}"


def recipe_error(folder):
    drive = Drive.read(folder)
    run = run_recipe(map(Path, drive.images), drive.camera, drive.rig.ceiling_height)
    return position_errors(drive.trajectory(run.poses), drive.truth).rms


def distances(run, driven, mapped):
    """From each pose published as `tracking` to the truth, in the frame of the mapping drive."""
    start = se2.as_pose(se2.from_spatial(read_tum(mapped / "truth.tum").poses)[0])
    truth = se2.transform(se2.inverse(start), read_tum(driven / "truth.tum").poses[:, :2])
    published = np.array([(float(row["x"]), float(row["y"])) for row in run.rows])
    tracking = [row["state"] == "tracking" for row in run.rows]
    return np.linalg.norm(published - truth, axis=1)[tracking]


if __name__ == "__main__":
    parts = {simulated: (), real: ("ceiling-office", "ceiling-lights"), loss: (), localising: ()}
    run_parts(__doc__, parts, seeds=1)
