"""The odometry on whole drives."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.drives import DARK, PERIOD, loop
from support.matches import HEIGHT, median_gaps

from dun_slam.config.context import Context
from dun_slam.errors import InputError
from dun_slam.evaluation.scoring import position_errors
from dun_slam.geometry import se2
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import load_calibration
from dun_slam.io.formats.maps import read_map, write_map
from dun_slam.io.formats.tum import read_tum
from dun_slam.mapping.calibration.lenses import lens_difference
from dun_slam.odometry.odometry import Odometry
from dun_slam.pipeline.offline.run import run_offline
from dun_slam.records import Frame, Guess, State

PINHOLE = Camera(320, 240, 200.0, 200.0, 159.5, 119.5)


def texture(blur, contrast):
    noise = cv2.GaussianBlur(np.random.default_rng(1).normal(size=(600, 600)), (0, 0), blur)
    return 128.0 + contrast * noise / noise.std()


def views(plane, poses):
    """What an upward pinhole sees of a plane 2 m away, with 100 cells to the metre."""
    noise = np.random.default_rng(2)
    for count, (x, y, yaw) in enumerate(poses):
        turn = np.array(((math.cos(yaw), -math.sin(yaw)), (math.sin(yaw), math.cos(yaw))))
        shift = 300.0 + 100.0 * np.array((x, y)) - turn @ (PINHOLE.cx, PINHOLE.cy)
        flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
        image = cv2.warpAffine(plane, np.column_stack((turn, shift)), (320, 240), flags=flags)
        image += noise.normal(0.0, 1.0, image.shape)
        yield Frame(count * PERIOD, np.clip(image, 0, 255).astype(np.uint8))


def last_pose(frames, **parameters):
    odometry = Odometry(Context({"ceiling_height": 2.0, **parameters}, PINHOLE))
    assert not any(odometry.track(frame).lost for frame in frames)
    return odometry.map_T_base()


@pytest.mark.parametrize("step", [(0.02, 0, 0), (0, 0, 0.03), (0, 0, 0), (0.15, -0.05, 0.6)])
def test_forward_is_x_and_left_is_positive_yaw_in_steps_of_any_size(step):
    poses = [tuple(k * part for part in step) for k in range(5)]
    assert last_pose(views(texture(2.0, 25.0), poses)) == pytest.approx(poses[-1], abs=0.003)


def test_texture_fainter_than_the_noise_is_tracked_and_a_blank_is_not():
    poses = [(0.012 * k, 0.004 * k, 0.004 * k) for k in range(40)]
    odometry = Odometry(Context({"ceiling_height": 2.0}, PINHOLE))
    lost = [odometry.track(frame).lost for frame in views(texture(2.0, 0.4), poses)]
    assert not any(lost[1:])
    expected = se2.between(poses[1], poses[-1])
    assert odometry.map_T_base() == pytest.approx(expected, abs=0.005)

    blank = Odometry(Context({"ceiling_height": 2.0}, PINHOLE))
    assert all(blank.track(frame).lost for frame in views(texture(2.0, 0.0), poses[:10]))


def test_a_mask_hides_what_moves_with_the_robot(tmp_path):
    poses = [(0.002 * k, 0.0, 0.0) for k in range(10)]
    frames, mask = list(views(texture(2.0, 12.0), poses)), np.full((240, 320), 255, np.uint8)
    for frame in frames:
        frame.image[:, :230] = texture(1.5, 40.0)[:240, :230].clip(0, 255)
    mask[:, :235] = 0
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    masked = last_pose(frames, **{"odometry.mask": str(tmp_path / "mask.png")})
    assert masked == pytest.approx(poses[-1], abs=0.003)
    cv2.imwrite(str(tmp_path / "mask.png"), mask[:100])
    with pytest.raises(InputError, match="is 320x100, but the images are 320x240"):
        last_pose(frames, **{"odometry.mask": str(tmp_path / "mask.png")})


@pytest.mark.parametrize("finish", ["tiles", "identical"])
def test_a_loop_closes(finish):
    driven = loop(finish).drive(range(330))
    assert len(driven.frames(State.TRACKING)) == 330
    assert position_errors(driven.dun.finish(), _truth(driven)).rms < 0.004
    steps = driven.odometry.graph()
    assert any(step.stamp - c.base > 200 * PERIOD for step in steps for c in step.changes)
    assert driven.dun.counts()["closures_rejected"] == 0


def test_a_mapped_place_adds_no_keyframes():
    there_and_back = [*range(100), *range(100, 0, -1)]
    once, often = (loop().drive(there_and_back * laps) for laps in (1, 4))
    assert len(often.odometry.graph()) <= len(once.odometry.graph()) + 1


def test_four_more_passes_with_dropped_frames_add_fewer_keyframes_than_the_first():
    once = loop().drive(range(130))
    limping = [k for k in range(130) if k % 4 in (0, 1)]
    often = loop().drive([*range(130), *(limping[::-1] + limping) * 2])
    assert often.estimates[-1].state is State.TRACKING
    assert len(often.odometry.graph()) < 2 * len(once.odometry.graph())


def test_darkness_and_noise_are_lost_and_start_no_map():
    driven = loop().drive([DARK] * 5 + [0, 1, 2])
    assert driven.frames(State.LOST) == [0, 1, 2, 3, 4]
    assert driven.estimates[5].pose == (0.0, 0.0, 0.0)


def test_a_first_image_unlike_the_rest_does_not_strand_the_run():
    driven = loop().drive([200, *range(30)])
    assert len(driven.frames(State.LOST)) <= 2
    assert driven.estimates[-1].pose == pytest.approx(loop().poses[29], abs=0.02)


@pytest.mark.parametrize("blind", [0, 40])
@pytest.mark.parametrize("start", [20, 75, 120])
def test_carried_to_a_mapped_place_it_is_back_at_once(start, blind):
    driven = loop().drive([*range(220), *[DARK] * blind, *range(start, start + 30)])
    lost = driven.frames(State.LOST)
    assert lost == list(range(220, 220 + len(lost)))
    assert blind < len(lost) < blind + 15
    assert driven.worst_error() < 0.03
    assert driven.odometry.counts()["relocalised"] == 1


@pytest.mark.parametrize("is_steady", [True, False])
def test_a_place_that_the_next_frame_does_not_confirm_is_rejected(is_steady):
    after = range(20, 30) if is_steady else [20, 120] * 5
    driven = loop().drive([*range(220), *[DARK] * 5, *after], wheels=[*range(220), *[219] * 15])
    assert (driven.estimates[-1].state is State.TRACKING) == is_steady
    assert (driven.odometry.counts()["closures_rejected"] == 0) == is_steady


def test_a_jump_to_other_tiles_does_not_lock_on_to_their_grid():
    order = [k for start in (40, 200, 95, 250, 10, 150, 60, 230) for k in range(start, start + 9)]
    driven = loop().drive([*range(270), *order])
    assert driven.worst_error() < 0.03
    assert len(driven.frames(State.LOST)) <= 8 * 5


def test_an_unmapped_place_is_lost_until_a_known_one_places_all_of_it():
    driven = loop().drive([*range(60), *[DARK] * 5, *range(170, 330)])
    assert set(range(60, 130)) <= set(driven.frames(State.LOST))
    assert driven.estimates[-1].state is State.TRACKING
    assert driven.worst_error() < 0.03
    assert len(driven.dun.finish().stamps) >= 60 + 158


def test_hindsight_places_a_segment_that_the_map_reached_only_later():
    order = [*range(40), *[DARK] * 3, *range(150, 190), *[DARK] * 3, *range(20, 220)]
    driven = loop().drive(order)
    stray = np.arange(45, 83)
    assert not np.isin(stray * PERIOD, driven.dun.path().stamps).any()
    driven.dun.learn(driven.odometry.look_back())
    path = driven.dun.finish()
    placed = se2.from_spatial(path.poses[np.isin(path.stamps, stray * PERIOD)])
    assert placed[:, :2] == pytest.approx(np.array(loop().poses)[152:190, :2], abs=0.03)
    assert not driven.odometry.atlas.submaps.any()


@pytest.mark.parametrize("start", [30, 90, 150, 230, 260])
def test_identical_tiles_never_give_a_wrong_fix(start):
    driven = loop("identical").drive([*range(170), *[DARK] * 40, *range(start, start + 25)])
    assert driven.worst_error() < 0.05


def test_no_start_under_identical_tiles_is_taken_for_the_next_lamp():
    drive = loop("identical")
    stored = drive.drive(range(150)).odometry.to_map()
    starts = [drive.drive(range(k, k + 6), stored, localize=True) for k in range(0, 300, 10)]
    errors = [driven.worst_error() for driven in starts if driven.frames(State.TRACKING)]
    assert max(errors) < 0.05


def test_a_hint_picks_the_tile_and_a_wrong_one_is_overruled():
    stored = loop("identical").drive(range(200)).odometry.to_map()
    hint = Guess(
        se2.compose(loop("identical").poses[100], (0.1, 0.05, 0.1)),
        np.diag((0.12, 0.12, 0.25)) ** 2,
    )
    driven = loop("identical").drive(range(100, 115), stored, hint=hint)
    assert driven.estimates[-1].state is State.TRACKING
    assert driven.worst_error() < 0.05

    stored = loop().drive(range(200)).odometry.to_map()
    assert loop().drive(range(20, 40), stored, hint=hint).worst_error() < 0.03


def test_wheels_coast_through_darkness_with_a_growing_covariance():
    order = [*range(60), *[DARK] * 70, *range(130, 160)]
    driven = loop().drive(order, wheels=range(160))
    coasting = driven.frames(State.COASTING)
    assert not driven.frames(State.LOST)
    assert set(range(60, 130)) <= set(coasting) <= set(range(60, 135))  # with 0.15 m of probation
    sigmas = [np.trace(driven.estimates[k].covariance) for k in coasting]
    assert np.all(np.diff(sigmas) > 0)
    assert driven.estimates[129].pose == pytest.approx(loop().poses[129], abs=0.02)
    assert driven.worst_error() < 0.03


def test_wheels_that_slip_or_stand_still_while_carried_do_not_bend_the_map():
    slipping = [*range(50), *range(50, 110, 3), *range(110, 160)]
    assert loop().drive(range(120), wheels=slipping).worst_error() < 0.02
    order = [*range(200), *[DARK] * 10, *range(40, 70)]
    driven = loop().drive(order, wheels=[*range(200), *[199] * 10, *range(199, 229)])
    assert driven.estimates[-1].state is State.TRACKING
    assert driven.worst_error() < 0.03


def test_the_real_office_ceiling(data):
    folder = data / "ceiling-office"
    settings = {"calibration": str(folder / "camera.yaml"), "ceiling_height": HEIGHT}
    result = run_offline(folder / "images", settings)
    trajectory = result.estimators["dun"].trajectory
    assert len(trajectory.stamps) >= 0.95 * 69
    assert max(median_gaps(folder, trajectory, result.camera, result.rig)) <= 1.5
    assert [finding.code for finding in result.findings] == ["lens"]
    given = load_calibration(folder / "camera.yaml")
    colmaps = replace(given, distortion=(-0.184, 0.040, 0.002, 0.004))
    assert lens_difference(colmaps, result.camera) < 1.5 < lens_difference(colmaps, given)


def test_the_real_ceiling_of_lights(data):
    folder = data / "ceiling-lights"
    settings = {"calibration": str(folder / "camera.yaml"), "ceiling_height": 2.5146}
    result = run_offline(folder / "images", settings | {"mount": "0,0,0,0,22,0"})
    trajectory = result.estimators["dun"].trajectory
    assert len(trajectory.stamps) >= 0.95 * 200
    assert position_errors(trajectory, read_tum(folder / "reference.tum")).rms <= 0.25


def _truth(driven):
    truth = driven.loop.simulation.truth
    return replace(truth, stamps=np.arange(len(truth.stamps)) * PERIOD)


def test_being_found_again_and_again_at_one_spot_starts_no_run_of_closures():
    stored = loop().drive(range(60)).odometry.to_map()
    order = [*([30] * 12 + [DARK] * 36) * 5, *[30] * 60]
    driven = loop().drive(order, stored, localize=True)
    assert driven.estimates[-1].state is State.TRACKING
    assert len(driven.odometry.atlas) <= len(stored.atlas) + 2 * 6


def test_wheels_that_start_again_from_zero_move_nothing():
    assert loop().drive(range(230), wheels=[*range(200), *range(30)]).worst_error() < 0.02


def test_wheels_bridge_darkness_straight_after_the_first_frame():
    driven = loop().drive([0, *[DARK] * 59, *range(60, 110)], wheels=range(110))
    assert driven.estimates[-1].state is State.TRACKING
    assert driven.worst_error() < 0.03


def test_a_map_saved_before_its_scale_was_set_gets_it_when_it_is_extended(tmp_path, caplog):
    context = loop().context(ceiling_height=0.0, wheel_odometry="odom")
    write_map(
        tmp_path / "a.map", loop().drive([0] * 5, wheels=[0] * 5, context=context).odometry.to_map()
    )
    order, stored = [0] * 6 + list(range(90)), read_map(tmp_path / "a.map")
    last = loop().drive(order, stored, wheels=order, context=context).estimates[-1]
    assert last.pose == pytest.approx(loop().poses[89], abs=0.02)
    loop().drive([0], stored, localize=True, context=context)
    assert "before its scale was set" in caplog.text


def test_a_camera_close_over_a_floor_keeps_its_scale():
    poses = [(0.02 * k, 0.0, 0.0) for k in range(40)]
    pose = last_pose(views(texture(2.0, 25.0), poses), ceiling_height=0.06, mount="0,0,0,180,0,0")
    assert pose == pytest.approx((0.03 * poses[-1][0], 0.0, 0.0), abs=2e-4)
