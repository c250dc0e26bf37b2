"""EKF-SLAM's accuracy, consistency and speed.

python -m benchmarks.ekf_slam [mrclam] [tiles] [buildings] [consistency] [speed]
                              [--data ../shared/data]

MRCLAM's robot 1 sees almost nothing for 85 s near its start, and is up to 1.3 m off until its first
loop closes. That makes its published path worse than a plain EKF's, though the ellipses hold it.
"""

import time

import numpy as np

from benchmarks.estimating import (
    consistency_cells,
    nees,
    print_head,
    print_row,
    run,
    run_parts,
    track,
)
from benchmarks.recipe import run_recipe
from dun_slam.config.context import Context
from dun_slam.estimators.ekf_slam import EkfSlam
from dun_slam.evaluation import scoring
from dun_slam.io.formats.mrclam import read_mrclam
from dun_slam.sim.landmarks import lap_landmarks
from dun_slam.sim.simulation import Simulation

IDS = (("with ids", {}), ("ids withheld", {"ekf_slam.use_ids": False}))
TITLES = (
    "Final error",
    "Error as published",
    "Tracked",
    "Inside the 95% ellipse",
    "Sigma over error",
    "Landmarks",
)


def report(label, steps, parameters, truth):
    estimator = EkfSlam(Context(parameters))
    estimates = [estimator.update(step) for step in steps]
    online, final = estimator.path(), estimator.finish()
    shape = scoring.position_errors(final, truth, with_scale=True)
    # Only images leave the map's scale in doubt.
    scale = scoring.map_scale(shape, truth) if "mount" in parameters else 1.0
    published = scoring.consistency(estimates, truth, scale=scale)
    errors = (scoring.position_errors(path, truth).rms for path in (final, online))
    print_row(
        label,
        *(f"{1e3 * error:,.{int(error < 0.1)}f} mm" for error in errors),
        f"{len(online.stamps) / len(steps):.1%}",
        *consistency_cells(published),
        estimator.counts()["landmarks"],
    )


def mrclam(options):
    """Every robot's log, with its ids and without."""
    print_head("MRCLAM 7", *TITLES)
    for path in sorted((options.data / "mrclam7").glob("Robot*_Measurement.dat")):
        log = read_mrclam(path)
        for label, ids in IDS:
            robot = path.name.split("_")[0]
            report(f"{robot}, {label}", log.steps, log.parameters | ids, log.truth)


def tiles(_):
    """Two laps of 25 m, from the images alone."""
    simulation = Simulation("tiles")
    parameters = simulation.rig.to_parameters()
    steps = track(simulation, parameters, sighting=True)
    print_head("Tiles", *TITLES)
    for label, change in (*IDS, ("a cap of 50", {"ekf_slam.max_landmarks": 50})):
        report(label, steps, parameters | change, simulation.truth)


def buildings(_):
    """Rooms of several heights, from the images alone."""
    print_head("Building", *TITLES)
    for scene in ("office_floor", "flat", "loft"):
        simulation = Simulation(scene)
        parameters = simulation.rig.to_parameters()
        steps = track(simulation, parameters, sighting=True)
        report(f"`{scene}`", steps, parameters, simulation.truth)


def consistency(options):
    """Simulated ranges and bearings, whose noise is what they say it is."""
    print_head("Laps", *(f"NEES, {label}" for label, _ in IDS))
    for laps in (2, 10):
        drives, cells = [lap_landmarks(seed, laps) for seed in range(options.seeds)], []
        for _, ids in IDS:
            scores = []
            for drive in drives:
                found = run("ekf_slam", drive.steps, ids)[2]
                poses, covariances = [e.pose for e in found], [e.covariance for e in found]
                scores.append(nees(poses, covariances, drive.poses))
            cells.append(f"{np.mean(scores):.2f}")
        print_row(laps, *cells)


def speed(_):
    """The worst case: a full map, a correction at every frame, and landmarks coming and going."""
    simulation = Simulation("tiles", frames=200)
    images = [frame.image for frame in simulation]
    steps = lap_landmarks(0, laps=6, count=340, reach=0.5).steps
    print_head("300 landmarks", "Sightings a frame", "CPU a frame", "Of the recipe's")
    for label, ids in IDS:
        recipe = run_recipe(images, simulation.camera).tracking_time
        estimator, times, seen = EkfSlam(Context(ids, live=True)), [], []
        for step in steps:
            full = estimator.counts()["landmarks"] == 300
            start = time.thread_time()
            estimator.update(step)
            if full:
                times.append(time.thread_time() - start)
                seen.append(len(step.sightings.ids))
        if not times:
            raise SystemExit(f"{label}: the map never reached 300 landmarks")
        spent = np.mean(times)
        print_row(label, f"{np.mean(seen):.0f}", f"{1e3 * spent:.2f} ms", f"{spent / recipe:.2f}")


if __name__ == "__main__":
    parts = {mrclam: ("mrclam7",), tiles: (), buildings: (), consistency: (), speed: ()}
    run_parts(__doc__, parts, seeds=20)
