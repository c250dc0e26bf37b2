"""The parts of the comparison with ORB-SLAM3 that could be unfair without anyone noticing."""

import math
import subprocess
import sys

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.estimating import ROOT
from benchmarks.peers import orb_slam3
from benchmarks.peers.drive import Drive, Result
from benchmarks.peers.orb_slam3 import SETTINGS, Trial, best, parse_poses, try_setting
from benchmarks.peers.scoring import Score, score
from benchmarks.peers.vocabulary import format_vocabulary, train
from benchmarks.processes import Cost
from dun_slam.config.rig import Rig
from dun_slam.geometry import se2
from dun_slam.records import Trajectory
from dun_slam.sim.scenes import SCENES

ANGLES = np.linspace(0.0, 5.0, 100)
TRUTH = Trajectory(
    10**18 + np.arange(100) * 10**9 // 30,
    se2.to_spatial(np.column_stack((3 * np.cos(ANGLES), 2 * np.sin(ANGLES), ANGLES))),
)


def in_another_frame(points):
    """As a monocular system would give them: turned out of the plane, shifted and shrunk."""
    moved = 0.1 * Rotation.from_rotvec((2.0, -0.5, 1.0)).apply(points) + 7.0
    return Trajectory(
        TRUTH.stamps[: len(points)], np.hstack((moved, TRUTH.poses[: len(points), 3:]))
    )


def test_frame_and_scale_cost_nothing_and_missing_frames_count():
    found = score(in_another_frame(TRUTH.poses[:60, :3]), TRUTH)
    assert found.rms < 1e-9
    assert (found.tracked, found.penalty) == pytest.approx((0.6, 0.4))


def test_errors_are_in_the_metres_of_the_truth():
    points = TRUTH.poses[:, :3] + np.outer((-1) ** np.arange(100), (0.03, 0.04, 0.0))
    assert score(in_another_frame(points), TRUTH).rms == pytest.approx(0.05, rel=0.01)


def test_a_camera_is_scored_where_the_camera_truly_is():
    offset = (0.0, 0.3, 0.4)
    points = TRUTH.poses[:, :3] + Rotation.from_quat(TRUTH.poses[:, 3:]).apply(offset)
    assert score(in_another_frame(points), TRUTH, offset).rms < 1e-9
    assert score(in_another_frame(points), TRUTH).rms > 0.01


@pytest.mark.parametrize("trajectory", [None, in_another_frame(TRUTH.poses[:2, :3])])
def test_too_few_poses_are_no_map(trajectory):
    found = score(trajectory, TRUTH)
    assert (found.tracked, found.penalty) == (0.0, 1.0)
    assert math.isnan(found.rms)


def trial(frames, error, seconds=1.0):
    return Trial(SETTINGS[0], 0, Result(Score(np.full(frames, error), 100), Cost(seconds, 1.0)))


@pytest.mark.parametrize(
    ("better", "worse"),
    [
        pytest.param(trial(94, 0.026), trial(100, 1.4), id="false loops"),
        pytest.param(trial(100, 0.05), trial(10, 0.001), id="giving up"),
        pytest.param(trial(100, 0.01), trial(100, 0.02), id="only the error"),
        pytest.param(trial(0, 0.0, seconds=1.0), trial(0, 0.0, seconds=2.0), id="only the cost"),
        pytest.param(trial(0, 0.0), Trial(SETTINGS[1], 2), id="a crash"),
    ],
)
def test_the_better_setting_is_chosen(better, worse):
    assert best([better, worse]) is better
    assert best([worse, better]) is better


def test_only_tracked_frames_have_poses_and_each_its_first():
    rows = ((33333333.3, 1), (66666666.7, 2), (66666666.7, 9), (1e8, 9), (133333333.3, 4))
    text = "".join(f"{stamp:.6f} {x} 0 0 0 0 0 1\n" for stamp, x in rows)
    found = parse_poses(text, [0, 1, 2, 4], TRUTH.stamps)
    assert found.stamps.tolist() == TRUTH.stamps[[1, 2, 4]].tolist()
    assert found.poses[:, 0].tolist() == [1, 2, 4]


def test_opencv_reads_the_settings_with_the_types_that_orb_slam3_demands():
    camera = SCENES["flat"].camera
    text = orb_slam3.format_settings(camera, orb_slam3.Setting(False, 1200, (9, 4)))
    file = cv2.FileStorage(text, cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
    lens = [file.getNode(f"Camera1.{key}") for key in ("fy", "cx", "k1", "k2", "p1", "p2", "k3")]
    assert all(node.isReal() for node in lens)
    assert [node.real() for node in lens] == pytest.approx(
        [camera.fy, camera.cx, *camera.distortion]
    )
    keys = "loopClosing", "Camera.fps", "ORBextractor.nFeatures", "ORBextractor.minThFAST"
    assert all(file.getNode(key).isInt() for key in keys)
    assert [file.getNode(key).real() for key in keys] == [0, 30, 1200, 4]


REPORT = """echo '{"tracked": [0, 1, 2], "overhead": -100}' > "$3/report.json";"""
POSES = r"""printf '%s %s 0 0 0 0 0 1\n' 0 1 33333333 2 66666667 3 > "$3/poses.txt";"""


@pytest.mark.parametrize(
    ("script", "crashes", "tracked"),
    [
        pytest.param(REPORT + POSES, 0, 0.03, id="no crash"),
        pytest.param(f"mkdir $0.once && exit 139; {REPORT}{POSES}", 1, 0.03, id="once"),
        pytest.param(REPORT + "echo '  Map 0 has 0 KFs'; exit 139", 0, 0.0, id="with no map"),
        pytest.param(REPORT + "echo '  Map 0 has 10 KFs'; exit 139", 2, None, id="with a map"),
        pytest.param("exit 139", 2, None, id="always"),
    ],
)
def test_a_crash_is_tried_again_and_never_scored(tmp_path, monkeypatch, script, crashes, tracked):
    """A script stands in for its Python, and leaves the files that the driver would."""
    (python := tmp_path / "python").write_text(f"#!/bin/sh\n{script}")
    python.chmod(0o755)
    monkeypatch.setattr(orb_slam3, "PYTHON", python)
    drive = Drive(tmp_path, [""] * 100, SCENES["flat"].camera, Rig(), TRUTH)
    found = try_setting(drive, SETTINGS[0], "vocabulary")
    assert (found.crashes, found.result and found.result.score.tracked) == (crashes, tracked)
    assert not found.result or found.result.cost.cpu_seconds > 100, "The overhead is taken off."


def test_the_vocabulary_is_a_tree_that_dbow2_can_load_and_search():
    """Its reader numbers the lines from 1 and needs parents first; its search takes the nearest."""
    random = np.random.default_rng(0)
    images = list(random.integers(256, size=(20, 100, 32), dtype=np.uint8))
    header, *lines = format_vocabulary(train(images)).split("\n")
    assert header == "10 6 0 0"
    assert {len(line.split()) for line in lines} == {35}
    rows = np.array([line.split() for line in lines], float)
    parents, is_word, weights = rows[:, 0].astype(int), rows[:, 1] == 1, rows[:, 34]
    ids = 1 + np.arange(len(rows))
    assert (parents < ids).all()
    assert np.bincount(parents).max() == 10
    assert (is_word == ~np.isin(ids, parents)).all()
    assert not is_word[parents == 0].any(), "ORB-SLAM3 matches by the nodes of level 2."

    bits, seen_in = np.unpackbits(rows[:, 2:34].astype(np.uint8), axis=1), {}
    for index, image in enumerate(images):
        for descriptor in np.unpackbits(image, axis=1):
            node = 0
            while len(children := ids[parents == node]):
                node = children[(bits[children - 1] != descriptor).sum(axis=1).argmin()]
            seen_in.setdefault(node, set()).add(index)
    assert sorted(seen_in) == ids[is_word].tolist()
    expected = [math.log(len(images) / len(seen_in[word])) for word in ids[is_word]]
    assert weights[is_word] == pytest.approx(expected, rel=1e-4)


def test_the_recipe_pays_for_none_of_our_imports():
    check = "import sys, benchmarks.peers.recipe_driver; sys.exit('dun_slam' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], cwd=ROOT, check=False).returncode == 0
