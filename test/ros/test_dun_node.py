"""dun_node behind an outside publisher of pose changes, and its share of TF."""

import math
import os
import signal

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry, Path
from support.ros_bench import odometry, pose_of, stamp_of, to_time
from visualization_msgs.msg import MarkerArray

from dun_slam.geometry import se2

PERIOD = 100_000_000
SIDE = (1.0, 0.0, math.pi / 2)


class ScanMatcher:
    """Publishes pose changes between numbered keyframes, and nothing else."""

    def __init__(self, bench):
        self.poses = bench.collect(PoseWithCovarianceStamped, "dun/pose")
        self._bench = bench
        self._publisher = bench.advertise(Odometry, "odometry/pose_change", depth=2000)

    def await_reader(self):
        self._bench.ready("dun_node")
        self._bench.wait(self._publisher.get_subscription_count)

    def send(self, frame, base, pose, variance=1e-4):
        names = (f"keyframe_{base * PERIOD}", f"keyframe_{frame * PERIOD}")
        self._publisher.publish(odometry(frame * PERIOD, *names, pose, variance))

    def lose(self, frame):
        stamp = frame * PERIOD
        self._publisher.publish(odometry(stamp, "odom", f"frame_{stamp}", se2.IDENTITY, 9999.0))

    def pose_at(self, frame):
        self._bench.wait(lambda: self.poses and stamp_of(self.poses[-1]) == frame * PERIOD)
        return pose_of(self.poses[-1])


@pytest.mark.parametrize("estimator", ["dun", "naive"])
def test_an_outside_publisher_closes_a_loop_and_its_bad_messages_are_counted(bench, estimator):
    matcher, paths = ScanMatcher(bench), bench.collect(Path, "dun/path")
    bench.start("dun_node", estimator=estimator)
    matcher.await_reader()

    # It was already running, and each side of its square comes out 2 cm too long or short.
    for frame, error in zip(range(11, 14), (0.02, 0.0, -0.02), strict=True):
        matcher.send(frame, frame - 1, (1.0 + error, 0.0, math.pi / 2))
    assert matcher.pose_at(13) == pytest.approx((0.04, 1.0, -math.pi / 2))
    matcher.send(14, 13, (math.nan, 0.0, 0.0))
    matcher.send(14, 13, SIDE, variance=-1.0)
    matcher.send(14, 5, SIDE)
    matcher.send(14, 13, SIDE)
    matcher.send(14, 10, se2.IDENTITY, variance=1e-6)
    matcher.send(15, 14, SIDE)
    x, _, _ = matcher.pose_at(15)
    assert x == pytest.approx(1.0 if estimator == "dun" else 1.04, abs=0.003)

    bench.wait(lambda: paths and stamp_of(paths[-1]) == 15 * PERIOD)
    assert [stamp_of(pose) // PERIOD for pose in paths[-1].poses] == list(range(10, 16))
    bench.wait(lambda: bench.status("dun_node")["pose_changes"] == "9")
    status = bench.status("dun_node")
    assert (status["dropped_invalid"], status["dropped_unknown_base"]) == ("2", "1")
    assert np.isfinite([pose.pose.covariance for pose in matcher.poses]).all()

    # A reader that comes after the last frame is sent it too.
    late = bench.collect(MarkerArray, "dun/covariance")
    assert stamp_of(bench.wait(lambda: late)[0].markers[0]) == 15 * PERIOD


def test_no_pose_change_is_dropped_while_the_node_is_held_up(bench):
    matcher = ScanMatcher(bench)
    node = bench.start("dun_node")
    matcher.await_reader()
    node.process.send_signal(signal.SIGSTOP)
    for frame in range(1, 1001):
        matcher.send(frame, frame - 1, (0.01, 0.0, 0.0))
    node.process.send_signal(signal.SIGCONT)
    bench.wait(lambda: bench.status("dun_node").get("frames") == "1000")
    assert bench.status("dun_node")["keyframes"] == "1001"


def transform(stamp, parent, child, pose):
    message = TransformStamped(child_frame_id=child)
    message.header.stamp, message.header.frame_id = to_time(stamp), parent
    message.transform.translation.x, message.transform.translation.y = map(float, pose[:2])
    message.transform.rotation = odometry(0, "", "", pose).pose.pose.orientation
    return message


def test_map_to_odom_puts_the_robot_where_the_estimator_does(bench, tf_message):
    matcher, heard = ScanMatcher(bench), bench.collect(tf_message, "tf")
    moving = bench.advertise(tf_message, "tf")
    static = bench.advertise(tf_message, "tf_static", latched=True)
    footprint_T_base = (0.2, 0.0, 0.0)
    static.publish(
        tf_message(transforms=[transform(0, "footprint", "base_link", footprint_T_base)])
    )
    node = bench.start("dun_node", transform_tolerance=0.5)
    matcher.await_reader()
    frames, wheels = iter(range(1, 10**6)), {}

    def step(with_wheels=False):
        frame = next(frames)
        if with_wheels:
            wheels[frame] = (3.0, 0.012 * frame, 1.5)
            pose = transform(frame * PERIOD, "odom", "footprint", wheels[frame])
            moving.publish(tf_message(transforms=[pose]))
        matcher.send(frame, frame - 1, (0.01, 0.0, 0.0))

    def corrections():
        return [
            item
            for message in heard
            for item in message.transforms
            if item.child_frame_id == "odom"
        ]

    bench.wait(lambda: "Nobody publishes odom -> base_link" in node.log, step)
    assert not corrections()

    bench.wait(lambda: len(corrections()) >= 5, lambda: step(with_wheels=True))
    correction = corrections()[-1]
    frame, rest = divmod(stamp_of(correction) - 500_000_000, PERIOD)
    map_T_footprint = se2.compose(pose_of(correction.transform), wheels[frame])
    assert (correction.header.frame_id, rest) == ("map", 0)
    assert se2.compose(map_T_footprint, footprint_T_base) == pytest.approx(
        (0.01 * frame, 0, 0), abs=0.003
    )
    assert "Two nodes" not in node.log

    # While the robot is lost, the correction is held and stamped anew, whatever the wheels say.
    frame = next(frames)
    slipped = transform(frame * PERIOD, "odom", "footprint", (9.0, 9.0, 0.0))
    matcher.pose_at(frame - 1)
    moving.publish(tf_message(transforms=[slipped]))
    matcher.lose(frame)
    bench.wait(lambda: stamp_of(corrections()[-1]) == frame * PERIOD + 500_000_000)
    assert corrections()[-1].transform == corrections()[-2].transform

    moving.publish(tf_message(transforms=[transform(0, "map", "odom", se2.IDENTITY)]))
    bench.wait(lambda: "Two nodes publish odom on TF" in node.log)


def test_without_tf2_msgs_it_runs_and_says_so_once(bench, tmp_path):
    (tmp_path / "tf2_msgs.py").write_text("raise ImportError")
    path = os.pathsep.join(filter(None, (str(tmp_path), os.environ.get("PYTHONPATH"))))
    matcher = ScanMatcher(bench)
    node = bench.start("dun_node", environment=os.environ | {"PYTHONPATH": path})
    bench.wait(lambda: f"No pose change on {bench.namespace}/odometry/pose_change" in node.log)
    matcher.await_reader()
    matcher.send(1, 0, SIDE)
    assert matcher.pose_at(1) == pytest.approx(SIDE)
    assert node.log.count("TF is off") == 1


def test_a_long_backlog_gets_every_pose_but_only_its_first_and_last_paths(bench):
    matcher, paths = ScanMatcher(bench), bench.collect(Path, "dun/path")
    soon = "import dun_slam.ros.nodes.estimator as node; node._BEHIND = 1, 0.0"
    node = bench.start("dun_node", preamble=soon)
    matcher.await_reader()
    node.process.send_signal(signal.SIGSTOP)
    for frame in range(1, 26):
        matcher.send(frame, frame - 1, (0.1, 0.0, 0.0))
    node.process.send_signal(signal.SIGCONT)
    assert matcher.pose_at(25) == pytest.approx((2.5, 0.0, 0.0))
    bench.wait(lambda: paths and len(paths[-1].poses) == 26)
    bench.wait(lambda: "dropped_paths" in bench.status("dun_node"))
    assert len({*map(stamp_of, matcher.poses)}) == 25 > len(paths)
