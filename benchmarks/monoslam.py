"""MonoSLAM's accuracy and speed, on the public sequences and on simulated drives.

python -m benchmarks.monoslam [target] [starts] [ceilings] [buildings] [--data DIR] [--seeds 2]
"""

import statistics
import time
from typing import NamedTuple

from benchmarks.estimating import consistency_cells, print_head, print_row, run_parts
from benchmarks.recipe import run_recipe
from dun_slam.config.context import Context
from dun_slam.estimators.monoslam import MonoSlam
from dun_slam.evaluation.scoring import Consistency, consistency, map_scale, position_errors
from dun_slam.io.formats.lenses import load_calibration
from dun_slam.io.formats.target import read_target
from dun_slam.io.formats.tum import read_tum
from dun_slam.io.sources.opening import open_recording
from dun_slam.records import Frame, Step, Trajectory
from dun_slam.sim.simulation import Simulation

CONSISTENCY_TITLES = ("Inside the 95% ellipsoid", "Sigma over error")


class Result(NamedTuple):
    """The error in millimetres, the share of frames tracked, and the CPU seconds a frame."""

    error: float
    tracked: float
    spent: float
    published: Consistency


def feed(context, frames):
    """The estimates, the final path, and the CPU seconds a frame."""
    slam, spent, estimates = MonoSlam(context), 0.0, []
    for frame in frames:
        start = time.thread_time()
        estimates.append(slam.update(Step(frame.stamp, frame=frame)))
        spent += time.thread_time() - start
    return estimates, slam.finish(), spent / len(estimates)


def run(context, frames, truth, with_scale=False):
    estimates, path, spent = feed(context, frames)
    error = position_errors(path, truth, planar=False, with_scale=with_scale).rms
    published = consistency(estimates, truth, planar=False)
    return Result(1e3 * error, len(path.stamps) / len(estimates), spent, published)


def target(options):
    """The desk with its target, in turns with the recipe: medians of five rounds."""
    folder = options.data / "desk-davison"
    camera, points = load_calibration(folder / "camera.yaml"), read_target(folder / "target.txt")
    frames, truth = list(open_recording(folder / "images")), read_tum(folder / "reference.tum")
    MonoSlam.warm_up()
    print_head(
        "Measured a frame",
        "Error",
        "Tracked",
        *CONSISTENCY_TITLES,
        "CPU a frame",
        "Of the recipe's",
    )
    for label, parameters in (("24, the default", {}), ("10", {"monoslam.measurements": 10})):
        times, ratios = [], []
        for _ in range(5):
            result = run(Context(parameters, camera, points), frames, truth)
            times.append(result.spent)
            recipe = run_recipe((frame.image for frame in frames), camera)
            ratios.append(result.spent / recipe.tracking_time)
        print_row(
            label,
            f"{result.error:.1f} mm",
            f"{result.tracked:.1%}",
            *consistency_cells(result.published),
            f"{1e3 * statistics.median(times):.2f} ms",
            f"{statistics.median(ratios):.2f}",
        )


def starts(options):
    """No target, scale fitted: from ten frames of each sequence's first half, both ways."""
    print_head("Sequence", "From frame 0", "Median of 20 starts", "Worst", "Least tracked")
    for name, reference in (("desk-davison", "reference.tum"), ("room-tsukuba", "truth.tum")):
        folder = options.data / name
        context = Context(camera=load_calibration(folder / "camera.yaml"))
        frames, truth = list(open_recording(folder / "images")), read_tum(folder / reference)
        backwards = [Frame(a.stamp, b.image) for a, b in zip(frames, frames[::-1], strict=True)]
        plays = ((frames, truth), (backwards, Trajectory(truth.stamps, truth.poses[::-1])))
        results = [
            run(context, played[len(frames) * k // 20 :], poses, with_scale=True)
            for played, poses in plays
            for k in range(10)
        ]
        errors = [result.error for result in results]
        figures = (f"{x:.1f} mm" for x in (errors[0], statistics.median(errors), max(errors)))
        print_row(name, *figures, f"{min(result.tracked for result in results):.1%}")


def _drives(scenes):
    """Planar errors, and the covariance with the map's scale taken out."""
    MonoSlam.warm_up()
    print_head(
        "Scene",
        "Error",
        "Shape",
        "Scale",
        "Tracked",
        "Inside the 95% ellipse",
        "Sigma over error",
        "Wrong",
        "CPU a frame",
    )
    for scene, seed in scenes:
        simulation = Simulation(scene, seed)
        context, truth = (
            Context(simulation.rig.to_parameters(), simulation.camera),
            simulation.truth,
        )
        estimates, path, spent = feed(context, simulation)
        rigid, shape = (position_errors(path, truth, with_scale=fit) for fit in (False, True))
        scale = map_scale(shape, truth)
        published = consistency(estimates, truth, scale=scale)
        print_row(
            f"`{scene}`, seed {seed}",
            *(f"{1e3 * errors.rms:.1f} mm" for errors in (rigid, shape)),
            f"{1.0 / scale - 1.0:+.1%}",
            f"{len(path.stamps) / len(estimates):.1%}",
            *consistency_cells(published),
            published.wrong,
            f"{1e3 * spent:.2f} ms",
        )


def ceilings(options):
    """Two laps under one ceiling."""
    _drives((scene, 0) for scene in ("tiles", "plaster", "cheap", "hall", "cluttered"))


def buildings(options):
    """Through several rooms, on an uneven floor."""
    offices = [("office_floor", seed) for seed in range(options.seeds)]
    _drives([*offices, *((scene, 0) for scene in ("flat", "loft", "car_park", "depot"))])


if __name__ == "__main__":
    public = ("desk-davison", "room-tsukuba")
    run_parts(__doc__, {target: public[:1], starts: public, ceilings: (), buildings: ()}, seeds=2)
