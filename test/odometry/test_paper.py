"""config/paper.yaml, from images to a closed loop."""

import numpy as np
import pytest

from benchmarks.estimating import ROOT, run, track
from benchmarks.figure3 import Sliding
from dun_slam.config.parameter_files import load_config
from dun_slam.odometry.paper import choose_bases
from dun_slam.sim.routes import Route


@pytest.mark.parametrize(
    ("likeness", "bases"),
    [
        ([], []),
        ([0.1], [0]),
        ([0.1, 0.5, 0.97, 0.98, 0.99], [4, 3, 2]),
        ([0.85, 0.9, 0.85, 0.1, 0.97, 0.98, 0.99], [6, 1, 5]),
        ([0.9, 0.1, 0.95, 0.94, 0.1, 0.98, 0.3], [6, 5, 2]),
    ],
)
def test_an_earlier_visit_beats_the_last_few_frames(likeness, bases):
    assert choose_bases(np.array(likeness), 3) == bases


def test_the_papers_setting_closes_a_loop():
    waypoints = ((0, 0), (0.9, 0), (0.9, 0.9), (-0.6, 0.9), (-0.6, 0), (0.4, 0))
    simulation = Sliding(Route(waypoints, 4.6, 240, turn_rate=400.0, weave=0.01))
    parameters = simulation.rig.to_parameters() | load_config(ROOT / "config" / "paper.yaml")
    steps = track(simulation, parameters)
    assert all(step.keyframe and 1 <= len(step.changes) <= 3 for step in steps[1:])
    assert any(change.base < steps[30].stamp for change in steps[-1].changes)

    def gap(name):
        last = run(name, steps, parameters)[1].poses[-1, :2]
        return np.linalg.norm(last - simulation.truth.poses[-1, :2] + simulation.truth.poses[0, :2])

    assert gap(parameters["estimator"]) < min(0.005, 0.5 * gap("naive"))
