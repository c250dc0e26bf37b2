"""Random rigs keep to their ranges, and can be rendered."""

import math
from dataclasses import replace

import numpy as np
import pytest

from dun_slam.sim.rigs import random_rig
from dun_slam.sim.simulation import Simulation

RIGS = [random_rig(seed) for seed in range(100)]


def test_every_lens_has_its_field_and_a_ray_for_every_corner():
    assert 15 < sum(scene.camera.model == "equidistant" for scene in RIGS) < 35
    corners = np.array(((0, 0), (639, 0), (0, 479), (639, 479)))
    for camera in (scene.camera for scene in RIGS):
        assert camera.project(camera.unproject(corners)) == pytest.approx(corners, abs=1e-6)
        sides = camera.unproject(np.array(((0, camera.cy), (639, camera.cy))))
        least, most = (130, 170) if camera.model == "equidistant" else (55, 100)
        assert least - 1 < np.degrees(np.arccos(sides[:, 2]).sum()) < most + 1


def test_every_mount_keeps_to_its_range():
    for scene in RIGS:
        assert math.hypot(*scene.rig.mount[:2]) <= 0.25
        assert math.degrees(math.acos(scene.rig.base_R_camera[2, 2])) <= 10.0
        assert 0.0 <= scene.rig.readout == scene.sensor.readout <= 0.03
    assert np.ptp([scene.rig.mount[5] for scene in RIGS]) > 330


def test_the_width_only_resizes_the_images():
    small = random_rig(3, 320)
    assert small.camera == RIGS[3].camera.resized(320, 240)
    assert replace(small, camera=RIGS[3].camera, building=RIGS[3].building) == RIGS[3]


@pytest.mark.parametrize("seed", range(5))
def test_a_random_rig_is_well_exposed(seed):
    simulation = Simulation(random_rig(seed, 80), frames=1)
    (frame,) = simulation
    assert 1.79 < simulation.true_rig(0.0).ceiling_height < 4.01
    assert frame.image.mean() == pytest.approx(128, abs=15)
    assert frame.image.std() > 15
