"""MonoSLAM from images to poses."""

import sys

import cv2
import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher
from numba.core.types import unliteral
from scipy.spatial.transform import Rotation
from support.box_room import CAMERA, render, step, sway, swaying

from dun_slam.config.context import Context
from dun_slam.config.rig import Rig
from dun_slam.errors import InputError
from dun_slam.estimators.monoslam import MonoSlam
from dun_slam.estimators.monoslam.drawing import INLIER
from dun_slam.evaluation.scoring import align, position_errors
from dun_slam.geometry import se2
from dun_slam.io.formats.lenses import load_calibration
from dun_slam.io.formats.target import read_target
from dun_slam.io.formats.tum import read_tum
from dun_slam.io.sources.opening import open_recording
from dun_slam.records import State, Step

BLANK = np.full((240, 320), 90, np.uint8)
CORNERS = np.array(((-0.5, -0.4, 2.0), (0.5, -0.4, 2.0), (0.5, 0.4, 2.0), (-0.5, 0.4, 2.0)))
TARGET = np.hstack((CAMERA.project(CORNERS), CORNERS))
HALL = (50.0, 50.0, 2.0)


def feed(slam, frames, image_of=swaying):
    estimates = [slam.update(step(frame, image_of(frame))) for frame in frames]
    for estimate in estimates:
        assert np.isfinite((*estimate.pose, *estimate.spatial)).all()
        assert np.linalg.eigvalsh(estimate.spatial_covariance).min() > 0
    return estimates


def states(estimates):
    return {estimate.state for estimate in estimates}


def misses(estimates, frames):
    places = [e.spatial[:3] - sway(frame)[0] for e, frame in zip(estimates, frames, strict=True)]
    return np.linalg.norm(places, axis=1)


@pytest.fixture
def slam():
    """With a target, two seconds into the hand-held walk."""
    slam = MonoSlam(Context(camera=CAMERA, target=TARGET))
    feed(slam, range(60))
    return slam


def test_a_target_gives_metres_and_its_frame(slam):
    estimates = feed(slam, range(60, 120))
    assert states(estimates) == {State.TRACKING}
    assert misses(estimates, range(60, 120)).max() < 0.015
    cloud = slam.landmarks()
    known = np.trace(cloud.covariances, axis1=1, axis2=2) < 0.04**2
    to_wall = np.abs(np.abs(cloud.means[known]) - (1.6, 1.0, 2.0)).min(axis=1)
    assert len(to_wall) > 25
    assert to_wall.max() < 0.06
    assert (slam.debug_image() == INLIER).all(axis=2).sum() > 100


@pytest.mark.parametrize("frames", [range(70), range(30, 100), range(119, 49, -1)])
def test_without_a_scale_it_says_so_and_finds_the_shape(frames, caplog):
    slam = MonoSlam(Context(camera=CAMERA))
    assert "scale is arbitrary" in caplog.text
    assert states(feed(slam, range(70), lambda k: swaying(frames[k]))) == {State.TRACKING}
    path, truth = slam.finish().poses[:, :3], np.array([sway(frame)[0] for frame in frames])
    assert np.abs(align(path, truth, with_scale=True).apply(path) - truth).max() < 0.012


def test_an_orbit_is_not_taken_for_its_mirror_image():
    def pose(frame):
        turn = Rotation.from_rotvec((0.0, 0.012 * frame, 0.0))
        return (0.0, 0.0, 1.8) - turn.apply((0.0, 0.0, 1.8)), turn

    last = feed(MonoSlam(Context(camera=CAMERA)), range(40), lambda k: render(*pose(k)))[-1]
    assert (Rotation.from_quat(last.spatial[3:]) * pose(39)[1].inv()).magnitude() < 0.02


def test_pure_rotation_through_a_whole_turn():
    def turn(frame):
        return Rotation.from_rotvec((0.0, 0.04 * frame, 0.0))

    slam = MonoSlam(Context(camera=CAMERA))
    estimates = feed(slam, range(170), lambda frame: render(np.zeros(3), turn(frame)))
    assert states(estimates) == {State.TRACKING}
    for frame, estimate in enumerate(estimates):
        assert (Rotation.from_quat(estimate.spatial[3:]) * turn(frame).inv()).magnitude() < 0.02
        assert np.linalg.norm(estimate.spatial[:3]) < 0.03  # with the walls 2 away


@pytest.mark.parametrize("parameters", [{}, {"ceiling_height": 2.0}])
def test_standing_still_neither_drifts_nor_invents_depths(parameters):
    random, slam = np.random.default_rng(0), MonoSlam(Context(parameters, CAMERA))

    def noisy(_):
        return cv2.add(swaying(0), random.integers(0, 10, BLANK.shape, np.uint8))

    estimates = feed(slam, range(10), noisy)
    added = slam.counts()["landmarks_added"]
    estimates += feed(slam, range(10, 200), noisy)
    assert states(estimates) == {State.TRACKING}
    assert np.abs(slam.path().poses[:, :6]).max() < 0.004
    assert slam.counts()["landmarks_added"] <= added + 2
    assert (np.trace(slam.landmarks().covariances, axis1=1, axis2=2) > 0.2**2).all()


def test_the_covariance_holds_the_error_of_a_target_that_was_marked_roughly():
    rough = TARGET.copy()
    rough[:, :2] += ((0.3, -0.3), (-0.3, 0.3), (0.3, 0.3), (-0.3, -0.3))
    estimates = feed(MonoSlam(Context(camera=CAMERA, target=rough)), range(90))
    for frame, estimate in enumerate(estimates):
        miss = estimate.spatial[:3] - sway(frame)[0]
        assert miss @ np.linalg.solve(estimate.spatial_covariance[:3, :3], miss) < 7.8


def test_a_gap_of_one_second(slam):
    estimates = feed(slam, range(90, 110))
    assert states(estimates) == {State.TRACKING}
    assert misses(estimates, range(90, 110)).max() < 0.02


def test_frames_dropped_without_a_gap_in_the_stamps_are_followed(slam):
    estimates = feed(slam, range(60, 66), lambda frame: swaying(frame + 3))
    assert states(estimates) == {State.TRACKING}
    assert misses(estimates, range(63, 69)).max() < 0.02
    assert slam.counts()["relocalisations"] == 0


def test_it_coasts_then_reports_loss_then_finds_itself_elsewhere(slam):
    last = slam.path().poses[-1]
    blind = feed(slam, range(60, 80), lambda _: BLANK)
    assert (blind[0].state, blind[-1].state) == (State.COASTING, State.LOST)
    assert blind[5].covariance[0, 0] > blind[0].covariance[0, 0]
    assert blind[-1].spatial == pytest.approx(last)
    assert blind[-1].covariance[0, 0] == 9999
    assert len(slam.path().stamps) == 60

    position, turn = np.array((-0.1, 0.1, 0.2)), Rotation.from_rotvec((0.0, -0.1, 2.5))
    found = feed(slam, range(80, 83), lambda _: render(position, turn))[-1]
    assert found.state is State.TRACKING
    assert found.spatial[:3] == pytest.approx(position, abs=0.02)
    assert slam.counts()["relocalisations"] == 1


def test_another_room_is_never_taken_for_the_map(slam):
    estimates = feed(slam, range(60, 100), lambda frame: render(*sway(frame), seed=1))
    assert State.TRACKING not in states(estimates)


def test_it_waits_for_something_to_see():
    slam = MonoSlam(Context(camera=CAMERA, origin=(1.0, 2.0, 0.5)))
    waiting = feed(slam, range(3), lambda _: BLANK)
    assert states(waiting) == {State.LOST}
    assert len(slam.path(10).stamps) == len(slam.landmarks().means) == 0
    assert slam.debug_image().shape == (240, 320, 3)
    started = feed(slam, range(3, 10))
    assert states(started) == {State.TRACKING}
    assert waiting[0].pose == started[0].pose == pytest.approx((1.0, 2.0, 0.5))


def test_stamps_that_repeat_or_run_back_do_no_harm(slam):
    stamps = [59, 59, 10, 11, 11, 12, 13, 14]
    estimates = [slam.update(step(at, swaying(60 + k))) for k, at in enumerate(stamps)]
    assert states(estimates) == {State.TRACKING}
    assert misses(estimates, range(60, 68)).max() < 0.015


def ceiling_view(rig, pose):
    x, y, yaw = pose
    turn = Rotation.from_rotvec((0.0, 0.0, yaw))
    at = np.add((x, y, -rig.mount[2]), turn.apply(rig.base_t_camera))
    return render(at, turn * Rotation.from_matrix(rig.base_R_camera), HALL)


def drive(rig, poses, parameters=(), origin=se2.IDENTITY):
    slam = MonoSlam(Context(rig.to_parameters() | dict(parameters), CAMERA, origin=origin))
    estimates = feed(slam, range(len(poses)), lambda frame: ceiling_view(rig, poses[frame]))
    assert states(estimates) == {State.TRACKING}
    return slam, estimates


@pytest.mark.parametrize("mount", [(0.3, -0.1, 0.4, 5, -12, 90), (0.2, 0, 0, 180, 0, 30)])
def test_a_ceiling_gives_base_link_in_the_map(mount):
    origin, poses = (5.0, -3.0, 2.0), [se2.exp((0.02 * k, 0.0, 0.015 * k)) for k in range(80)]
    _, estimates = drive(Rig(2.0, mount), poses, origin=origin)
    for estimate, pose in zip(estimates, poses, strict=True):
        assert estimate.pose == pytest.approx(se2.compose(origin, pose), abs=0.012)
        assert estimate.spatial[2:5] == pytest.approx((0, 0, 0), abs=0.01)


def test_a_ceiling_sets_the_scale_though_beams_fill_half_the_view():
    def view(frame):
        at, level = (0.025 * frame, 0.0, 0.0), Rotation.identity()
        return np.vstack((render(at, level, HALL)[:140], render(at, level, (50, 50, 1.3))[140:]))

    slam = MonoSlam(Context({"ceiling_height": 2.0}, CAMERA))
    assert states(feed(slam, range(60), view)) == {State.TRACKING}
    assert slam.finish().poses[20:, 0] == pytest.approx(0.025 * np.arange(20, 60), abs=0.02)


def test_under_a_ceiling_it_finds_itself_after_being_carried():
    rig, poses = Rig(2.0, (0.2, 0, 0, 4, -6, 30)), [(0.04 * k, 0.0, 0.0) for k in range(70)]
    slam, _ = drive(rig, poses)
    feed(slam, range(70, 90), lambda _: BLANK)
    found = feed(slam, range(90, 92), lambda _: ceiling_view(rig, (0.7, 0.2, 2.0)))
    assert states(found) == {State.TRACKING}
    assert found[-1].pose == pytest.approx((0.7, 0.2, 2.0), abs=0.012)


def test_the_cap_holds_and_the_loop_still_closes():
    poses = [se2.exp((0.06 * k, 0.0, 0.06 / 2.5 * k)) for k in range(275)]
    limits = {"monoslam.max_landmarks": 60, "monoslam.measurements": 16}
    slam, estimates = drive(Rig(2.0), poses, limits)
    assert slam.counts()["landmarks"] <= 60 < slam.counts()["landmarks_added"] / 2
    # Position cannot show the closure: over a plane, each frame confuses it with tilt.
    variances = [estimate.covariance[2, 2] for estimate in estimates]
    assert variances[-1] < variances[220] / 3
    assert variances[-1] < variances[20]
    tracker = slam._tracker
    matched = tracker.measured.views.landmarks[tracker.measured.inliers]
    assert np.count_nonzero(tracker.belief.landmarks.ids[matched] < 30) >= 5
    assert estimates[-1].pose == pytest.approx(poses[-1], abs=0.01)


def test_warm_up_compiles_every_kernel_for_the_types_of_a_run(slam):
    MonoSlam.warm_up()
    feed(slam, (90, 91))
    frozen = swaying(92).copy()
    frozen.flags.writeable = False
    feed(slam, [92], lambda _: frozen)
    slam.landmarks()
    for name, module in list(sys.modules.items()):
        if name.startswith(("dun_slam.estimators.monoslam.", "dun_slam.vision.search")):
            for kernel in vars(module).values():
                if isinstance(kernel, Dispatcher) and kernel.__module__ == name:
                    # A kernel that only others call is not loaded when they come from the cache.
                    # Compiled afresh, it gets a copy for each constant that they pass.
                    types = {tuple(map(unliteral, signature)) for signature in kernel.signatures}
                    assert len(types) <= 1, kernel


@pytest.mark.parametrize(
    ("context", "message"),
    [
        (Context(), "needs the lens's calibration"),
        (Context(camera=CAMERA.resized(64, 48)), "64x48, too small"),
        (Context(camera=CAMERA, target=TARGET[:3]), "3 points do not fix a pose"),
        (Context(camera=CAMERA, target=TARGET * (1, 1, 1, 0, 1)), "not on one line"),
        (Context(camera=CAMERA, target=TARGET * (2, 2, 1, 1, 1)), "outside the 320x240 image"),
        (
            Context(camera=CAMERA, target=np.hstack((TARGET[[1, 0, 2, 3], :2], CORNERS))),
            "each row's u v belongs to its X Y Z",
        ),
    ],
)
def test_refusals_name_the_cause(context, message):
    with pytest.raises(InputError, match=message):
        MonoSlam(context)


def test_steps_need_images_of_the_calibrated_size():
    slam = MonoSlam(Context(camera=CAMERA))
    with pytest.raises(InputError, match="needs images"):
        slam.update(Step(0))
    with pytest.raises(InputError, match="is 320x100, but the calibration is for 320x240"):
        slam.update(step(0, BLANK[:100]))


@pytest.mark.parametrize(
    ("name", "truth", "first", "target", "most"),
    [
        ("desk-davison", "reference.tum", 0, True, 0.020),
        ("desk-davison", "reference.tum", 300, False, 0.030),
        ("room-tsukuba", "truth.tum", 0, False, 0.040),
    ],
)
def test_public_sequences(data, name, truth, first, target, most):
    folder = data / name
    points = read_target(folder / "target.txt") if target else None
    slam = MonoSlam(Context(camera=load_calibration(folder / "camera.yaml"), target=points))
    frames = list(open_recording(folder / "images"))[first:]
    for frame in frames:
        slam.update(Step(frame.stamp, frame=frame))
    path = slam.finish()
    assert len(path.stamps) >= 0.99 * len(frames)
    assert position_errors(path, read_tum(folder / truth), False, not target).rms < most
