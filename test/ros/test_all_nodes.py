"""Recordings through the nodes, from camera_node to the estimators."""

import signal

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from sensor_msgs.msg import Image, PointCloud2
from support.matches import HEIGHT
from support.ros_bench import OutsideCamera, odometry, pose_of, stamp_of
from visualization_msgs.msg import Marker, MarkerArray

from dun_slam.evaluation.scoring import position_errors
from dun_slam.geometry import se2
from dun_slam.pipeline.offline.run import run_offline
from dun_slam.records import Trajectory

ESTIMATORS = ("dun", "ekf_slam", "monoslam")
NODES = [f"{name}_node" for name in ("odometry", *ESTIMATORS)]
PATIENT = {"image_queue": 1000}  # On a busy machine, frames wait rather than drop.


def play(bench, folder, calibration, *outputs, speed=1.0):
    playback = {"playback__wait_for": ",".join(outputs), "playback__speed": speed}
    return bench.start("camera_node", source=str(folder), calibration=str(calibration), **playback)


def test_a_folder_goes_through_all_three_estimators(bench, drive):
    poses = {name: bench.collect(PoseWithCovarianceStamped, f"{name}/pose") for name in ESTIMATORS}
    paths = {name: bench.collect(Path, f"{name}/path") for name in ESTIMATORS}
    markers = bench.collect(MarkerArray, "ekf_slam/covariance", depth=1)
    odom = bench.collect(Odometry, "odometry/odom")
    clouds = bench.collect(PointCloud2, "odometry/landmarks")
    pictures = [bench.collect(Image, f"{name}/debug_image", 1) for name in ("odometry", "monoslam")]
    grids = bench.collect(OccupancyGrid, "odometry/ceiling", latched=True)
    maps = bench.collect(PointCloud2, "odometry/map_points", latched=True)
    few = {"path_poses": 10, "path_ellipses": 3, "ceiling_period": 0.5}
    nodes = [bench.start(name, ceiling_height=drive.height, **few, **PATIENT) for name in NODES]
    outputs = ["odometry/odom", *(f"{name}/pose" for name in ESTIMATORS)]
    camera = play(bench, drive.folder / "images", drive.folder / "camera.yaml", *outputs)

    stamps = [frame.stamp for frame in drive.frames]
    streams = [*poses.values(), *paths.values(), odom, clouds]
    bench.wait(lambda: all(s and stamp_of(s[-1]) == stamps[-1] for s in streams) and grids)
    bench.wait(lambda: markers and stamp_of(markers[-1].markers[0]) == stamps[-1] and all(pictures))
    assert camera.wait() == 0

    for name in ESTIMATORS:
        assert [stamp_of(pose) for pose in poses[name]] == stamps
        errors = np.subtract([pose_of(pose) for pose in poses[name]], drive.poses)
        assert np.abs(errors).max() < (0.05 if name == "monoslam" else 0.01)
        assert {pose.header.frame_id for pose in poses[name]} == {"map"}
        assert 2 <= len(paths[name][-1].poses) <= 10
        assert pose_of(paths[name][-1].poses[-1]) == pytest.approx(drive.poses[-1], abs=0.05)
    assert [(m.ns, m.type, bool(m.points)) for m in markers[-1].markers] == [
        ("poses", Marker.LINE_LIST, True),
        ("landmarks", Marker.LINE_LIST, True),
    ]
    heights = [point.z for point in markers[-1].markers[1].points]
    assert np.median(heights) == pytest.approx(drive.height, abs=0.05)

    assert (odom[-1].header.frame_id, odom[-1].child_frame_id) == ("odom", "base_link")
    speed = 30 * se2.between(*drive.poses[-2:])[0]
    assert odom[-1].twist.twist.linear.x == pytest.approx(speed, abs=0.1)
    assert 0 < odom[-1].twist.covariance[0] < 1
    assert [field.name for field in clouds[-1].fields][:4] == ["x", "y", "z", "id"]
    assert clouds[-1].width > 3
    assert [shown[-1].encoding for shown in pictures] == ["bgr8", "bgr8"]
    cells = np.array(grids[-1].data)
    assert (grids[-1].header.frame_id, cells.min() >= -1, cells.max() <= 100) == ("map", True, True)
    assert np.ptp(cells[cells >= 0]) > 20
    bench.wait(lambda: maps and maps[-1].width > 100)
    points = np.frombuffer(maps[-1].data, "<f4").reshape(-1, 3)
    assert (maps[-1].header.frame_id, [f.name for f in maps[-1].fields]) == ("map", [*"xyz"])
    assert np.median(points[:, 2]) == pytest.approx(drive.height, abs=0.05)

    bench.wait(lambda: all(bench.status(name).get("frames") == "90" for name in NODES))
    assert all(heard[-1].pose.covariance[0] < 0.01 for heard in poses.values())
    bench.wait(lambda: {bench.status(name)["state"] for name in NODES} == {"lost"})  # It has ended.
    assert "closures_rejected" in bench.status("dun_node")
    signals = (signal.SIGINT, signal.SIGTERM) * 2
    assert [node.stop(number) for node, number in zip(nodes, signals, strict=True)] == [0] * 4
    assert not any("Traceback" in node.log for node in nodes)


def test_the_real_ceiling_closes_its_loop(bench, data):
    """A live path has no tilt to cast matches with, so it is held to the offline run, which has."""
    folder = data / "ceiling-office"
    paths = bench.collect(Path, "dun/path", depth=1)
    bench.start("odometry_node", ceiling_height=HEIGHT, **PATIENT)
    bench.start("dun_node")
    # Nearly every still is a keyframe. At 30 Hz the last would come before the loop is adjusted.
    play(bench, folder, folder / "camera.yaml", "odometry/odom", "dun/pose", speed=0.125)
    bench.wait(lambda: paths and round(stamp_of(paths[-1]) * 30e-9) == 68)

    poses = paths[-1].poses
    rows = se2.to_spatial(np.array([pose_of(pose) for pose in poses]))
    assert len(poses) >= 0.95 * 69
    offline = run_offline(
        folder, {"calibration": str(folder / "camera.yaml"), "ceiling_height": HEIGHT}
    )
    path = Trajectory(np.array([*map(stamp_of, poses)]), rows)
    gaps = position_errors(path, offline.estimators["dun"].trajectory).distances
    assert np.median(gaps) * offline.camera.fx / HEIGHT <= 5.0  # pixels


def test_restarts_and_a_looping_bag(bench, drive):
    poses = {name: bench.collect(PoseWithCovarianceStamped, f"{name}/pose") for name in ESTIMATORS}
    markers = {name: bench.collect(MarkerArray, f"{name}/covariance") for name in ESTIMATORS}
    camera = OutsideCamera(bench, drive.camera)
    small = {"path_ellipses": 1, "ceiling_height": drive.height, **PATIENT}

    def send(frames, *names):
        for frame in frames:
            camera.publish(frame.stamp, frame.image)
        last = frames[-1].stamp
        bench.wait(lambda: all(poses[n] and stamp_of(poses[n][-1]) == last for n in names))

    def clearings(name):
        return sum(array.markers[0].action == Marker.DELETEALL for array in markers[name])

    bench.start("odometry_node", **small)
    dun, *others = [bench.start(f"{name}_node", **small) for name in ESTIMATORS]
    bench.ready(*NODES)
    send(drive.frames[:20], *ESTIMATORS)
    dun.stop(signal.SIGKILL)
    send(drive.frames[20:30], *ESTIMATORS[1:])
    for node in others:
        node.stop(signal.SIGKILL)
    send(drive.frames[30:60])
    bench.wait(lambda: bench.status("odometry_node")["frames"] == "60")

    # All three start again in mid-run: dun from the graph, and the others from dun/pose.
    for name in ESTIMATORS:
        bench.start(f"{name}_node", **small)
    bench.ready(*NODES)
    send(drive.frames[60:70], *ESTIMATORS)
    assert np.hypot(*drive.poses[69][:2]) > 0.5
    for name in ESTIMATORS:
        assert pose_of(poses[name][-1]) == pytest.approx(drive.poses[69], abs=0.05), name
    assert [*map(clearings, ESTIMATORS)] == [0, 0, 0]

    send(drive.frames[:10], *ESTIMATORS)
    bench.wait(lambda: all(map(clearings, ESTIMATORS)))
    bench.ready(*NODES)
    assert [bench.status(name)["restarts"] for name in NODES] == ["1"] * 4
    assert [*map(clearings, ESTIMATORS)] == [1, 1, 1]
    for name in ESTIMATORS:
        assert [*map(stamp_of, poses[name][-10:])] == [frame.stamp for frame in drive.frames[:10]]
        assert pose_of(poses[name][-1]) == pytest.approx(drive.poses[9], abs=0.02), name


def test_an_estimator_takes_time_to_discover_dun_node_before_it_starts_at_the_origin(bench):
    poses = bench.collect(PoseWithCovarianceStamped, "ekf_slam/pose")
    changes = bench.advertise(Odometry, "odometry/pose_change")
    node = bench.start("ekf_slam_node")
    bench.ready("ekf_slam_node")
    assert node.logged_at("Ready.") - node.logged_at("Looking for") > 2.5
    changes.publish(odometry(10**8, "keyframe_0", f"frame_{10**8}", se2.IDENTITY))
    (pose,) = bench.wait(lambda: poses)
    assert (pose_of(pose), pose.pose.covariance[0] < 9999) == (se2.IDENTITY, True)


def test_nobody_starts_from_a_lost_pose(bench, drive):
    """With a saved map the robot starts lost, and is then found far from the origin."""
    names, frames, map_T_start = ESTIMATORS[1:], drive.frames, (3.0, -2.0, 1.0)
    poses = {name: bench.collect(PoseWithCovarianceStamped, f"{name}/pose") for name in names}
    dun = bench.advertise(PoseWithCovarianceStamped, "dun/pose")
    camera = OutsideCamera(bench, drive.camera)
    programs = ["odometry_node", *NODES[2:]]
    for program in programs:
        bench.start(program, ceiling_height=drive.height, **PATIENT)
    bench.ready(*programs)
    bench.wait(lambda: dun.get_subscription_count() == 2)

    def send(index, pose=None, variance=1e-6):
        stamp = frames[index].stamp
        if pose is not None:
            message = odometry(stamp, "map", "", pose, variance)
            dun.publish(PoseWithCovarianceStamped(header=message.header, pose=message.pose))
        camera.publish(stamp, frames[index].image)
        bench.wait(lambda: all(len(heard) > index for heard in poses.values()))

    for index in range(3):
        send(index)
    for index in range(3, 10):
        send(index, se2.IDENTITY, variance=9999.0)
    bench.ready(*programs)
    assert [bench.status(f"{name}_node")["state"] for name in names] == ["lost", "lost"]
    for index in range(10, 30):
        send(index, se2.compose(map_T_start, drive.poses[index]))
    for name, heard in poses.items():
        assert [pose.pose.covariance[0] == 9999 for pose in heard[:12]] == [True] * 10 + [False] * 2
        truth = se2.compose(map_T_start, drive.poses[29])
        assert pose_of(heard[29]) == pytest.approx(truth, abs=0.02), name
