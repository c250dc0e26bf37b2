"""Fixtures for the tests of the nodes."""

import importlib.util
import os
from types import SimpleNamespace

import pytest

from dun_slam.geometry import se2
from dun_slam.sim.simulation import Simulation

if importlib.util.find_spec("rclpy") is None and not os.environ.get("CI"):
    collect_ignore_glob = ["test_*_node*.py", "test_messages.py", "test_programs.py"]


@pytest.fixture(scope="session")
def drive(tmp_path_factory):
    """Three simulated seconds: `frames`, the true `poses` from the first, and their `folder`."""
    simulation = Simulation("demo", frames=90)
    frames, folder = list(simulation), tmp_path_factory.mktemp("drive")
    simulation.write(folder, frames)
    first, *_ = rows = se2.from_spatial(simulation.truth.poses).tolist()
    return SimpleNamespace(
        frames=frames,
        poses=[se2.between(first, row) for row in rows],
        camera=simulation.camera,
        height=simulation.rig.ceiling_height,
        folder=folder,
    )
