"""odometry_node behind an outside camera that misbehaves."""

import array
import signal
import time
from dataclasses import asdict, replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger
from support.ros_bench import OutsideCamera, odometry, pose_of, stamp_of, to_time

from dun_slam.geometry import se2
from dun_slam.ros.runtime.transport import MEGABYTE, largest_socket_buffer


def track(bench, camera, odom, frames):
    """Send frames one at a time, each once the last has been answered."""
    for frame in frames:
        camera.publish(frame.stamp, frame.image)
        bench.wait(lambda stamp=frame.stamp: odom and stamp_of(odom[-1]) == stamp)
    return pose_of(odom[-1])


def test_a_faulty_camera_never_ends_the_node(bench, drive):
    odom, frames = bench.collect(Odometry, "odometry/odom"), drive.frames
    node = bench.start("odometry_node", ceiling_height=drive.height, use_sim_time=True)
    bench.wait(lambda: f"No image on {bench.namespace}/camera/image_raw. Nothing pub" in node.log)

    camera = OutsideCamera(bench, SimpleNamespace(**asdict(drive.camera) | {"fx": 0.0}))
    bench.ready("odometry_node")
    camera.await_readers()
    camera.publish(frames[0].stamp, frames[0].image)
    bench.wait(lambda: "the camera is uncalibrated" in node.log)
    assert not odom
    camera.camera = drive.camera
    track(bench, camera, odom, frames[1:10])

    image = frames[10].image
    camera.publish(frames[9].stamp, image)
    camera.publish(frames[9].stamp + 10**13, image)
    camera.publish(frames[10].stamp, image, data=array.array("B", bytes(100)))
    camera.publish(frames[11].stamp, image, encoding="32FC7")
    camera.publish(frames[12].stamp, image[:, :300])
    halved = [replace(f, image=cv2.resize(f.image, None, fx=0.5, fy=0.5)) for f in frames[13:20]]
    track(bench, camera, odom, halved)
    assert track(bench, camera, odom, frames[20:30]) == pytest.approx(drive.poses[29], abs=0.01)
    assert [*map(stamp_of, odom)] == [frame.stamp for frame in frames[:10] + frames[13:30]]
    bench.wait(lambda: bench.status("odometry_node")["frames"] == "27")
    status = bench.status("odometry_node")
    assert (status["dropped_stamp"], status["dropped_unreadable"]) == ("2", "3")
    assert "restarts" not in status

    # While it is held up, only the newest ten images are kept.
    node.process.send_signal(signal.SIGSTOP)
    for frame in frames[30:45]:
        camera.publish(frame.stamp, frame.image[::4, ::4])
    node.process.send_signal(signal.SIGCONT)
    bench.wait(lambda: stamp_of(odom[-1]) == frames[44].stamp)
    bench.ready("odometry_node")
    assert int(bench.status("odometry_node")["dropped_slow"]) == 42 - len(odom)

    # All that was done with use_sim_time and no /clock. With one, the diagnostics follow it.
    clock, reports = bench.advertise(Clock, "clock"), bench.collect(DiagnosticArray, "diagnostics")
    tick = Clock(clock=to_time(7))
    bench.wait(lambda: reports and stamp_of(reports[-1]) == 7, lambda: clock.publish(tick))
    about = bench.call(DescribeParameters, "odometry_node/describe_parameters", names=["mount"])
    assert "roll,pitch,yaw" in about.descriptors[0].description


@pytest.mark.parametrize("reliable", [True, False], ids=["reliable", "best-effort"])
def test_a_full_hd_camera(bench, drive, reliable):
    if not reliable and largest_socket_buffer() < 2 * MEGABYTE:
        pytest.skip("net.core.rmem_max is too small for best-effort images of this size")
    odom, frames = bench.collect(Odometry, "odometry/odom"), iter(drive.frames)
    wide = replace(drive.camera, height=360, cy=drive.camera.cy - 60).resized(1920, 1080)
    camera = OutsideCamera(bench, wide, reliable=reliable)
    bench.start("odometry_node", ceiling_height=drive.height)
    bench.ready("odometry_node")
    camera.await_readers()

    def send():
        if frame := next(frames, None):
            camera.publish(frame.stamp, cv2.resize(frame.image[60:420], (1920, 1080)))

    bench.wait(lambda: len(odom) >= 20, send)
    first, last = (round(stamp_of(message) * 30e-9) for message in (odom[0], odom[-1]))
    truth = se2.between(drive.poses[first], drive.poses[last])
    assert pose_of(odom[-1]) == pytest.approx(truth, abs=0.01)


def test_pause_resume_and_reset(bench, drive):
    odom, frames = bench.collect(Odometry, "odometry/odom"), drive.frames
    poses = bench.collect(PoseWithCovarianceStamped, "dun/pose")
    camera = OutsideCamera(bench, drive.camera)
    bench.start("odometry_node", ceiling_height=drive.height)
    bench.start("dun_node")
    bench.ready("odometry_node", "dun_node")
    track(bench, camera, odom, frames[:40])

    assert bench.call(Trigger, "odometry/pause").success
    camera.publish(frames[40].stamp, frames[40].image)
    bench.ready("odometry_node")
    assert (bench.status("odometry_node")["state"], len(odom)) == ("paused", 40)
    assert bench.call(Trigger, "odometry/resume").success
    track(bench, camera, odom, frames[41:50])

    assert bench.call(Trigger, "odometry/reset").success
    # The map starts again, but the odom pose never jumps.
    assert track(bench, camera, odom, frames[50:60]) == pytest.approx(drive.poses[59], abs=0.05)
    bench.wait(lambda: stamp_of(poses[-1]) == frames[59].stamp)
    assert pose_of(poses[-1]) == pytest.approx(se2.between(*drive.poses[50:60:9]), abs=0.01)


def test_wheels_carry_the_pose_and_tf_gives_the_mount(bench, drive, tf_message):
    odom, heard = bench.collect(Odometry, "odometry/odom"), bench.collect(tf_message, "tf")
    changes = bench.collect(Odometry, "odometry/pose_change")
    wheels = bench.advertise(Odometry, "wheels", reliable=False)
    mount = TransformStamped(child_frame_id="lens")
    mount.header.frame_id = "base_link"
    mount.transform.rotation.z, mount.transform.rotation.w = 1.0, 0.0
    bench.advertise(tf_message, "tf_static", latched=True).publish(tf_message(transforms=[mount]))
    camera = OutsideCamera(bench, drive.camera)
    links = {"wheel_odometry": "wheels", "mount_from_tf": True, "publish_odom_tf": True}
    node = bench.start("odometry_node", ceiling_height=drive.height, **links)
    bench.ready("odometry_node")
    bench.wait(wheels.get_subscription_count)

    # With the camera turned by 180 degrees, the same images mean driving backwards.
    truth = [(-x, -y, yaw) for x, y, yaw in drive.poses]
    for frame, pose in zip(drive.frames[:60], truth, strict=False):
        wheels.publish(odometry(frame.stamp, "odom", "base_link", se2.compose((5, 5, 1), pose)))
    bench.wait(lambda: bench.status("odometry_node").get("wheel_poses") == "60")
    assert track(bench, camera, odom, drive.frames[:40]) == pytest.approx(truth[39], abs=0.01)
    dark = [replace(frame, image=np.zeros_like(frame.image)) for frame in drive.frames[40:60]]
    assert track(bench, camera, odom, dark) == pytest.approx(truth[59], abs=0.01)
    assert odom[40].pose.covariance[0] < odom[59].pose.covariance[0] < 1.0

    bench.wait(lambda: len(heard) == 60 and stamp_of(changes[-1]) == dark[-1].stamp)
    (last,) = heard[-1].transforms
    assert (last.header.frame_id, last.child_frame_id) == ("odom", "base_link")
    assert pose_of(last.transform) == pytest.approx(pose_of(odom[-1]))
    assert [m.header.frame_id for m in changes if stamp_of(m) == dark[-1].stamp] == ["odom"]
    rival = bench.advertise(tf_message, "tf")
    bench.wait(lambda: "Two nodes publish base_link" in node.log, lambda: rival.publish(heard[0]))


def test_images_with_no_stamps_get_their_times_of_arrival(bench, drive):
    odom, camera = bench.collect(Odometry, "odometry/odom"), OutsideCamera(bench, drive.camera)
    node = bench.start("odometry_node", ceiling_height=drive.height, image_queue=100)
    bench.ready("odometry_node")
    camera.await_readers()
    spans = []
    for frame in drive.frames[:20]:
        before = time.time_ns()
        camera.publish(0, frame.image)
        spans.append(range(before, time.time_ns()))
        time.sleep(1 / 30)
    (last,) = bench.wait(lambda: [message for message in odom if stamp_of(message) in spans[-1]])
    assert all(any(stamp_of(message) in span for message in odom) for span in spans)
    assert pose_of(last) == pytest.approx(drive.poses[19], abs=0.01)
    assert "stamps are zero" in node.log


def test_wheels_that_are_only_on_tf(bench, drive, tf_message):
    settings = {"ceiling_height": drive.height, "wheel_odometry": "/tf"}
    circular = bench.start("odometry_node", publish_odom_tf=True, **settings)
    assert circular.wait() == 2
    assert "publish_odom_tf is true" in circular.log
    odom, camera = bench.collect(Odometry, "odometry/odom"), OutsideCamera(bench, drive.camera)
    tf = bench.advertise(tf_message, "tf")
    bench.start("odometry_node", **settings)
    bench.ready("odometry_node")
    bench.wait(tf.get_subscription_count)
    for frame, (x, y, yaw) in zip(drive.frames[:50], drive.poses, strict=False):
        link = TransformStamped(child_frame_id="base_link")
        link.header.stamp, link.header.frame_id = to_time(frame.stamp), "odom"
        link.transform.translation.x, link.transform.translation.y = x, y
        link.transform.rotation.z, link.transform.rotation.w = np.sin(yaw / 2), np.cos(yaw / 2)
        tf.publish(tf_message(transforms=[link]))
    bench.wait(lambda: bench.status("odometry_node").get("wheel_poses") == "50")
    track(bench, camera, odom, drive.frames[:30])
    dark = [replace(frame, image=np.zeros_like(frame.image)) for frame in drive.frames[30:50]]
    assert track(bench, camera, odom, dark) == pytest.approx(drive.poses[49], abs=0.01)
