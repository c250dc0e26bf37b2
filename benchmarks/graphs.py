"""The estimators on public pose graphs: chi², error against the truth, and false closures.

python -m benchmarks.graphs [optima] [baselines] [--data ../shared/data] [--seeds 10]

GTSAM's optima are 45.00 for intel, 146.08 for M3500 and 511.99 for city10000. False closures join
random pairs of poses with the confidence of true ones, and chi² is over the true edges.
"""

import time

import numpy as np

from benchmarks.estimating import print_head, print_row, run, run_parts
from dun_slam.estimators import estimator_class
from dun_slam.evaluation.scoring import position_errors
from dun_slam.geometry import se2
from dun_slam.io.formats.g2o import read_g2o
from dun_slam.records import Trajectory
from dun_slam.sim.graphs import with_false_closures

GRAPHS = ("intel", "M3500", "city10000", "manhattan-edges-only", "MIT")


def chi2(trajectory, steps):
    """The squared error of every change, used or not, in units of its own covariance."""
    rows = map(se2.as_pose, se2.from_spatial(trajectory.poses))
    poses, total = dict(zip(trajectory.stamps.tolist(), rows, strict=True)), 0.0
    for step in steps:
        for change in step.changes:
            predicted = se2.between(poses[change.base], poses[step.stamp])
            error = np.array(se2.log(se2.between(change.base_T_frame, predicted)))
            total += error @ np.linalg.solve(change.covariance, error)
    return total


def optima(options):
    """Each graph, fed pose by pose."""
    estimator_class("dun").warm_up()
    print_head("Graph", "Poses", "chi², `dun`", "chi², `batch`", "Rejected", "Solves", "CPU")
    for graph in GRAPHS:
        steps = read_g2o(options.data / "graphs" / f"{graph}.g2o").steps
        start = time.process_time()
        estimator, ours, _ = run("dun", steps)
        seconds, counts = time.process_time() - start, estimator.counts()
        print_row(
            graph,
            f"{len(steps):,}",
            *(f"{chi2(path, steps):,.2f}" for path in (ours, run("batch", steps)[1])),
            counts["closures_rejected"],
            counts["solves"],
            f"{seconds:.1f} s",
        )


def baselines(options):
    """M3500, which has a truth."""
    steps = read_g2o(options.data / "graphs" / "M3500.g2o").steps
    poses = se2.to_spatial(np.loadtxt(options.data / "graphs" / "M3500-truth.txt"))
    truth = Trajectory(np.array([step.stamp for step in steps]), poses)
    print_head("On M3500", "chi²", "Error")
    for name in ("batch", "dun", "dun_plain", "diagonal", "naive"):
        _, trajectory, _ = run(name, steps)
        error = position_errors(trajectory, truth).rms
        print_row(f"`{name}`", f"{chi2(trajectory, steps):,.0f}", f"{error:.2f} m")
    for name, seeds in (("dun", options.seeds), ("batch", 1)):
        results = []
        for seed in range(seeds):
            estimator, trajectory, _ = run(name, with_false_closures(steps, 20, seed))
            error = position_errors(trajectory, truth).rms
            results.append(
                (error, chi2(trajectory, steps), estimator.counts()["closures_rejected"])
            )
        error, cost, rejected = max(results)
        label = f"`{name}`, 20 false closures added, {rejected} rejected"
        label += f" (worst of {seeds} seeds)" if seeds > 1 else ""
        print_row(label, f"{cost:,.0f}", f"{error:.2f} m")


if __name__ == "__main__":
    run_parts(__doc__, {optima: ("graphs",), baselines: ("graphs",)}, seeds=10)
