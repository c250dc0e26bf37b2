"""The odometry's topics, as the steps of an estimator or only as the news of another map."""

import time
from collections.abc import Iterator

from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2

from dun_slam.ros.runtime.node import NO_INPUT, BaseNode
from dun_slam.ros.wire.assembler import Event, NewMap, StepAssembler
from dun_slam.ros.wire.graph import QUEUED, read_map_start
from dun_slam.ros.wire.steps import CHANGES_DEPTH


class StepSource:
    """Reads `odometry/pose_change` and `odometry/graph`. See `StepAssembler` for `replays`."""

    def __init__(self, node: BaseNode, replays: bool) -> None:
        self._node, frames = node, node.frames
        self._assembler = StepAssembler(frames.odom_frame, replays, node.drop, frames.map_frame)
        self._graph = node.topics.subscribe(PointCloud2, "odometry/graph", QUEUED, latched=True)
        self.reader = node.topics.subscribe(Odometry, "odometry/pose_change", CHANGES_DEPTH)
        self._heard_at = time.monotonic()
        node.counts["pose_changes"] = 0

    @property
    def deadline(self) -> float:
        """When `take` must be called again, even if nothing has come."""
        return self._assembler.deadline

    def take(self, now: float) -> Iterator[Event]:
        """What the estimator must do next."""
        graph: list[tuple[int, bytes]] = []
        changes = self.reader.take()
        # A revision goes out just before its frame, and a keyframe just after.
        while more := self._graph.take():
            graph, changes = graph + more, changes + self.reader.take()
        if changes:
            self._heard_at = now
            self._node.counts["pose_changes"] += len(changes)
        for event in self._assembler.assemble(graph, changes, now, self._has_graph):
            if isinstance(event, NewMap):
                text = "The odometry was reset, or time has gone back: starting afresh."
                self._node.get_logger().warning(text)
            yield event

    def check(self, now: float) -> None:
        """Match the publisher's reliability, and say what is missing."""
        self._node.counts["missed"] = self.reader.missed
        if now - self._heard_at > 0.5:
            self.reader.match_publishers()
        if now - self._heard_at > NO_INPUT:
            cause = "Nothing publishes it: start odometry_node in this namespace and ROS_DOMAIN_ID."
            if self.reader.publishers():
                cause = "Its publisher is there, but is paused or gets no images: see its log."
            self._node.warn("silence", f"No pose change on {self.reader.topic}. {cause}")

    def _has_graph(self) -> bool:
        return bool(self._graph.publishers())


class NewMaps:
    """Hears on `odometry/graph` when the odometry is reset, loads a map or is started again."""

    def __init__(self, node: BaseNode) -> None:
        self._graph = node.topics.subscribe(PointCloud2, "odometry/graph", QUEUED, True)
        self._start = self._announced = 0

    def take(self, stamp: int) -> int:
        """The first stamp of a newly announced map that this frame belongs to; otherwise 0."""
        for _, data in self._graph.take():
            if (start := read_map_start(data)) not in (0, self._announced):  # Snapshots repeat it.
                self._start = self._announced = start
        if stamp < self._start:
            return 0
        start, self._start = self._start, 0
        return start
