"""The layout: imports run one way, only `ros` needs ROS, and no folder is crowded."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import dun_slam

PACKAGE = Path(dun_slam.__file__).parent
ORDER = (
    *("jit", "geometry", "inference", "vision", "files", "config"),
    *("graph", "mapping", "tracking", "loops", "integrity", "odometry", "estimators"),
    *("io", "sim", "evaluation", "maps", "pipeline", "view", "ros", "doctor", "cli"),
)
FORBIDDEN = dict.fromkeys(("evaluation", "maps", "pipeline", "view", "ros", "doctor"), "sim")
"""What the order would allow, but would bring the simulator into the nodes."""
MOST_ENTRIES = 14
SOURCES = sorted(PACKAGE.rglob("*.py"))


def rank(parts):
    """The plain modules at the top come before every package."""
    return ORDER.index(parts[0]) if parts and parts[0] in ORDER else -1


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_every_package_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(ORDER)


@pytest.mark.parametrize("package", ["", *ORDER])
def test_a_package_imports_only_those_before_it(package):
    own = rank([package])
    backwards = [
        (path.name, ".".join(name))
        for path in SOURCES
        if rank(path.relative_to(PACKAGE).parts) == own
        for name in imported(path)
        if name[0] == "dun_slam" and (rank(name[1:]) > own or name[1] == FORBIDDEN.get(package))
    ]
    assert not backwards


def test_only_the_ros_package_names_ros():
    def is_ros(name):
        return name.startswith(("rcl", "cv_bridge", "launch")) or name.endswith(("_msgs", "_srvs"))

    users = {path for path in SOURCES for name in imported(path) if is_ros(name[0])}
    assert {path.relative_to(PACKAGE).parts[0] for path in users} == {"ros"}


def test_the_pipeline_reaches_the_tracker_through_one_file():
    users = {
        str(path.relative_to(PACKAGE))
        for path in SOURCES
        if rank(path.relative_to(PACKAGE).parts) >= ORDER.index("pipeline")
        for name in imported(path)
        if name[0] == "dun_slam" and name[1] in ("tracking", "loops", "odometry")
    }
    assert users == {"pipeline/front_end.py"}


def test_a_folder_holds_about_a_dozen_entries():
    """The top folder's entries are the packages of ORDER."""
    sizes = {
        str(init.parent.relative_to(PACKAGE)): len([*init.parent.glob("[!_.]*")])
        for init in PACKAGE.glob("*/**/__init__.py")
    }
    assert sizes["ros/nodes"] > 0
    assert {name: size for name, size in sizes.items() if size > MOST_ENTRIES} == {}


WITHOUT_ROS = """
import importlib, sys

class NoRos:
    def find_spec(self, name, path=None, target=None):
        absent = ("rclpy", "cv_bridge", "launch", "viser", "websockets", "msgspec")
        if name.startswith(absent) or name.endswith(("_msgs", "_srvs")):
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, NoRos())
for name in sys.argv[1:]:
    importlib.import_module(name)
"""


def test_the_core_imports_with_neither_ros_nor_viser_present():
    paths = [path.relative_to(PACKAGE.parent).with_suffix("") for path in SOURCES]
    names = [".".join(path.parts).removesuffix(".__init__") for path in paths]
    core = [name for name in names if not name.startswith(("dun_slam.ros.", "dun_slam.view.gate"))]
    subprocess.run([sys.executable, "-c", WITHOUT_ROS, *core], check=True)
    node = [sys.executable, "-c", WITHOUT_ROS, "dun_slam.ros.runtime.node"]
    assert b"ModuleNotFoundError" in subprocess.run(node, capture_output=True, check=False).stderr
