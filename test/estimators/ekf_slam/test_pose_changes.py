from dataclasses import replace

import numpy as np
import pytest

from dun_slam.config.context import Context
from dun_slam.estimators.ekf_slam import EkfSlam
from dun_slam.evaluation.scoring import consistency, map_scale, position_errors
from dun_slam.odometry.odometry import Odometry
from dun_slam.pipeline.wheels import WheelBuffer
from dun_slam.records import PoseChange, Sightings, State, Step, Trajectory
from dun_slam.sim.simulation import Simulation

TICK = 100_000_000
NOISE = np.diag((1e-6, 1e-6, 1e-8))
POINTS = np.array(((0.5, 0.5), (0.5, -0.5), (-0.4, 0.1)))


def step(frame, x, bases=(), sees=False, **more):
    """The robot is at `x` on a straight line; `bases` lists the frame and x of keyframes."""
    changes = tuple(PoseChange(base * TICK, (x - at, 0.0, 0.0), NOISE) for base, at in bases)
    seen = Sightings(np.arange(3), POINTS - (x, 0.0), np.tile(1e-7 * np.eye(2), (3, 1, 1)))
    return Step(frame * TICK, changes=changes, sightings=seen if sees else None, **more)


def run(steps, **parameters):
    estimator = EkfSlam(Context(parameters))
    return estimator, [estimator.update(frame) for frame in steps]


START = step(0, 0.0, keyframe=True, odom_T_base=(0.0, 0.0, 0.0))


def test_frames_against_one_keyframe_do_not_add_up_their_noise():
    _, found = run([START, *(step(k, 0.01 * k, [(0, 0.0)]) for k in range(1, 40))])
    assert found[-1].pose == pytest.approx((0.39, 0.0, 0.0))
    assert found[-1].covariance == pytest.approx(NOISE, abs=1e-15)


def test_an_images_further_changes_and_its_dead_reckoning_add_no_evidence():
    def chain(bases, **more):
        for k in range(1, 8):
            earlier = [(base, 0.4 * base) for base in range(max(k - bases, 0), k)]
            yield step(k, 0.4 * k, earlier, keyframe=True, **more)

    _, one = run([START, *chain(1)])
    _, three = run([START, *chain(3, odom_T_base=(9.0, 9.0, 1.0), odom_covariance=NOISE)])
    assert three[-1].pose == one[-1].pose == pytest.approx((2.8, 0.0, 0.0))
    assert np.array_equal(three[-1].covariance, one[-1].covariance)
    assert one[-1].covariance[0, 0] == pytest.approx(7e-6)


def test_standing_still_teaches_nothing_new():
    steps = [START, *(step(k, 0.1, [(0, 0.0)], sees=True) for k in range(1, 200))]
    early, late = (run(steps[:end], ceiling_height=2.0)[0].landmarks() for end in (10, None))
    assert len(late.means) == 3
    assert late.covariances == pytest.approx(early.covariances, rel=1e-9)


def test_landmarks_stand_at_the_heights_that_they_were_last_seen_at():
    steps = [step(k, 0.1 * k, [(0, 0.0)], sees=True) for k in range(1, 6)]
    assert run([START, *steps])[0].landmarks().means.shape == (3, 2)
    for k, frame in enumerate(steps):
        seen = replace(frame.sightings, heights=np.array((2.0, 3.0, 5.0 + k)))
        steps[k] = replace(frame, sightings=seen)
    means = run([START, *steps])[0].landmarks().means
    assert means == pytest.approx(np.column_stack((POINTS, (2.0, 3.0, 9.0))), abs=1e-6)


def young_drive(factor, live):
    """A keyframe every fifth frame. Lengths are `factor` too short, and say so, until frame 12."""

    def told(frame, is_young):
        base, scale = (frame - 1) // 5 * 5, 1.0 / factor if is_young else 1.0
        length, points = 0.02 * (frame - base) * scale, (POINTS - (0.02 * frame, 0.0)) * scale
        change = PoseChange(
            base * TICK, (length, 0.0, 0.0), NOISE + np.diag((is_young * length**2, 0.0, 0.0))
        )
        seen = Sightings(np.arange(3), points, np.tile(1e-6 * np.eye(2), (3, 1, 1)))
        return Step(frame * TICK, frame % 5 == 0, (change,), sightings=seen)

    estimator, revised = EkfSlam(Context()), (START, told(5, False), told(10, False))
    found = [estimator.update(START)]
    for frame in range(1, 30):
        if live and frame == 12:
            estimator.learn(revised)
        within = revised if frame == 12 and not live else ()
        found.append(estimator.update(replace(told(frame, frame < 12), revised=within)))
    return estimator, found, revised


@pytest.mark.parametrize(("factor", "live"), [(1.3, False), (4.0, False), (0.7, True)])
def test_it_follows_a_young_map_to_its_new_scale(factor, live):
    estimator, found, _ = young_drive(factor, live)
    assert found[11].pose[0] == pytest.approx(0.22 / factor, abs=1e-4)
    assert found[12].pose == pytest.approx((0.24, 0.0, 0.0), abs=1e-9)
    assert found[12].covariance[0, 0] == pytest.approx(3e-6)
    assert estimator.counts()["rejected"] == 0
    assert estimator.landmarks().means == pytest.approx(POINTS, abs=1e-6)
    assert estimator.finish().poses[:, 0] == pytest.approx(0.02 * np.arange(30), abs=1e-3)


def test_a_revision_that_brings_no_new_scale_is_not_followed():
    estimator, _, revised = young_drive(1.3, False)
    (change,) = revised[1].changes
    moved = replace(revised[1], changes=(replace(change, base_T_frame=(0.11, 0.0, 0.0)),))
    found = estimator.update(step(30, 0.6, [(25, 0.5)], revised=(START, moved)))
    assert found.pose == pytest.approx((0.6, 0.0, 0.0), abs=1e-6)
    assert estimator.counts()["landmarks"] == 3


def test_coasting_follows_the_wheels_and_ends_without_a_trace():
    blind = [
        step(k, 0.0, odom_T_base=(0.11 * k, 0.0, 0.0), odom_covariance=1e-2 * k * np.eye(3))
        for k in range(2, 6)
    ]
    seeing = step(1, 0.1, [(0, 0.0)], odom_T_base=(0.11, 0, 0), odom_covariance=1e-2 * np.eye(3))
    estimator, found = run([START, seeing, *blind, step(6, 0.6, [(0, 0.0)])])
    assert [e.state for e in found[2:]] == [State.COASTING] * 4 + [State.TRACKING]
    assert found[5].pose == pytest.approx((0.54, 0.0, 0.0))
    assert found[5].covariance[0, 0] == pytest.approx(4e-2, rel=0.01)
    assert found[6].pose == pytest.approx((0.6, 0.0, 0.0))
    assert found[6].covariance == pytest.approx(NOISE, abs=1e-15)
    assert estimator.finish().poses[:, 0] == pytest.approx((0.0, 0.1, 0.6))


def test_a_new_submap_is_lost_until_it_joins_the_map():
    mapping = [step(k, 0.2 * k, [(k - 1, 0.2 * k - 0.2)], True, keyframe=True) for k in range(1, 7)]
    adrift = [Step(7 * TICK, lost=True), step(8, -0.5, keyframe=True), step(9, -0.4, [(8, -0.5)])]
    joined = [step(10, -0.3, [(8, -0.5), (1, 0.2)], True), step(11, -0.2, [(8, -0.5)], True)]
    estimator, found = run([START, *mapping, *adrift, *joined])
    assert [e.state for e in found[7:]] == [State.LOST] * 3 + [State.TRACKING] * 2
    assert found[9].pose == found[6].pose
    assert found[9].covariance[0, 0] > found[7].covariance[0, 0] > 100 * found[6].covariance[0, 0]
    assert found[11].pose == pytest.approx((-0.2, 0.0, 0.0), abs=1e-6)
    assert found[11].covariance[0, 0] < 3e-6
    assert estimator.finish().poses[-3:, 0] == pytest.approx((1.2, -0.3, -0.2), abs=1e-6)


def test_it_waits_for_the_first_frame_that_is_not_lost():
    estimator, found = run([Step(0, lost=True)])
    assert found[0].state is State.LOST
    assert estimator.finish().poses.shape == (0, 7)
    assert estimator.update(step(5, 0.3, [(2, 0.0)])).pose == (0.0, 0.0, 0.0)
    assert estimator.update(step(6, 0.4, [(2, 0.0)])).pose == pytest.approx((0.1, 0.0, 0.0))


def test_a_change_that_is_not_finite_is_not_followed():
    _, found = run([START, step(1, np.nan, [(0, 0.0)]), step(2, 0.2, [(0, 0.0)])])
    assert [e.state for e in found[1:]] == [State.COASTING, State.TRACKING]
    assert found[2].pose == pytest.approx((0.2, 0.0, 0.0))


def test_it_maps_a_tiled_ceiling_from_images():
    simulation = Simulation("tiles", frames=200)
    context = Context(simulation.rig.to_parameters(), simulation.camera)
    odometry, estimator = Odometry(context), EkfSlam(context)
    odometry.sighting = True
    found = [estimator.update(replace(odometry.track(f), frame=None)) for f in simulation]
    odometry.close()
    assert all(estimate.state is State.TRACKING for estimate in found)
    assert estimator.counts()["landmarks"] > 15
    assert consistency(found, simulation.truth).honest
    assert position_errors(estimator.finish(), simulation.truth).rms < 0.004


@pytest.mark.parametrize("wheels", [False, True])
def test_it_maps_two_rooms_at_their_heights(wheels):
    simulation = Simulation("doorway")
    parameters = simulation.rig.to_parameters() | ({"ceiling_height": 0.0} if wheels else {})
    context = Context(parameters | {"wheel_odometry": "wheels" * wheels}, simulation.camera)
    odometry, estimator, rolled = Odometry(context), EkfSlam(context), WheelBuffer()
    odometry.sighting = True
    rolled.extend(simulation.wheels if wheels else Trajectory(np.empty(0, int), np.empty((0, 7))))
    found = [estimator.update(odometry.track(f, rolled.at(f.stamp))) for f in simulation]
    odometry.close()
    path, truth = estimator.finish(), simulation.truth
    shape = position_errors(path, truth, with_scale=True)
    assert len(path.stamps) == len(simulation)
    assert position_errors(path, truth).rms < 0.03
    stated = consistency(found, truth, scale=map_scale(shape, truth))
    assert (stated.inside >= 0.9, stated.wrong) == (True, 0)
    heights = estimator.landmarks().means[:, 2]
    start = simulation.rig.ceiling_height + simulation.rig.mount[2]
    assert np.count_nonzero(abs(heights - start) < 0.1) >= 5
    assert np.count_nonzero(abs(abs(heights - start) - 0.8) < 0.25) >= 5
