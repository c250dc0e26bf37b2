"""A drive through a lens with an xi, whose fx is over twice its pixels per radian."""

import functools
from dataclasses import replace

import pytest
from support.simulated import assert_accurate, drive

from dun_slam import Camera, Simulation, State, read_map, write_map
from dun_slam.mapping.calibration.lenses import lens_difference
from dun_slam.mapping.optics import Optics
from dun_slam.sim.rigs import random_rig

LENS = Camera(320, 240, 420.0, 421.0, 161.0, 118.0, "unified", (-0.15, 0.1, 1e-3, -5e-4, 1.4))


@functools.cache
def rendered():
    simulation = Simulation(replace(random_rig(0, 320), camera=LENS))
    return simulation, list(simulation)


def test_the_tracker_measures_in_pixels_per_radian():
    pinhole = Camera(320, 240, 420.0 / 2.4, 421.0 / 2.4, 161.0, 118.0)
    unified, plain = (Optics(lens, (0.0,) * 6) for lens in (LENS, pinhole))
    assert (unified.focal, unified.span) == pytest.approx((plain.focal, plain.span))


def test_it_is_tracked_and_its_map_keeps_it(tmp_path):
    simulation, frames = rendered()
    odometry, estimates, path = drive(simulation, frames[:200])
    assert_accurate(simulation, estimates, path)
    write_map(tmp_path / "unified.map", odometry.to_map())
    stored, unknown = read_map(tmp_path / "unified.map"), Camera.unknown(320, 240)
    again, estimates, _ = drive(simulation, frames[:15], stored=stored, camera=unknown)
    assert (again.atlas.optics.lens, odometry.findings) == (LENS, [])
    assert estimates[-1].state is State.TRACKING


def test_a_wrong_xi_is_reported_and_made_up_for():
    simulation, frames = rendered()
    gain = 2.1 / 2.4
    wrong = replace(LENS, fx=LENS.fx * gain, fy=LENS.fy * gain, distortion=(0, 0, 0, 0, 1.1))
    odometry = drive(simulation, frames, True, camera=wrong)[0]
    learned = odometry.atlas.optics.lens
    assert [finding.code for finding in odometry.findings] == ["lens"]
    assert (learned.model, learned.xi) == ("unified", 1.1)
    assert lens_difference(LENS, learned) < 0.2 < 1.0 < lens_difference(LENS, wrong)
