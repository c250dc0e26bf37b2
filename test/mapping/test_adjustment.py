"""Bundle adjustment, on exact observations."""

import numpy as np
import pytest
from support.landmarks import SHUTTER, make_atlas, true_poses

from dun_slam.mapping.adjustment.region import NO_LINKS, Adjustment, distance_link
from dun_slam.mapping.adjustment.unknowns import Unknowns
from dun_slam.mapping.calibration.lenses import corrected, lens_prior
from dun_slam.mapping.calibration.state import LENS, READOUT
from dun_slam.mapping.poses import Similarity
from dun_slam.mapping.tables import OBSERVATION, REJECTED


def adjust(atlas, with_lens=False, first=0, iterations=12):
    """Returns the calibration that was found."""
    free, unknowns = np.arange(first, len(atlas)), Unknowns.held(atlas.calibration)
    unknowns.free(READOUT, atlas.readout, 0.4)
    if with_lens:
        unknowns.free(LENS, *lens_prior(atlas.calibration))
    adjustment = Adjustment(atlas, free, unknowns, np.empty(0, OBSERVATION), NO_LINKS)
    adjustment.bundle.solve(iterations)
    adjustment.write_back(atlas, 0)
    return unknowns.calibration


@pytest.mark.parametrize("ramp", [0.0, 0.08])
def test_a_window_finds_poses_and_heights_and_leaves_the_floor_for_a_ramp(ramp):
    atlas, _, points = make_atlas(ramp=ramp)
    rng, held = np.random.default_rng(1), atlas.poses[:4].copy()
    atlas.poses[4:] += rng.normal(0, 0.003, (6, 6))
    atlas.landmarks.rows["inverse_height"][100:] *= rng.uniform(0.97, 1.03, 150)
    adjust(atlas, first=4)
    assert atlas.poses == pytest.approx(true_poses(10, ramp), abs=5e-4)
    np.testing.assert_array_equal(atlas.poses[:4], held)
    seen = np.concatenate([keyframe.observations["landmark"] for keyframe in atlas.keyframes])
    assert atlas.points(seen) == pytest.approx(points[seen], abs=0.005)


def test_the_readout_is_found():
    atlas, _, _ = make_atlas()
    atlas.calibration.vector[READOUT] = atlas.states.rows["readout"] = 0.0
    assert adjust(atlas).vector[READOUT] == pytest.approx(SHUTTER, abs=5e-4)


def test_a_wrong_lens_is_corrected_and_a_right_one_is_left_alone():
    atlas, _, _ = make_atlas(k1_error=-0.03, noise=0.1)
    found = adjust(atlas, with_lens=True)
    assert corrected(found.lens, found.vector).distortion[0] == pytest.approx(-0.2, abs=0.004)
    assert atlas.poses[:, :2] == pytest.approx(true_poses(10)[:, :2], abs=0.003)
    assert not adjust(make_atlas(noise=0.1)[0], with_lens=True).vector[LENS].any()


def test_wrong_priors_of_the_heights_do_not_pull_on_the_scale():
    atlas, _, _ = make_atlas(noise=0.1)
    atlas.landmarks.rows["prior"] = 0.9
    adjust(atlas)
    assert atlas.poses[-1, :2] == pytest.approx(true_poses(10)[-1, :2], abs=0.002)


def test_a_landmark_that_is_no_point_is_rejected_and_bends_nothing():
    atlas, _, _ = make_atlas()
    for index, keyframe in enumerate(atlas.keyframes):
        keyframe.observations["ray"][keyframe.observations["landmark"] == 60, 1] += (
            0.02 * (-1) ** index
        )
    adjust(atlas)
    assert np.flatnonzero(atlas.landmarks.rows["level"] == REJECTED).tolist() == [60]
    assert atlas.poses == pytest.approx(true_poses(10), abs=5e-4)


def test_a_slip_of_the_wheels_bends_nothing():
    atlas, _, _ = make_atlas()
    atlas.links.extend(distance_link(5, 6, (0.9, 0.0, 0.0), 0.005))
    adjust(atlas)
    assert atlas.poses == pytest.approx(true_poses(10), abs=5e-4)


def test_a_map_that_is_moved_and_scaled_still_fits_its_observations():
    atlas, _, points = make_atlas()
    after = np.array((3.0, -1.0, 0.0, 0.0, 0.0, 2.0))
    atlas.move(np.arange(10), Similarity(atlas.poses[0].copy(), after, 1.3))
    moved = atlas.poses.copy()
    assert moved[0] == pytest.approx(after)
    spans = (np.linalg.norm(p[0] - p[200]) for p in (atlas.points(np.arange(250)), points))
    assert np.divide(*spans) == pytest.approx(1.3, abs=0.01)
    adjust(atlas, first=4)
    assert atlas.poses == pytest.approx(moved, abs=1e-3)
