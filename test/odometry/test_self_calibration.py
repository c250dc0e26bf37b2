"""A figure of eight with little given, with wrong things given, and with a knock."""

import functools
import math
import time
from dataclasses import replace

import numpy as np
import pytest
from support.simulated import assert_accurate, drive

from dun_slam import Camera, Simulation, State, read_map, write_map
from dun_slam.evaluation.scoring import consistency, position_errors
from dun_slam.geometry import se2
from dun_slam.mapping.calibration.lenses import lens_difference
from dun_slam.sim.rigs import random_rig

ORDINARY, FISHEYE = 0, 3  # seeds of `random_rig`
UNKNOWN = Camera.unknown(320, 240)
NOTHING = {"mount": None, "ceiling_height": None, "readout": None}
KNOCK = (11.0, (2.0, -2.0, 1.0))


@functools.cache
def rendered(seed, knocks=()):
    simulation = Simulation(replace(random_rig(seed, 320), knocks=knocks))
    return simulation, list(simulation)


@functools.cache
def bare():
    return drive(*rendered(ORDINARY), wheels=True, camera=UNKNOWN, **NOTHING)


def codes(odometry):
    return [finding.code for finding in odometry.findings]


def sigmas(estimates):
    return np.sqrt([np.trace(estimate.covariance[:2, :2]) for estimate in estimates])


def test_images_and_wheels_alone_give_the_path_and_the_whole_rig():
    simulation, (odometry, estimates, path) = rendered(ORDINARY)[0], bare()
    scale = assert_accurate(simulation, estimates, path)
    lens, found, true = odometry.atlas.optics.lens, odometry.atlas.rig, simulation.true_rig(0.0)
    assert (lens.model, codes(odometry)) == ("plumb_bob", [])
    assert lens_difference(simulation.camera, lens) < 0.2
    assert found.mount[:2] == pytest.approx(true.mount[:2], abs=0.01)
    assert found.mount[3:] == pytest.approx(true.mount[3:], abs=0.3)
    assert found.readout == pytest.approx(true.readout, abs=0.002)
    published = consistency(estimates, simulation.truth, scale=scale)
    assert (published.wrong, published.inside > 0.9) == (0, True)
    assert sigmas(estimates[10:60]).mean() > 2.0 * sigmas(estimates[-50:]).mean()


def test_a_saved_map_gives_a_warm_start(tmp_path):
    (simulation, frames), cold = rendered(ORDINARY), bare()[0]
    write_map(tmp_path / "eight.map", cold.to_map())
    stored = read_map(tmp_path / "eight.map")
    warm, estimates, _ = drive(simulation, frames[:60], stored=stored, camera=UNKNOWN, **NOTHING)
    assert (warm.atlas.optics.lens, codes(warm)) == (cold.atlas.optics.lens, [])
    assert warm.atlas.optics.mount == cold.atlas.optics.mount
    assert estimates[10].state is State.TRACKING
    assert sigmas(estimates[10:]).max() < 0.02


def test_a_fisheye_needs_no_file_and_a_height_alone_is_said_to_leave_the_scale_open():
    simulation, frames = rendered(FISHEYE)
    given, _, best = drive(simulation, frames)
    learned, _, path = drive(simulation, frames, camera=UNKNOWN)
    errors, least = (
        position_errors(one, simulation.truth, with_scale=True) for one in (path, best)
    )
    assert errors.rms < 2.0 * least.rms
    assert abs(errors.alignment.scale - 1.0) < 3.0 * learned.scale_sigma
    assert learned.atlas.optics.lens.model == "equidistant"
    assert (given.atlas.optics.lens, given.atlas.optics.mount, codes(given)) == (
        simulation.camera,
        simulation.rig.mount,
        [],
    )


def test_a_wrong_lens_and_mount_are_reported_and_one_setting_keeps_them():
    simulation, frames = rendered(ORDINARY)
    k1, *others = simulation.camera.distortion
    lens = replace(simulation.camera, distortion=(k1 + 0.1, *others))
    mount = tuple(np.add(simulation.rig.mount, (0.05, 0.0, 0.0, 2.0, 0.0, 3.0)).tolist())
    odometry, estimates, path = drive(simulation, frames, True, camera=lens, mount=mount)
    assert_accurate(simulation, estimates, path)
    assert codes(odometry) == ["lens", "mount"]
    assert odometry.atlas.optics.mount == pytest.approx(simulation.rig.mount, abs=0.3)

    held = {"odometry.self_calibration": False, "mount": mount, "readout": 0.01}
    odometry = drive(simulation, frames[:300], True, camera=lens, **held)[0]
    rig = odometry.atlas.rig
    assert (odometry.atlas.optics.lens, rig.mount, rig.readout) == (lens, mount, 0.01)
    assert (odometry.atlas.calibration.wheel_scale, codes(odometry)) == (1.0, ["scale"])


@pytest.mark.parametrize("localising", [False, True])
def test_a_knock_is_reported_and_learned_and_leaves_the_map_alone(localising):
    (simulation, frames), when = rendered(ORDINARY, (KNOCK,)), KNOCK[0]
    stored = drive(*rendered(ORDINARY))[0].to_map() if localising else None
    odometry, estimates, path = drive(simulation, frames, wheels=True, stored=stored)
    (finding,) = odometry.findings
    assert (finding.code, when < finding.stamp * 1e-9 < when + 5.0) == ("mount", True)
    assert odometry.atlas.optics.mount == pytest.approx(simulation.true_rig(when).mount, abs=0.4)
    assert odometry.atlas.optics_of(0).mount == simulation.rig.mount
    first, *_ = truth = se2.from_spatial(simulation.truth.poses).tolist()
    for estimate, pose in zip(estimates[-100:], truth[-100:], strict=True):
        assert math.dist(estimate.pose[:2], se2.between(first, pose)[:2]) < 0.025
    assert position_errors(path, simulation.truth, with_scale=True).rms < 0.01
    if localising:
        assert odometry.to_map().poses[: len(stored.poses)] == pytest.approx(stored.poses, abs=1e-9)


def test_live_the_lens_is_learned_beside_the_frames():
    simulation, frames = rendered(ORDINARY)
    paced = (time.sleep(0.01) or frame for frame in frames)  # Thrice a camera's rate.
    odometry, _, path = drive(simulation, paced, True, camera=UNKNOWN, live=True, **NOTHING)
    assert lens_difference(simulation.camera, odometry.atlas.optics.lens) < 0.3
    assert len(path.stamps) >= 0.97 * len(frames)
    assert position_errors(path, simulation.truth, with_scale=True).rms < 0.02
