"""`dun-slam view MAP`, with no ROS, and the command's refusals."""

import shutil
import signal
import subprocess
import sys

import cv2
import numpy as np
import pytest
from support.browser import Tab
from support.sites import with_orphans

from dun_slam import write_map
from dun_slam.mapping.atlas import MAP
from dun_slam.view.saved import SavedMap

WITHOUT_ROS = "sys.modules['rclpy'] = None"
WITHOUT_VISER = "sys.modules['viser'] = None"


def command(preamble, *arguments):
    program = f"import sys; {preamble}; from dun_slam.cli.main import main; main()"
    return [sys.executable, "-c", program, "view", "--port", "0", *arguments]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    write_map(path := tmp_path_factory.mktemp("view") / "site.map", with_orphans())
    return path


def test_only_what_has_joined_the_map_is_drawn(site):
    content, atlas = SavedMap(site).read(True), with_orphans().atlas
    placed, track = atlas.poses[atlas.submaps == MAP, :3], content.tracks["keyframes"]
    assert 1 < len(placed) < len(atlas)
    assert np.unique(track.path.reshape(-1, 3), axis=0) == pytest.approx(np.unique(placed, axis=0))
    assert track.ellipses.means == pytest.approx(placed[:, :2])
    assert np.median(content.landmarks[:, 2]) == pytest.approx(1.4, abs=0.05)


def test_a_map_is_shown_with_no_ros_and_no_internet(browser, site, tmp_path):
    name = "<img src=x> [a](b) {1+1}.map"
    line = command(WITHOUT_ROS, shutil.copy(site, tmp_path / name))
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as view:
        try:
            url = view.stdout.readline().split()[1]
            assert url.startswith("http://127.0.0.1:")
            tab = Tab(browser, url)
            tab.page.get_by_text("never joined the map").wait_for()
            assert name in tab.text
            assert "Robot" not in tab.text
            assert any(shows_keyframes(tab) for _ in range(30))
            assert (tab.servers, tab.errors) == ({url.split("/")[2]}, [])
            assert "default-src 'self'" in tab.response.headers["content-security-policy"]
        finally:
            view.send_signal(signal.SIGINT)
        assert (view.communicate(timeout=60), view.returncode) == (("", ""), 0)


def shows_keyframes(tab):
    """Whether the 3D view has their cyan."""
    picture = cv2.imdecode(np.frombuffer(tab.page.screenshot(), np.uint8), cv2.IMREAD_COLOR)
    blue, green, red = picture[:, : picture.shape[1] // 2].astype(int).T
    return np.count_nonzero((green > red + 50) & (abs(blue - green) < 30)) > 20


@pytest.mark.parametrize(
    ("preamble", "arguments", "wording"),
    [
        (WITHOUT_VISER, [], 'Run `pip install ".[view]"`'),
        (WITHOUT_ROS, [], "or give a saved map, which needs no ROS"),
        (WITHOUT_ROS, ["absent.map"], "absent.map"),
        (WITHOUT_ROS, [""], "The map's name is empty"),
        (WITHOUT_ROS, ["a.map", "--namespace", "robot"], "A saved map has no namespace"),
    ],
)
def test_bad_input_is_one_line(viser, preamble, arguments, wording):
    done = subprocess.run(
        command(preamble, *arguments), capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert wording in done.stderr
