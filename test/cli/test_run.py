"""`dun-slam run` from the outside: options in, files and messages out."""

import csv
import json
import logging
import os
import signal
import subprocess
import sys
import threading
import time

import cv2
import numpy as np
import pytest
from support.bags import CONTAINERS, BagWriter
from support.encodings import EXACT, FORMATS, MOSAICS

from dun_slam.cli.main import main
from dun_slam.cli.run import run_in_terminal
from dun_slam.cli.terminal import printable
from dun_slam.config.parameter_files import load_config
from dun_slam.evaluation.scoring import position_errors
from dun_slam.geometry import se2
from dun_slam.io.formats.lenses import inline_lens, load_calibration, save_calibration
from dun_slam.io.formats.tum import read_tum, write_tum
from dun_slam.odometry.odometry import Odometry
from dun_slam.pipeline.offline.run import run_offline
from dun_slam.records import Finding, State, Trajectory
from dun_slam.sim.simulation import Simulation

START = 1_700_000_000 * 10**9
GRAPH = "".join(f"EDGE_SE2 {i} {(i + 1) % 4} 1 0 1.5708 100 0 0 100 0 100\n" for i in range(4))


class Drive:
    """Half a metre of a simulated drive, at a third of its rate, saved in `folder`."""

    def __init__(self, folder):
        simulation = Simulation("demo", frames=60)
        self.folder, self.camera = folder, simulation.camera
        self.frames = [(START + frame.stamp, frame.image) for frame in simulation][::3]
        self.truth, self.wheels = (
            Trajectory(START + path.stamps, path.poses)
            for path in (simulation.truth, simulation.wheels)
        )
        (folder / "images").mkdir()
        for stamp, image in self.frames:
            cv2.imwrite(str(folder / "images" / f"{stamp}.pgm"), image)
        save_calibration(folder / "camera.yaml", self.camera)
        write_tum(folder / "truth.tum", self.truth)
        self.settings = {"ceiling_height": simulation.rig.ceiling_height}
        self.options = ["--calibration", folder / "camera.yaml", "--no-report"]
        self.options += ["--ceiling-height", simulation.rig.ceiling_height]

    def check(self, trajectory):
        assert len(trajectory.stamps) == len(self.frames)
        assert np.ptp(trajectory.poses[:, :2], axis=0).max() > 0.25
        assert position_errors(trajectory, self.truth).distances.max() < 0.005


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    return Drive(tmp_path_factory.mktemp("drive"))


@pytest.fixture
def dun_slam(monkeypatch, capsys, tmp_path):
    """Runs the command in this process, into `tmp_path / "out"`. Gives its status and stderr."""

    def call(*arguments):
        words = ["run", "--out", tmp_path / "out", *arguments]
        with monkeypatch.context() as patch:
            patch.setattr(sys, "argv", ["dun-slam", *map(str, words)])
            patch.setattr(os, "environ", dict(os.environ))
            patch.setattr(logging.getLogger("dun_slam"), "handlers", [])
            with pytest.raises(SystemExit) as exit:
                main()
        return exit.value.code, capsys.readouterr().err

    return call


def summary(tmp_path):
    return json.loads((tmp_path / "out" / "summary.json").read_text())


def test_every_file_and_the_same_result_from_its_config(drive, dun_slam, tmp_path, monkeypatch):
    monkeypatch.chdir(drive.folder)
    options = ("--truth", "truth.tum", "--estimator", "dun,ekf_slam", "--seed", 3)
    assert dun_slam(".", *drive.options, *options)[0] == 0
    figures = summary(tmp_path)
    assert (figures["frames"], figures["skipped"], figures["warnings"]) == (20, 0, [])
    assert (figures["verdict"], figures["findings"]) == ("good", [])
    assert figures["keyframes"] >= 1
    for name in ("dun", "ekf_slam"):
        drive.check(read_tum(tmp_path / "out" / f"{name}.tum"))
        assert figures["estimators"][name]["tracked"] == 20
        assert 0 < figures["estimators"][name]["error"]["rms_m"] < 0.005
        lines = (tmp_path / "out" / f"{name}.csv").read_text().splitlines()
        assert lines[0].startswith("stamp,state,x,y,yaw,var_x,cov_xy,var_y,var_yaw")
        assert [row["state"] for row in csv.DictReader(lines)] == ["tracking"] * 20

    first = (tmp_path / "out").rename(tmp_path / "first")
    monkeypatch.chdir(tmp_path)
    assert dun_slam(drive.folder, "--config", first / "config.yaml", "--no-report")[0] == 0
    for name in ("dun.tum", "dun.csv", "ekf_slam.tum", "ekf_slam.csv", "config.yaml"):
        assert (tmp_path / "out" / name).read_text() == (first / name).read_text()


def test_the_rig_file_serves_alone_in_a_moved_folder(drive, dun_slam, tmp_path):
    assert dun_slam(drive.folder, *drive.options, "--mount", "0,0,0.3,0,0,0")[0] == 0
    assert 0 < summary(tmp_path)["scale_sigma"] < 0.15
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    assert load_calibration(moved / "camera.yaml").fx == drive.camera.fx
    assert dun_slam(drive.folder, "--config", moved / "rig.yaml", "--no-report")[0] == 0
    for name in ("camera.yaml", "rig.yaml"):
        assert (tmp_path / "out" / name).read_text() == (moved / name).read_text()
    # The second run starts from the readout that the first one learned.
    second, first = (read_tum(folder / "dun.tum").poses for folder in (tmp_path / "out", moved))
    assert second == pytest.approx(first, abs=1e-4)


def test_only_a_runs_own_unedited_lens_and_rig_are_replaced(drive, dun_slam, tmp_path):
    lens, rig = tmp_path / "out" / "camera.yaml", tmp_path / "out" / "rig.yaml"
    for height in (2.5, 2.0):
        assert dun_slam(drive.folder, *drive.options, "--ceiling-height", height)[0] == 0
        assert load_config(rig)["ceiling_height"] == height
        assert summary(tmp_path)["warnings"] == []

    rig.write_text(rig.read_text() + "    seed: 7\n")
    before = lens.read_text(), rig.read_text()
    status, message = dun_slam(drive.folder, "--config", rig, "--no-report")
    assert (status, lens.read_text(), rig.read_text()) == (0, *before)
    assert "Your rig.yaml" in message

    rig.unlink()
    lens.write_text("another camera's")
    assert dun_slam(drive.folder, *drive.options)[0] == 0
    assert lens.read_text() == "another camera's"
    assert load_config(rig)["calibration"] == inline_lens(drive.camera)


def test_no_lens_is_needed_and_an_unused_file_is_no_warning(drive, dun_slam, tmp_path):
    status, message = dun_slam(drive.folder / "images", *drive.options[2:])
    (warning,) = summary(tmp_path)["warnings"]
    assert (status, summary(tmp_path)["frames"], warning[:17]) == (0, 20, "Finding unscaled:")
    assert f"Note: The lens is learned. To start from {drive.folder / 'camera.yaml'}," in message


def test_the_config_holds_an_inline_lens_and_only_a_mount_that_was_stated(
    drive, dun_slam, tmp_path
):
    options = [*drive.options, "--calibration", line := inline_lens(drive.camera)]
    assert dun_slam(drive.folder, *options, "--save-map", tmp_path / "a.map")[0] == 0
    drive.check(read_tum(tmp_path / "out" / "dun.tum"))
    config = load_config(tmp_path / "out" / "config.yaml")
    assert (config["calibration"], config["wheel_scale"], "mount" in config) == (line, 1.0, False)
    assert "mount" not in run_offline(drive.folder, {"map_file": tmp_path / "a.map"}).parameters
    assert run_offline(drive.folder, config | {"mount": "0,0,0,0,0,0"}).parameters["mount"]


def test_a_finding_is_logged_once_and_reported_in_its_last_wording(
    drive, tmp_path, monkeypatch, capsys, caplog
):
    track, stamp = Odometry.track, drive.frames[5][0]

    def noticing(odometry, frame, wheel):
        if frame.stamp >= stamp:
            odometry.findings[:] = [Finding("lens", stamp, f"5% off \x1b at {frame.stamp}.")]
        return track(odometry, frame, wheel)

    monkeypatch.setattr(Odometry, "track", noticing)
    settings = drive.settings | {"calibration": inline_lens(drive.camera)}
    run_in_terminal(drive.folder, settings, tmp_path / "out", report=False)
    assert caplog.messages == [f"Finding lens: 5% off \x1b at {stamp}."]
    last = f"5% off \x1b at {drive.frames[-1][0]}."
    assert summary(tmp_path)["verdict"] == "doubtful"
    assert summary(tmp_path)["findings"] == [
        {"code": "lens", "stamp": stamp / 10**9, "message": last}
    ]
    printed = capsys.readouterr().out
    assert "Verdict: doubtful. dun tracked 20 of 20 frames, with 1 finding." in printed
    assert f"lens: {printable(last)}" in printed


def test_options_beat_the_file(drive, dun_slam, tmp_path):
    (tmp_path / "rig.yaml").write_text("/**: {ros__parameters: {ceiling_height: 9, seed: 7}}")
    assert dun_slam(drive.folder, *drive.options, "--config", tmp_path / "rig.yaml")[0] == 0
    drive.check(read_tum(tmp_path / "out" / "dun.tum"))
    assert "seed: 7" in (tmp_path / "out" / "config.yaml").read_text()


@pytest.mark.parametrize(
    ("container", "form"),
    [
        *(("mcap", form) for form in (*EXACT, *MOSAICS, *FORMATS)),
        *((container, "jpeg") for container in CONTAINERS if container != "mcap"),
    ],
)
def test_the_drive_tracks_in_every_encoding_and_container(drive, tmp_path, container, form):
    with BagWriter(tmp_path / "bag", container) as bag:
        bag.info(START, drive.camera)
        for stamp, image in drive.frames:
            (bag.compressed if form in FORMATS else bag.image)(stamp, image, form)
    drive.check(run_offline(tmp_path / "bag", drive.settings).estimators["dun"].trajectory)


@pytest.mark.parametrize(("name", "codec"), [("drive.avi", "MJPG"), ("drive.mp4", "mp4v")])
def test_the_drive_tracks_as_a_video(drive, tmp_path, name, codec):
    size = (drive.camera.width, drive.camera.height)
    video = cv2.VideoWriter(str(tmp_path / name), cv2.VideoWriter_fourcc(*codec), 10.0, size)
    for _, image in drive.frames:
        video.write(np.dstack((image,) * 3))
    video.release()
    settings = drive.settings | {"calibration": str(drive.folder / "camera.yaml")}
    path = run_offline(tmp_path / name, settings).estimators["dun"].trajectory
    drive.check(Trajectory(START + path.stamps, path.poses))


@pytest.mark.parametrize("source", ["topic", "file"])
def test_wheels_on_another_clock_carry_the_pose_through_darkness(drive, tmp_path, source):
    late = Trajectory(drive.wheels.stamps + 5 * 10**9, drive.wheels.poses)
    write_tum(tmp_path / "wheels.tum", late)
    with BagWriter(tmp_path / "bag") as bag:
        bag.info(START, drive.camera)
        for index, (stamp, image) in enumerate(drive.frames):
            bag.image(stamp, image * (index < 15))
        for stamp, pose in zip(late.stamps, se2.from_spatial(late.poses).tolist(), strict=True):
            bag.odometry(stamp, pose)
    wheels = "/odom" if source == "topic" else str(tmp_path / "wheels.tum")
    settings = drive.settings | {"wheel_odometry": wheels, "wheel_time_offset": -5}
    last = run_offline(tmp_path / "bag", settings).estimators["dun"].estimates[-1]
    first, end = map(se2.as_pose, se2.from_spatial(drive.truth.poses)[[0, 57]])
    assert last.state is State.COASTING
    assert last.pose == pytest.approx(se2.between(first, end), abs=0.02)


def test_bad_frames_are_counted_and_names_stay_text_in_the_report(drive, dun_slam, tmp_path):
    (folder := tmp_path / "<b>été [red]\x1b").mkdir()
    for index, (stamp, image) in enumerate(drive.frames):
        odd = {5: image[:100], 9: cv2.resize(image, None, fx=2, fy=2)}.get(index, image)
        (folder / f"{stamp}.pgm").write_bytes(cv2.imencode(".pgm", odd)[1] if index != 7 else b"?")
    status, messages = dun_slam(folder, *(word for word in drive.options if word != "--no-report"))
    assert (status, summary(tmp_path)["frames"], summary(tmp_path)["skipped"]) == (0, 18, 2)
    assert messages.count("Warning: Skipped") == 2
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;été" in page
    assert "<b>été" not in page


def test_a_pose_graph_gives_a_graph_for_each_estimator(dun_slam, tmp_path):
    (tmp_path / "square.g2o").write_text(GRAPH)
    (tmp_path / "truth.txt").write_text("0 0 0\n1 0 1.5708\n1 1 3.1416\n0 1 -1.5708\n")
    options = ("--estimator", "dun,batch", "--truth", tmp_path / "truth.txt", "--no-report")
    assert dun_slam(tmp_path / "square.g2o", *options)[0] == 0
    for name in ("dun", "batch"):
        assert (tmp_path / "out" / f"{name}.g2o").read_text().count("VERTEX_SE2") == 4
        assert summary(tmp_path)["estimators"][name]["error"]["max_m"] < 1e-3
    assert (summary(tmp_path)["verdict"], summary(tmp_path)["findings"]) == ("good", [])
    assert "earlier run's batch.csv" in dun_slam(tmp_path / "square.g2o", "--no-report")[1]
    status, message = dun_slam(tmp_path / "out" / "dun.g2o")
    assert (status, "would replace the input" in message) == (2, True)
    status, message = dun_slam(tmp_path / "square.g2o", "--estimator", "ekf_slam")
    assert (status, "ekf_slam needs landmarks" in message) == (2, True)


def test_an_mrclam_log_brings_its_estimator_and_its_truth(dun_slam, tmp_path):
    times = [100 + step / 10 for step in range(30)]
    files = {
        "Barcodes.dat": ["6 63"],
        "Robot1_Odometry.dat": [f"{t} 1 0" for t in times],
        "Robot1_Measurement.dat": [f"{t} 63 {105 - t} 0" for t in times],
        "Robot1_Groundtruth.dat": [f"{t} {t - 100} 7 0" for t in times],
    }
    for name, rows in files.items():
        (tmp_path / name).write_text("\n".join(rows) + "\n")
    assert dun_slam(tmp_path / "Robot1_Measurement.dat", "--no-report")[0] == 0
    assert summary(tmp_path)["estimators"]["ekf_slam"]["error"]["rms_m"] < 0.1
    assert summary(tmp_path)["verdict"] == "good"


def test_monoslam_needs_no_height_and_no_odometry(drive, dun_slam, tmp_path):
    options = ("--estimator", "monoslam", "--truth", drive.folder / "truth.tum")
    assert dun_slam(drive.folder, *drive.options[:3], *options)[0] == 0
    assert "odometry" not in summary(tmp_path)
    error = summary(tmp_path)["estimators"]["monoslam"]["error"]
    assert error["rms_with_scale_m"] <= error["rms_m"]
    assert ",z,qx,qy,qz,qw" in (tmp_path / "out" / "monoslam.csv").read_text()


def test_a_truth_on_another_clock_is_explained(drive, dun_slam, tmp_path):
    (tmp_path / "truth.tum").write_text("0 0 0 0 0 0 0 1\n1 1 0 0 0 0 0 1\n")
    status, message = dun_slam(drive.folder, *drive.options, "--truth", tmp_path / "truth.tum")
    assert (status, "covers 0 of the 20 poses" in message) == (0, True)
    assert "error" not in summary(tmp_path)["estimators"]["dun"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--calibration", "", "--estimator", "dun,monoslam"), "monoslam cannot learn the lens"),
        (("--calibration", "640x480 plumb_bob 400"), "One of fx, fy, cx and cy"),
        (("--calibration", "absent\x1b.yaml"), "calibration absent\\x1b.yaml does not exist"),
        (("--ceiling-height", "0"), "height is missing or 0"),
        (("--ceiling-height", "-2"), "ceiling_height is '-2'"),
        (("--ceiling-height", "nan"), "must be a finite number"),
        (("--mount", "0,0,0"), "must be 6 numbers"),
        (("--estimator", "orb"), "no estimator 'orb'"),
        (("--rate", "0"), "rate is '0'"),
        (("--config", "absent.yaml"), "parameter file absent.yaml does not exist"),
        (("--truth", "camera.yaml"), "truth camera.yaml"),
        (("--wheel-odometry", "/odom"), "/odom is not a file"),
        (("--wheel-odometry", "early.tum"), "wheel_time_offset"),
        (("--out", "camera.yaml/out"), "cannot be written: a file is in the way"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(
    drive, dun_slam, tmp_path, monkeypatch, options, message
):
    monkeypatch.chdir(drive.folder)
    (drive.folder / "early.tum").write_text("0 0 0 0\n1 1 0 0\n")
    status, printed = dun_slam(drive.folder, *drive.options, *options)
    assert (status, printed.count("\n")) == (2, 1)
    assert message in printed
    assert not (tmp_path / "out").exists()


def test_ctrl_c_writes_what_there_is(drive, tmp_path):
    """One frame is a pipe, so the signal is sure to come while the run is under way."""
    (folder := tmp_path / "images").mkdir()
    for index in range(400):
        (folder / f"{index}.pgm").symlink_to(drive.folder / "images" / f"{START}.pgm")
    (folder / "100.pgm").unlink()
    os.mkfifo(folder / "100.pgm")
    program = [sys.executable, "-c", "from dun_slam.cli.main import main; main()"]
    words = [*program, "run", folder, "--out", tmp_path / "out", *drive.options]
    with subprocess.Popen([*map(str, words)], stdout=subprocess.PIPE, text=True) as process:

        def interrupt():
            with (folder / "100.pgm").open("wb") as pipe:
                for _ in range(2):  # As `timeout` sends it.
                    process.send_signal(signal.SIGINT)
                    time.sleep(0.1)
                pipe.write((folder / "0.pgm").read_bytes())

        threading.Thread(target=interrupt, daemon=True).start()
        printed = process.communicate(timeout=300)[0]
    figures = summary(tmp_path)
    assert (process.returncode, figures["interrupted"]) == (0, True)
    assert printed.startswith(f"Interrupted after {figures['frames']} frames")
    assert 50 < len(read_tum(tmp_path / "out" / "dun.tum").stamps) == figures["frames"] < 400
