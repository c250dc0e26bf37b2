"""The odometry and `dun` through a door, between ceilings of two heights."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from support.simulated import assert_accurate, drive

from dun_slam import Frame, InputError, Simulation, State
from dun_slam.evaluation.scoring import consistency
from dun_slam.geometry import se2
from dun_slam.sim.routes import Halt
from dun_slam.sim.scenes import SCENES

PERIOD = 33_333_333


@functools.cache
def rendered(scene):
    simulation = Simulation(scene)
    return simulation, list(simulation)


def test_the_covariance_is_honest_over_seeds_and_ceilings():
    checks = []
    # At 320x240, the noise of plaster alone moves the scale by 0.7%, so 1% would pass by luck.
    plaster = SCENES["flat_doorway"]
    plaster = replace(plaster, camera=plaster.camera.resized(640, 480))
    for scene, shape in ((SCENES["doorway"], 0.008), (plaster, 0.004)):
        for seed in range(3):
            simulation = Simulation(scene, seed)
            _, estimates, path = drive(simulation, simulation)
            scale = assert_accurate(simulation, estimates, path, shape)
            checks.append(consistency(estimates, simulation.truth, scale=scale))
    assert not any(check.wrong for check in checks)
    assert np.mean([check.inside for check in checks]) > 0.9
    assert np.mean([check.rms_sigma for check in checks]) < 5 * np.mean(
        [c.rms_error for c in checks]
    )


def test_a_small_map_does_not_keep_the_tilt_of_its_start():
    scene = SCENES["ramp"]
    simulation = Simulation(replace(scene, camera=scene.camera.resized(320, 240)), 1, frames=600)
    _, estimates, path = drive(simulation, simulation)
    scale = assert_accurate(simulation, estimates, path)
    assert consistency(estimates, simulation.truth, scale=scale).honest


def test_the_path_climbs_a_ramp_and_tilts_on_it():
    scene = SCENES["ramp"]
    simulation = Simulation(replace(scene, camera=scene.camera.resized(320, 240)), frames=700)
    level = 90  # The map takes its level from the floor where it starts.
    path, truth = (
        drive(simulation, list(simulation)[level:])[2].poses,
        simulation.truth.poses[level:],
    )
    assert np.ptp(truth[:, 2]) > 0.15
    assert path[:, 2] == pytest.approx(truth[:, 2] - truth[0, 2], abs=0.02)
    found, true = (2 * (q[:, 6] * q[:, 4] - q[:, 5] * q[:, 3]) for q in (path, truth))
    assert np.abs(true).max() > 0.05
    assert np.sqrt(np.mean((found - true) ** 2)) < 0.005


def test_wheels_alone_give_the_scale():
    simulation, frames = rendered("doorway")
    assert_accurate(simulation, *drive(simulation, frames, wheels=True, ceiling_height=0.0)[1:])


@pytest.mark.parametrize("lens_height", [0.2, 1.2])
def test_wheels_bound_the_doubt_of_the_scale_from_the_first_step(lens_height):
    """From the low lens the ceiling is near the first guess, and from the high one far from it."""
    scene = SCENES["doorway"]
    rig = replace(scene.rig, mount=(0.0, 0.0, lens_height, 0.0, 0.0, 0.0))
    simulation = Simulation(replace(scene, rig=rig), frames=80)
    estimates = drive(simulation, simulation, wheels=True, ceiling_height=0.0)[1]
    assert consistency(estimates, simulation.truth).honest


def test_with_no_scale_it_refuses_and_with_silent_wheels_it_says_so(caplog):
    simulation, frames = rendered("doorway")
    with pytest.raises(InputError, match="ceiling height is missing"):
        drive(simulation, frames, ceiling_height=0.0)
    estimates = drive(simulation, frames, ceiling_height=0.0, wheel_odometry="odom")[1]
    assert caplog.text.count("The map has no scale") == 1
    assert np.trace(estimates[-1].covariance[:2, :2]) > 0.3**2


def test_it_starts_standing_and_spinning():
    scene = SCENES["doorway"]
    halts = (Halt(0.01, "wait", 0.3), Halt(0.02, "spin", 5.0, 360.0))
    simulation = Simulation(replace(scene, route=replace(scene.route, frames=480, halts=halts)))
    turns = np.unwrap(se2.from_spatial(simulation.truth.poses)[:, 2])
    assert np.ptp(turns[:180]) > 6.0
    assert_accurate(simulation, *drive(simulation, simulation)[1:])


def test_a_wrong_lens_file_does_not_curl_the_path():
    simulation, frames = rendered("doorway")
    k1, *others = simulation.camera.distortion
    wrong = replace(simulation.camera, distortion=(k1 - 0.04, *others))
    odometry, estimates, path = drive(simulation, frames, camera=wrong)
    assert_accurate(simulation, estimates, path)
    assert odometry.atlas.optics.lens.distortion[0] == pytest.approx(k1, abs=0.01)
    assert drive(simulation, frames)[0].atlas.optics.lens == simulation.camera


def test_live_the_map_is_adjusted_beside_the_frames():
    simulation, frames = rendered("doorway")
    odometry, estimates, path = drive(simulation, frames, live=True)
    assert odometry.counts()["solves"] >= 2
    assert_accurate(simulation, estimates, path)


def test_it_localises_through_the_door_from_the_other_end_and_facing_the_other_way():
    scene = SCENES["doorway"]  # With a global shutter, since the frames are played backwards.
    simulation = Simulation(replace(scene, sensor=replace(scene.sensor, readout=0.0)))
    frames = list(simulation)
    odometry, _, mapped = drive(simulation, frames)
    stored = odometry.to_map()
    back = [Frame(k * PERIOD, frame.image) for k, frame in enumerate(frames[::-1])]
    # The same images, from a robot that drives the other way with its camera turned round.
    mount = (*simulation.rig.mount[:5], 180.0)
    odometry, estimates, _ = drive(simulation, back, stored=stored, mount=mount)
    tracked = [k for k, estimate in enumerate(estimates) if estimate.state is State.TRACKING]
    expected = se2.from_spatial(mapped.poses[::-1][tracked])
    found = np.array([estimates[k].pose for k in tracked])
    assert len(tracked) > 0.95 * len(frames)
    assert found[:, :2] == pytest.approx(expected[:, :2], abs=0.025)
    assert abs(se2.wrap(found[:, 2] - expected[:, 2] - np.pi)).max() < 0.01
    assert odometry.to_map().poses[: len(stored.poses)] == pytest.approx(stored.poses, abs=1e-12)
