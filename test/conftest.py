"""Fixtures that every test may use."""

import importlib.util
import itertools
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

_numbers = itertools.count()


def pytest_collection_modifyitems(items):
    """The nodes' files go first. They are the longest, and would leave workers idle at the end."""
    items.sort(key=lambda item: item.path.parent.name not in ("ros", "view"))


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings, which are not part of the project."""
    if not DATA.is_dir():
        pytest.skip("the public recordings are not in ../shared/data")
    return DATA


@pytest.fixture(scope="session")
def ros():
    """Real rclpy, initialised on loopback, in a domain of this process's own."""
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
        patch.setenv("ROS_DOMAIN_ID", str(10 + os.getpid() % 50))
        if os.environ.get("ROS_DISTRO") == "humble":
            patch.setenv("ROS_LOCALHOST_ONLY", "1")
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        yield rclpy
        rclpy.shutdown()


@pytest.fixture
def tf_message(ros):
    """`tf2_msgs/TFMessage`, which test/support/make_messages.py generates."""
    if importlib.util.find_spec("tf2_msgs") is None and not os.environ.get("CI"):
        pytest.skip("tf2_msgs is not installed")
    return importlib.import_module("tf2_msgs.msg").TFMessage


@pytest.fixture
def bench(ros, tmp_path):
    from support.ros_bench import Bench

    bench = Bench(f"/test_{os.getpid()}_{next(_numbers)}", tmp_path)
    yield bench
    bench.close()
