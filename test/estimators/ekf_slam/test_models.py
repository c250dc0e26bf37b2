import math

import numpy as np
import pytest

from dun_slam.estimators.ekf_slam import models
from dun_slam.estimators.ekf_slam.belief import Belief
from dun_slam.estimators.ekf_slam.models import Observations
from dun_slam.geometry import se2
from dun_slam.records import Sightings

POSE = np.array((1.0, -2.0, 2.5))
NOISE = np.array(((0.04, 0.01), (0.01, 0.02)))


def slopes(function, at):
    steps = 1e-6 * np.eye(len(at))
    return np.array([np.subtract(function(at + h), function(at - h)) / 2e-6 for h in steps]).T


def test_the_motions_jacobian_and_noise():
    motion, noise = (0.4, 0.1, -0.3), np.diag((1.0, 2.0, 3.0))
    moved, jacobian, turned = models.advance(se2.as_pose(POSE), motion, noise)
    assert jacobian == pytest.approx(slopes(lambda p: se2.compose(p, motion), POSE), abs=1e-8)
    by_noise = slopes(lambda n: se2.compose(moved, se2.exp(n)), np.zeros(3))
    assert turned == pytest.approx(by_noise @ noise @ by_noise.T, abs=1e-8)


@pytest.mark.parametrize("polar", [True, False])
def test_the_observations_jacobian(polar):
    def observe(state):
        pose, point = se2.as_pose(state), state[None, 3:].copy()
        return models.observe(pose, point, np.array([[2.0, 0.3]]), np.array([polar]))

    state = np.r_[POSE, -0.5, -1.0]
    assert observe(state)[1] == pytest.approx(-slopes(lambda s: observe(s)[0], state), abs=1e-8)


@pytest.mark.parametrize("polar", [True, False])
def test_a_new_landmark_inverts_its_sighting_with_the_right_jacobians(polar):
    def locate(pose, value):
        return models.locate(se2.as_pose(pose), value, NOISE, polar)

    value = np.array((2.0, 0.7))
    point, by_pose, noise = locate(POSE, value)
    residual, _ = models.observe(se2.as_pose(POSE), point[None], value[None], np.array([polar]))
    assert residual == pytest.approx((0, 0), abs=1e-12)
    assert by_pose == pytest.approx(slopes(lambda p: locate(p, value)[0], POSE), abs=1e-8)
    by_value = slopes(lambda v: locate(POSE, v)[0], value)
    assert noise == pytest.approx(by_value @ NOISE @ by_value.T, abs=1e-8)


def test_the_anchors_jacobians():
    start, first, second = np.diag((0.1, 0.2, 0.3)), (0.5, 0.2, 0.4), (0.9, -0.1, -0.2)
    noise = np.diag((0.03, 0.02, 0.01))
    belief = Belief(se2.as_pose(POSE), 0)
    belief.place(se2.as_pose(POSE), start)
    belief.set_reference(first, noise)
    belief.predict_from_reference(second, np.zeros((3, 3)))

    def end(pose, error):
        return se2.compose(pose, se2.between(se2.compose(first, se2.exp(error)), second))

    by_pose = slopes(lambda pose: end(pose, np.zeros(3)), POSE)
    by_error = slopes(lambda error: end(POSE, error), np.zeros(3))
    assert belief.pose == pytest.approx(end(POSE, np.zeros(3)))
    expected = by_pose @ start @ by_pose.T + by_error @ noise @ by_error.T
    assert belief.pose_covariance == pytest.approx(expected, abs=1e-8)


def test_driving_is_the_lectures_arc_and_a_straight_line_without_a_turn():
    assert models.drive(2.0, 0.5, 3.0) == pytest.approx(
        (4 * math.sin(1.5), 4 - 4 * math.cos(1.5), 1.5)
    )
    assert models.drive(2.0, 0.0, 3.0) == (6.0, 0.0, 0.0)
    assert models.drive(2.0, 1e-12, 3.0) == pytest.approx((6.0, 0.0, 0.0), abs=1e-10)


def test_a_bearing_across_pi_has_a_small_residual():
    behind, seen = np.array([[-2.0, 0.02]]), np.array([[2.0, -math.pi + 0.01]])
    residual, _ = models.observe(se2.IDENTITY, behind, seen, np.array([True]))
    assert residual[1] == pytest.approx(0.02, abs=1e-5)


def test_no_sighting_tells_how_the_whole_map_is_turned():
    random, belief = np.random.default_rng(0), Belief(se2.IDENTITY, 1)
    belief.place(se2.IDENTITY, np.diag((1e-4, 1e-4, 0.04)))
    for frame in range(200):
        values = random.normal((3.0, 0.5), (0.2, 0.1), (1, 2))
        seen = Observations.of(Sightings(np.zeros(1, int), values, NOISE[None], polar=True))
        if frame:
            belief.move(se2.IDENTITY, 1e-4 * np.eye(3))
            belief.correct(seen, np.zeros(1, np.int64))
        else:
            belief.add(seen, 0)
    assert belief.pose_covariance[2, 2] >= 0.04
