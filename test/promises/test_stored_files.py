"""Parameter files, rig files and maps that release 0.1.0 read or wrote."""

import cv2
import numpy as np
import pytest
import yaml

import dun_slam


def test_every_setting_is_accepted(fixtures):
    file = fixtures / "settings_0.1.yaml"
    released = yaml.safe_load(file.read_text())["/**"]["ros__parameters"]
    assert len(released) == 64
    loaded = dun_slam.load_config(file)
    # A retired setting may be left out, after a notice.
    assert {"ceiling_height", "mount", "estimator", "map_file", "localize"} <= loaded.keys()
    for name in released.keys() & loaded.keys():
        assert np.array_equal(loaded[name], released[name]), name


def test_a_run_takes_every_setting(fixtures, recording):
    settings = dun_slam.load_config(fixtures / "settings_0.1.yaml")
    settings |= {"calibration": str(recording / "camera.yaml"), "ceiling_height": 2.0}
    assert len(dun_slam.run_offline(recording, settings).estimators["dun"].trajectory.poses) == 12


def test_a_rig_file_opens_whole(fixtures):
    rig = dun_slam.load_config(fixtures / "rig.yaml")
    assert (rig["ceiling_height"], rig["wheel_time_offset"]) == (2.0059, -0.0401)
    assert list(rig["mount"]) == [0.1178, 0.0506, 0.0, -1.794, 2.398, 20.02]


@pytest.fixture(params=["as released", "saved again"])
def stored(request, fixtures, tmp_path):
    """A map of format 1: three keyframes, under a ceiling 1.4 m above the camera."""
    stored = dun_slam.read_map(fixtures / "format_1.map")
    if request.param == "as released":
        return stored
    dun_slam.write_map(tmp_path / "again.map", stored)
    return dun_slam.read_map(tmp_path / "again.map")


def test_a_map_opens_whole(stored):
    lens = (-0.28, 0.1, 0.0006, -0.0004, 0.0)
    assert stored.camera == dun_slam.Camera(320, 240, 215, 214.6, 161.45, 118.15, distortion=lens)
    assert stored.origin == (1.0, 2.0, 0.5)
    poses = [[1.0, 2.0, 0.5], [1.284607, 2.156224, 0.499595], [1.551951, 2.296484, 0.468838]]
    np.testing.assert_allclose(stored.poses, poses, atol=1e-6)


def test_a_map_can_be_localised_in(stored, fixtures):
    """The view was taken 36 mm ahead of the first keyframe."""
    image = cv2.imread(str(fixtures / "format_1_view.jpg"), cv2.IMREAD_GRAYSCALE)
    context = dun_slam.Context({"ceiling_height": 1.4}, stored.camera, origin=stored.origin)
    odometry = dun_slam.Odometry(context, stored, localize=True)
    dun = dun_slam.estimator_class("dun")(context)
    assert [len(step.changes) for step in odometry.graph()] == [0, 1, 2]
    dun.learn(odometry.graph())
    for index in range(10):
        estimate = dun.update(odometry.track(dun_slam.Frame(index * 33_333_333, image)))
    odometry.close()
    assert estimate.state is dun_slam.State.TRACKING
    assert estimate.pose == pytest.approx((1.0316, 2.0173, 0.5), abs=0.01)
