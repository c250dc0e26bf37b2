"""The launch files, their arguments and the arguments' defaults."""

import json
import subprocess
import sys

import pytest
from support.programs import ROOT, metadata

COMMON = {"estimators": "", "config": "", "namespace": "", "shared_tf": "false", "rviz": "true"}
RIG = dict.fromkeys(["calibration", "ceiling_height", "mount", "map_file", "localize"], "")
ARGUMENTS = {
    "rig.launch.py": COMMON | RIG | {"source": "", "camera": "true", "host": "all"},
    "bag.launch.py": COMMON | RIG | {"bag": "", "topic": "", "speed": "1.0", "loop": "false"},
    "demo.launch.py": COMMON | {"estimators": "dun,ekf_slam,monoslam"},
}

# ROS's `launch` is not in the pinned environment, so a recorder takes its place, in a process of
# its own. This checks what a file declares, and starts nothing.
DECLARED = """
import json, runpy, sys
from unittest.mock import MagicMock

launch = MagicMock()
for name in ("launch", "launch_ros"):
    for part in ("", ".actions", ".event_handlers", ".events", ".launch_description"):
        sys.modules[name + part] = launch
runpy.run_path(sys.argv[1])["generate_launch_description"]()
calls = launch.DeclareLaunchArgument.call_args_list
print(json.dumps({call.args[0]: call.kwargs["default_value"] for call in calls}))
"""


@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_launch_file_keeps_its_arguments(name):
    command = [sys.executable, "-c", DECLARED, ROOT / "launch" / name]
    assert ARGUMENTS[name].items() <= json.loads(subprocess.check_output(command)).items()


def test_launch_files_and_their_companions_are_installed():
    installed = {
        f"{folder}/{file.rpartition('/')[2]}"
        for folder, files in metadata()["data_files"]
        for file in files
    }
    configs = ["defaults.yaml", "demo.yaml", "fastdds.xml", "paper.yaml", "rig.yaml"]
    names = [f"launch/{name}" for name in ARGUMENTS] + [f"config/{name}" for name in configs]
    assert {f"share/dun_slam/{name}" for name in [*names, "rviz/dun_slam.rviz"]} <= installed
