"""The Dockerfile, the systemd unit and their script, as far as they run without either."""

import os
import platform
import re
import shutil
import subprocess
import sys

import pytest
from support.programs import ROOT

DOCKERFILE = (ROOT / "Dockerfile").read_text()
UNIT = ROOT / "deploy/dun-slam@.service"


def run(*line, **options):
    return subprocess.run(line, capture_output=True, text=True, check=False, **options)


@pytest.fixture
def home(tmp_path):
    """Has a built workspace, whose `ros2` prints its arguments and two variables."""
    workspace = tmp_path / "ws"
    shutil.copytree(ROOT / "deploy", workspace / "src/dun_slam/deploy")
    (workspace / "env/lib/python3.12/site-packages").mkdir(parents=True)
    (programs := workspace / "install/dun_slam/lib/dun_slam").mkdir(parents=True)
    (workspace / "install/setup.bash").write_text("export PYTHONPATH=/ros ROS_DISTRO=jazzy")
    (programs / "ros2").write_text('#!/bin/sh\necho "$ROS_DISTRO $PYTHONPATH $*"\nexit 7')
    (programs / "ros2").chmod(0o755)
    return tmp_path


def test_the_unit_launches_in_the_workspace_with_its_environment_first(home):
    start = re.search("^ExecStart=(.*)", UNIT.read_text().replace("\\\n", ""), re.MULTILINE)[1]
    done = run("sh", "-c", start, cwd=home, env=os.environ | {"LAUNCH_ARGUMENTS": "a:=1 b:=2"})
    assert done.returncode == 7, done.stderr
    assert done.stdout.split() == [
        *("jazzy", f"{home}/ws/env/lib/python3.12/site-packages:/ros"),
        *("launch", "dun_slam", "rig.launch.py", "config:=rig.yaml", "rviz:=false", "a:=1", "b:=2"),
    ]


def test_sourcing_sets_up_the_shell_and_runs_none_of_its_arguments(home):
    script = "source ws/src/dun_slam/deploy/enter; cd /; ros2 topic"
    done = run("bash", "-c", script, "bash", "false", cwd=home)
    assert done.stdout.split()[::2] == ["jazzy", "topic"]


@pytest.mark.parametrize("missing", ["env", "install"])
def test_a_workspace_that_is_not_built_is_refused_and_the_shell_lives_on(home, missing):
    shutil.rmtree(home / "ws" / missing)
    enter = home / "ws/src/dun_slam/deploy/enter"
    done = run(enter, "echo", "started")
    assert (done.returncode, done.stdout) == (2, "")
    assert "docs/install.md" in done.stderr
    assert run("bash", "-c", f"source {enter}; echo $?").stdout == "2\n"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_understands_the_unit(tmp_path):
    unit = shutil.copy(UNIT, tmp_path / "dun-slam@robot.service")
    done = run("systemd-analyze", "verify", unit)
    assert done.returncode == 0, done.stderr
    assert "dun-slam" not in done.stderr


def test_the_image_is_built_with_the_commands_of_the_install_page():
    page = (ROOT / "docs/install.md").read_text().partition("## In a ROS 2 workspace")[2]
    commands = page.partition("cd ~/ws\n")[2].partition("```")[0].splitlines()
    assert "colcon build" in commands
    assert re.search(".*".join(map(re.escape, commands)), DOCKERFILE, re.DOTALL)


ON_A_CPU = """
import sys
import llvmlite.binding as llvm

if sys.argv[1] == "robot":
    features = llvm.get_host_cpu_features()
    features.update(dict.fromkeys(features.keys() & {"avx2", "crc"}, False))
    llvm.get_host_cpu_name, llvm.get_host_cpu_features = lambda: "generic", lambda: features

from dun_slam.jit import kernel

@kernel
def twice(x):
    return 2 * x

print(twice(2), len(twice.stats.cache_hits))
"""


@pytest.mark.parametrize("in_image", [True, False])
def test_only_the_images_settings_let_another_cpu_use_the_kernels(tmp_path, in_image):
    stage = "amd64" if platform.machine() == "x86_64" else "arm64"
    cpu = re.search(rf"AS {stage}\nARG CPU=(.*)\nENV (\w+)=\$\{{CPU}}", DOCKERFILE)
    features = re.search('ENV (NUMBA_CPU_FEATURES)="(.*)"', DOCKERFILE)
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    environment["PYTHONPATH"] = str(ROOT)
    if in_image:
        environment |= {cpu[2]: cpu[1], features[1]: features[2]}
    (script := tmp_path / "kernels.py").write_text(ON_A_CPU)
    assert run(sys.executable, script, "builder", env=environment).stdout == "4 0\n"
    assert run(sys.executable, script, "robot", env=environment).stdout == f"4 {in_image:d}\n"
