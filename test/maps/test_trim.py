import numpy as np
import pytest
from support.sites import extended, localised, part, with_orphans

from dun_slam import InputError, map_info, read_map, trim_map, write_map
from dun_slam.mapping.map import Map
from dun_slam.mapping.pruning import prune


def saved(stored, tmp_path):
    write_map(tmp_path / "a.map", stored)
    return read_map(tmp_path / "a.map")


@pytest.mark.parametrize("region", [(2.2, 0.6, 1.0, -0.6), (1, -1, 2.2, -1, 2.2, 1, 1, 1)])
def test_both_sides_of_a_dropped_region_keep_their_frame(region, tmp_path):
    whole = part(0, 170)
    trimmed = saved(trim_map(whole, [region]), tmp_path)
    x, y = whole.poses[:, :2].T
    np.testing.assert_array_equal(trimmed.poses, whole.poses[(x < 1.0) | (x > 2.2) | (y > 1.0)])
    x, y = trimmed.atlas.driven().T
    assert not ((x > 1.0) & (x < 2.2) & (y < 0.6)).any()
    assert localised(trimmed, range(120, 170)).max() < 0.008
    sigmas = [map_info(one)["parts"][0]["worst_sigma_m"] for one in (whole, trimmed)]
    assert sigmas[0] <= sigmas[1] < 3 * sigmas[0]


def test_dropping_the_second_drive_leaves_the_first(tmp_path):
    trimmed = saved(trim_map(extended(), drives=[1]), tmp_path)
    np.testing.assert_array_equal(trimmed.poses, part(0, 120).poses)
    np.testing.assert_array_equal(trimmed.atlas.driven(), part(0, 120).atlas.driven())


def test_dropping_the_first_drive_keeps_the_frame(tmp_path, caplog):
    trimmed = saved(trim_map(extended(), drives=[0]), tmp_path)
    assert "The first keyframe is dropped" in caplog.text
    assert trimmed.origin == pytest.approx(trimmed.poses[0])
    assert len(trimmed.atlas.drives) == 1
    assert localised(trimmed, range(150, 200)).max() < 0.008


def test_submaps(tmp_path, caplog):
    stored = with_orphans()
    placed = stored.atlas.submaps == 0
    for trimmed in (trim_map(stored), trim_map(stored, submaps=[1])):
        np.testing.assert_array_equal(saved(trimmed, tmp_path).poses, stored.poses[placed])
    other = saved(trim_map(stored, submaps=[0]), tmp_path)
    assert "its frame is a new one" in caplog.text
    np.testing.assert_array_equal(other.poses, stored.poses[~placed])
    assert set(other.atlas.submaps) == {0}


def test_landmarks_outlive_their_hosts_in_place():
    atlas = part(0, 170).atlas
    pruned = prune(atlas, np.arange(len(atlas)) % 2 == 0)
    assert len(pruned.landmarks) > 0.85 * len(atlas.landmarks)
    before, after = (
        one.points(one.measured(np.arange(len(one.landmarks)))) for one in (atlas, pruned)
    )
    assert np.linalg.norm(after[:, None] - before, axis=2).min(axis=1).max() < 1e-9
    assert localised(Map.of(pruned), range(170)).max() < 0.008


@pytest.mark.parametrize(
    ("what", "cause"),
    [
        ({"regions": [(-9, -9, 9, 9)]}, "every keyframe"),
        ({"regions": [(0, 0, 1)]}, "A region is"),
        ({"submaps": [1]}, "has no submap 1"),
        ({"drives": [-1]}, "has no drive -1"),
    ],
)
def test_refusals(what, cause):
    with pytest.raises(InputError, match=cause):
        trim_map(part(0, 60), **what)
