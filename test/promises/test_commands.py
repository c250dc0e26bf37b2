"""`dun-slam`: its commands, flags, exit status and output files."""

import json
import re

import numpy as np
import pytest
from support.programs import dun_slam

from dun_slam import load_calibration, load_config, read_map

RIG = "--calibration --ceiling-height --mount --config --topic --rate --wheel-odometry --seed"
SLAM = "--estimator --target --save-map --map --localize"
FLAGS = {
    "": "--version",
    "demo": "--out --offline",
    "run": f"--out {RIG} {SLAM} --truth --no-report",
    "live": f"{RIG} {SLAM} --namespace --rviz",
    "calibrate": f"--out {RIG}",
    "simulate": "--out --seed --frames",
    "compile": "--help",
    "view": "--host --port --namespace --ceiling",
}
COLUMNS = "stamp,state,x,y,yaw,var_x,cov_xy,var_y,var_yaw,cov_x_yaw,cov_y_yaw"
SPATIAL_COLUMNS = f"{COLUMNS},z,qx,qy,qz,qw,cov_xz,cov_yz,var_z"
TIMING = "cpu_ms_per_frame cpu_ms_median cpu_ms_p99 cpu_ms_max"
ODOMETRY_COUNTS = (
    "keyframes segments closures_accepted closures_rejected changes_ignored solves "
    "lost relocalised direct inliers"
)


@pytest.mark.parametrize("command", FLAGS)
def test_every_command_keeps_its_flags(command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    text = re.sub(r"\x1b\[[\d;]*m", "", dun_slam(*command.split(), "--help").stdout)
    listed = re.findall(r"(?m)^[│|* ]{1,8}(--[a-z-]+)", text)
    assert set(FLAGS[command].split()) <= set(listed)


def test_bad_input_is_one_message_and_status_2(tmp_path):
    message = dun_slam("run", tmp_path / "absent", "--out", tmp_path, status=2).stderr
    assert "absent" in message
    assert "Traceback" not in message


def test_simulate_writes_a_recording(tmp_path):
    dun_slam("simulate", "demo", "--out", tmp_path, "--seed", 1, "--frames", 2)
    assert len(list((tmp_path / "images").iterdir())) == 2
    assert load_calibration(tmp_path / "camera.yaml").width > 0
    assert load_config(tmp_path / "rig.yaml")["ceiling_height"] == 2.0
    assert np.loadtxt(tmp_path / "truth.tum").shape == (2, 8)
    assert np.loadtxt(tmp_path / "wheels.tum").shape[1] == 8


@pytest.fixture(scope="module")
def out(recording, tmp_path_factory):
    out = tmp_path_factory.mktemp("out")
    dun_slam(
        *("run", recording, "--out", out, "--estimator", "dun,ekf_slam,monoslam", "--seed", 0),
        *("--calibration", recording / "camera.yaml", "--ceiling-height", 2, "--rate", 30),
        *("--mount", "0,0,0,0,0,0", "--wheel-odometry", recording / "wheels.tum"),
        *("--truth", recording / "truth.tum", "--save-map", out / "site.map"),
    )
    return out


@pytest.mark.parametrize(
    ("name", "columns"), [("dun", COLUMNS), ("ekf_slam", COLUMNS), ("monoslam", SPATIAL_COLUMNS)]
)
def test_run_writes_poses(out, name, columns):
    assert np.loadtxt(out / f"{name}.tum", ndmin=2).shape[1] == 8
    header, *rows = [line.split(",") for line in (out / f"{name}.csv").read_text().splitlines()]
    assert header[: columns.count(",") + 1] == columns.split(",")
    assert [len(row) for row in rows] == [len(header)] * 12
    assert {row[1] for row in rows} <= {"tracking", "coasting", "lost"}
    assert [float(row[0]) for row in rows] == pytest.approx(np.arange(12) / 30, abs=1e-6)


def test_run_writes_a_summary(out):
    def missing(names, found):
        return set(names.split()) - set(found)

    summary = json.loads((out / "summary.json").read_text())
    assert not missing("version input keyframes cpu_s wall_s warnings", summary)
    assert (summary["frames"], summary["skipped"], summary["interrupted"]) == (12, 0, False)
    assert not missing(f"{TIMING} counts", summary["odometry"])
    assert not missing(ODOMETRY_COUNTS, summary["odometry"]["counts"])
    for name in ("dun", "ekf_slam", "monoslam"):
        figures = summary["estimators"][name]
        assert not missing(f"tracked {TIMING} finish_cpu_s counts", figures)
        assert not missing("tracking coasting lost", figures["states"])
        assert not missing("frames rms_m median_m max_m", figures["error"])
        assert not missing("inside_95 rms_sigma_m rms_error_m honest", figures["covariance"])
    assert not missing("rms_with_scale_m scale", summary["estimators"]["monoslam"]["error"])


def test_run_writes_a_report_a_map_and_settings_that_serve_again(out, recording, tmp_path):
    assert "<html" in (out / "report.html").read_text(encoding="utf-8")
    assert len(read_map(out / "site.map").poses) >= 1
    dun_slam(
        *("run", recording, "--out", tmp_path, "--config", out / "config.yaml", "--no-report"),
        *("--estimator", "dun", "--map", out / "site.map", "--localize"),
    )
    assert ",tracking," in (tmp_path / "dun.csv").read_text().splitlines()[-1]
    assert not (tmp_path / "report.html").exists()


def test_a_pose_graph_is_written_back(tmp_path):
    edges = [f"EDGE_SE2 {k} {k + 1} 1 0 0 100 0 0 100 0 100\n" for k in range(2)]
    (tmp_path / "line.g2o").write_text("".join(edges))
    dun_slam("run", tmp_path / "line.g2o", "--out", tmp_path / "out", "--no-report")
    lines = (tmp_path / "out" / "dun.g2o").read_text().splitlines()
    assert sorted(line.split()[0] for line in lines) == ["EDGE_SE2"] * 2 + ["VERTEX_SE2"] * 3
