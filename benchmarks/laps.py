"""Accuracy and consistency of `dun` and its baselines as laps add up, and of `dun` from images.

python -m benchmarks.laps [keyframes] [images] [--seeds 20] [--laps 5]

Error is pooled over the seeds. NEES is per degree of freedom, so 1 is honest: "final" is over every
keyframe after `finish`, and "online" over each pose as it was published.
"""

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
from dun_slam.evaluation.scoring import consistency, position_errors
from dun_slam.sim.graphs import ROUTES, drive
from dun_slam.sim.simulation import Simulation


def score(name, graph):
    estimator, trajectory, estimates = run(name, graph.steps)
    final = estimator.graph.keyframes()
    return (
        position_errors(trajectory, graph.truth).rms ** 2,
        nees(final.poses, final.covariances, graph.poses),
        nees([e.pose for e in estimates], [e.covariance for e in estimates], graph.poses),
    )


def keyframes(options):
    """Simulated pose changes, whose noise is what they say it is."""
    print_head("Route", "Estimator", "Error", "Over `batch`'s", "NEES, final", "NEES, online")
    for route in ROUTES:
        graphs = [drive(route, options.laps, seed) for seed in range(options.seeds)]
        label, yardstick = f"{route}, {len(graphs[0].steps)} keyframes", None
        for name in ("batch", "dun", "dun_plain", "diagonal", "naive"):
            squared, final, online = np.mean([score(name, graph) for graph in graphs], axis=0)
            yardstick = yardstick or squared
            figures = (f"{x:.2f}" for x in ((squared / yardstick) ** 0.5, final, online))
            print_row(label, f"`{name}`", f"{1e3 * squared**0.5:.1f} mm", *figures)
            label = ""


def images(_):
    """The simulated office, through the odometry."""
    simulation = Simulation("office")
    parameters = simulation.rig.to_parameters()
    steps = track(simulation, parameters)
    print_head("Estimator", "Error", "Inside the 95% ellipse", "Sigma over error")
    for name in ("dun", "batch", "dun_plain", "diagonal", "naive"):
        _, trajectory, estimates = run(name, steps, parameters)
        error = position_errors(trajectory, simulation.truth).rms
        published = consistency_cells(consistency(estimates, simulation.truth))
        print_row(f"`{name}`", f"{1e3 * error:.1f} mm", *published)


if __name__ == "__main__":
    run_parts(__doc__, {keyframes: (), images: ()}, seeds=20, laps=5)
