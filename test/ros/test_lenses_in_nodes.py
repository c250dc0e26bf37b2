"""The nodes behind an outside camera that has no calibration, or a wrong one; and findings."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from std_srvs.srv import Trigger
from support.ros_bench import OutsideCamera, pose_of, stamp_of

from dun_slam.io.formats.lenses import inline_lens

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
