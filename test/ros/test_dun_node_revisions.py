"""Revisions from the odometry's publisher to dun_node. The steps are made by hand."""

import signal
from types import SimpleNamespace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2
from support.ros_bench import pose_of, stamp_of

from dun_slam.config.tree import Settings
from dun_slam.geometry import se2
from dun_slam.records import PoseChange, Step
from dun_slam.ros.outputs.odometry import OdometryPublisher
from dun_slam.ros.wire.graph import RETAINED

PERIOD = 100_000_000
ORIGIN = (3.0, -2.0, 1.0)


def relative(base, frame, scale):
    x, y, yaw = se2.exp((0.2 * (frame - base), 0.0, 0.02 * (frame - base)))
    return scale * x, scale * y, yaw


def true(frame, scale):
    return se2.compose(ORIGIN, relative(1, frame, scale))


def measured(frame, scale, revised=()):
    """Odd frames are keyframes, from 1. Each frame is measured against the last two."""
    bases = [base for base in range(frame - 1, max(frame - 5, 0), -1) if base % 2]
    noise = 1e-6 * np.eye(3)
    changes = tuple(PoseChange(b * PERIOD, relative(b, frame, scale), noise) for b in bases)
    return Step(
        frame * PERIOD, frame % 2 == 1, changes, False, se2.IDENTITY, noise, revised=revised
    )


class Tracker:
    """Drives an arc, and tells all its keyframes again whenever its scale changes."""

    def __init__(self, bench, cap=400):
        def advertise(kind, topic, depth, latched=False):
            return bench.advertise(
                kind, topic, min(depth, cap) if latched else depth, latched=latched
            )

        node = SimpleNamespace(
            frames=Settings.parse({}).frames, advertise=advertise, answered=lambda stamp: None
        )
        self._publisher = OdometryPublisher(node, SimpleNamespace(starts=1, origin=ORIGIN), False)
        self._publisher.begin_map(PERIOD, [])
        self.frame, self.scale, self.check = 0, None, self._publisher.check

    def drive(self, frames, scale):
        for _ in range(frames):
            self.frame += 1
            stale = range(1, self.frame, 2) if scale != self.scale else ()
            revised, self.scale = tuple(measured(k, scale) for k in stale), scale
            self._publisher.publish(None, measured(self.frame, scale, revised), "", False)

    def idle(self, frames, keyframe):
        """Frames with no new keyframe, during which the nodes solve their whole graph."""
        for _ in range(frames):
            self.frame += 1
            noise = 1e-6 * np.eye(3)
            change = PoseChange(keyframe * PERIOD, relative(keyframe, self.frame, 1.0), noise)
            step = Step(self.frame * PERIOD, False, (change,), False, se2.IDENTITY, noise)
            self._publisher.publish(None, step, "", False)


class Listener:
    """A dun_node under another name."""

    def __init__(self, bench, name, path_poses=2000):
        self._bench, self.name = bench, name
        self.poses = bench.collect(PoseWithCovarianceStamped, f"{name}/pose")
        self.paths = bench.collect(Path, f"{name}/path", depth=1)
        names = [f"__node:={name}", f"dun/pose:={name}/pose", f"dun/path:={name}/path"]
        arguments = [word for name in names for word in ("-r", name)]
        self.program = bench.start("dun_node", *arguments, publish_tf=False, path_poses=path_poses)
        bench.ready(name)

    def assert_follows(self, tracker):
        """The newest pose and the whole path are as the tracker has them. Returns the frames."""
        for heard in (self.poses, self.paths):
            self._bench.wait(lambda h=heard: h and stamp_of(h[-1]) == tracker.frame * PERIOD)
        poses = [self.poses[-1], *self.paths[-1].poses]
        frames = [stamp_of(pose) // PERIOD for pose in poses]
        expected = [true(frame, tracker.scale) for frame in frames]
        np.testing.assert_allclose([*map(pose_of, poses)], expected, atol=1e-5)
        return frames[1:]


def test_a_running_a_late_and_an_interrupted_node_end_up_alike(bench):
    tracker = Tracker(bench)
    running, interrupted = Listener(bench, "running"), Listener(bench, "interrupted")
    for frames, scale in ((8, 0.25), (1, 0.5), (1, 0.9), (10, 1.0)):
        tracker.drive(frames, scale)
        assert running.assert_follows(tracker) == list(range(1, tracker.frame + 1))
    interrupted.assert_follows(tracker)

    # Over 400 keyframes, while one node hears nothing.
    interrupted.program.process.send_signal(signal.SIGSTOP)
    for lap in range(1, 21):
        tracker.drive(42, 1.0 + 0.001 * lap)
        assert running.assert_follows(tracker) == list(range(1, tracker.frame + 1))
    interrupted.program.process.send_signal(signal.SIGCONT)
    late = Listener(bench, "late")
    keyframes = set(range(1, tracker.frame, 2))
    for node in (late, interrupted):
        bench.wait(lambda n=node: bench.status(n.name).get("keyframes") == str(len(keyframes) + 1))

    tracker.drive(1, 1.1)
    for node in (running, late, interrupted):
        assert keyframes <= set(node.assert_follows(tracker))
        assert pose_of(node.poses[-1]) == pytest.approx(pose_of(running.poses[-1]), abs=1e-6)
    bench.wait(lambda: bench.status("running").get("revisions") == "24")
    assert "rebuilds" not in bench.status("running")

    retained = bench.collect(PointCloud2, "odometry/graph", depth=400, latched=True)
    newest = f"keyframe_{tracker.frame * PERIOD}"
    bench.wait(lambda: any(message.header.frame_id == newest for message in retained))
    assert len(retained) <= RETAINED


@pytest.mark.parametrize(("cap", "keyframes"), [(400, 2000), (1, 100)])
def test_a_late_node_agrees_whatever_history_the_middleware_keeps(bench, cap, keyframes):
    tracker = Tracker(bench, cap)
    running = Listener(bench, "running", path_poses=2)
    for _ in range(keyframes // 50):
        tracker.drive(100, 1.0)
        running.assert_follows(tracker)
    late = Listener(bench, "late", path_poses=2)
    count = str(keyframes + 1)
    bench.wait(lambda: bench.status("late").get("keyframes") == count, tracker.check)
    ratios, last_keyframe = [], tracker.frame - 1
    for _ in range(12):  # Between solves, each node's variance is too large by its own amount.
        tracker.idle(50, last_keyframe)
        for node in (running, late):
            node.assert_follows(tracker)
        ratios.append(late.poses[-1].pose.covariance[0] / running.poses[-1].pose.covariance[0])
        if abs(ratios[-1] - 1.0) < 0.02:
            break
        bench.ready("late")
    assert ratios[-1] == pytest.approx(1.0, abs=0.02), ratios
