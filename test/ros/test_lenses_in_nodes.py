"""The nodes behind an outside camera that has no calibration, or a wrong one; and findings."""

from dataclasses import replace
from itertools import count

import cv2
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image
from std_srvs.srv import Trigger
from support.ros_bench import OutsideCamera, camera_info, pose_of, stamp_of

from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import inline_lens, ros_matrices
from dun_slam.ros.wire.messages import write_image

NOTICING = """
from dun_slam.odometry.odometry import Odometry
from dun_slam.records import Finding
track = Odometry.track
def noticing(odometry, frame, wheel=None):
    if odometry.origin[0] and frame.stamp:  # Not while it warms up.
        text = f"At {frame.stamp}."
        odometry.findings[:] = [Finding("lens", 1, text), Finding("mount", 1, text)]
    return track(odometry, frame, wheel)
Odometry.track = noticing
"""


def track(bench, camera, odom, frames):
    for frame in frames:
        camera.publish(frame.stamp, frame.image)
        bench.wait(lambda stamp=frame.stamp: odom and stamp_of(odom[-1]) == stamp)
    return pose_of(odom[-1])


def standing(camera, frame):
    """What to call for each later image of a robot that stands still."""
    stamps, random = count(frame.stamp + 10**8, 10**8), np.random.default_rng(0)
    return lambda: camera.publish(
        next(stamps), frame.image ^ random.integers(0, 2, frame.image.shape, np.uint8)
    )


@pytest.mark.parametrize("with_info", [True, False], ids=["zeros", "no CameraInfo"])
def test_only_what_cannot_learn_the_lens_waits_for_one(bench, drive, with_info):
    odom = bench.collect(Odometry, "odometry/odom")
    poses = bench.collect(PoseWithCovarianceStamped, "monoslam/pose")
    camera = OutsideCamera(bench, None)
    camera.with_info = with_info
    node = bench.start("odometry_node", ceiling_height=drive.height)
    monoslam = bench.start("monoslam_node")
    bench.ready("odometry_node", "monoslam_node")
    camera.await_readers(2)
    track(bench, camera, odom, drive.frames[:10])
    assert node.log.count("no CameraInfo") == (not with_info)

    send = standing(camera, drive.frames[9])
    bench.wait(lambda: "monoslam cannot learn the lens" in monoslam.log, send)
    assert not poses
    camera.camera, camera.with_info = drive.camera, True
    bench.wait(lambda: poses and bench.status("odometry_node").get("restarts") == "1", send)
    assert "The lens has changed" in node.log


def test_rectified_images_follow_p_of_the_camera_info_beside_them(bench, drive):
    raw, odom = drive.camera, bench.collect(Odometry, "odometry/odom")
    flat = Camera(raw.width, raw.height, 0.9 * raw.fx, 0.9 * raw.fy, raw.cx, raw.cy)
    pixels = np.mgrid[: raw.width, : raw.height].T.reshape(-1, 2)
    sources = np.float32(raw.project(flat.unproject(pixels))).reshape(raw.height, raw.width, 2)
    images = bench.advertise(Image, "top/image_rect")
    infos = bench.advertise(CameraInfo, "top/camera_info")
    remap = ("-r", "camera/image_raw:=top/image_rect")
    bench.start("odometry_node", *remap, ceiling_height=drive.height)
    bench.ready("odometry_node")
    bench.wait(lambda: images.get_subscription_count() and infos.get_subscription_count())
    for frame in drive.frames[:40]:
        infos.publish(camera_info(raw, p=ros_matrices(flat)[3]))
        image = cv2.remap(frame.image, sources, None, cv2.INTER_LINEAR)
        images.publish(write_image(frame.stamp, "lens", image))
        bench.wait(lambda stamp=frame.stamp: odom and stamp_of(odom[-1]) == stamp)
    assert pose_of(odom[-1]) == pytest.approx(drive.poses[39], abs=0.01)


def test_an_inline_lens_beats_the_drivers_and_findings_are_diagnostics(bench, drive):
    odom = bench.collect(Odometry, "odometry/odom")
    camera = OutsideCamera(bench, replace(drive.camera, fx=900.0, fy=900.0))
    rig = {"ceiling_height": drive.height, "calibration": inline_lens(drive.camera)}
    node = bench.start("odometry_node", preamble=NOTICING, map_origin=(1.0, 0.0, 0.0), **rig)
    bench.ready("odometry_node")
    assert track(bench, camera, odom, drive.frames[:40]) == pytest.approx(drive.poses[39], abs=0.01)

    summary = "tracking; findings: lens, mount"
    send = standing(camera, drive.frames[39])
    bench.wait(lambda: bench.status("odometry_node")["message"] == summary, send)
    status = bench.status("odometry_node")
    assert (status["level"], status["lens"]) == (DiagnosticStatus.WARN, status["mount"])
    assert int(status["inliers"]) > 10
    assert [node.log.count(f"Finding {code}: At") for code in ("lens", "mount")] == [1, 1]
    assert bench.call(Trigger, "odometry/reset").success
    bench.wait(lambda: "lens" not in bench.status("odometry_node"))
