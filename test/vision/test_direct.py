"""Direct alignment in six degrees of freedom, against exact truth."""

import cv2
import numpy as np
import pytest
from support.box_room import CAMERA
from support.depth_room import swaying

from dun_slam.geometry import se3
from dun_slam.geometry.camera import Camera
from dun_slam.inference.losses import Loss
from dun_slam.vision import warping
from dun_slam.vision.direct import DirectAligner

LENSES = [
    Camera(320, 240, 200.0, 210.0, 155.0, 122.0, "plumb_bob", (-0.3, 0.02, 0.003, -0.002)),
    Camera(320, 240, 200.0, 210.0, 155.0, 122.0, "rational_polynomial", (0.5, 0.1, 0, 0, 0.01)),
    Camera(
        320, 240, 200.0, 210.0, 155.0, 122.0, "rational_polynomial", (0, 0, 0, 0, 0, 0.3, 0.1, 0.02)
    ),
    Camera(320, 240, 110.0, 111.0, 155.0, 122.0, "equidistant", (-0.02, 0.004)),
    Camera(320, 240, 420.0, 421.0, 155.0, 122.0, "unified", (-0.1, 0.05, 1e-3, 0.0, 1.4)),
]


def pyramid(image, levels):
    images = [image.astype(np.float32)]
    while len(images) < levels:
        images.append(cv2.pyrDown(images[-1]))
    return dict(enumerate(images))


def align(key, depth, frame, loss=Loss.STUDENT_T, levels=4, guess=None, nearness=None):
    aligner, images = DirectAligner(CAMERA, loss), pyramid(key, levels)
    templates = [aligner.cut(k, images[k], depth[:: 2**k, :: 2**k], 5000) for k in images]
    guess = np.eye(4) if guess is None else guess
    return aligner.align(templates[::-1], pyramid(frame, levels), guess, nearness)


def error(found, key_T_frame):
    return se3.log(se3.inverse(found.key_T_frame) @ key_T_frame)


@pytest.mark.parametrize("camera", LENSES)
def test_the_vector_projection_is_the_cameras(camera):
    points = np.random.default_rng(0).normal((0, 0, 1), 1.0, (501, 3)).astype(np.float32)
    pixels = warping.project(camera.lens, 0.5, points.T.copy(), 0.0, 0.0)
    np.testing.assert_allclose(pixels.T, 0.5 * camera.project(points), rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("camera", LENSES)
def test_derivatives_match_differences(camera):
    v, u = np.indices((240, 320))
    image = (50 * np.sin(u / 30) * np.cos(v / 25)).astype(np.float32)
    points = np.random.default_rng(0).uniform((-0.7, -0.6, 2), (0.7, 0.6, 3), (50, 3))
    points = points.T.astype(np.float32).copy()
    jacobians = warping.differentiate(camera.lens, 1.0, image, points)
    for row, twist in zip(jacobians, 0.005 * np.eye(6), strict=True):
        ahead, behind = (
            warping.sample(camera.lens, 1.0, image, warping.move(se3.exp(s * twist), points))
            for s in (1, -1)
        )
        np.testing.assert_allclose(row, (ahead - behind) / 0.01, atol=0.03 * abs(row).max())


@pytest.mark.parametrize("loss", Loss)
def test_finds_the_motion_the_gain_and_the_offset(loss):
    (key, depth, _), (frame, _, truth) = swaying(0), swaying(3)
    found = align(key, depth, 0.6 * frame + 30.0, loss)
    assert abs(error(found, truth)).max() < 1e-3
    plain = align(key, depth, frame, loss)
    assert found.gain == pytest.approx(0.6 * plain.gain, rel=0.01)
    assert found.offset == pytest.approx(0.6 * plain.offset + 30.0, abs=1.0)


def test_coarse_levels_widen_the_reach():
    (key, depth, _), (frame, _, truth) = swaying(0), swaying(13)
    assert abs(error(align(key, depth, frame), truth)).max() < 1e-3
    alone = align(key, depth, frame, levels=1)
    assert alone is None or abs(error(alone, truth)).max() > 0.05


def test_robust_losses_ignore_an_object_that_moves_with_the_camera():
    (key, depth, _), (frame, _, truth) = swaying(0), swaying(1)
    frame = frame.copy()
    frame[60:180, 100:220] = key[60:180, 100:220]
    sizes = {loss: abs(error(align(key, depth, frame, loss), truth)).max() for loss in Loss}
    for loss in (Loss.LAPLACE, Loss.HUBER, Loss.STUDENT_T):
        assert sizes[loss] < 0.5 * sizes[Loss.GAUSSIAN]


def test_part_of_the_keyframe_may_lack_depth():
    (key, depth, _), (frame, _, truth) = swaying(0), swaying(2)
    assert abs(error(align(key, np.where(depth > 1.999, depth, 0), frame), truth)).max() < 2e-3


def test_the_covariance_matches_the_scatter_under_noise():
    (key, depth, _), (frame, _, truth) = swaying(0), swaying(12)
    random, sizes = np.random.default_rng(0), []
    for _ in range(20):
        first, second = (image + random.normal(0, 10, image.shape) for image in (key, frame))
        found = align(first, depth, second, levels=2, guess=truth)
        miss = error(found, truth)
        sizes.append(miss @ np.linalg.solve(found.covariance, miss) / 6)
    assert 0.5 < np.mean(sizes) < 2.0


def test_the_frames_own_depth_steadies_a_noisy_image():
    (key, depth, _), (frame, later, truth) = swaying(0), swaying(3)
    noisy = frame + np.random.default_rng(0).normal(0, 25, frame.shape)
    alone, helped = (
        np.linalg.norm(error(align(key, depth, noisy, nearness=nearness), truth))
        for nearness in (None, 1.0 / later)
    )
    assert helped < 0.5 * alone


def test_no_answer_without_depth_texture_or_overlap():
    key, depth, _ = swaying(0)
    flat, behind = np.full_like(key, 90), se3.exp(np.array((0, 0, 0, 0, 3.0, 0)))
    assert align(key, 0 * depth, key) is None
    assert align(key, np.nan * depth, key) is None
    assert align(flat, depth, key) is None
    assert align(key, depth, flat) is None
    assert align(key, depth, key, guess=behind) is None
