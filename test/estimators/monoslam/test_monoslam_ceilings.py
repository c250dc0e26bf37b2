"""MonoSLAM under what real ceilings have: faint plaster, ducts, steps in height and ramps."""

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.box_room import CAMERA, render, step

from dun_slam.config.context import Context
from dun_slam.estimators.monoslam import MonoSlam
from dun_slam.estimators.monoslam.motion import MOUNT_TILT, READOUT
from dun_slam.geometry import se2
from dun_slam.records import State

ARC = [se2.exp((0.025 * k, 0.0, 0.012 * k)) for k in range(90)]
LINE = [(0.03 * k, 0.0, 0.0) for k in range(110)]


def view(pose, height=2.0, seed=0):
    return render((*pose[:2], 0.0), Rotation.from_euler("z", pose[2]), (50, 50, height), seed=seed)


def drive(images, slam=None, first=0):
    slam = slam or MonoSlam(Context({"ceiling_height": 2.0}, CAMERA))
    return slam, [slam.update(step(k, image)) for k, image in enumerate(images, first)]


def assert_tracked(estimates, poses, tolerance):
    """The last pose is that close, and nine in ten are inside their ellipses."""
    assert {estimate.state for estimate in estimates} == {State.TRACKING}
    errors = np.array([estimate.pose[:2] for estimate in estimates]) - np.array(poses)[:, :2]
    assert np.linalg.norm(errors[-1]) < tolerance
    chi2 = [
        e @ np.linalg.solve(x.covariance[:2, :2], e) for e, x in zip(errors, estimates, strict=True)
    ]
    assert np.mean(np.array(chi2) < 5.99) >= 0.9


def plaster(poses):
    """Texture of one grey level, under as much noise and strong vignetting."""
    random = np.random.default_rng(0)
    lighting = 150.0 - 40.0 * (((np.indices((320, 240)).T - (160, 120)) / 200.0) ** 2).sum(axis=2)
    for pose in poses:
        yield np.rint(random.normal(lighting + (view(pose) - 128.0) / 40.0)).astype(np.uint8)


def test_plaster_is_tracked_and_recognised():
    slam, estimates = drive(plaster(ARC))
    assert_tracked(estimates, ARC, 0.02)
    drive([np.zeros((240, 320), np.uint8)] * 20, slam, 90)
    found = drive(plaster([(0.8, 0.3, 2.0)] * 3), slam, 110)[1][-1]
    assert found.state is State.TRACKING
    assert found.pose == pytest.approx((0.8, 0.3, 2.0), abs=0.03)


def test_the_height_belongs_to_the_ceiling_though_ducts_hide_most_of_it():
    def image(pose):
        ducts = view(pose, 1.1, seed=1)
        ducts[85:155] = view(pose)[85:155]
        return ducts

    slam, estimates = drive(map(image, LINE[:60]))
    assert slam.finish().poses[:, 0] == pytest.approx(np.array(LINE)[:60, 0], abs=0.02)
    assert_tracked(estimates[20:], LINE[20:60], 0.02)


@pytest.mark.parametrize("height", [2.06, 3.5, 0.8])
def test_the_height_says_nothing_about_the_next_room(height):
    rays = CAMERA.unproject(np.indices((320, 240)).T.reshape(-1, 2))
    slopes = (rays[:, 0] / rays[:, 2]).reshape(240, 320)

    def image(pose):
        beyond = pose[0] + slopes * min(height, 2.0) > 2.0
        return np.where(beyond, view(pose, height, seed=1), view(pose))

    poses = [(0.03 * k, 0.0, 0.0) for k in range(160)]
    assert_tracked(drive(map(image, poses))[1], poses, 0.04)


def test_a_ramp_does_not_bend_the_map():
    x = np.array(LINE)[:, 0]
    slope = 0.08 * np.clip(np.minimum(x - 1.0, 2.5 - x) / 0.3, 0.0, 1.0)
    z = np.cumsum(0.03 * slope)
    poses = zip(x, z, Rotation.from_euler("y", -slope[:, None]), strict=True)
    _, estimates = drive(render((a, 0.0, b), turn, (50, 50, 2.0)) for a, b, turn in poses)
    assert_tracked(estimates, LINE, 0.015)
    assert estimates[-1].spatial[2] == pytest.approx(z[-1], abs=0.01)


def test_the_readout_time_is_learned_from_turns():
    def pose(frame):
        return (0.02 * frame, 0.0, 0.6 * (1.0 - np.cos(frame / 12.0)))

    def image(frame):
        looks = [view(pose(frame + 30.0 * 0.025 * (band - 3.5) / 8.0)) for band in range(8)]
        return np.vstack([look[30 * band : 30 * band + 30] for band, look in enumerate(looks)])

    slam, estimates = drive(map(image, range(60)))
    assert_tracked(estimates, [pose(frame) for frame in range(60)], 0.01)
    assert slam._tracker.belief.kalman.mean[READOUT] == pytest.approx(0.025, abs=0.005)


def test_an_error_in_the_given_tilt_is_learned():
    slam = MonoSlam(Context({"ceiling_height": 2.0, "mount": "0,0,0,0,1,0"}, CAMERA))
    assert_tracked(drive(map(view, ARC), slam)[1], ARC, 0.01)
    error = slam._tracker.belief.kalman.mean[MOUNT_TILT : MOUNT_TILT + 2]
    assert np.degrees(np.linalg.norm(error)) == pytest.approx(1.0, abs=0.2)


def test_it_may_start_by_spinning_on_the_spot():
    poses = [(0.0, 0.0, 0.05 * k) for k in range(40)]
    poses += [se2.compose(poses[-1], pose) for pose in ARC[:50]]
    assert_tracked(drive(map(view, poses))[1], poses, 0.01)


def test_dirt_on_the_lens_does_not_stay_in_the_map():
    def image(pose):
        return cv2.rectangle(view(pose), (60, 60), (110, 110), 0, cv2.FILLED) | specks

    specks = np.zeros((240, 320), np.uint8)
    specks[70:102:9, 70:102:7] = 255
    specks = cv2.dilate(specks, np.ones((3, 3), np.uint8))
    slam, estimates = drive(map(image, LINE))
    assert_tracked(estimates, LINE, 0.015)
    belief = slam._tracker.belief
    heights = belief.points(np.arange(len(belief)))[0][:, 2]
    assert heights[belief.landmarks.times_found > 30].max() < 2.5
