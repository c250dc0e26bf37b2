from dataclasses import astuple, replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import (
    camera_from_info,
    fit_camera,
    load_calibration,
    save_calibration,
)

CAMERA = Camera(640, 480, 400.0, 410.0, 321.0, 243.0, "plumb_bob", (-0.2, 0.05, 5e-4, 0.0, 0.0))
K = [400.0, 0.0, 321.0, 0.0, 410.0, 243.0, 0.0, 0.0, 1.0]
ROS = f"""image_width: 640
image_height: 480
camera_matrix: {{rows: 3, cols: 3, data: {K}}}
distortion_model: plumb_bob
distortion_coefficients:
  data: [-0.2, 0.05, 5e-4, 0, 0]
"""
INI = """[image]
width
640
height
480
[camera]
camera matrix
400 0 321
0 410 243 ; a comment
0 0 1
distortion
-0.2 0.05 5e-4 0 0
"""
KALIBR = """cam{}:
  camera_model: pinhole
  intrinsics: [{}, 410, 321, 243]
  distortion_model: radtan
  distortion_coeffs: [-0.2, 0.05, 0.0005, 0, 0]
  resolution: [640, 480]
  rostopic: {}
"""
SAMPLES = {
    "euroc_cam0_sensor.yaml": (752, 480, 458.654, 457.296, 367.215, 248.375, -0.283408, 4),
    "kalibr_camchain_radtan.yaml": (1280, 720, 863.728, 863.222, 637.524, 385.529, 0.088528, 4),
    "kalibr_openvins_euroc_mav.yaml": (752, 480, 458.654, 457.296, 367.215, 248.375, -0.283408, 4),
    "kalibr_openvins_tum_vi.yaml": (512, 512, 190.978, 190.973, 254.932, 256.897, 0.0034824, 4),
    "opencv_filestorage.xml": (640, 480, 381.361, 381.361, 320, 240, 0, 5),
    "opencv_left_intrinsics_head.yml": (640, 480, 535.916, 535.916, 342.283, 235.571, -0.26637, 5),
    "ost_droidcam.txt": (640, 480, 451.217, 452.905, 324.155, 234.170, -0.040918, 5),
    "ost_droidcam.yaml": (640, 480, 451.217, 452.905, 324.155, 234.170, -0.040918, 5),
    "ros_calib5.ini": (640, 480, 369.345, 367.154, 320.739, 203.592, 0.189544, 5),
    "ros_equidistant.yaml": (1280, 720, 322.542, 321.498, 641.871, 326.489, 0.057458, 4),
    "ros_rational_polynomial.yaml": (1280, 720, 986.332, 981.619, 640.158, 500.690, 0.262463, 8),
    "ros_test_calibration.yaml": (640, 480, 1168.68, 1169.01, 295.015, 252.247, -1.04482, 5),
}
MODELS = {
    "kalibr_openvins_tum_vi.yaml": "equidistant",
    "ros_equidistant.yaml": "equidistant",
    "ros_rational_polynomial.yaml": "rational_polynomial",
}


def load(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "lens").write_bytes(text.encode(encoding))
    return load_calibration(tmp_path / "lens", **options)


def info(**changes):
    fields = {"width": 640, "height": 480, "k": K, "d": CAMERA.distortion}
    return SimpleNamespace(**fields | {"distortion_model": "plumb_bob"} | changes)


def test_every_sample_has_the_right_numbers(data):
    assert {file.name for file in (data / "calibrations").iterdir()} == set(SAMPLES)
    for name, expected in SAMPLES.items():
        camera = load_calibration(data / "calibrations" / name)
        found = (*astuple(camera)[:6], camera.distortion[0], len(camera.distortion))
        assert found == pytest.approx(expected, rel=2e-5), name
        assert camera.model == MODELS.get(name, "plumb_bob"), name


@pytest.mark.parametrize("text", [ROS, INI, KALIBR.format(0, 400, "/a"), f"# é\n%YAML:1.0\n{ROS}"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_formats_and_windows_files(tmp_path, text, encoding):
    assert load(tmp_path, text.replace("\n", "\r\n"), encoding) == CAMERA


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
def test_files_that_opencv_writes(tmp_path, suffix):
    storage = cv2.FileStorage(str(tmp_path / f"lens.{suffix}"), cv2.FILE_STORAGE_WRITE)
    storage.write("cameraMatrix", np.reshape(K, (3, 3)))
    storage.write("distCoeffs", np.array([CAMERA.distortion]))
    storage.release()
    camera = load_calibration(tmp_path / f"lens.{suffix}")
    assert fit_camera(camera, 640, 480) == CAMERA
    with pytest.raises(InputError, match=r"gives no image size.*1280x960"):
        fit_camera(camera, 1280, 960)


def test_a_chain_gives_the_camera_of_the_topic(tmp_path, caplog):
    chain = KALIBR.format(0, 999, "/left") + KALIBR.format(1, 400, "/right")
    assert load(tmp_path, chain, topic="/right/compressed") == CAMERA
    assert not caplog.text
    assert load(tmp_path, chain).fx == 999
    assert "holds 2 cameras: using cam0" in caplog.text


def test_the_number_of_coefficients_settles_the_model(tmp_path):
    eight = load(tmp_path, ROS.replace("0, 0]", "0, 0, 0.1, 0.2, 0.3]"))
    assert (eight.model, eight.distortion[5:]) == ("rational_polynomial", (0.1, 0.2, 0.3))
    assert load(tmp_path, INI.replace("5e-4 0 0", "0 0")).model == "equidistant"


def test_urls(tmp_path, monkeypatch):
    path = tmp_path / "share" / "robot" / "my lens.yaml"
    save_calibration(path, CAMERA)
    monkeypatch.setenv("AMENT_PREFIX_PATH", f"{tmp_path / 'other'}:{tmp_path}")
    monkeypatch.setenv("ROS_HOME", str(path.parent))
    for url in (path.as_uri(), "package://robot/my lens.yaml", "file://${ROS_HOME}/my lens.yaml"):
        assert load_calibration(url) == CAMERA
    with pytest.raises(InputError, match=r"'absent' .* is not in AMENT_PREFIX_PATH"):
        load_calibration("package://absent/lens.yaml")
    with pytest.raises(InputError, match="not supported"):
        load_calibration("flash:///1")


def test_a_saved_fisheye_comes_back(tmp_path):
    fisheye = replace(CAMERA, model="equidistant", distortion=(0.1, 1e-5, 0.0, -0.01))
    save_calibration(tmp_path / "lens.yaml", fisheye)
    assert load_calibration(tmp_path / "lens.yaml") == fisheye


def test_binning_and_region_keep_each_ray_on_its_pixel():
    roi = SimpleNamespace(x_offset=100, y_offset=40, width=401, height=300)
    camera = camera_from_info(info(binning_x=2, binning_y=2, roi=roi))
    assert (camera.width, camera.height) == (200, 150)
    # Binned pixel (10, 20) is the middle of sensor pixels 120..121 and 80..81.
    ray = CAMERA.unproject(np.array([[120.5, 80.5]]))
    assert np.allclose(camera.project(ray), [[10, 20]])


def test_rectified_images_follow_the_projection_matrix():
    projection = [380.0, 0, 320.0, 0, 0, 390.0, 240.0, 0, 0, 0, 1.0, 0]
    camera = camera_from_info(info(p=projection), "/camera/image_rect")
    assert camera == Camera(640, 480, 380.0, 390.0, 320.0, 240.0)


def test_zeros_mean_uncalibrated():
    with pytest.raises(InputError, match="focal length is 0, so the camera is uncalibrated"):
        camera_from_info(info(width=0, height=0, k=[0.0] * 9, d=[], distortion_model=""))


def test_another_size_is_rescaled_and_another_shape_refused(caplog):
    assert fit_camera(CAMERA, 320, 240) == CAMERA.resized(320, 240)
    assert "640x480 and the images are 320x240" in caplog.text
    with pytest.raises(InputError, match=r"1280x720, another aspect ratio.*Calibrate at 1280x720"):
        fit_camera(CAMERA, 1280, 720)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ROS.replace("400.0", "0"), "focal length is 0"),
        (ROS.replace("plumb_bob", "ftheta"), "lens model 'ftheta' is unknown"),
        (ROS.replace("plumb_bob", "fov"), "lens model 'fov' takes only omega"),
        (ROS + "camera_model: omni", "names a unified lens, and has no xi"),
        (ROS.replace("410.0", "4l0"), "is not all numbers"),
        (ROS.replace("0.0, 0.0, 1.0", "321, 243, 1"), "transpose"),
        (ROS.replace("640", "640.5"), "whole pixels"),
        (ROS.replace("640", "99999"), "over the limit"),
        (ROS + "roi: {x_offset: 600, width: 100}", "region of interest"),
        ("a shopping list", "no camera matrix"),
        ("a: [1, 2\nb: 3", "not valid YAML at line 2"),
        ("<a><b></a>", "not valid XML"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a/>', "DOCTYPE"),
        ("[" * 500, "nested over the limit of 32"),
        ("<a>" * 5000 + "</a>" * 5000, "nested over the limit of 32"),
        ("a: &a [1]\nb: [" + "*a, " * 20 + "]", "limit of 16 aliases"),
    ],
    ids=lambda value: value[-20:],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as refusal:
        load(tmp_path, text)
    assert str(tmp_path / "lens") in str(refusal.value)


def test_an_example_may_be_pasted_with_its_code_fence(tmp_path):
    assert load(tmp_path, f"```yaml\n{ROS}```\n") == CAMERA


def test_a_tab_among_spaces_is_named(tmp_path):
    with pytest.raises(InputError, match="Line 6 is indented with a tab"):
        load(tmp_path, ROS.replace("  data:", "\trows: 1\n  data:"))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (ROS.replace("plumb_bob", "").replace("0, 0]", "0]"), "names no lens model"),
        (ROS.replace("_coefficients", "_coefs"), "has no distortion_coefficients"),
    ],
)
def test_a_guess_about_the_lens_is_never_silent(tmp_path, caplog, text, warning):
    assert load(tmp_path, text).model == "plumb_bob"
    assert warning in caplog.text
