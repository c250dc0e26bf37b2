"""Panels land where OpenCV's own lens model puts them, and hide what is behind them."""

import cv2
import numpy as np
import pytest

from dun_slam.sim.render.panels import Mesh, Panel, Texture, store
from dun_slam.sim.render.renderer import Renderer
from dun_slam.sim.scenes import SCENES

WEBCAM = SCENES["office"].camera


def pose(rotation=(0.0, 0.0, 0.0), position=(0.0, 0.0, 0.0)):
    return np.column_stack((cv2.Rodrigues(np.array(rotation))[0], position))


def square(x, y, z, side, picture):
    picture = np.asarray(picture, np.float32)
    texture = Texture(store(picture), side / len(picture))
    return Panel(np.array((x - side / 2, y - side / 2, z)), np.eye(3), (side, side), texture)


def plain(left, right, z, radiance):
    """A level strip between two x."""
    return Panel(np.array((left, -5.0, z)), np.eye(3), (right - left, 10.0), radiance)


def render(camera, panels, *poses):
    """On a black ground, from one pose or through several."""
    ground = Panel(np.array((-1e4, -1e4, 50.0)), np.eye(3), (2e4, 2e4), 0.0)
    poses = poses if len(poses) > 1 else 2 * poses
    radiance, ranges = Renderer(camera).render(Mesh([*panels, ground]), np.array(poses))
    return radiance * (ranges < 100.0), ranges


def centroid(image):
    moments = cv2.moments(image)
    return np.array((moments["m10"], moments["m01"])) / moments["m00"]


def opencv_pixel(camera, world_T_camera, point):
    ray = (world_T_camera[:, :3].T @ (point - world_T_camera[:, 3])).reshape(1, 1, 3)
    matrix = np.array(((camera.fx, 0, camera.cx), (0, camera.fy, camera.cy), (0, 0, 1)))
    project = cv2.fisheye.projectPoints if camera.model == "equidistant" else cv2.projectPoints
    return project(ray, np.zeros(3), np.zeros(3), matrix, np.array(camera.distortion))[0].ravel()


def spot(x, y):
    """A 1.2 m panel, black but for a small blob at its middle."""
    offsets = np.arange(400) - 199.5
    return square(x, y, 2.0, 1.2, np.exp(-(offsets**2 + offsets[:, None] ** 2) / 32))


@pytest.mark.parametrize("scene", ["office", "fisheye"])
@pytest.mark.parametrize("place", [(0.1, 0.0), (1.2, 0.7), (-0.9, -0.8)])
def test_texture_and_edges_land_where_opencv_says(scene, place):
    camera, where = SCENES[scene].camera, pose((0.04, -0.03, 0.4), (0.1, -0.05, 0.2))
    expected = opencv_pixel(camera, where, np.array((*place, 2.0)))
    for panel in (spot(*place), square(*place, 2.0, 0.04, np.ones((4, 4)))):
        assert centroid(render(camera, [panel], where)[0]) == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("y", [-0.9, 0.9])
def test_each_row_is_seen_from_its_own_moment(y):
    found = centroid(render(WEBCAM, [spot(0.0, y)], pose(), pose(position=(0.05, 0, 0)))[0])
    then = pose(position=(0.05 * found[1] / 479, 0, 0))
    assert found == pytest.approx(opencv_pixel(WEBCAM, then, np.array((0, y, 2.0))), abs=0.06)


@pytest.mark.parametrize("order", [1, -1])
def test_the_nearer_panel_wins_in_any_order(order):
    far, near = square(0, 0, 2, 9, np.ones((4, 4))), square(0, 0, 1, 0.3, np.full((4, 4), 3))
    radiance, depth = render(WEBCAM, [far, near][::order], pose())
    assert (radiance[237, 323], depth[237, 323]) == pytest.approx((3, 1), abs=1e-3)
    assert radiance[[0, 0, -1, -1], [0, -1, 0, -1]] == pytest.approx(1, abs=1e-3)


def test_nothing_shows_through_a_seam():
    halves = [plain(-9.0, 0.3, 2.0, 1.0), plain(0.3, 9.0, 2.0, 1.0)]
    radiance, _ = render(WEBCAM, [*halves, plain(-9.0, 9.0, 2.2, 7.0)], pose((0, 0, 0.3)))
    assert abs(radiance - 1.0).max() < 0.01


def test_an_edge_is_soft_against_a_panel_that_comes_nearer_elsewhere():
    slope = cv2.Rodrigues(np.array((0.0, -0.9, 0.0)))[0].T
    behind = Panel(np.array((0.0, -5.0, 3.0)) - 3.5 * slope[0], slope, (9.0, 10.0), 0.0)
    front, where = square(0, 0, 2.4, 0.2, np.ones((4, 4))), pose((0, 0, 0.3))
    alone, both = (render(WEBCAM, panels, where)[0] for panels in ([front], [front, behind]))
    assert np.sum((alone > 0.1) & (alone < 0.9)) > 150
    np.testing.assert_allclose(both, alone, atol=1e-5)


def test_an_edge_is_soft_where_it_touches_another_panel():
    upright = np.array(((0.0, 1.0, 0.0), (0.0, 0.0, 1.0), (1.0, 0.0, 0.0)))
    side, where = Panel(np.array((0.8, -0.5, 1.7)), upright, (1.0, 0.3), 1.0), pose((0, 0, 0.3))
    alone = render(WEBCAM, [side], where)[0]
    np.testing.assert_allclose(
        render(WEBCAM, [side, plain(-9.0, 9.0, 2.0, 0.0)], where)[0], alone, atol=1e-5
    )


def test_a_jolt_within_the_readout_bends_the_picture():
    jolt = pose(position=(0.05, 0, 0))
    found = centroid(render(WEBCAM, [spot(0.0, -0.6)], pose(), jolt, pose())[0])
    then = pose(position=(0.05 * found[1] / 239.5, 0, 0))
    assert found == pytest.approx(opencv_pixel(WEBCAM, then, np.array((0, -0.6, 2.0))), abs=0.06)


def test_an_image_of_any_size_is_filled():
    radiance, _ = render(WEBCAM.resized(101, 75), [plain(-9.0, 9.0, 2.0, 1.0)], pose())
    np.testing.assert_allclose(radiance, np.ones((75, 101)), atol=1e-5)


def test_far_detail_blends_to_grey_and_does_not_alias():
    checks = (np.indices((1024, 1024)) // 4).sum(axis=0) % 2
    close, distant = (
        render(WEBCAM, [square(0, 0, z, 3.0, checks)], pose((0, 0, 0.3)))[0][215:265, 295:345]
        for z in (1.0, 12.0)
    )
    assert close.std() > 0.15
    assert distant.std() < 0.01
    assert distant.mean() == pytest.approx(0.5, abs=0.01)
