"""Every Jacobian against finite differences, and the parts of the filter one by one."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from support.box_room import CAMERA, texture

from dun_slam.config.rig import Rig
from dun_slam.estimators import history
from dun_slam.estimators.monoslam import management
from dun_slam.estimators.monoslam.belief import Belief, patch_bases
from dun_slam.estimators.monoslam.bundle import Bundle, Observations, adjust
from dun_slam.estimators.monoslam.features import FeatureFinder, Features, Images
from dun_slam.estimators.monoslam.measuring import consensus
from dun_slam.estimators.monoslam.motion import LANDMARKS, MOUNT_TILT, READOUT, constant_velocity
from dun_slam.estimators.monoslam.priors.ceiling import CeilingPrior
from dun_slam.estimators.monoslam.projection import joint_covariance, product_noise
from dun_slam.geometry import so3
from dun_slam.geometry.camera import Camera
from dun_slam.vision.search import Outcome, cut_patch

FISHEYE = Camera(320, 240, 130.0, 130.0, 160.0, 120.0, "equidistant", (-0.02, 0.004))
UNIFIED = Camera(320, 240, 420.0, 421.0, 160.0, 120.0, "unified", (-0.1, 0.05, 1e-3, 0.0, 1.4))
PIXELS = np.random.default_rng(0).uniform((70, 60), (250, 180), (12, 2))
FEATURES = Features(PIXELS, np.zeros(12, np.int64), [cut_patch(texture(), 50, 50)] * 12)
RHO = np.linspace(0.3, 0.8, 12)
STEP = 1e-5


def mapped(camera=CAMERA, points=6):
    """A belief with both kinds of landmark, whose camera has moved since it first saw them."""
    belief = Belief(camera, 20, 1.0)
    belief.place(np.array((0.3, -0.2, 0.1)), so3.exp((0.2, -0.3, 0.5)), 0.01 * np.eye(12))
    bases = patch_bases(camera, belief.map_q_camera, PIXELS, False)
    belief.add_rays(FEATURES, bases, (RHO, 0.1 * RHO), belief.views())
    belief.kalman.mean[6:12] = (0.5, 0.3, -0.4, 0.2, -0.3, 0.6)
    belief.kalman.mean[LANDMARKS + 3 :: 6] = 0.7
    belief.predict(0.2, 1.0, 1.0)
    belief.rearrange(np.arange(points), np.zeros(12, bool))
    return belief


def differences(belief, function, states=None):
    """The derivative of `function` by the filter's states."""

    def nudged(state, amount):
        other = copy.deepcopy(belief)
        if 3 <= state < 6:
            turn = so3.exp(amount * np.eye(3)[state - 3])
            other.map_q_camera = so3.multiply(turn, other.map_q_camera)
        else:
            other.kalman.mean[state] += amount
        return np.ravel(function(other))

    states = range(states or belief.kalman.size)
    return np.transpose([nudged(k, STEP) - nudged(k, -STEP) for k in states]) / (2 * STEP)


def dense(belief, jacobian, columns):
    jacobian, columns = (array.reshape(-1, array.shape[-1]) for array in (jacobian, columns))
    matrix = np.zeros((len(jacobian), belief.kalman.size))
    np.add.at(matrix, (np.arange(len(jacobian))[:, None], columns), jacobian)
    return matrix


def turn_from(start, q):
    return so3.log(so3.multiply(q, so3.inverse(start)))


@pytest.mark.parametrize("spin", [0.0, 1.0])
def test_motion_jacobian(spin):
    belief = mapped()
    belief.kalman.mean[9:12] *= spin
    _, q, jacobian, noise = constant_velocity(
        belief.kalman.mean, belief.map_q_camera, 0.4, 2.0, 3.0
    )

    def moved(other):
        mean, other_q, _, _ = constant_velocity(
            other.kalman.mean, other.map_q_camera, 0.4, 2.0, 3.0
        )
        return (*mean[:3], *turn_from(q, other_q), *mean[6:])

    assert jacobian == pytest.approx(differences(belief, moved, 12), abs=1e-7)
    assert np.sqrt(noise.diagonal()[[0, 6, 9]]) == pytest.approx((0.16, 0.8, 1.2))


@pytest.mark.parametrize("camera", [CAMERA, FISHEYE, UNIFIED])
def test_measurement_jacobian(camera):
    belief = mapped(camera)
    views = belief.views()
    assert len(views.pixels) == 12
    expected = differences(belief, lambda other: other.views().pixels)
    assert dense(belief, views.jacobians, views.columns) == pytest.approx(expected, abs=1e-3)


def test_point_jacobian():
    belief, rows = mapped(), np.arange(12)
    expected = differences(belief, lambda other: other.points(rows)[0])
    assert dense(belief, *belief.points(rows)[1:]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("level", [False, True])
def test_new_landmark_jacobian(level):
    belief = Belief(CAMERA, 20, 1.0)
    belief.place(np.zeros(3), so3.exp((0.2, -0.3, 0.5)), np.eye(12))
    bases = patch_bases(CAMERA, belief.map_q_camera, PIXELS, level)

    def landmarks(other):
        rays = CAMERA.unproject(PIXELS) @ so3.to_matrix(other.map_q_camera).T
        a, b, length = np.linalg.solve(bases, rays[:, :, None])[:, :, 0].T
        return np.column_stack(
            (np.tile(other.position, (12, 1)), a / length, b / length, RHO / length)
        )

    expected = differences(belief, landmarks)
    belief.add_rays(FEATURES, bases, (RHO, RHO), belief.views())
    assert belief.kalman.covariance[LANDMARKS:, :LANDMARKS] == pytest.approx(expected, abs=1e-4)


def test_base_link_and_floor_jacobians():
    belief = mapped()
    prior = CeilingPrior((0.0, 0.0, 0.0), Rig(2.0, (0.3, -0.1, 0.4, 10.0, -20.0, 90.0)))
    pose, jacobian = prior.base_link(belief)

    def base(other):
        moved = prior.base_link(other)[0]
        return (*moved[:3], *turn_from(pose[3:], moved[3:]))

    assert jacobian == pytest.approx(differences(belief, base, 6), abs=1e-7)
    belief.kalman.mean[MOUNT_TILT] = 0.01
    expected = differences(belief, lambda other: prior.off_floor(other)[0], LANDMARKS)
    expected = expected[:, np.r_[:6, MOUNT_TILT, MOUNT_TILT + 1]]
    assert prior.off_floor(belief)[1] == pytest.approx(expected, abs=1e-7)


def test_bundle_gradient_and_convergence():
    belief, random = mapped(points=0), np.random.default_rng(1)
    states = belief.kalman.mean[LANDMARKS:].reshape(12, 6)
    poses = np.array([belief.pose() + np.eye(7)[k] * 0.2 for k in range(3)])
    pixels = np.vstack([belief.views((pose[:3], belief.map_q_camera)).pixels for pose in poses])
    pairs = np.indices((3, 12)).reshape(2, -1).T.copy()
    observations = Observations(
        CAMERA.lens, pairs, pixels, np.tile([[4, 1], [1, 3.0]], (36, 1, 1)), 0.5, False
    )
    exact = Bundle(poses, states[:, 3:].copy(), states[:, :3].copy(), belief.landmarks.bases)
    start = replace(exact, landmarks=exact.landmarks + random.normal(0, 0.02, (12, 3)))

    def cost(change):
        return observations.linearise(start.moved(change[:36], change[36:]))[0]

    slopes = np.array([cost(d) - cost(-d) for d in 1e-7 * np.eye(54)]) / 2e-7
    assert observations.linearise(start)[2] == pytest.approx(-slopes / 2, rel=1e-3, abs=1e-2)
    assert (
        adjust(start, observations, 20)[0] <= observations.linearise(exact)[0] < cost(np.zeros(54))
    )


def test_warp_takes_the_image_back_to_the_patch():
    belief = mapped(points=0)
    by_offsets = differences(belief, lambda other: other.views().pixels)
    for n, warp in enumerate(belief.views().warps):
        forward = by_offsets[2 * n : 2 * n + 2, LANDMARKS + 6 * n + np.array((3, 4))]
        assert warp @ forward == pytest.approx(np.eye(2), abs=1e-4)


def test_becoming_a_point_changes_no_prediction():
    def predicted(belief):
        views = belief.views()
        joint = joint_covariance(belief.kalman.covariance, views.jacobians, views.columns)
        matrix = dense(belief, views.jacobians, views.columns)
        assert joint == pytest.approx(matrix @ belief.kalman.covariance @ matrix.T)
        return views.pixels, joint

    for before, after in zip(predicted(mapped(points=0)), predicted(mapped()), strict=True):
        assert after == pytest.approx(before, rel=1e-4, abs=1e-2)


def test_rescaling_changes_no_prediction():
    belief, larger = mapped(), mapped()
    larger.rescale(np.array((1.0, 2.0, -0.5)), 1.7)
    assert larger.position == pytest.approx(1.7 * belief.position - (0.7, 1.4, -0.35))
    predictions = []
    for each in (belief, larger):
        each.predict(0.1, 0.0, 0.0)
        views = each.views()
        joint = joint_covariance(each.kalman.covariance, views.jacobians, views.columns)
        predictions.append((views.pixels, views.warps, joint))
    for before, after in zip(*predictions, strict=True):
        assert after == pytest.approx(before, rel=1e-4, abs=1e-2)


def test_product_noise_matches_sampling():
    belief = mapped(points=0)
    views, kalman = belief.views(), belief.kalman
    states = np.r_[:12, LANDMARKS : LANDMARKS + 6]
    covariance = kalman.covariance[np.ix_(states, states)]
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(18), covariance, 40000)
    slope = views.jacobians[0, :, 7:10] / RHO[0]
    sampled = np.cov(slope @ (errors[:, 17:] * (errors[:, 12:15] - errors[:, :3])).T)
    noise = product_noise(kalman.covariance, kalman.mean, views.jacobians, views.columns)
    assert noise[0] == pytest.approx(sampled, abs=0.05 * sampled.max())


def test_consensus_rejects_what_each_gate_alone_would_pass_and_rescues_a_vague_landmark():
    joint = np.tile(100.0 * np.eye(2), (10, 10))  # One unknown shift moves every pixel.
    joint[18:, 18:] += 64.0 * np.eye(2)
    residuals = np.tile((6.0, -4.0), (10, 1))
    residuals[:3] = ((0.0, 0.0), (0.2, 0.1), (-9.0, 3.0))
    residuals[9] += 10.0
    outcomes = np.full(10, Outcome.FOUND.value)
    outcomes[3] = Outcome.AMBIGUOUS
    inliers, left, _ = consensus(joint, np.tile(0.2 * np.eye(2), (10, 1, 1)), residuals, outcomes)
    assert inliers.tolist() == [False] * 4 + [True] * 6
    assert left[0] == pytest.approx((-6.0, 4.0), abs=0.05)


def test_a_rolling_shutter_shows_each_row_from_the_pose_at_its_own_time():
    belief = mapped()
    still = belief.views().pixels
    belief.kalman.mean[READOUT] = 0.04
    rolling = belief.views().pixels
    assert np.abs(rolling - still).max() > 0.5
    for n, (_, v) in enumerate(still):
        later = mapped()
        later.predict(0.04 * (v / CAMERA.height - 0.5), 0.0, 0.0)
        assert rolling[n] == pytest.approx(later.views().pixels[n], abs=0.01)


def test_a_new_landmark_is_predicted_where_a_rolling_shutter_showed_it():
    belief = mapped()
    belief.kalman.mean[READOUT] = 0.02
    bases = patch_bases(CAMERA, belief.map_q_camera, PIXELS, False)
    belief.add_rays(FEATURES, bases, (RHO, RHO), belief.views())
    assert belief.views().pixels[12:] == pytest.approx(PIXELS, abs=0.02)


def test_the_depth_priors_of_new_landmarks_say_nothing_about_the_scale():
    belief = mapped(points=12)
    growth = np.zeros(belief.kalman.size)  # The map's change when it is enlarged about the camera.
    growth[LANDMARKS:] = (belief.points(np.arange(12))[0] - belief.position).ravel()
    belief.kalman.covariance[:] = 1e-9 * np.eye(len(growth)) + 0.01 * np.outer(growth, growth)
    bases = patch_bases(CAMERA, belief.map_q_camera, PIXELS, False)
    belief.add_rays(FEATURES, bases, (RHO, 0.01 * RHO), belief.views())
    assert management.depth_variances(belief, np.arange(24)).max() < 0.011**2


def test_the_finder_fills_only_the_empty_textured_part():
    image, finder = texture()[:240, :320].copy(), FeatureFinder(CAMERA, 30)
    image[:, 160:] = 128
    pixels = np.array(finder.find(Images(image), np.empty((0, 2))), float)[:, :2]
    assert len(pixels) >= 15
    assert pixels[:, 0].max() < 175
    assert finder.find(Images(image), pixels) == []


@pytest.mark.parametrize("noise", [0.5, 2.0])
def test_noise_and_lighting_are_no_features(noise):
    lighting = 120.0 + 30.0 * np.cos(np.arange(320) / 100.0)
    image = np.rint(np.random.default_rng(0).normal(lighting, noise, (240, 320))).astype(np.uint8)
    assert FeatureFinder(CAMERA, 30).find(Images(image), np.empty((0, 2))) == []


def test_a_landmark_that_is_missed_most_of_the_time_is_deleted():
    belief = mapped()
    for frame in range(12):
        management.count_found(
            belief, np.arange(3), np.array((True, frame % 3 == 0, frame % 4 != 1))
        )
    assert np.flatnonzero(management.failures(belief)).tolist() == [1]


def test_a_live_history_is_bounded_even_and_ends_with_the_newest(monkeypatch):
    monkeypatch.setattr(history, "LIVE_FRAMES", 16)
    kept = history.History(live=True)
    for frame in range(200):
        kept.add(frame, np.zeros(7), np.eye(3))
        stamps = kept.path(None).stamps
        assert (stamps[0], stamps[-1]) == (0, frame)
        assert len(stamps) <= 17
        assert len(set(np.diff(stamps[:-1]))) <= 1
    assert kept.path(1).stamps.tolist() == [199]
    assert len(kept.ellipsoids(5).means) == 5
