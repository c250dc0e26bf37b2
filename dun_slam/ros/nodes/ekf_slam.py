"""`ekf_slam_node`: pose changes and ceiling landmarks in, a path and a map out."""

import time
from dataclasses import replace

from sensor_msgs.msg import PointCloud2

from dun_slam.config.context import Context
from dun_slam.estimators.ekf_slam import EkfSlam
from dun_slam.pipeline.runner import EstimatorRunner
from dun_slam.records import Sightings, Step
from dun_slam.ros.inputs.stamped import StampedTopic
from dun_slam.ros.inputs.start_pose import StartPose
from dun_slam.ros.inputs.steps import StepSource
from dun_slam.ros.nodes.estimator import EstimatorNode
from dun_slam.ros.runtime.host import Host
from dun_slam.ros.wire.assembler import NewMap, Revised
from dun_slam.ros.wire.steps import CHANGES_DEPTH, read_landmarks

_CLOUD_WAIT = 0.02  # seconds; a frame's landmarks are sent before it, but on another topic


class EkfSlamNode(EstimatorNode):
    """Runs EKF-SLAM, from `dun/pose` if there is one."""

    def __init__(self, host: Host) -> None:
        super().__init__("ekf_slam", host)
        self.declare(self.settings.rig)
        self.declare(self.settings.ekf_slam)

    def configure(self) -> None:
        EkfSlam.warm_up()

    def open_inputs(self) -> None:
        self._start_pose = StartPose(self)
        self._start()
        topic = "odometry/landmarks"
        self._clouds = StampedTopic(self, PointCloud2, topic, CHANGES_DEPTH, read_landmarks)
        self._missed_at = time.monotonic()
        self.source = self._steps = StepSource(self, replays=False)

    def work(self, now: float) -> float:
        for event in self._steps.take(now):
            if isinstance(event, NewMap):
                self.end_map()
                self._start()
            elif isinstance(event, Revised):
                self.revise(event.steps)
            elif isinstance(event, Step):
                self.answer(replace(event, sightings=self._sightings_at(event.stamp)), now)
        return self._steps.deadline

    def _start(self) -> None:
        context = Context.of(self.settings, live=True)
        self.runner = EstimatorRunner(EkfSlam, context, self._start_pose.at)

    def _sightings_at(self, stamp: int) -> Sightings | None:
        """A frame's landmarks. They are awaited only if any have come since the last miss."""
        self._clouds.listen()
        wait = _CLOUD_WAIT if self._clouds.heard_at > self._missed_at else 0.0
        if (sightings := self._clouds.pop(stamp, time.monotonic() + wait)) is None:
            self._missed_at = time.monotonic()
            self.counts["frames_without_landmarks"] += 1
        return sightings
