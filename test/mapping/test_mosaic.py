"""Stitching gives back the ceiling that the snapshots were taken of."""

import cv2
import numpy as np
import pytest

from dun_slam.config.rig import Rig
from dun_slam.geometry.camera import Camera
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.pictures.appearance import Picture
from dun_slam.mapping.pictures.mosaic import stitch
from dun_slam.mapping.pictures.scenery import Snapshot
from dun_slam.mapping.poses import placed, rotation

CAMERA = Camera(320, 240, 215.0, 215.0, 162.0, 118.0, "plumb_bob", (-0.2, 0.05))
UPWARD = Optics(CAMERA, Rig().mount)
RING = [placed((1.5 * np.cos(a), np.sin(a), a + 1.5)) for a in np.linspace(0.0, 6.0, 24)]
WALL = 15


def ceiling(x, y):
    """No mirror, turn or shift maps it onto itself."""
    return 120 + 25 * np.sin(9 * x + 4 * y + y * y) + 15 * np.sin(11 * y - x * x)


def snapshots(optics, poses, heights=(2.0, 2.0), gains=None, vignetting=0.0):
    """The ceiling has one height each side of a dark wall at x = 0, or one and no wall."""
    v, u = np.indices((240, 320)).reshape(2, -1)
    rays, random = optics.rays(np.column_stack((u, v)).astype(float)), np.random.default_rng(0)
    shading = 1 - vignetting * ((u - 160) ** 2 + (v - 120) ** 2) / 200**2
    for pose, gain in zip(poses, np.ones(len(poses)) if gains is None else gains, strict=True):
        eye, directions = pose[:3] + rotation(pose) @ optics.position, rays @ rotation(pose).T
        reach = (optics.up * heights[int(eye[0] > 0)] - eye[2]) / directions[:, 2]
        to_wall = -eye[0] / (directions[:, 0] + 1e-12)
        on_wall = (heights[0] != heights[1]) & (to_wall > 0) & (to_wall < reach)
        reach = np.where(on_wall, to_wall, reach)[:, None]
        grey = np.where(on_wall, WALL, ceiling(*(eye + reach * directions)[:, :2].T))
        image = (gain * shading * grey).reshape(240, 320)
        image = cv2.resize(image, (160, 120), interpolation=cv2.INTER_AREA).round().astype("B")
        surface = (reach * rays)[random.choice(len(rays), 200)]
        yield Snapshot(pose, optics, Picture.of(image), surface)


def ratios(mosaic):
    """The x of each cell that was seen, and its ratio to the real ceiling."""
    rows, columns = np.nonzero(mosaic.seen)
    x, y = np.reshape(mosaic.origin, (2, 1)) + (np.array((columns, rows)) + 0.5) * mosaic.resolution
    return x, mosaic.image[mosaic.seen] / ceiling(x, y)


def spread(values):
    return values.std() / values.mean()


@pytest.mark.parametrize(
    "mount", [(0, 0, 0, 0, 0, 0), (0.2, -0.1, 0.3, 4, -6, 30), (0, 0, 0, 180, 0, 0)]
)
def test_the_picture_is_in_the_maps_axes_however_the_body_tilts(mount):
    optics = Optics(CAMERA, mount)
    poses = RING + np.random.default_rng(0).normal(0, 0.05, (len(RING), 6))
    mosaic = stitch(list(snapshots(optics, poses)), max_side=500)
    assert spread(ratios(mosaic)[1]) < 0.012
    assert mosaic.seen.sum() * mosaic.resolution**2 > 18
    assert not mosaic.image[~mosaic.seen].any()


def test_rooms_of_two_heights_meet_at_their_wall():
    places = [(x, y) for x in (-1.6, -1.1, -0.6, 0.6, 1.1, 1.6) for y in (-0.6, 0.0, 0.6)]
    poses = [placed((x, y, 0.2)) for x, y in places]
    x, ratio = ratios(stitch(list(snapshots(UPWARD, poses, (2.0, 3.5))), max_side=500))
    for room in (x < -0.5, x > 0.5):
        assert room.mean() > 0.25
        assert spread(ratio[room]) < 0.02
    assert np.mean(ratio < 0.5) < 0.03


def test_a_few_landmarks_far_behind_the_ceiling_do_not_stretch_the_picture():
    views = list(snapshots(UPWARD, RING))
    extent = stitch(views, max_side=500).extent
    for view in views:
        view.surface[:8] *= 5.0
    assert stitch(views, max_side=500).extent == pytest.approx(extent, abs=0.02)


def test_exposure_and_vignetting_are_evened_out():
    gains = np.random.default_rng(0).uniform(0.6, 1.4, len(RING))
    views = list(snapshots(UPWARD, RING, gains=gains, vignetting=0.45))
    assert spread(ratios(stitch(views, max_side=500))[1]) < 0.025


@pytest.mark.parametrize("distance", [0.0, 60.0, 400.0])
def test_the_size_is_bounded(distance):
    views = list(snapshots(UPWARD, [placed((0, 0, 0)), placed((distance, 3, 1))]))
    mosaic = stitch(views, max_side=200)
    left, right, _, _ = mosaic.extent
    assert max(mosaic.image.shape) == 200
    assert left < -1
    assert right > distance + 1


@pytest.mark.parametrize("level", [0, 255])
def test_blank_snapshots_stay_blank(level):
    blank = list(snapshots(UPWARD, RING[:3]))
    for snapshot in blank:
        snapshot.picture.pixels().fill(level)
    mosaic = stitch(blank)
    assert set(mosaic.image[mosaic.seen]) == {level}


@pytest.mark.parametrize("landmarks", [0, 1])
def test_there_is_no_picture_of_nothing(landmarks):
    assert stitch([]) is None
    image, surface = np.zeros((120, 160), np.uint8), np.ones((landmarks, 3))
    assert stitch([Snapshot(np.zeros(6), UPWARD, Picture.of(image), surface)]) is None
