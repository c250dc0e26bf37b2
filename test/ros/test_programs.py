"""The programs as users start them: refusals, `dun-slam live` and `dun-slam demo`."""

import re
import signal
import subprocess
import sys

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from support.ros_bench import PATIENCE, Program, pose_of

from dun_slam.io.formats.maps import read_map

COMMAND_LINE = [sys.executable, "-c", "from dun_slam.cli.main import main; main()"]
WITHOUT_ROS = "import sys; sys.modules['rclpy'] = None; "
SHORT_DEMO = (
    "import sys, pathlib; from dun_slam.cli.demo import run_demo; "
    "from dun_slam import Simulation; "
    "run_demo(Simulation('demo', frames=20), pathlib.Path(sys.argv[1]), offline=False)"
)


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)


@pytest.mark.parametrize(
    ("program", "arguments", "wording"),
    [
        ("odometry_node", "", "The ceiling height is missing"),
        ("odometry_node", "-p ceiling_hieght:=2", "The nearest is 'ceiling_height'"),
        ("odometry_node", "-p ceiling_height:=2 -p calibration:=640x480", "names no lens model"),
        ("dun_node", "-p estimator:=monoslam", "estimator is 'monoslam'. Use one of: dun,"),
        ("dun_node", "--params-file missing.yaml", "ROS refused the arguments"),
        ("camera_node", "-p source:=/dev/v4l/by-id/gone", "There is no device /dev/v4l/by-id/gone"),
    ],
)
def test_bad_parameters_give_one_message(ros, program, arguments, wording):
    module = (sys.executable, "-m", "dun_slam.ros.programs")
    done = run(*module, program, "--ros-args", *arguments.split())
    assert done.returncode == 2
    assert wording in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr


def test_without_ros_a_node_says_so_before_numpy_loads():
    start = "sys.modules['numpy'] = None; from dun_slam.ros.programs import dun_node; dun_node()"
    done = run(sys.executable, "-c", WITHOUT_ROS + start)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "ROS 2 is missing" in done.stderr


@pytest.mark.parametrize("interrupted", [False, True])
def test_live_runs_in_a_namespace_until_the_end_or_ctrl_c(bench, drive, tmp_path, interrupted):
    config = tmp_path / "my rig.yaml"
    config.write_text(f"image_queue: 1000\nplayback.loop: {interrupted}\npublish_tf: false\n")
    options = ["--calibration", drive.folder / "camera.yaml", "--ceiling-height", str(drive.height)]
    options += ["--config", config, "--namespace", bench.namespace, "--estimator", "dun,naive"]
    poses = bench.collect(PoseWithCovarianceStamped, "naive/pose")
    live = Program([*COMMAND_LINE, "live", drive.folder, *options], tmp_path / "live.log")
    bench.programs.append(live)
    bench.wait(lambda: len(poses) > 30)
    found, true = np.array([pose_of(pose) for pose in poses[:31]]), np.array(drive.poses)
    assert found == pytest.approx(true[:31], abs=0.01)
    assert (live.stop(signal.SIGINT) if interrupted else live.wait()) == 0
    bench.wait(lambda: not bench.node.count_publishers("dun/pose"))


def test_live_needs_no_lens_and_save_map_beats_a_files_localize(bench, drive, tmp_path):
    config, saved = tmp_path / "robot.yaml", tmp_path / "new.map"
    config.write_text(f"localize: true\npublish_tf: false\nceiling_height: {drive.height}\n")
    options = ["--config", config, "--namespace", bench.namespace, "--save-map", saved]
    done = run(*COMMAND_LINE, "live", drive.folder, *options)
    assert done.returncode == 0, done.stderr
    assert len(read_map(saved).poses) > 1


def test_live_refuses_an_estimator_without_a_node(ros, drive):
    done = run(*COMMAND_LINE, "live", drive.folder, "--ceiling-height", "2", "--estimator", "rgbd")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "rgbd has no node" in done.stderr


def test_the_demo_reports_live_errors_and_falls_back_without_ros(ros, tmp_path):
    live = run(sys.executable, "-c", SHORT_DEMO, tmp_path / "live")
    assert live.returncode == 0, live.stderr
    for name in ("dun", "ekf_slam", "monoslam"):
        assert re.search(rf"{name}/pose +\d+ of 20 +[\d.]+ mm", live.stdout)
    assert str(tmp_path / "live" / "report.html") in live.stdout

    offline = run(sys.executable, "-c", WITHOUT_ROS + SHORT_DEMO, tmp_path / "offline")
    assert "ROS 2 is not installed, so the demo runs offline." in offline.stdout
    assert (tmp_path / "offline" / "report.html").is_file()
