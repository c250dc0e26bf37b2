"""What every estimator's node does: a pose, a path, ellipses and map -> odom, once a frame."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path
from visualization_msgs.msg import MarkerArray

from dun_slam.estimators.base import Estimator
from dun_slam.pipeline.runner import EstimatorRunner
from dun_slam.pipeline.silence import NO_IMAGES
from dun_slam.records import Estimate, State, Step, Trajectory, is_stored
from dun_slam.ros.inputs.watchdog import InputWatchdog
from dun_slam.ros.runtime.host import Host
from dun_slam.ros.runtime.node import BaseNode
from dun_slam.ros.runtime.tf import MapCorrection, can_publish_tf
from dun_slam.ros.wire.markers import Layer, outlines, write_clearing, write_markers
from dun_slam.ros.wire.messages import UNKNOWN_VARIANCE, write_path, write_pose
from dun_slam.ros.wire.steps import UNKNOWN

if TYPE_CHECKING:
    from dun_slam.ros.inputs.images import ImageSource
    from dun_slam.ros.inputs.steps import StepSource

_COLOURS = {"dun": (0.0, 0.45, 0.9), "ekf_slam": (0.9, 0.45, 0.0), "monoslam": (0.0, 0.65, 0.4)}
"""The same as the paths' in rviz/dun_slam.rviz."""
_IDLE = 0.5  # seconds without a frame, after which a new reader is sent the last one
_BEHIND = 300, 1.0
"""Frames and seconds of one backlog, after which the rest of it gets only poses."""
_NO_PATH = Trajectory(np.empty(0, np.int64), np.empty((0, 7)))


class EstimatorNode(BaseNode):
    """Publishes under `family`. Each activation is a late start, as after the node was killed.

    A subclass warms up in `configure`, and opens its `source` in `open_inputs`.
    """

    def __init__(self, family: str, host: Host, reads_images: bool = False) -> None:
        super().__init__(f"{family}_node", host, reads_images=reads_images)
        self.settings = self.settings.with_defaults({"publish_tf": family == "dun"})
        self.source: ImageSource | StepSource
        self.runner: EstimatorRunner | None = None
        self._family = family
        self._outputs = self.declare(self.settings.outputs)

    @property
    def estimator(self) -> Estimator | None:
        """The estimator, once it has started."""
        return self.runner.estimator if self.runner and self.runner.has_started else None

    def open_inputs(self) -> None:
        """Make the estimator, and subscribe to what it reads."""
        raise NotImplementedError

    def activate(self) -> None:
        """In this order, no input is missed once the outputs have appeared."""
        self.close_topics()  # of a try that failed
        self._last: Estimate | None = None
        self._drawn: Estimate | None = None  # the last that the path and the markers are for
        self._has_images, self._shown_at = True, -math.inf
        self._backlog = 0  # the frames so far that were taken together, at `_shown_at`
        self._watchdog = InputWatchdog(self)
        self.open_inputs()
        self.wake_on = [self.source.reader]
        self._correction: MapCorrection | None = None
        if self._outputs.publish_tf and can_publish_tf():
            self._correction = MapCorrection(self, self._outputs.transform_tolerance)
        self._path = _LazyPublisher(self, Path, f"{self._family}/path", self._write_path)
        self._markers = _LazyPublisher(
            self, MarkerArray, f"{self._family}/covariance", self._write_markers
        )
        write = partial(write_pose, frame=self.frames.map_frame)
        self._pose = _LazyPublisher(self, PoseWithCovarianceStamped, f"{self._family}/pose", write)

    def deactivate(self) -> None:
        self.runner = None
        self.close_topics()

    def answer(self, step: Step, now: float) -> None:
        """Take in a frame, and publish what follows from it."""
        estimate = self._last = self._update(step)
        self._pose.publish(estimate)
        self._has_images = not step.silent
        if self._has_images:
            self.answered(step.stamp)
        if self._correction is not None:
            self._correction.update(estimate, step.odom_T_base, now)
        if self._has_images or estimate.state is not State.LOST:
            self._backlog = self._backlog + 1 if now == self._shown_at else 1
            self._drawn, self._shown_at = estimate, now
            if self._backlog <= _BEHIND[0] or time.monotonic() - now < _BEHIND[1]:
                self._path.publish(estimate)
                self._markers.publish(estimate)
            else:  # Drawing costs more than estimating, and `check` shows where this ends.
                self.counts["dropped_paths"] += 1
                self._path.readers = self._markers.readers = 0
        self._watchdog.heard(estimate)

    def catch_up(self, steps: list[Step], now: float) -> None:
        """Take in frames of the past. The result is published if no new frame comes to do so."""
        newest = [self._update(step) for step in steps][-1]
        if not is_stored(newest.stamp):
            if self._last is None or newest.stamp >= self._last.stamp:
                self._last, self._pose.readers = newest, 0
            if self._drawn is None or newest.stamp >= self._drawn.stamp:
                self._drawn = newest
        self._path.readers = self._markers.readers = 0
        self._shown_at = now

    def revise(self, keyframes: list[Step]) -> None:
        """Take in new changes of known keyframes. The next frame shows the result."""
        if self.estimator is not None:
            self.estimator.learn(keyframes)
        self._path.readers = self._markers.readers = 0  # Without a frame, `check` shows it.

    def end_map(self) -> None:
        """Let go of the estimator, and clear what it drew."""
        stamp = self._last.stamp if self._last else 0
        self.runner = self._last = self._drawn = None
        self._watchdog.forget()
        self.counts["restarts"] += 1
        if self._correction is not None:
            self._correction.clear()
        self._markers.publisher.publish(write_clearing(stamp, self.frames.map_frame))
        self._path.publisher.publish(write_path(stamp, self.frames.map_frame, _NO_PATH))

    def check(self, now: float) -> None:
        self.source.check(now)
        if self._correction is not None:
            self._correction.check()
        if (estimate := self._watchdog.estimate(now)) is not None:
            self._last = estimate
            self._pose.publish(estimate)
            if self._correction is not None:
                self._correction.update(estimate, None, now)
        if self._last is not None and now - self._shown_at > _IDLE:
            if not self._pose.readers:  # A second copy would look like a second frame.
                self._pose.publish(self._last)
            if self._drawn is not None:
                self._path.repeat_for_new_readers(self._drawn)
                self._markers.repeat_for_new_readers(self._drawn)

    def status(self) -> Mapping[str, object]:
        if self._last is None:
            return {"state": "waiting"}
        counts = self.estimator.counts() if self.estimator else {}
        return {"state": self._last.state.value, **counts}

    def fault(self) -> str:
        return self._watchdog.fault or ("" if self._has_images else NO_IMAGES)

    def _update(self, step: Step) -> Estimate:
        """On the wire, a lost estimate is known by its variances."""
        assert self.runner is not None
        diverged = self.runner.diverged
        estimate = self.runner.update(step)
        if self.runner.diverged > diverged:
            self.drop("not_finite", "The estimate is not finite, and is reported as lost.")
        if estimate.state is State.LOST:
            unknown = UNKNOWN_VARIANCE * np.eye(6)
            estimate = replace(estimate, covariance=UNKNOWN, spatial_covariance=unknown)
        return estimate

    def _write_path(self, estimate: Estimate) -> bytes:
        path = self.estimator.path(self._outputs.path_poses) if self.estimator else _NO_PATH
        return write_path(estimate.stamp, self.frames.map_frame, path)

    def _write_markers(self, estimate: Estimate) -> bytes:
        if self.estimator is None:
            return write_markers(estimate.stamp, self.frames.map_frame, [])
        red, green, blue = _COLOURS[self._family]
        scale = self._outputs.ellipse_scale
        poses = outlines(self.estimator.pose_ellipses(self._outputs.path_ellipses), scale)
        layers = [Layer("poses", (red, green, blue), poses)]
        if self.estimator.reads != "changes":
            landmarks = outlines(self.estimator.landmarks(), scale)
            layers.append(Layer("landmarks", (0.7 * red, 0.7 * green, 0.7 * blue), landmarks))
        return write_markers(estimate.stamp, self.frames.map_frame, layers)


class _LazyPublisher:
    """A topic whose messages are only made if somebody reads. `readers` got the last one."""

    def __init__(
        self, node: BaseNode, kind: Any, topic: str, write: Callable[[Estimate], bytes]
    ) -> None:
        self.publisher = node.advertise(kind, topic, 30)
        self.readers = 0
        self._write = write

    def publish(self, estimate: Estimate) -> None:
        """Publish for a frame."""
        self.readers = self.publisher.get_subscription_count()
        if self.readers:
            self.publisher.publish(self._write(estimate))

    def repeat_for_new_readers(self, estimate: Estimate) -> None:
        """Publish again if a reader has come since."""
        self.readers = min(self.readers, count := self.publisher.get_subscription_count())
        if count > self.readers:
            self.publish(estimate)
