"""The exported files, read as their formats define them, and `map_info`."""

import json
import os
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
import yaml
from support.drives import PERIOD, loop
from support.pages import Page
from support.sites import extended, part, with_orphans

from dun_slam import export_map, map_info, read_map
from dun_slam.io.formats.tum import read_tum
from dun_slam.mapping.atlas import Drive

NAME = '</script><img src=x onerror="alert(1)">é'
FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format_1.map"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    atlas = part(0, 170).atlas.copy()
    atlas.drives = [Drive(NAME, "2026-01-02T03:04:05+00:00")]
    export_map(
        replace(part(0, 170), atlas=atlas), folder := tmp_path_factory.mktemp("out"), title=NAME
    )
    return folder


def test_keyframes_have_their_own_stamps_and_landmarks_their_heights(out):
    keyframes = read_tum(out / "keyframes.tum")
    truth = np.array(loop().poses)[keyframes.stamps // PERIOD]
    assert keyframes.poses[:, :2] == pytest.approx(truth[:, :2], abs=0.005)
    header, body = (out / "landmarks.ply").read_text().split("end_header\n")
    points = np.loadtxt(body.splitlines())
    assert f"element vertex {len(points)}\n" in header
    assert np.median(points[:, 2]) == pytest.approx(1.4, abs=0.005)


def test_the_grid_is_free_where_the_robot_drove_and_unknown_elsewhere(out):
    grid = yaml.safe_load((out / "map.yaml").read_text())
    occupancy = 1.0 - cv2.imread(str(out / grid["image"]), cv2.IMREAD_UNCHANGED)[::-1] / 255.0
    assert not (occupancy > grid["occupied_thresh"]).any()
    cells = np.mgrid[: occupancy.shape[1], : occupancy.shape[0]].T + 0.5
    places = grid["origin"][:2] + grid["resolution"] * cells
    driven = np.array(loop().poses[:170])[:, :2]
    distances = np.linalg.norm(places[:, :, None] - driven, axis=3).min(axis=2)
    is_free = occupancy < grid["free_thresh"]
    assert is_free[distances < 0.14].all()
    assert not is_free[distances > 0.21].any()


def test_the_world_file_places_the_ceiling(out):
    picture = cv2.imread(str(out / "ceiling.png"), cv2.IMREAD_GRAYSCALE)
    dx, _, _, dy, left, top = np.loadtxt(out / "ceiling.pgw")
    pixels = np.mgrid[80:240, 60:180].T.reshape(-1, 2)
    rays = loop().simulation.camera.unproject(pixels.astype(float))
    u, v = ((1.4 * rays[:, :2] / rays[:, 2:] - (left, top)) / (dx, dy)).round().astype(int).T
    seen = loop().images[0][pixels[:, 1], pixels[:, 0]]
    shifts = [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)]
    likeness = [np.corrcoef(picture[v + down, u + right], seen)[0, 1] for right, down in shifts]
    assert likeness[0] == max(likeness) > 0.7


def test_the_page_keeps_names_as_text(out):
    page = Page((out / "map.html").read_text(encoding="utf-8"))
    assert page.text.count(NAME) == 3  # title, heading and drive
    for words in ("Verdict: good", "|coverage|", "|landmarks, 1.", "|2026-01-02 03:04|"):
        assert words in page.text


def test_a_browser_draws_the_axes(out, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("Chromium is not installed")
    quiet = "gpu", "quic", "background-networking", "component-update", "sync"
    flags = ["--headless", "--no-first-run", *(f"--disable-{name}" for name in quiet)]
    flags += [f"--user-data-dir={tmp_path}", *["--no-sandbox"] * (os.geteuid() == 0)]
    command = [browser, *flags, "--dump-dom", (out / "map.html").as_uri()]
    drawn = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    axes = drawn.partition('<svg class="axes">')[2].partition("</svg>")[0]
    assert ">x (m)<" in axes
    assert ">2</text>" in axes or ">2.0</text>" in axes


def test_info_tells_the_parts_apart():
    facts = json.loads(json.dumps(map_info(with_orphans()), allow_nan=False))
    assert [each["placed"] for each in facts["parts"]] == [True, False]
    assert (facts["submaps"], facts["verdict"]) == (2, "doubtful")
    assert [finding["code"] for finding in facts["findings"]] == ["unplaced"]
    assert facts["extent_m"][2] == pytest.approx(loop().poses[59][0], abs=0.35)
    first, second = map_info(extended())["drives"]
    assert first["keyframes"] == len(part(0, 120).poses)
    assert 0.0 < first["worst_sigma_m"] < second["worst_sigma_m"] < 0.02


def test_a_bare_stretch_of_ceiling_is_a_weak_place():
    atlas = part(0, 170).atlas.copy()
    assert not map_info(part(0, 170))["weak_places"]
    points = atlas.points(np.arange(len(atlas.landmarks)))
    atlas.landmarks.rows["sharpness"][points[:, 0] < 1.5] = 1.0  # edges, and no corners
    weak = np.array(map_info(replace(part(0, 170), atlas=atlas))["weak_places"])
    assert weak[:, 0].min() == 0.0
    assert weak[:, 0].max() < 1.5


def test_a_map_of_format_1_is_described_and_exported(tmp_path):
    facts = map_info(FORMAT_1)
    assert (facts["format"], facts["keyframes"], facts["drives"][0]["date"]) == (1, 3, None)
    export_map(read_map(FORMAT_1), tmp_path)
    assert len(read_tum(tmp_path / "keyframes.tum").stamps) == 3
    free = cv2.imread(str(tmp_path / "map.pgm"), cv2.IMREAD_UNCHANGED) > 250
    assert cv2.connectedComponents(free.astype(np.uint8))[0] == 2  # and the background
