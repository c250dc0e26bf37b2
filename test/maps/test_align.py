import numpy as np
import pytest
from support.drives import PERIOD, loop
from support.sites import localised, part

from dun_slam import InputError, Trajectory, align_map
from dun_slam.geometry import se2
from dun_slam.io.formats.tum import write_tum
from dun_slam.maps.align import read_points

SURVEY = (412_345.0, 5_678_901.0, 2.0)
SQUARE = np.array([(0.0, 0.0), (3.0, 0.0), (3.0, 2.0), (0.0, 2.0)])


def save(path, poses, every=1, late=0):
    stamps = PERIOD * np.arange(len(poses)) + late
    write_tum(path, Trajectory(stamps[::every], se2.to_spatial(np.array(poses))[::every]))
    return path


@pytest.mark.parametrize(("own", "theirs"), [(1, 1), (1, 30), (20, 1)])
def test_a_map_of_the_wrong_scale_takes_the_frame_of_a_survey(tmp_path, own, theirs):
    stored, truth = part(0, 170, 1.0), loop().poses[:170]
    path = save(tmp_path / "p.tum", np.multiply(truth, (1 / 1.4, 1 / 1.4, 1)), own)
    reference = save(tmp_path / "r.tum", [se2.compose(SURVEY, pose) for pose in truth], theirs)
    aligned = align_map(stored, path, reference)
    assert aligned.scale == pytest.approx(1.4)
    assert aligned.map.origin == pytest.approx(SURVEY, abs=1e-5)
    assert aligned.map.rig.ceiling_height == pytest.approx(1.4, abs=0.005)
    assert localised(aligned.map, range(100, 170), frame=SURVEY).max() < 0.008


def test_a_mistyped_point_shows_in_the_residuals(tmp_path, caplog):
    surveyed = se2.transform((5.0, 1.0, 0.3), SQUARE)
    surveyed[2, 0] += 0.4
    rows = (";".join(map(str, ("post", *row))) for row in np.hstack((surveyed, SQUARE)))
    (file := tmp_path / "points.csv").write_text("\n".join(["name;x;y;map x;map y", *rows]))
    aligned = align_map(part(0, 60), *read_points(file), keep_scale=True)
    assert aligned.scale == 1.0
    assert np.hypot(*aligned.residuals.T).argmax() == 2
    assert "fits poorly" in caplog.text


@pytest.mark.parametrize(
    ("points", "reference", "cause"),
    [
        (SQUARE, SQUARE * (1, -1), "another shape"),
        (SQUARE, 1000 * SQUARE, "Give it in metres"),
        (SQUARE[:1], SQUARE[:1], "tells no heading"),
        (SQUARE[:0], SQUARE[:0], "tells no heading"),
        (SQUARE, SQUARE[:3], "as many reference points"),
        (SQUARE, SQUARE * np.nan, "not a number"),
    ],
)
def test_refusals(points, reference, cause):
    with pytest.raises(InputError, match=cause):
        align_map(part(0, 60), points, reference)


def test_paths_on_two_clocks_are_refused_and_one_from_another_frame_is_noticed(tmp_path, caplog):
    truth = loop().poses[:60]
    path, late = save(tmp_path / "p.tum", truth), save(tmp_path / "r.tum", truth, late=10**12)
    with pytest.raises(InputError, match="on one clock"):
        align_map(part(0, 60), path, late)
    align_map(part(0, 60), path, path)
    assert not caplog.text
    align_map(part(0, 60), save(tmp_path / "far.tum", np.add(truth, (9, 9, 0))), path)
    assert "lies outside the map" in caplog.text


def test_keeping_a_scale_that_is_not_set_brings_a_warning(caplog):
    align_map(part(0, 35), SQUARE, SQUARE + 1.0)
    align_map(part(0, 120), SQUARE, SQUARE + 1.0, keep_scale=True)
    assert "rescale" not in caplog.text
    align_map(part(0, 35), SQUARE, SQUARE + 1.0, keep_scale=True)
    assert "may still rescale it" in caplog.text
