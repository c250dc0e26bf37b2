"""One frame's pose, from matches that are made without images."""

import numpy as np
import pytest
from support.landmarks import SHUTTER, make_atlas, pixels_of

from dun_slam.mapping.tables import PITCH, ROLL, YAW, X, Y, Z
from dun_slam.tracking.inliers import update_tracks
from dun_slam.tracking.local_map import LocalMap
from dun_slam.tracking.matching import MATCH
from dun_slam.tracking.pose_fit import INLIER, fit_pose
from dun_slam.vision.patches import BLIND

POSE = np.array((1.25, 0.1, 0.004, 0.01, -0.02, 0.3))
TWIST = np.array((0.7, 0.0, 0.0, 0.0, 0.0, 1.2))
SIGMA = 0.2


class Scene:
    def __init__(self, seed=0):
        self.atlas, self.optics, points = make_atlas()
        self.landmarks, self.tracks = self.atlas.landmarks.rows, LocalMap(self.atlas, [4]).tracks
        self.landmarks["variance"] = self.tracks["variance"] = 1e-10
        self.rng = np.random.default_rng(seed)
        pixels = pixels_of(points[self.tracks["landmark"]], POSE, TWIST)
        (seen,) = np.nonzero((abs(pixels - (320, 240)) < (300, 220)).all(axis=1))
        self.matches = matches = np.zeros(len(seen), MATCH)
        matches["track"], matches["row_time"] = seen, pixels[seen, 1] / 480 - 0.5
        matches["ray"] = self.optics.rays(pixels[seen])[:, :2]
        matches["ray"] += self.rng.normal(0, SIGMA / 400, (len(seen), 2))
        matches["axes"], matches["variance"] = (400, 0, 0, 400), SIGMA**2
        matches["count"] = 1
        self.ids = self.tracks["landmark"][seen]

    def fit(self):
        pose = POSE + np.array((0.02, -0.015, 0.0, 0.004, 0.004, 0.02))
        priors = np.array([(axis, pose[axis], 1.0) for axis in (X, Y, YAW, Z, ROLL, PITCH)])
        self.view = pose, TWIST, self.optics.position, SHUTTER
        covariance, error = fit_pose(
            self.landmarks, self.tracks, self.matches, *self.view, priors, 8.0, pose, 0.0
        )
        return pose, covariance, error


def test_the_covariance_is_that_of_the_errors():
    fits = [Scene(seed).fit() for seed in range(12)]
    sizes = [(pose - POSE) @ np.linalg.solve(spread, pose - POSE) / 6 for pose, spread, _ in fits]
    assert 0.3 < np.mean(sizes) < 1.5


def test_a_third_of_false_matches_are_outliers():
    scene = Scene()
    false = np.arange(len(scene.matches)) % 3 == 0
    scene.matches["ray"][false] += scene.rng.choice((-0.02, 0.02), (false.sum(), 2))
    assert scene.fit()[0] == pytest.approx(POSE, abs=0.002)
    np.testing.assert_array_equal(scene.matches["chi2"] > INLIER, false)


def test_edges_that_all_run_one_way_leave_the_pose_free_along_them():
    scene = Scene()
    scene.matches["variance"][:, 1] = BLIND
    variances, axes = np.linalg.eigh(scene.fit()[1][:2, :2])
    assert variances[1] > 100 * variances[0]
    assert abs(axes[:, 1] @ (-np.sin(POSE[YAW]), np.cos(POSE[YAW]))) > 0.99


def test_the_models_error_is_measured():
    scene = Scene()
    scene.matches["ray"] += scene.rng.normal(0, 1.5 / 400, (len(scene.matches), 2))
    assert scene.fit()[2] == pytest.approx(1.5, rel=0.3)


def test_new_landmarks_far_from_their_first_height_are_kept_and_measured():
    scene = Scene()
    new = scene.ids[scene.landmarks["host"][scene.ids] == 4]
    truth = scene.landmarks["inverse_height"][new]
    scene.landmarks["inverse_height"][new], scene.landmarks["variance"][new] = 0.1, 0.05**2
    scene.landmarks["prior"][new] = 0.1
    scene.tracks = LocalMap(scene.atlas, [4]).tracks
    scene.matches["track"] = [scene.tracks["landmark"].tolist().index(n) for n in scene.ids]
    pose, _, error = scene.fit()
    assert pose == pytest.approx(POSE, abs=0.002)
    for _ in range(2):
        update_tracks(scene.landmarks, scene.tracks, scene.matches, *scene.view, error)
    tracked = dict(scene.tracks[["landmark", "inverse_height"]].tolist())
    plausible = truth < 0.6  # Ten sigmas from the first guess. Beyond it, a match is an outlier.
    assert plausible.sum() > 10
    assert [tracked[n] for n in new[plausible]] == pytest.approx(truth[plausible], abs=0.03)
