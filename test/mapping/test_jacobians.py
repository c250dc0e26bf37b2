"""The analytic derivatives of the projection, against differences."""

import numpy as np
import pytest

from dun_slam.geometry.camera import Camera
from dun_slam.mapping.adjustment.lens import by_lens
from dun_slam.mapping.calibration.lenses import corrected
from dun_slam.mapping.calibration.state import LENS, SIZE
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.projection import pixel_and_jacobian

STEP = 1e-6
LENSES = {
    "plumb_bob": (-0.25, 0.08, 0.002, -0.003, -0.01),
    "rational_polynomial": (0.4, -0.1, 0.002, -0.003, 0.02, 0.6, 0.03, 0.01),
    "equidistant": (0.05, -0.02, 0.004, -0.001),
    "unified": (-0.1, 0.05, 0.002, -0.003, 1.3),
}
CASES = pytest.mark.parametrize("model", LENSES)
MOUNTS = pytest.mark.parametrize("mount", [(0, 0, 0, 6, -9, 35), (0, 0, 0, 175, 4, 0)])


def optics_of(model, mount):
    focal = 800.0 if model == "unified" else 380.0
    return Optics(Camera(640, 480, focal, 1.02 * focal, 322.0, 236.0, model, LENSES[model]), mount)


def rays_of(optics):
    return optics.rays(np.array(((322.0, 236.0), (40.0, 60.0), (600.0, 300.0), (250.0, 450.0))))


@CASES
@MOUNTS
def test_the_pixel_by_its_ray(model, mount):
    optics = optics_of(model, mount)
    camera_R_base = tuple(optics.base_R_camera.T.ravel())
    for ray in rays_of(optics):
        u, v, jacobian = pixel_and_jacobian(optics.camera.lens, camera_R_base, tuple(2.5 * ray))
        ahead, behind = (optics.pixels(ray + step * np.eye(2, 3)) for step in (STEP, -STEP))
        assert (u, v) == pytest.approx(optics.pixels(ray[None])[0])
        assert jacobian == pytest.approx((ahead - behind).T.ravel() / (2 * STEP), abs=1e-4)


@CASES
@MOUNTS
def test_the_ray_by_each_unknown_of_the_lens(model, mount):
    optics = optics_of(model, mount)
    rays, found = rays_of(optics), np.empty((2, 9))
    pixels, base_R_camera = optics.pixels(rays), tuple(optics.base_R_camera.ravel())

    def moved(vector):
        return optics.with_lens(corrected(optics.lens, vector)).rays(pixels)[:, :2]

    slopes = [(moved(step) - moved(-step)) / 2e-5 for step in 1e-5 * np.eye(SIZE)[LENS]]
    for ray, expected in zip(rays, np.dstack(slopes), strict=True):
        by_lens(optics.camera.lens, 640.0, base_R_camera, tuple(ray), True, found)
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-5)
