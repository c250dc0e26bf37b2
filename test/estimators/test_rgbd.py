"""The RGB-D odometry, on a simulated room and on a real desk."""

import cv2
import numpy as np
import pytest
from support.bags import BagWriter
from support.box_room import CAMERA
from support.depth_room import swaying

from dun_slam.config.context import Context
from dun_slam.config.rig import Rig
from dun_slam.errors import InputError
from dun_slam.estimators.rgbd import Rgbd
from dun_slam.evaluation.scoring import associate, consistency
from dun_slam.geometry import se3
from dun_slam.io.formats.tum import read_tum
from dun_slam.pipeline.offline.run import run_offline
from dun_slam.records import Frame, State, Step

PERIOD = 33_333_333
BLACK = np.zeros((CAMERA.height, CAMERA.width), np.uint8)


def track(views, context=None):
    rgbd = Rgbd(context or Context(camera=CAMERA))
    stamps = range(0, PERIOD * len(views), PERIOD)
    frames = (Frame(stamp, *view[:2]) for stamp, view in zip(stamps, views, strict=True))
    return rgbd, [rgbd.update(Step(frame.stamp, frame=frame)) for frame in frames]


def miss(row, truth):
    return abs(se3.log(se3.inverse(se3.from_row(row)) @ truth)).max()


def test_follows_a_hand_held_camera():
    views = [swaying(k) for k in range(0, 60, 2)]
    rgbd, estimates = track(views)
    assert {estimate.state for estimate in estimates} == {State.TRACKING}
    path = rgbd.finish()
    assert max(miss(row, view[2]) for row, view in zip(path.poses, views, strict=True)) < 0.003
    assert 1 < rgbd.counts()["keyframes"] < 10
    for estimate, view in zip(estimates[1:], views[1:], strict=True):
        off = estimate.spatial[:3] - view[2][:3, 3]
        assert off @ np.linalg.solve(estimate.spatial_covariance[:3, :3], off) < 7.8
    assert len(rgbd.path(5).stamps) == len(rgbd.pose_ellipses(5).means) == 5


def test_poses_are_of_the_base_and_start_at_the_origin():
    rig, origin = Rig(mount=(0.2, 0.0, 0.5, -90.0, 0.0, -90.0)), (3.0, -1.0, 0.7)
    base_T_camera = se3.from_parts(rig.base_R_camera, rig.base_t_camera)
    context = Context({"mount": rig.mount}, CAMERA, origin=origin)
    _, estimates = track([swaying(k) for k in (0, 2, 4)], context)
    assert estimates[0].pose == pytest.approx(origin)
    truth = se3.from_planar(origin) @ base_T_camera @ swaying(4)[2] @ se3.inverse(base_T_camera)
    assert miss(estimates[-1].spatial, truth) < 0.002


def test_starts_with_the_first_usable_frame_and_then_needs_little_depth():
    depth = swaying(0)[1]
    noise = np.random.default_rng(0).normal(100, 8, BLACK.shape).astype(np.uint8)
    useless = [(swaying(0)[0], None), (BLACK, depth), (noise, depth), (swaying(0)[0], 0 * depth)]
    holed = depth.copy()
    holed[:40], holed[-40:], holed[:, :30] = np.nan, np.inf, -1.0
    later = [(swaying(k)[0], None) for k in (2, 4, 6)]
    _, estimates = track([*useless, (swaying(0)[0], holed), *later])
    assert [e.state for e in estimates] == [State.LOST] * 4 + [State.TRACKING] * 4
    assert miss(estimates[-1].spatial, swaying(6)[2]) < 0.002


def test_coasts_then_is_lost_and_finds_an_earlier_place():
    before = [swaying(k) for k in range(0, 30, 2)]
    elsewhere = [swaying(k, seed=1) for k in (0, 2, 28)]
    rgbd, estimates = track([*before, *[(BLACK, None)] * 15, *elsewhere, swaying(2), swaying(4)])
    states = [estimate.state for estimate in estimates[len(before) :]]
    assert states == [State.COASTING] * 15 + [State.LOST] * 3 + [State.TRACKING] * 2
    spreads = [np.trace(estimate.spatial_covariance) for estimate in estimates[14:31]]
    assert spreads == sorted(spreads)
    assert miss(estimates[-1].spatial, swaying(4)[2]) < 0.003
    assert len(rgbd.finish().stamps) == len(before) + 2


def test_stripes_on_a_flat_wall_are_never_tracked():
    v, u = np.indices(BLACK.shape).reshape(2, -1)
    rays = CAMERA.unproject(np.column_stack((u, v)))
    across = ((rays[:, 0] + 0.4 * rays[:, 1]) / rays[:, 2]).reshape(BLACK.shape)
    random, wall = np.random.default_rng(0), np.full(BLACK.shape, 2.0, np.float32)
    images = [128 + 60 * np.sin(60 * across) + random.normal(0, 1, across.shape) for _ in range(3)]
    _, estimates = track([(image.astype(np.uint8), wall) for image in images])
    assert State.TRACKING not in {estimate.state for estimate in estimates[1:]}


def test_refusals(caplog):
    with pytest.raises(InputError, match="--calibration"):
        Rgbd(Context())
    with pytest.raises(InputError, match="40x30, too small"):
        Rgbd(Context(camera=CAMERA.resized(40, 30)))
    with pytest.raises(InputError, match=r"rgbd\.loss"):
        Rgbd(Context({"rgbd.loss": "cauchy"}, CAMERA))
    with pytest.raises(InputError, match="needs images"):
        Rgbd(Context(camera=CAMERA)).update(Step(0))
    with pytest.raises(InputError, match="A depth image is 4x3"):
        track([(BLACK, np.ones((3, 4), np.float32))])
    rgbd, _ = track([(swaying(0)[0], None)])
    assert len(rgbd.finish().stamps) == 0
    assert "never started: 1 images had no depth" in caplog.text


def test_runs_on_a_bag_with_no_options(tmp_path):
    with BagWriter(tmp_path / "bag") as bag:
        for k in range(5):
            image, depth, _ = swaying(2 * k)
            bag.info(10**9 + k * PERIOD, CAMERA, "/camera/rgb/camera_info")
            bag.image(10**9 + k * PERIOD, image, topic="/camera/rgb/image_raw")
            bag.depth(10**9 + k * PERIOD + 4_000_000, cv2.resize(depth, (160, 120)))
    path = run_offline(tmp_path / "bag", {"estimators": "rgbd"}).estimators["rgbd"].trajectory
    assert len(path.stamps) == 5
    assert miss(path.poses[-1], swaying(8)[2]) < 0.003


def test_halves_the_error_of_chained_pnp_on_the_desk(data):
    desk = data / "desk-rgbd"
    result = run_offline(desk, {"estimators": "rgbd", "calibration": str(desk / "camera.yaml")})
    path, reference = result.estimators["rgbd"].trajectory, read_tum(desk / "groundtruth.txt", "")
    published = consistency(result.estimators["rgbd"].estimates, reference, planar=False)
    assert len(path.stamps) == 75
    assert published.honest
    assert published.rms_error < 0.048
    _, rows = associate(path.stamps, reference)
    truth = [se3.inverse(se3.from_row(rows[0])) @ se3.from_row(row) for row in rows]
    turns = [
        se3.log(se3.inverse(se3.from_row(row)) @ pose)[3:]
        for row, pose in zip(path.poses, truth, strict=True)
    ]
    assert np.degrees(np.sqrt(np.mean(np.sum(np.square(turns), axis=1)))) < 2.9
