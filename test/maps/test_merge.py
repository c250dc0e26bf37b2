import numpy as np
import pytest
from support.drives import loop
from support.sites import extended, localised, part, with_orphans

from dun_slam import InputError, merge_maps, read_map, write_map


@pytest.mark.parametrize("height", [1.4, 1.0])
def test_two_halves_close_their_loop_in_the_frame_and_scale_of_the_first(height, tmp_path):
    first, second = part(0, 170), part(150, 330, height)
    write_map(tmp_path / "a.map", merge_maps([first, second]))
    merged = read_map(tmp_path / "a.map")
    assert set(merged.atlas.submaps) == {0}
    assert len(merged.atlas.drives) == 2
    assert merged.poses[: len(first.poses)] == pytest.approx(first.poses, abs=0.004)
    assert localised(merged, range(330)).max() < 0.008
    count, later = len(first.poses), merged.atlas.keyframes[len(first.poses) :]
    tied = {base for keyframe in later for base in keyframe.bases if base < count}
    assert tied > {0, count - 1}  # at both ends


def through_files(maps, folder):
    """Their pictures are then JPEGs, which have lost the faintest texture."""
    for number, stored in enumerate(maps):
        write_map(folder / f"{number}.map", stored)
    return [read_map(folder / f"{number}.map") for number in range(len(maps))]


@pytest.mark.parametrize(("first", "second"), [((0, 60), (40, 170)), ((0, 170), (150, 330))])
def test_maps_that_were_read_from_files_merge_too(first, second, tmp_path):
    merged = merge_maps(through_files([part(*first), part(*second)], tmp_path))
    assert localised(merged, range(second[1])).max() < 0.008


def test_one_lamp_among_identical_tiles_is_not_taken_for_the_one_before(tmp_path):
    maps = part(60, 120, finish="identical"), part(0, 60, finish="identical")
    with pytest.raises(InputError, match="no overlap"):
        merge_maps(through_files(maps, tmp_path))


def test_a_first_map_whose_scale_is_not_set_brings_a_warning(caplog):
    merge_maps([part(0, 120), part(0, 35)])
    assert "rescale" not in caplog.text
    merge_maps([part(0, 35), part(0, 120)])
    assert "may still rescale the whole result" in caplog.text


def test_a_map_may_join_through_one_that_is_named_after_it():
    merged = merge_maps([part(0, 60), part(150, 215), part(40, 170)])
    assert localised(merged, range(180, 215)).max() < 0.01


@pytest.mark.parametrize("finish", ["tiles", "identical"])
def test_with_no_overlap_it_refuses(finish, tmp_path):
    apart = part(0, 60, finish=finish), part(150, 215, finish=finish)
    for maps in (apart, through_files(apart, tmp_path)):
        with pytest.raises(InputError, match=r"b\.map cannot be merged: no overlap with a\.map"):
            merge_maps(maps, ["a.map", "b.map"])


def test_what_two_writers_share_is_kept_once():
    base, ours = part(0, 120), extended()
    theirs = loop().mapped(range(329, 250, -1), base)
    merged = merge_maps([ours, theirs])
    assert len(merged.poses) == len(ours.poses) + len(theirs.poses) - len(base.poses)
    assert localised(merged, range(260, 330)).max() < 0.01
    assert localised(merged, range(100, 200)).max() < 0.01


def test_a_submap_joins_once_the_map_has_grown_over_it():
    assert len(set(merge_maps([with_orphans()]).atlas.submaps)) == 2
    merged = merge_maps([with_orphans(), part(40, 190)])
    assert set(merged.atlas.submaps) == {0}
    assert localised(merged, range(195, 215)).max() < 0.01


def test_the_maps_that_are_given_stay_as_they_were():
    maps = part(0, 60), part(40, 170)
    before = [one.atlas.landmarks.rows.copy() for one in maps]
    merge_maps(maps)
    for one, rows in zip(maps, before, strict=True):
        np.testing.assert_array_equal(one.atlas.landmarks.rows, rows)
        assert len(one.atlas.known) == len(one.atlas.drives) == 1
