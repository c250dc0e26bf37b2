"""`dun-slam calibrate` from the outside, on rendered images."""

import logging
import math
import os
import sys
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from support.bags import BagWriter

from dun_slam.cli.main import main
from dun_slam.config.parameter_files import load_config
from dun_slam.config.rig import Rig
from dun_slam.evaluation.scoring import position_errors
from dun_slam.geometry import se2
from dun_slam.io.formats.lenses import inline_lens, load_calibration, save_calibration
from dun_slam.io.formats.rig_file import is_rig_file
from dun_slam.io.formats.tum import write_tum
from dun_slam.pipeline.offline.run import run_offline
from dun_slam.records import Trajectory
from dun_slam.sim.routes import Route
from dun_slam.sim.scenes import SCENES
from dun_slam.sim.simulation import Simulation
from dun_slam.sim.wheels import Wheels

FIXTURE = Path(__file__).parents[1] / "fixtures" / "rig.yaml"
RIG = Rig(2.0, (0.12, 0.05, 0.3, -6.0, 7.0, 110.0))
ZIGZAG = Route(((0, 0), (1.4, 0), (1.4, 1.2), (2.8, 1.2), (2.8, -0.2), (1.6, -0.6)), 6.0, 270)
START = 1_700_000_000 * 10**9


class Drive:
    """Six metres of zigzag under a camera with 9° of tilt, as small numbered images."""

    def __init__(self, folder):
        scene = SCENES["calibration"]
        scene = replace(scene, camera=scene.camera.resized(320, 240), rig=RIG, route=ZIGZAG)
        self.simulation = Simulation(replace(scene, wheels=Wheels(delay=0.04)))
        self.frames = list(self.simulation)
        self.folder = folder
        self.lens = ("--calibration", folder / "camera.yaml")
        save_images(folder / "images", [frame.image for frame in self.frames])
        save_calibration(folder / "camera.yaml", scene.camera)
        write_tum(folder / "wheels.tum", self.simulation.wheels)


def save_images(folder, images):
    folder.mkdir()
    for index, image in enumerate(images):
        cv2.imwrite(str(folder / f"{index}.pgm"), image)
    return folder


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    return Drive(tmp_path_factory.mktemp("drive"))


@pytest.fixture
def start(drive, tmp_path):
    """The first part of the drive, which is enough for the tilt."""
    return save_images(tmp_path / "start", [frame.image for frame in drive.frames[:130:4]])


@pytest.fixture
def out(tmp_path):
    return tmp_path / "rig.yaml"


@pytest.fixture
def calibrate(monkeypatch, capsys, out):
    """Runs the command in this process. Gives its status, stdout and stderr."""

    def call(*arguments):
        words = ["calibrate", "--out", out, *arguments]
        with monkeypatch.context() as patch:
            patch.setattr(sys, "argv", ["dun-slam", *map(str, words)])
            patch.setattr(os, "environ", dict(os.environ))
            patch.setattr(logging.getLogger("dun_slam"), "handlers", [])
            with pytest.raises(SystemExit) as exit:
                main()
        return exit.value.code, *capsys.readouterr()

    return call


def check(parameters, mount, offset):
    found = parameters["mount"]
    assert math.dist(found[:2], mount[:2]) < 0.01
    assert math.dist(found[3:5], mount[3:5]) < 0.1
    assert found[5] == pytest.approx(mount[5], abs=0.3)
    assert parameters["ceiling_height"] == pytest.approx(2.0, rel=0.01)
    assert parameters["wheel_time_offset"] == pytest.approx(offset, abs=0.005)


def test_with_wheels_the_rig_file_alone_is_enough_for_a_run(drive, calibrate, out):
    wheels = drive.folder / "wheels.tum"
    status, printed, warned = calibrate(drive.folder, *drive.lens, "--wheel-odometry", wheels)
    assert (status, "Warning" in warned) == (0, False)
    assert printed.count("+/-") == 9
    assert all(f"# {line}" in out.read_text() for line in printed.splitlines()[1:-1])
    check(load_config(out), RIG.mount, -0.04)

    trajectory = run_offline(drive.folder, load_config(out)).estimators["dun"].trajectory
    assert len(trajectory.stamps) == len(drive.frames)
    assert position_errors(trajectory, drive.simulation.truth).rms < 0.01


def test_with_wheels_and_the_height_no_lens_file_is_needed(drive, calibrate, out):
    wheels = ("--wheel-odometry", drive.folder / "wheels.tum")
    status, printed, _ = calibrate(drive.folder / "images", *wheels, "--ceiling-height", "2")
    assert (status, printed.count("+/-")) == (0, 12)
    result = run_offline(drive.folder, load_config(out) | {"wheel_odometry": ""})
    errors = position_errors(
        result.estimators["dun"].trajectory, drive.simulation.truth, True, True
    )
    assert (errors.rms < 0.01, abs(errors.alignment.scale - 1.0) < 0.01) == (True, True)
    assert result.camera.fx == pytest.approx(drive.simulation.camera.fx, rel=0.02)
    assert not result.findings


def test_missing_turns_are_named_and_what_was_given_is_kept(drive, calibrate, out, tmp_path):
    straight = save_images(tmp_path / "straight", [frame.image for frame in drive.frames[:45]])
    given = ("--wheel-odometry", drive.folder / "wheels.tum", "--mount", "0.5,0.6,0.7,0,0,8")
    status, _, warned = calibrate(straight, *drive.lens, *given)
    assert (status, "too few turns" in warned) == (0, True)
    mount = load_config(out)["mount"]
    assert (mount[:3], mount[5]) == ((0.5, 0.6, 0.7), pytest.approx(110.0, abs=2.0))


def test_wheels_on_another_clock_and_a_height_that_they_contradict(drive, calibrate, out, tmp_path):
    wheels = drive.simulation.wheels
    write_tum(file := tmp_path / "wheels.tum", replace(wheels, stamps=wheels.stamps + START))
    given = ("--wheel-odometry", file, "--ceiling-height", "1.9")
    status, _, warned = calibrate(drive.folder, *drive.lens, *given)
    assert (status, "one recording only" in warned, "correct wheel_scale" in warned) == (0, 1, 1)
    check(load_config(out), RIG.mount, -0.04 - START / 1e9)


@pytest.mark.parametrize(("kept", "cause"), [(3, "cover fewer than"), (None, "does not fit")])
def test_wheels_that_are_too_few_or_of_another_drive_are_refused(
    drive, calibrate, tmp_path, kept, cause
):
    images = save_images(tmp_path / "part", [frame.image for frame in drive.frames[:130]])
    stamps = drive.simulation.wheels.stamps[:kept]
    times = stamps / 1e9
    poses = np.column_stack((times + 0.2 * np.sin(5 * times), 0 * times, 0.3 * np.sin(7 * times)))
    write_tum(file := tmp_path / "wheels.tum", Trajectory(stamps, se2.to_spatial(poses)))
    status, _, message = calibrate(images, *drive.lens, "--wheel-odometry", file)
    assert (status, cause in message) == (2, True)


def test_a_bag_from_over_a_floor_needs_only_its_wheel_topic(drive, calibrate, out, tmp_path):
    """The same drive with the world turned over about its x axis, and with a second of darkness."""
    wheels, dark = drive.simulation.wheels, np.zeros_like(drive.frames[0].image)
    with BagWriter(tmp_path / "bag") as bag:
        bag.info(START, drive.simulation.camera)
        bag.depth(START, np.ones((3, 30)))  # Of another shape: decoding it would bring a warning.
        for index, frame in enumerate(drive.frames[::2]):
            bag.image(START + frame.stamp, dark if index < 15 else frame.image)
        for stamp, (x, y, yaw) in zip(wheels.stamps, se2.from_spatial(wheels.poses), strict=True):
            bag.odometry(START + stamp, (x, -y, -yaw))
    status, _, warned = calibrate(tmp_path / "bag", "--wheel-odometry", "/odom")
    assert status == 0
    assert "looks down" in warned
    assert "depth" not in warned
    check(load_config(out), (0.12, -0.05, 0.0, 174.0, -7.0, -110.0), -0.04)


def test_images_alone_give_the_tilt_and_ask_for_the_height(drive, start, calibrate, out):
    status, printed, warned = calibrate(start, *drive.lens)
    parameters = load_config(out)
    assert (status, printed.count("+/-")) == (0, 3)
    assert "no ceiling height yet" in warned
    assert set(parameters) == {"calibration", "mount", "readout"}
    assert parameters["mount"] == pytest.approx((0, 0, 0, -6, 7, 0), abs=0.15)


def test_calibrating_again_in_place_keeps_the_other_settings(drive, start, calibrate, out):
    out.write_text(FIXTURE.read_text() + '    device.mains_frequency: "50"\n')
    before = load_config(out)
    assert calibrate(start, *drive.lens, "--config", out, "--ceiling-height", "2.5")[0] == 0
    after = load_config(out)
    x, y, z, _, _, yaw = before["mount"]
    assert after.pop("mount") == pytest.approx((x, y, z, -6, 7, yaw), abs=0.15)
    del before["mount"]
    assert after.pop("readout") == pytest.approx(0.0, abs=0.003)
    lens = inline_lens(drive.simulation.camera)
    assert after == {**before, "ceiling_height": 2.5, "calibration": lens}


def test_settings_of_single_nodes_are_not_given_to_all(drive, start, calibrate, out, tmp_path):
    config = tmp_path / "robot.yaml"
    config.write_text("ekf_slam_node:\n  ros__parameters:\n    publish_tf: true\n")
    status, _, warned = calibrate(start, *drive.lens, "--config", config)
    assert status == 0
    assert "not copied" in warned
    assert "publish_tf" not in load_config(out)


@pytest.mark.parametrize(("view", "cause"), [("still", "hardly moved"), ("blank", "are lit")])
def test_a_drive_that_tells_nothing_leaves_the_old_file(
    drive, calibrate, out, tmp_path, view, cause
):
    noise = np.random.default_rng(0).normal(0.0, 2.0, (12, 240, 320))
    scene = drive.frames[0].image if view == "still" else 100.0
    folder = save_images(tmp_path / view, np.clip(scene + noise, 0, 255).astype(np.uint8))
    out.write_text("earlier")
    status, _, message = calibrate(folder, *drive.lens)
    assert (status, out.read_text()) == (2, "earlier")
    assert cause in message


def test_bad_input_is_refused_before_any_tracking(drive, calibrate, tmp_path):
    config = tmp_path / "robot.yaml"
    config.write_text("# My notes.\nceiling_height: 2.0\n")
    tiny = save_images(tmp_path / "tiny", [np.zeros((48, 64), np.uint8)])
    write_tum(tmp_path / "wheels.tum", Trajectory(np.arange(3), se2.to_spatial(np.zeros((3, 3)))))
    wheels = ("--wheel-odometry", tmp_path / "wheels.tum")
    for arguments, words in (
        ((drive.folder, "--calibration", config), "robot.yaml"),
        ((tmp_path / "absent", *drive.lens), "does not exist"),
        ((tiny, *drive.lens), "too small"),
        ((drive.folder, *drive.lens, "--mount", "1,2"), "6 numbers"),
        ((drive.folder, *drive.lens, "--wheel-odometry", "/odom"), "is not a file"),
        ((drive.folder, *drive.lens, "--out", tmp_path), "is a folder"),
        ((drive.folder, *drive.lens, "--out", drive.lens[1]), "replace the input"),
        ((drive.folder, *drive.lens, *wheels, "--out", wheels[1]), "replace the input"),
        ((drive.folder, *drive.lens, "--config", config, "--out", config), "replace the input"),
    ):
        status, _, message = calibrate(*arguments)
        assert status == 2
        assert words in message


@pytest.mark.parametrize("node", ["", "camera_node", "odometry_node", "dun_node"])
def test_a_rig_file_of_the_first_release_opens(node):
    assert is_rig_file(FIXTURE)
    assert load_config(FIXTURE, node) == {
        "ceiling_height": 2.0059,
        "mount": (0.1178, 0.0506, 0.0, -1.794, 2.398, 20.02),
        "wheel_time_offset": -0.0401,
    }


def test_a_rig_file_that_holds_its_lens_opens():
    rig = load_config(FIXTURE.with_name("rig_with_lens.yaml"))
    lens = load_calibration(rig.pop("calibration"))
    assert (lens.width, lens.fx, lens.distortion[0]) == (640, 429.2653, -0.278344619)
    assert rig == {
        "ceiling_height": 2.4955,
        "mount": (-0.0004, -0.0005, 0.0, -0.011, -0.044, 0.022),
        "readout": 0.0202,
        "wheel_scale": 1.0,
        "wheel_time_offset": 0.0018,
    }
