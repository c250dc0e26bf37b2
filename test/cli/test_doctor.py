"""`dun-slam doctor` as a program: on this install with a camera, and on a broken one."""

import os
import subprocess

import pytest
from support.devices import DEVICE, needs_compiler, plug_in
from support.programs import command, dun_slam


def examine(environment, *arguments):
    """The exit status, and the lines of each check."""
    line = [*command("dun-slam"), "doctor", *map(str, arguments)]
    done = subprocess.run(line, env=environment, capture_output=True, text=True, check=False)
    assert "Traceback" not in done.stdout + done.stderr
    checks = {}
    for text in done.stdout.splitlines()[:-2]:
        checks.setdefault(text[9:20].strip(), []).append(f"{text[:8].strip()}: {text[20:].strip()}")
    return done.returncode, {name: " ".join(lines) for name, lines in checks.items()}


@needs_compiler
@pytest.mark.usefixtures("ros")
def test_a_sound_install_and_a_dark_camera(tmp_path):
    (config := tmp_path / "rig.yaml").write_text(f"source: {DEVICE}\ndevice.exposure: 0.001\n")
    mount = "--mount", "-0.1,0,0,0,0,0"
    status, checks = examine(plug_in(tmp_path), "--config", config, "--frames", 3, *mount)
    for name in ("libraries", "ROS 2", "middleware"):
        assert checks[name].startswith("ok: "), checks
    assert not checks["kernels"].startswith(("fault", "skipped"))
    assert "3 frames of 640x480" in checks["source"]
    assert f"warning: {DEVICE}: autofocus is on" in checks["source"]
    assert "too dark" in checks["exposure"]
    assert (status, checks["texture"][:6]) == (2, "fault:")


def test_it_runs_where_the_libraries_do_not(tmp_path):
    for name, text in {
        "numba": "raise AttributeError('coverage.types has no attribute Tracer')",
        "rclpy": "raise ImportError('no librcl')",
        **{
            name: f"raise ModuleNotFoundError(\"No module named '{name}'\")"
            for name in ("numpy", "scipy", "cv2", "yaml", "rosbags", "matplotlib", "rich")
        },
    }.items():
        (tmp_path / f"{name}.py").write_text(text)
    path = os.pathsep.join((str(tmp_path), os.environ.get("PYTHONPATH", "")))
    status, checks = examine(os.environ | {"PYTHONPATH": path}, "drive.mp4")
    assert status == 2
    assert "has no attribute Tracer" in checks["numba"]
    assert '"numba>=' in checks["numba"]
    assert checks["cv2"].startswith("fault: It is not installed. In a ROS workspace")
    assert checks["kernels"] == checks["source"] == "skipped: Mend the faults above first."


def test_bad_usage_is_one_line():
    assert dun_slam("doctor", "--frames", 1, status=2).stderr.startswith("Error: --frames is 1.")
