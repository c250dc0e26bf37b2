"""What release 0.1.0 promised to programs, robots and stored files.

These tests use only public names, and spell each promise out. Add to them with each release. A
change that needs one of them edited breaks a user's program.
"""

import importlib.util
import os
from pathlib import Path

import pytest

import dun_slam

if importlib.util.find_spec("rclpy") is None and not os.environ.get("CI"):
    collect_ignore = ["test_nodes.py"]


@pytest.fixture(scope="session")
def fixtures():
    return Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="session")
def recording(tmp_path_factory):
    """The folder of a simulated drive of 12 frames, under a ceiling 2 m above the camera."""
    folder = tmp_path_factory.mktemp("recording")
    dun_slam.Simulation("demo", frames=12).write(folder)
    return folder
