"""The running nodes, as the viewer shows them.

The nodes build paths and pictures only for a reader, so there is none until a page is open. What
comes once a frame is then read best-effort and one deep: a node never waits for us or sends again.
"""

import math
import os
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Path
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Image, PointCloud2
from std_srvs.srv import Trigger

from dun_slam.config.estimators import ESTIMATORS
from dun_slam.errors import InputError
from dun_slam.records import Estimate, Pose, State
from dun_slam.ros.programs import cause_of
from dun_slam.ros.runtime.topics import profile
from dun_slam.ros.runtime.transport import DISCOVERY, MEGABYTE, roomy_transport
from dun_slam.ros.wire import viewing
from dun_slam.ros.wire.cdr import Reader
from dun_slam.ros.wire.messages import CLICK, write_pose
from dun_slam.view.content import Content, Report, Robot, Track

_NEWEST = profile(1, reliable=False)
_RETAINED = profile(1, latched=True)  # Only a reliable reader is sent what came before it.
_REPORTS = profile(50, reliable=False)  # Every node of every robot shares the topic.
_CAMERAS = ("odometry/debug_image", "monoslam/debug_image")
_SEARCH = 0.5  # seconds between looks for publishers
_SILENT = 4.0  # seconds without a node's diagnostics
_SAVING = 120.0  # seconds to wait for a map to be saved
_MOST_NODES = 32
_MOST_SPINS = 100


class RunningNodes:
    """A context with a ROS node of its own, in the nodes' `namespace`."""

    def __init__(self, namespace: str = "/", ceiling: bool = False) -> None:
        self._context = Context()
        try:
            rclpy.init(
                args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO
            )
            with roomy_transport(MEGABYTE, reads_images=True):
                self._node = node = rclpy.create_node(
                    f"viewer_{os.getpid()}", namespace=namespace, context=self._context
                )
        except RuntimeError as error:  # rclpy's own types for these are not public.
            raise InputError(
                f"ROS did not start: {cause_of(error)}. Check ROS_DOMAIN_ID and RMW_IMPLEMENTATION."
            ) from error
        self.title = "dun_slam" if namespace == "/" else f"dun_slam {namespace}"
        self.robot: Robot | None = self
        self._namespace, self._has_ceiling = namespace, ceiling
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(node)
        self._hints = node.create_publisher(PoseWithCovarianceStamped, "initialpose", profile(1))
        self._saver = node.create_client(Trigger, "odometry/save_map")
        self._saving: tuple[Any, Future[str], float] | None = None  # request, answer, deadline
        self._subscriptions: dict[str, Any] = {}
        self._heard, self._search_at = 0, 0.0
        self._forget()

    def __enter__(self) -> "RunningNodes":
        return self

    def __exit__(self, *exception: object) -> None:
        self._node.destroy_node()
        self._context.shutdown()

    def read(self, is_watched: bool) -> Content:
        """The newest message of each topic."""
        now = time.monotonic()
        if not is_watched:
            self._forget()
        elif now >= self._search_at:
            self._search_at = now + _SEARCH
            self._subscribe()
        self._spin()
        self._check_saving(now)
        return replace(self._content, reports=self._states(now))

    def save_map(self) -> "Future[str]":
        """A request that is under way serves a second one too."""
        if self._saving is not None:
            return self._saving[1]
        answer: Future[str] = Future()
        if self._saver.service_is_ready():
            request = self._saver.call_async(Trigger.Request())
            self._saving = request, answer, time.monotonic() + _SAVING
        else:
            answer.set_result(f"Not saved: no odometry_node is in the namespace {self._namespace}.")
        return answer

    def give_pose(self, pose: Pose) -> str:
        """Publish it on `initialpose`, in the frame that the nodes draw in."""
        if not self._hints.get_subscription_count():
            return f"Not given: nobody reads {self._hints.topic_name}. Start odometry_node."
        hint = Estimate(self._node.get_clock().now().nanoseconds, State.TRACKING, pose, CLICK)
        self._hints.publish(write_pose(hint, self._map_frame))
        return f"Gave x {pose[0]:.2f} m, y {pose[1]:.2f} m, yaw {math.degrees(pose[2]):.1f}°."

    def _forget(self) -> None:
        while self._subscriptions:
            self._node.destroy_subscription(self._subscriptions.popitem()[1])
        self._content, self._map_frame, self._search_at = Content(), "", 0.0
        self._reports: dict[str, tuple[float, Report]] = {}
        self._unreadable: dict[str, str] = {}
        self._watched_since = time.monotonic()

    def _subscribe(self) -> None:
        """To those of our topics that have a publisher."""
        self._subscribe_if_published(DiagnosticArray, "/diagnostics", self._take_reports, _REPORTS)
        for name in ESTIMATORS:
            self._subscribe_if_published(
                PoseWithCovarianceStamped, f"{name}/pose", partial(self._take_pose, name)
            )
            self._subscribe_if_published(Path, f"{name}/path", partial(self._take_path, name))
        self._subscribe_if_published(
            PointCloud2, "odometry/map_points", self._take_landmarks, _RETAINED
        )
        if self._has_ceiling:
            self._subscribe_if_published(
                OccupancyGrid, "odometry/ceiling", self._take_ceiling, _RETAINED
            )
        camera = next(filter(self._is_published, _CAMERAS), None)
        for topic in _CAMERAS:
            if topic == camera:
                self._subscribe_if_published(Image, topic, self._take_image)
            elif topic in self._subscriptions:
                self._node.destroy_subscription(self._subscriptions.pop(topic))

    def _is_published(self, topic: str) -> bool:
        return bool(self._node.count_publishers(self._node.resolve_topic_name(topic)))

    def _subscribe_if_published(
        self, kind: Any, topic: str, take: Callable[[bytes], None], qos: QoSProfile = _NEWEST
    ) -> None:
        def deliver(data: Any) -> None:
            self._heard += 1
            try:
                take(data)
                self._unreadable.pop(topic, None)
            except InputError as error:
                self._unreadable[topic] = str(error)

        if topic not in self._subscriptions and self._is_published(topic):
            subscription = self._node.create_subscription(kind, topic, deliver, qos, raw=True)
            self._subscriptions[topic] = subscription

    def _spin(self) -> None:
        """Take what waits. The executor also comes back empty-handed between two of its rounds."""
        idle = 0
        for _ in range(_MOST_SPINS):
            heard = self._heard
            self._executor.spin_once(0.0)
            if (idle := idle + 1 if heard == self._heard else 0) > 1:
                return

    def _take_pose(self, name: str, data: bytes) -> None:
        pose, ellipse = viewing.read_position(data)
        self._map_frame = Reader(data).header()[1]
        self._change_track(name, pose=pose, ellipses=ellipse)

    def _take_path(self, name: str, data: bytes) -> None:
        self._change_track(name, path=viewing.read_path(data))

    def _change_track(self, name: str, **changes: Any) -> None:
        tracks = dict(self._content.tracks)
        tracks[name] = replace(tracks.get(name, Track()), **changes)
        ordered = {each: tracks[each] for each in ESTIMATORS if each in tracks}
        self._content = replace(self._content, tracks=ordered)

    def _take_landmarks(self, data: bytes) -> None:
        self._content = replace(self._content, landmarks=viewing.read_landmarks(data))
        self._map_frame = Reader(data).header()[1]

    def _take_ceiling(self, data: bytes) -> None:
        self._content = replace(self._content, ceiling=viewing.read_ceiling(data))

    def _take_image(self, data: bytes) -> None:
        self._content = replace(self._content, camera=viewing.read_picture(data))

    def _take_reports(self, data: bytes) -> None:
        for report in viewing.read_reports(data, self._namespace):
            self._reports.pop(report.name, None)
            self._reports[report.name] = time.monotonic(), report
            if len(self._reports) > _MOST_NODES:
                del self._reports[next(iter(self._reports))]

    def _states(self, now: float) -> tuple[Report, ...]:
        gone = "It has stopped reporting: see its log."
        reports = [
            report if now - at < _SILENT else Report(name, "silent", 2, message=gone)
            for name, (at, report) in sorted(self._reports.items())
        ]
        if not reports and now - self._watched_since < DISCOVERY:
            reports.append(Report("nodes", "looking for them"))
        elif not reports:
            domain = self._context.get_domain_id()
            advice = (
                f"None reports in the namespace {self._namespace} of ROS domain {domain}. "
                "Start them, or check --namespace and ROS_DOMAIN_ID."
            )
            reports.append(Report("nodes", "not found", 1, message=advice))
        reports += [Report(t, "unreadable", 1, message=why) for t, why in self._unreadable.items()]
        return tuple(reports)

    def _check_saving(self, now: float) -> None:
        if self._saving is None:
            return
        request, answer, deadline = self._saving
        if request.done():
            response = request.result()
            answer.set_result(("" if response.success else "Not saved: ") + response.message)
        elif now > deadline or not self._saver.service_is_ready():
            self._saver.remove_pending_request(request)
            answer.set_result("odometry_node did not answer. See its log.")
        if answer.done():
            self._saving = None
