"""Neither binning nor undistortion is applied to images that have had it."""

from types import SimpleNamespace

import numpy as np
import pytest
from support.lens_files import FILES, FISHEYE, PINHOLE, K, kalibr, matrix

from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import camera_from_info, format_calibration, ros_matrices

RECTIFIED = Camera(640, 480, 380.0, 390.0, 320.0, 240.0)
P = ros_matrices(RECTIFIED)[3]


def info(camera=PINHOLE, **changes):
    d, k, *_ = ros_matrices(camera)
    fields = {"width": 640, "height": 480, "distortion_model": camera.model, "k": k, "p": P}
    return SimpleNamespace(**fields | {"d": d[:4]} | changes)


@pytest.mark.parametrize(("x", "y"), [(2, 2), (4, 4), (3, 3), (2, 1)])
def test_binning_is_counted_once(caplog, x, y):
    sensor, binning = PINHOLE.resized(640 * x, 480 * y), {"binning_x": x, "binning_y": y}
    size = {"width": sensor.width, "height": sensor.height}
    for message, warning in (
        (info(sensor, **size, **binning), None),
        (info(**size, **binning), "K is binned already"),
        (info(sensor, **binning), "size is binned already"),
    ):
        camera = camera_from_info(message)
        assert (camera.width, camera.height) == (640, 480)
        assert camera.lens == pytest.approx(PINHOLE.lens)
        assert warning in caplog.text if warning else not caplog.text
    rectified = camera_from_info(info(**size, **binning), "/image_rect")
    assert rectified.lens == pytest.approx(RECTIFIED.lens)


def test_a_region_of_a_binned_calibration_is_still_in_the_sensors_pixels():
    roi = SimpleNamespace(x_offset=200, y_offset=80, width=800, height=600)
    camera = camera_from_info(info(width=1280, height=960, binning_x=2, binning_y=2, roi=roi))
    assert (camera.width, camera.fx, camera.cx, camera.cy) == (400, 400, 321 - 100, 243.5 - 40)


def test_a_lens_for_another_size_is_doubted_where_no_binning_explains_it(caplog):
    assert camera_from_info(info(width=1280, height=960)).cx == 321
    assert "(321, 243.5) is far from the middle of 1280x960" in caplog.text
    with pytest.raises(InputError, match="binning, 999x1, leaves no image"):
        camera_from_info(info(binning_x=999))


@pytest.mark.parametrize(
    ("topic", "expected"),
    [
        ("/top/image_rect", RECTIFIED),
        ("/top/image_rect_color/compressed", RECTIFIED),
        ("/camera/infra1/image_rect_raw", RECTIFIED),
        ("/zed/rgb/color/rect/image", RECTIFIED),
        ("/top/image_rectified/ffmpeg", RECTIFIED),
        ("/top/image_raw", PINHOLE),
        ("/image_rect_test/image_raw", PINHOLE),
        ("/direct/image_corrected", PINHOLE),
        ("", PINHOLE),
    ],
)
def test_the_topic_says_whether_a_camera_info_means_k_or_p(caplog, topic, expected):
    assert camera_from_info(info(), topic) == expected
    assert not caplog.text


@pytest.mark.parametrize("camera", [PINHOLE, FISHEYE])
def test_a_file_gives_its_projection_for_rectified_images(load, caplog, camera):
    text = format_calibration(camera).partition("projection_matrix")[0]
    text += matrix("projection_matrix", np.reshape(P, (3, 4)))
    assert load(text, "/top/image_raw").lens == pytest.approx(camera.lens)
    assert load(text, "/top/image_rect") == RECTIFIED
    (message,) = caplog.messages
    assert "/top/image_rect are rectified already, so its projection is used" in message


def test_a_file_without_one_is_doubted_unless_it_was_made_on_such_images(load, caplog):
    on_topic = kalibr("pinhole", [], "radtan", PINHOLE.distortion).replace("_raw", "_rect")
    assert load(on_topic, "/top/image_rect") == PINHOLE
    assert load(f"K: {K}\nD: [0.004, -0.002, 0, 0, 0]", "/top/image_rect").distortion[0] == 0.004
    assert not caplog.text
    assert load(FILES["json"][1], "/top/image_rect") == PINHOLE
    assert "rectified already, so they are undistorted twice" in caplog.text
