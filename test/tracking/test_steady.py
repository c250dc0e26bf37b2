"""While predictions come true, a frame is measured with less work and as well."""

import numpy as np
import pytest

from dun_slam import Context, Frame, Odometry, Simulation
from dun_slam.tracking import aligner


@pytest.fixture(scope="module")
def drive():
    simulation = Simulation("tiles", frames=90)
    return Context(simulation.rig.to_parameters(), simulation.camera), list(simulation)


@pytest.fixture
def standing(drive, monkeypatch):
    """An odometry after a drive and a stop, what feeds it, and each frame's matches by pass."""
    context, frames = drive
    odometry, rng, passes = Odometry(context), np.random.default_rng(0), []
    match = aligner.match_landmarks
    monkeypatch.setattr(aligner, "match_landmarks", lambda *a: noted(match(*a)))

    def noted(matches):
        passes[-1].append(len(matches))
        return matches

    def show(image):
        noisy = np.clip(image + rng.normal(0.5, 1.5, image.shape), 0, 255).astype(np.uint8)
        passes.append([])
        return odometry.track(Frame(len(passes) * 10**9 // 30, noisy))

    for frame in frames:
        if show(frame.image).keyframe:
            assert odometry._keyframes.tracker.fit is None or fit_of(odometry).stride == 1
    for _ in range(15):
        show(frames[-1].image)
    return odometry, show, passes


def fit_of(odometry):
    return odometry._keyframes.tracker.fit


def test_a_robot_that_stands_takes_one_pass_over_part_of_the_landmarks(drive, standing):
    odometry, show, passes = standing
    poses = []
    for _ in range(20):
        show(drive[1][-1].image)
        poses.append(odometry.map_T_base())
        assert len(passes[-1]) == 1
    assert passes[-1][0] < 0.8 * fit_of(odometry).inliers
    assert np.std(poses, axis=0).max() < 2e-4


@pytest.mark.parametrize("pixels", [3, 7])
def test_a_jolt_is_measured_all_the_same(drive, standing, pixels):
    odometry, show, _ = standing
    context, frames = drive
    before, inliers = fit_of(odometry).pose, fit_of(odometry).inliers
    assert show(np.roll(frames[-1].image, pixels, axis=1)).changes
    fit, camera = fit_of(odometry), context.camera
    moved = np.hypot(*(fit.pose - before)[:2]) * fit.inverse_height
    moved += np.hypot(*(fit.pose - before)[3:5])
    assert moved * camera.fx == pytest.approx(pixels, rel=0.35)
    assert fit.inliers > 0.8 * inliers
