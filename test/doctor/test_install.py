"""The checks of an install, on libraries and settings that are broken as users' are."""

import os
from dataclasses import replace

import numpy as np
import pytest
from packaging.requirements import Requirement
from support.programs import metadata

from dun_slam.doctor import libraries, middleware
from dun_slam.doctor.cache import check_cache
from dun_slam.doctor.checks import Level
from dun_slam.doctor.isolation import call_isolated


@pytest.fixture
def shadow(tmp_path, monkeypatch):
    """Puts a module of this text before the installed one, for the processes that are started."""
    monkeypatch.syspath_prepend(tmp_path)
    return lambda name, text: (tmp_path / f"{name}.py").write_text(text)


def test_the_bounds_are_those_of_setup_py():
    listed = map(Requirement, metadata()["install_requires"] + metadata()["extras_require"]["view"])
    bounds = {r.name: r.specifier for r in listed if not r.marker or r.marker.evaluate()}
    assert {x.name: x.bounds for x in (*libraries.LIBRARIES, libraries.VIEWER)} == bounds


def test_a_numba_past_its_upper_bound_is_named(monkeypatch):
    [numba] = [each for each in libraries.LIBRARIES if each.name == "numba"]
    monkeypatch.setattr(libraries, "LIBRARIES", [replace(numba, below="0.59")])
    [check] = [check for check in libraries.check_libraries() if check.name == "numba"]
    assert "is newer than any" in check.message
    assert '"numba>=0.59,<0.59"' in check.message


def test_a_function_that_hangs_is_ended(shadow):
    shadow("hanging", "import threading\ndef wait():\n    yield threading.Event().wait()")
    assert call_isolated("hanging:wait", timeout=0.2).failure == "it hangs for over 0.2 s"


def test_each_broken_library_is_named_and_the_rest_are_still_tried(shadow, monkeypatch):
    kept = [each for each in libraries.LIBRARIES if each.module in ("numpy", "cv2", "yaml", "lz4")]
    shadow("numpy", "__version__ = '1.21.5'")
    shadow("cv2", "raise ImportError('numpy.core.multiarray failed to import')")
    shadow("yaml", "import os, signal; os.kill(os.getpid(), signal.SIGKILL)")
    monkeypatch.setattr(libraries, "LIBRARIES", kept)
    found = {check.name: check for check in libraries.check_libraries()}
    assert found["libraries"].message.startswith("lz4 ")
    assert found["numpy"].level is Level.WARNING
    assert 'pip install --upgrade "numpy>=1.22"' in found["numpy"].message
    assert "built for another NumPy" in found["cv2"].message
    assert "it crashes Python" in found["yaml"].message
    assert found["cv2"].level is found["yaml"].level is Level.FAULT


def test_an_empty_cache_is_noticed_and_not_filled(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    check = check_cache()
    assert check.level is Level.WARNING
    assert f"not compiled in {tmp_path}, so" in check.message
    assert not [*tmp_path.rglob("*.nbc")]


def test_a_numba_that_is_turned_off_is_a_fault(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert "NUMBA_DISABLE_JIT is set" in check_cache().message


@pytest.mark.parametrize(
    ("distribution", "missing", "level", "words"),
    [
        ("", ["rclpy", "nav_msgs"], Level.WARNING, "`run` needs no ROS"),
        ("", ["lifecycle_msgs"], Level.FAULT, "It lacks lifecycle_msgs. Run `pip"),
        ("jazzy", ["rclpy"], Level.FAULT, "It lacks rclpy. Run `rosdep"),
        ("jazzy", [], Level.FAULT, "rclpy does not load: ImportError: librcl.so"),
    ],
)
def test_no_ros_is_a_warning_and_half_of_it_a_fault(
    distribution, missing, level, words, shadow, monkeypatch
):
    shadow("rclpy", "raise ImportError('librcl.so: cannot open shared object file')")
    monkeypatch.setenv("ROS_DISTRO", distribution)
    monkeypatch.setattr(middleware, "missing_ros", lambda: missing)
    (check,) = middleware.check_ros()
    assert (check.level, words in check.message) == (level, True)


def test_a_cv_bridge_that_crashes_is_a_warning(shadow):
    shadow("cv_bridge", "import os\ndef CvBridge():\n    os.kill(os.getpid(), 9)")
    check = middleware.check_bridge()
    assert check.level is Level.WARNING
    assert f"Under NumPy {np.__version__}, it crashes Python" in check.message


@pytest.mark.usefixtures("ros")
@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("ROS_AUTOMATIC_DISCOVERY_RANGE", "OFF", "no image passed"),
        ("RMW_IMPLEMENTATION", "rmw_absent_cpp", "No node can start"),
    ],
)
def test_a_middleware_that_carries_nothing_is_a_fault(name, value, words, monkeypatch):
    if value == "OFF" and os.environ.get("ROS_DISTRO") == "humble":
        pytest.skip("Humble has no discovery range")
    monkeypatch.setenv(name, value)
    check = middleware.check_exchange(wait=0.5)
    assert check.level is Level.FAULT
    assert words in check.message
    assert f"{name}={value}" in check.message


def test_settings_that_do_nothing_are_warned_of(tmp_path, monkeypatch):
    monkeypatch.setenv("FASTDDS_DEFAULT_PROFILES_FILE", str(tmp_path / "gone.xml"))
    monkeypatch.setenv("ROS_DISTRO", "humble")
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.delenv("ROS_LOCALHOST_ONLY", raising=False)
    assert {"profile", "discovery"} <= {check.name for check in middleware.check_settings()}
    (tmp_path / "gone.xml").touch()
    monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")
    assert not {"profile", "discovery"} & {check.name for check in middleware.check_settings()}
