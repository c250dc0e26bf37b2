import json
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dun_slam.config.context import Context
from dun_slam.estimators.dun import Dun
from dun_slam.evaluation.outputs import write_outputs
from dun_slam.evaluation.results import EstimatorResult, RunResult
from dun_slam.evaluation.scoring import associate, consistency, position_errors
from dun_slam.geometry import se2
from dun_slam.records import Estimate, State, Trajectory

TIMES = np.linspace(0.0, 20.0, 2001)
STAMPS = np.round(TIMES * 1e9).astype(np.int64)
PATH = np.column_stack((TIMES / 4, np.sin(TIMES) + TIMES**2 / 100, se2.wrap(TIMES)))


def planar(rows, stamps=STAMPS):
    return Trajectory(stamps, se2.to_spatial(rows))


def moved(rows):
    return np.array([se2.compose((5.0, -3.0, 2.0), se2.as_pose(row)) for row in rows])


def test_the_error_is_what_a_rigid_alignment_leaves():
    noise = np.random.default_rng(0).normal(0, 0.01, PATH.shape)
    errors = position_errors(planar(PATH + noise), planar(moved(PATH)))
    assert errors.rms == pytest.approx(0.01 * np.sqrt(2), rel=0.05)
    assert np.allclose(errors.alignment.undo(moved(PATH)[:, :2]), PATH[:, :2], atol=0.002)


def test_a_mirror_image_and_a_wrong_scale_are_errors():
    assert position_errors(planar(PATH * (1, -1, -1)), planar(PATH)).rms > 0.5
    assert position_errors(planar(PATH * 1.1), planar(PATH)).rms > 0.1


def test_in_space_the_scale_can_be_fitted():
    truth = planar(PATH)
    truth.poses[:, 2] = np.cos(TIMES)
    poses = truth.poses.copy()
    poses[:, :3] = 0.5 * Rotation.from_rotvec((0.3, 1.0, -0.5)).apply(poses[:, :3]) + 1
    errors = position_errors(Trajectory(STAMPS, poses), truth, planar=False, with_scale=True)
    assert (errors.rms, errors.alignment.scale) == pytest.approx((0, 2))


def test_truth_is_interpolated_but_not_across_gaps_or_past_its_ends():
    keep = (np.arange(len(TIMES)) % 2 == 0) & ((TIMES <= 5) | (TIMES >= 6)) & (TIMES <= 10)
    covered, poses = associate(STAMPS, planar(PATH[keep], STAMPS[keep]))
    assert np.array_equal(covered, (TIMES <= 5) | ((TIMES >= 6) & (TIMES <= 10)))
    assert abs(se2.wrap(se2.from_spatial(poses) - PATH[covered])).max() < 1e-4
    assert position_errors(planar(PATH, STAMPS + 10**12), planar(PATH)) is None


@pytest.mark.parametrize("spatial", [False, True])
@pytest.mark.parametrize(("claimed", "honest"), [(0.005, False), (0.01, True), (0.06, False)])
def test_consistency_wants_ellipses_neither_too_small_nor_too_large(spatial, claimed, honest):
    noise = np.random.default_rng(1).normal(0, 0.01, (len(PATH), 3))
    noise[0] = 0
    rows = se2.to_spatial(PATH)
    rows[:, :3] += noise
    covariance = claimed**2 * np.eye(6)
    estimates = [
        Estimate(int(stamp), State.TRACKING, se2.as_pose(pose), covariance[:3, :3], row, covariance)
        for stamp, pose, row in zip(STAMPS, se2.from_spatial(rows), rows, strict=True)
    ]
    verdict = consistency(estimates, planar(moved(PATH)), planar=not spatial)
    assert verdict.honest is honest
    if honest:
        assert verdict.inside == pytest.approx(0.95, abs=0.015)
        assert verdict.rms_sigma == pytest.approx(verdict.rms_error, rel=0.05)


def scored(rows, truth=PATH, sigma=0.01):
    covariance = sigma**2 * np.eye(3)
    estimates = [
        Estimate(int(stamp), State.TRACKING, se2.as_pose(row), covariance)
        for stamp, row in zip(STAMPS, rows, strict=True)
    ]
    run = EstimatorResult("dun", Dun(Context()), estimates, planar(rows), np.zeros(len(rows)))
    run.score(planar(moved(truth)))
    with TemporaryDirectory() as folder:
        write_outputs(RunResult("", {}, {"dun": run}, len(rows)), folder, report=False)
        return json.loads(Path(folder, "summary.json").read_text())["estimators"]["dun"]


def jitter(sigma):
    noise = np.random.default_rng(2).normal(0, sigma, PATH.shape) * (1, 1, 0)
    noise[0] = 0
    return noise


def test_the_maps_scale_is_reported_and_taken_out_before_the_covariance_is_judged():
    figures = scored(PATH * (1.25, 1.25, 1) + jitter(0.01))
    assert figures["error"]["rms_m"] > 0.3
    assert figures["error"]["scale"] == pytest.approx(0.8, rel=1e-3)
    assert figures["error"]["rms_with_scale_m"] == pytest.approx(0.008 * np.sqrt(2), rel=0.05)
    assert figures["covariance"]["rms_sigma_m"] == pytest.approx(0.008 * np.sqrt(2), rel=1e-3)
    assert figures["covariance"]["honest"]
    assert figures["covariance"]["wrong_poses"] == 0


@pytest.mark.parametrize(
    ("error", "sigma", "wrong"), [(0.2, 0.01, 3), (0.09, 0.001, 0), (0.2, 0.04, 0)]
)
def test_a_wrong_pose_is_far_off_both_in_metres_and_in_sigmas(error, sigma, wrong):
    rows = PATH.copy()
    rows[[500, 900, 1300], 1] += error
    assert scored(rows, sigma=sigma)["covariance"]["wrong_poses"] == wrong


def test_no_scale_is_taken_out_of_a_spin_or_of_an_estimate_that_stood_still():
    spin = PATH * (1e-4, 1e-4, 1)
    assert scored(spin + jitter(0.01), truth=spin)["covariance"]["honest"]
    assert scored(spin + jitter(1e-4))["covariance"]["wrong_poses"] > 0.9 * len(PATH)
