"""Images stop, and then the odometry node dies."""

import itertools
import signal

import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from support.ros_bench import OutsideCamera, odometry, pose_of, stamp_of

NODES = "odometry_node", "dun_node"


def level(reports, node):
    own = [one for report in reports for one in report.status if one.name.endswith(node)]
    return own[-1].level if own else None


def is_lost(pose):
    return pose.pose.covariance[0] >= 9999


def start(bench, drive, **parameters):
    reports = bench.collect(DiagnosticArray, "diagnostics")
    poses = bench.collect(PoseWithCovarianceStamped, "dun/pose", silence=True)
    camera = OutsideCamera(bench, drive.camera)
    node = bench.start("odometry_node", ceiling_height=drive.height, image_queue=99, **parameters)
    bench.start("dun_node", **parameters)
    bench.ready(*NODES)
    return node, camera, poses, reports


def test_without_wheels_silence_is_lost_and_an_error_until_images_return(bench, drive):
    node, camera, poses, reports = start(bench, drive)
    for first, last in ((0, 29), (30, 59)):
        for frame in drive.frames[first : last + 1]:
            camera.publish(frame.stamp, frame.image)
        at = drive.frames[last].stamp
        (pose,) = bench.wait(lambda at=at: [pose for pose in poses if stamp_of(pose) == at])
        assert (pose_of(pose), is_lost(pose)) == (pytest.approx(drive.poses[last], abs=0.01), False)
        bench.wait(lambda: is_lost(poses[-1]))
        bench.wait(lambda: {level(reports, name) for name in NODES} == {DiagnosticStatus.ERROR})
    bench.ready(*NODES)
    assert [bench.status(name)["frames"] for name in NODES] == ["60", "60"]

    frames = iter(drive.frames[60:] + [None] * 9999)

    def send():
        if frame := next(frames):
            camera.publish(frame.stamp, frame.image)

    bench.wait(lambda: DiagnosticStatus.ERROR not in (level(reports, n) for n in NODES), send)
    node.stop(signal.SIGKILL)
    stopped = "Its input has stopped: check the camera and odometry_node."
    bench.wait(lambda: stopped in bench.status("dun_node")["message"] and is_lost(poses[-1]))
    assert bench.status("dun_node")["level"] == DiagnosticStatus.ERROR


def test_with_wheels_the_pose_coasts_even_when_the_odometry_node_has_died(bench, drive):
    wheels = bench.advertise(Odometry, "wheels")
    node, camera, poses, reports = start(bench, drive, wheel_odometry="wheels")
    bench.wait(lambda: wheels.get_subscription_count() == 2)
    for frame, pose in zip(drive.frames[:30], drive.poses, strict=False):
        wheels.publish(odometry(frame.stamp, "odom", "base_link", pose))
        camera.publish(frame.stamp, frame.image)
    ticks, (x, y, yaw), then = itertools.count(1), drive.poses[29], drive.frames[29].stamp

    def drive_on():  # at 0.5 m/s
        seconds = 0.1 * next(ticks)
        pose = x + 0.5 * seconds, y, yaw
        wheels.publish(odometry(then + seconds * 1e9, "odom", "base_link", pose))

    def check(name):
        count = len(poses)
        bench.wait(lambda: level(reports, name) == DiagnosticStatus.ERROR, drive_on)
        bench.wait(lambda: len(poses) > count + 40 and stamp_of(poses[-1]) > then + 1e9, drive_on)
        expected = x + 0.5 * (stamp_of(poses[-1]) - then) / 1e9, y, yaw
        assert pose_of(poses[-1]) == pytest.approx(expected, abs=0.05)
        assert bench.status("dun_node")["state"] == "coasting"
        return poses[-1].pose.covariance[0]

    before = check("odometry_node")
    node.stop(signal.SIGKILL)
    assert before < check("dun_node") < 9999
