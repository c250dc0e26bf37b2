"""Monocular ORB-SLAM3 on a drive, in an environment and a process of its own."""

import json
import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.estimating import ROOT
from benchmarks.peers.drive import Result
from benchmarks.peers.scoring import score
from benchmarks.processes import measure_process
from dun_slam.records import NANOSECONDS, Trajectory
from dun_slam.sim.routes import RATE

PYTHON = ROOT / ".venv" / "orb_slam3" / "bin" / "python"
"""`make bench` builds it."""
TRIES = 2
"""Its threads race, so a run that crashed may well finish the next time."""

_DRIVER = Path(__file__).with_name("orb_slam3_driver.py")
# The ROS wheels put their libraries on the path of every child, so next to nothing is passed on.
_ENVIRONMENT = {"PATH": os.defpath, "OMP_NUM_THREADS": "1", "OPENCV_FOR_THREADS_NUM": "1"}
_VIEWER_KEYS = (
    "KeyFrameSize", "KeyFrameLineWidth", "GraphLineWidth", "PointSize", "CameraSize",
    "CameraLineWidth", "ViewpointX", "ViewpointY", "ViewpointZ", "ViewpointF",
)  # fmt: skip


@dataclass(frozen=True)
class Setting:
    """`fast` is the corner threshold, and the lower one for cells in which that finds nothing."""

    loop_closing: bool
    features: int
    fast: tuple[int, int]

    def __str__(self):
        loops = "on" if self.loop_closing else "off"
        return f"loops {loops}, {self.features:,} features, FAST {self.fast[0]}/{self.fast[1]}"


SETTINGS = (
    Setting(True, 1000, (12, 5)),
    Setting(False, 1000, (12, 5)),
    Setting(False, 1500, (7, 3)),
)
"""Repeated tiles give it false loops. Ceilings are faint, so its usual thresholds of 20 and 7 may
find too few corners to start a map; plaster needs the lowest."""


@dataclass(frozen=True)
class Trial:
    """A setting on a drive. `result` scores its largest map, and is None if every try crashed."""

    setting: Setting
    crashes: int
    result: Result | None = None
    tracked_in_any_map: float = 0.0


def why_unavailable():
    """What keeps ORB-SLAM3 from running here, or None."""
    if not PYTHON.exists():
        return "Its environment is missing. `make bench` builds it."
    command = [PYTHON, "-I", "-c", "import cv2, pyorbslam3"]
    probe = subprocess.run(command, env=_ENVIRONMENT, capture_output=True, text=True, check=False)
    if not probe.returncode:
        return None
    cause = probe.stderr.strip().rpartition("\n")[2]
    return (
        f"{cause}. It needs Linux x86-64, Python 3.13 or older, and: "
        "apt install libgl1 libegl1 libopengl0 libsm6 libxext6."
    )


def best(trials):
    """The finished trial with the least `Score.penalty`, the cheaper of equals, or None."""
    return min(
        (trial for trial in trials if trial.result),
        key=lambda trial: (trial.result.score.penalty, trial.result.cost.cpu_seconds),
        default=None,
    )


def try_setting(drive, setting, vocabulary):
    """Run until it finishes, `TRIES` times at most."""
    job = {"vocabulary": str(vocabulary), "images": drive.images, "period": 1 / RATE}
    for crashes in range(TRIES):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            (folder / "job.json").write_text(json.dumps(job))
            (folder / "settings.yaml").write_text(format_settings(drive.camera, setting))
            command, log = [PYTHON, "-I", _DRIVER, folder], folder / "log.txt"
            cost, status = measure_process(command, log, _ENVIRONMENT, check=False)
            output = log.read_text(errors="replace")
            if status and not _ended_without_a_map(output):
                print(f"ORB-SLAM3 ended with status {status}:\n{output[-400:]}", file=sys.stderr)
                continue
            report = json.loads((folder / "report.json").read_text())
            poses = "" if status else (folder / "poses.txt").read_text()
        trajectory = parse_poses(poses, report["tracked"], drive.truth.stamps)
        cost = replace(cost, cpu_seconds=cost.cpu_seconds - report["overhead"])
        result = Result(score(trajectory, drive.truth, drive.rig.base_t_camera), cost)
        return Trial(setting, crashes, result, len(report["tracked"]) / len(drive.images))
    return Trial(setting, TRIES)


def _ended_without_a_map(log):
    """Its writer of poses lists the maps, and then crashes if none has a keyframe."""
    return set(re.findall(r"Map \d+ has (\d+) KFs", log)) == {"0"}


def parse_poses(text, tracked, stamps):
    """The camera's poses at the `tracked` frames, from rows that start with ns since frame 0.

    A lost frame repeats the row before it or is extrapolated; neither counts.
    """
    rows = np.array(text.split(), dtype=float).reshape(-1, 8)
    frames = np.rint(rows[:, 0] * RATE / NANOSECONDS).astype(int)
    frames, first, _ = np.intersect1d(frames, np.array(tracked, dtype=int), return_indices=True)
    return Trajectory(stamps[frames], rows[first, 1:])


def format_settings(camera, setting):
    """Its settings file. The reader insists on a point in each real number, and on a viewer."""
    if camera.model != "plumb_bob":
        raise ValueError(f"Only a plumb_bob lens is passed to ORB-SLAM3, not {camera.model}.")
    lens = {"fx": camera.fx, "fy": camera.fy, "cx": camera.cx, "cy": camera.cy}
    lens |= zip(("k1", "k2", "p1", "p2", "k3"), camera.distortion, strict=True)
    entries = {
        "File.version": '"1.0"',
        "Camera.type": '"PinHole"',
        **{f"Camera1.{name}": f"{value:.9f}" for name, value in lens.items()},
        "Camera.width": camera.width,
        "Camera.height": camera.height,
        "Camera.fps": round(RATE),
        "Camera.RGB": 0,
        "ORBextractor.nFeatures": setting.features,
        "ORBextractor.scaleFactor": 1.2,
        "ORBextractor.nLevels": 8,
        "ORBextractor.iniThFAST": setting.fast[0],
        "ORBextractor.minThFAST": setting.fast[1],
        "loopClosing": int(setting.loop_closing),
        **{f"Viewer.{key}": 1.0 for key in _VIEWER_KEYS},
    }
    return "%YAML:1.0\n" + "".join(f"{key}: {value}\n" for key, value in entries.items())
