import cv2
import numpy as np
import pytest
from support.plane import CeilingView

from dun_slam.config.rig import Rig
from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera

PINHOLE = Camera(640, 480, 420, 421, 330, 230, "plumb_bob", (-0.35, 0.18, 6e-4, -5e-4, 0.01))
RATIONAL = Camera(
    320, 240, 195, 195, 162, 125, "rational_polynomial", (0.37, 0.01, 0, 0, 0, 0.71, 0.08, 0)
)
FISHEYE = Camera(640, 480, 190, 190, 316, 227, "equidistant", (0.015, -0.002, 3e-4, 0))
CAMERAS = [PINHOLE, RATIONAL, FISHEYE]
UNIFIED = [
    Camera(640, 480, 500 * xi, 501 * xi, 316, 227, "unified", (-0.1, 0.05, 6e-4, -5e-4, xi))
    for xi in (0.6, 1.0, 1.7)
]


@pytest.mark.parametrize("camera", CAMERAS)
def test_projection_is_opencvs(camera):
    rays = np.random.default_rng(0).uniform((-0.7, -0.5, 1), (0.7, 0.5, 2), (50, 3))
    matrix = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1.0]])
    project = cv2.fisheye.projectPoints if camera is FISHEYE else cv2.projectPoints
    expected, _ = project(rays[None], np.zeros(3), np.zeros(3), matrix, np.array(camera.distortion))
    assert camera.project(rays) == pytest.approx(expected.reshape(-1, 2), abs=1e-8)


@pytest.mark.parametrize("camera", UNIFIED)
def test_a_unified_lens_is_a_pinhole_behind_the_unit_sphere(camera):
    rays = np.random.default_rng(0).uniform((1, -2, -0.2), (2, 2, 2), (50, 3))
    on_sphere = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    matrix = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1.0]])
    behind, distortion = np.array((0, 0, camera.xi)), np.array(camera.distortion[:4])
    expected = cv2.projectPoints(on_sphere, np.zeros(3), behind, matrix, distortion)[0][:, 0]
    assert camera.project(rays) == pytest.approx(expected, abs=1e-8)
    assert camera.unproject(expected) == pytest.approx(on_sphere, abs=1e-8)
    step = camera.project(np.array([[1e-6, 1e-6, 1]]))[0] - (camera.cx, camera.cy)
    assert step * 1e6 == pytest.approx((camera.axis_fx, camera.axis_fy), rel=1e-5)


@pytest.mark.parametrize("camera", UNIFIED)
def test_a_unified_lens_does_not_see_behind_itself(camera):
    assert np.isnan(camera.project(np.array([[0.1, 0, -1], [0, 0, -1]]))).all()


def test_no_ray_lands_outside_the_outline_of_the_sphere():
    camera = Camera(640, 480, 400, 400, 320, 240, "unified", (0, 0, 0, 0, 2.0))
    outline = 320 + 400 / 3**0.5
    inside, outside = camera.unproject(np.array([[outline - 1, 240], [outline + 1, 240]]))
    assert -0.5 < inside[2] < -0.4
    assert np.isnan(outside).all()


@pytest.mark.parametrize("camera", [*CAMERAS, *UNIFIED])
def test_unprojection_converges_out_to_the_corners(camera):
    pixels = np.mgrid[0 : camera.width : 9j, 0 : camera.height : 9j].reshape(2, -1).T
    assert camera.project(camera.unproject(pixels)) == pytest.approx(pixels, abs=1e-6)


def test_rays_beyond_the_fold_do_not_land_in_the_image():
    camera = Camera(640, 480, 400, 400, 320, 240, "plumb_bob", (-0.3,))
    assert np.isnan(camera.project(np.array([[1.7, 0, 1], [0, 0, -1]]))).all()


def test_resizing_keeps_the_image_corners():
    corner = PINHOLE.resized(320, 240).unproject(np.array([[-0.5, -0.5]]))
    assert corner == pytest.approx(PINHOLE.unproject(np.array([[-0.5, -0.5]])))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((640, 480, 0, 0, 0, 0), "focal length is 0"),
        ((640, 480, 400, 400, np.nan, 0), "NaN"),
        ((640, 480, 400, 400, 320, 240, "omni"), "'omni' is unknown"),
        ((640, 480, 400, 400, 320, 240, "equidistant", (0.1,) * 5), "at most 4"),
        ((640, 480, 400, 400, 320, 240, "unified", (0, 0, 0, 0, -1)), "an xi of -1"),
    ],
)
def test_a_bad_camera_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        Camera(*arguments)


@pytest.mark.parametrize(
    ("mount", "expected"),
    [
        ("0,0,0,0,0,0", (0.2, 0.4)),
        ("0.1,0,1,0,0,90", (-0.3, 0.2)),
        ("0,0,0,180,0,0", (0.2, -0.4)),
    ],
)
def test_the_mount_places_a_pixel_on_the_plane(mount, expected):
    view = CeilingView(Camera(640, 480, 400, 400, 320, 240), Rig(2.0, mount))
    pixel = np.array([[360.0, 320.0]])
    assert view.to_points(pixel)[0] == pytest.approx(expected)
    assert view.to_pixels(view.to_points(pixel)) == pytest.approx(pixel)


def test_a_rise_needs_a_height():
    with pytest.raises(InputError, match="--ceiling-height"):
        Rig().rise()
