"""What extending a map adds to it, replaces in it, and leaves alone."""

from dataclasses import replace

import numpy as np
import pytest
from support.drives import DARK, loop
from support.sites import extended, localised, part

from dun_slam import Context, State, read_map, write_map
from dun_slam.config.tree import Settings

TURNED = "0,0,0,0,0,180"


def test_new_floor_is_added_and_no_stored_keyframe_moves():
    old, new = part(0, 120), extended()
    np.testing.assert_array_equal(new.poses[: len(old.poses)], old.poses)
    assert {keyframe.drive for keyframe in new.atlas.keyframes[len(old.poses) :]} == {1}
    assert localised(new, range(150, 200)).max() < 0.008


def test_the_same_floor_under_other_light_adds_no_keyframe():
    stored = first = part(0, 120)
    for start, gamma in ((7, 0.6), (23, 1.7), (41, 1.2)):
        images = [np.uint8(255 * (image / 255) ** gamma) for image in loop().images[:110]]
        stored = replace(loop(), images=images).mapped(range(start, 110), stored)
    np.testing.assert_array_equal(stored.poses, first.poses)
    assert len(stored.atlas.drives) == 4
    assert len(stored.atlas.trail) < 1.3 * len(first.atlas.trail)


def test_a_ceiling_that_keeps_changing_is_replaced_and_the_frame_stays(tmp_path):
    stored = first = part(0, 200)
    for seed in range(3):
        changed = loop().redecorated((3.0, 1.2), 1.4, seed)
        write_map(tmp_path / "a.map", changed.mapped(range(20, 200), stored))
        stored = read_map(tmp_path / "a.map")
    assert len(stored.poses) < 1.15 * len(first.poses)
    assert len(stored.atlas.landmarks) < 1.5 * len(first.atlas.landmarks)
    under = np.hypot(*(stored.poses[:, :2] - (3.2, 1.2)).T) < 0.6
    assert {stored.atlas.keyframes[index].drive for index in np.flatnonzero(under)} == {3}
    assert localised(stored, range(115, 135), changed).max() < 0.005
    assert not changed.drive(range(115, 135), first, localize=True).frames(State.TRACKING)


def test_what_never_joined_the_map_is_kept_only_if_asked():
    stored, order = part(0, 60), [*range(30, 50), *[DARK] * 5, *range(170, 200)]
    assert loop().mapped(range(170, 200), stored) is stored
    assert set(loop().mapped(order, stored).atlas.submaps) == {0}
    for frames in (range(170, 200), order):
        assert len(set(loop().mapped(frames, stored, keep_unplaced=True).atlas.submaps)) == 2


def test_a_second_robot_extends_the_map_and_the_first_rig_is_still_assumed(tmp_path):
    drive, old = loop(), loop().simulation.camera
    k1, k2, p1, p2, k3 = old.distortion
    centre = {"cx": old.width - 1 - old.cx, "cy": old.height - 1 - old.cy}
    camera = replace(old, distortion=(k1, k2, -p1, -p2, k3), **centre).resized(640, 480)
    images = [image[::-1, ::-1].repeat(2, 0).repeat(2, 1) for image in drive.images[:170]]
    context = Context({"ceiling_height": 1.4, "mount": TURNED}, camera)
    second = replace(drive, images=images).drive(range(90, 170), part(0, 120), context=context)
    write_map(tmp_path / "a.map", second.odometry.to_map())
    shared = read_map(tmp_path / "a.map")

    assert (shared.camera, shared.rig) == (part(0, 120).camera, part(0, 120).rig)
    lens, rig = shared.assumed(Settings.parse({"mount": TURNED}).rig.mount)
    assert (lens, rig.mount[5]) == (camera, 180.0)
    assert shared.atlas.optics_of(len(shared.poses) - 1).lens == camera
    unstated = Context({"ceiling_height": 1.4}, shared.camera)
    first = drive.drive(range(145, 165), shared, localize=True, context=unstated)
    assert first.estimates[-1].pose == pytest.approx(drive.poses[164], abs=0.01)
