"""What all our nodes share: parameters, topics, warnings and diagnostics."""

import logging
import math
import time
from collections import Counter, deque
from collections.abc import Container, Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.publisher import Publisher

from dun_slam.config.reference import allowed_values
from dun_slam.config.schema import AnyGroup
from dun_slam.config.tree import Settings
from dun_slam.records import NANOSECONDS
from dun_slam.ros.runtime.handover import SharedPublisher
from dun_slam.ros.runtime.host import Host
from dun_slam.ros.runtime.lifecycle import ACTIVE, ManagedNode
from dun_slam.ros.runtime.topics import AnyReader, Topics, profile
from dun_slam.ros.runtime.transport import DISCOVERY, MEGABYTE, roomy_transport

AnyPublisher = Publisher | SharedPublisher

QUIET = 3.0
"""Seconds of silence after which a node says what it is waiting for."""
NO_INPUT = DISCOVERY + 2.0
"""The same for images and pose changes, which a recording holds back during discovery."""

_REPORT = 1.0  # seconds between diagnostics
_REPEAT = 10.0  # seconds before the same kind of warning is logged again
_SHOWN = 3.0  # seconds for which a warning stays in the diagnostics
_SAME_CLOCK = 60.0  # seconds; a longer delay means that the stamps are not of our clock


class BaseNode(ManagedNode):
    """A node that its `host` runs, until that is stopped or the node `has_ended`.

    A subclass lists the readers of its frame path in `wake_on`, and handles them in `work`.
    `counts` and whatever `status` and `findings` return go into the diagnostics.
    """

    def __init__(
        self, name: str, host: Host, memory: int = 4 * MEGABYTE, reads_images: bool = False
    ) -> None:
        with roomy_transport(memory, reads_images):
            super().__init__(name)
        self.created_at = time.monotonic()
        self.host, self.has_ended = host, False
        host.nodes.append(self)
        host.enter(self)
        self._warnings: dict[str, tuple[float, str]] = {}
        self._logged: dict[str, float] = {}
        given: dict[str, Any] = self.get_parameters_by_prefix("")
        self.settings = Settings.parse({name: item.value for name, item in given.items()})
        self._declared: set[str] = set()
        self.frames = self.declare(self.settings.frames)
        self.declare(self.settings.lifecycle)
        self.counts = Counter(frames=0)
        self.topics = Topics(self, host.handover)
        self.wake_on: list[AnyReader] = []
        self._delays: deque[float] = deque(maxlen=1000)
        self._reported, self._fault = (time.monotonic(), 0), ""
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", profile(10))
        self._advertised: list[AnyPublisher] = []

    def declare(self, group: AnyGroup, *only: str, writable: Container[str] = ()) -> AnyGroup:
        """Show a branch of the settings, or `only` some of it, to `ros2 param`. Returns it."""
        values, specs = group.to_parameters(), group.specs()
        for name in [name for name in only or specs if name not in self._declared]:
            spec = specs[name]
            self._declared.add(name)
            if self.has_parameter(name):
                self.undeclare_parameter(name)
            about = ParameterDescriptor(description=spec.help, read_only=name not in writable)
            about.additional_constraints = allowed_values(spec)
            value = list(values[name]) if isinstance(values[name], tuple) else values[name]
            self.declare_parameter(name, value, about, ignore_override=True)
        return group

    def advertise(
        self, kind: Any, topic: str, depth: int = 10, latched: bool = False
    ) -> AnyPublisher:
        """A reliable publisher, which any reader can hear."""
        publisher: AnyPublisher = self.create_publisher(kind, topic, profile(depth, True, latched))
        if local := self.host.handover.topics.get(topic):
            publisher = SharedPublisher(local, publisher, depth if latched else 0)
        self._advertised.append(publisher)
        return publisher

    def withdraw(self, publisher: AnyPublisher) -> None:
        """Undo `advertise`."""
        self._advertised.remove(publisher)
        if isinstance(publisher, SharedPublisher):
            publisher.close()
            publisher = publisher.outside
        self.destroy_publisher(publisher)

    def close_topics(self) -> None:
        """End all that was subscribed to or advertised."""
        self.wake_on = []
        self.topics.unsubscribe()
        while self._advertised:
            self.withdraw(self._advertised[-1])

    def now(self) -> int:
        """The stamp of this moment on the node's clock. Asking rclpy for it is slow."""
        if self.get_parameter("use_sim_time").value:
            return int(self.get_clock().now().nanoseconds)
        return time.time_ns()

    def attend(self, now: float) -> None:
        """Answer services, `check`, and report if that is due. Call it about ten times a second."""
        before = self._fault, self.phase
        self.topics.serve()
        if self.phase == ACTIVE:
            self.check(now)
        self._fault = self.fault() if self.phase == ACTIVE else ""
        if now - self._reported[0] >= _REPORT or (self._fault, self.phase) != before:
            self._report(now)

    def step(self, now: float) -> float:
        """`work` if the node is active. Otherwise what comes is thrown away."""
        self.keep_alive(now)
        if self.phase == ACTIVE:
            return self.work(now)
        for reader in self.wake_on:
            reader.take()
        return math.inf

    def work(self, now: float) -> float:
        """Handle what has come. Returns the time by which to call it again, if nothing comes."""
        return math.inf

    def check(self, now: float) -> None:
        """Do what is due about ten times a second."""

    def status(self) -> Mapping[str, object]:
        """The node's `state`, and other values for the diagnostics."""
        return {}

    def findings(self) -> Mapping[str, str]:
        """The newest message of each code. While there are any, the diagnostics warn."""
        return {}

    def fault(self) -> str:
        """What has stopped its input, if anything has. Meanwhile the diagnostics are at ERROR."""
        return ""

    def answered(self, stamp: int) -> None:
        """Count a frame as done, and note how long that took from its stamp."""
        self.counts["frames"] += 1
        self._delays.append((self.now() - stamp) / NANOSECONDS)

    def warn(self, kind: str, text: str) -> None:
        """Show a warning in the diagnostics for a while, and log it at a limited rate by kind."""
        now = time.monotonic()
        self._warnings[kind] = (now, text)
        if now - self._logged.get(kind, -math.inf) >= _REPEAT:
            self._logged[kind] = now
            self.get_logger().warning(text)

    def drop(self, kind: str, text: str) -> None:
        """Count a message as `dropped_<kind>`, and say why if there is a `text`."""
        self.counts[f"dropped_{kind}"] += 1
        if text:
            self.warn(kind, text)

    def log(self, record: logging.LogRecord) -> None:
        """Send a record of the library's log to the node's."""
        if record.levelno >= logging.WARNING:
            self.warn(str(record.msg), record.getMessage())
        else:
            self.get_logger().info(record.getMessage())

    def _report(self, now: float) -> None:
        then, frames = self._reported
        self._reported = (now, self.counts["frames"])
        delays, self._delays = sorted(self._delays), deque(maxlen=self._delays.maxlen)
        if not self._diagnostics.get_subscription_count():
            return
        rate = (self.counts["frames"] - frames) / (now - then)
        values = {"rate_hz": f"{rate:.1f}", **self.counts}
        if delays and abs(delays[-1]) < _SAME_CLOCK:
            values["latency_median_ms"] = f"{1e3 * delays[len(delays) // 2]:.1f}"
            values["latency_max_ms"] = f"{1e3 * delays[-1]:.1f}"
        is_active = self.phase == ACTIVE
        findings = self.findings() if is_active else {}
        status = {**values, **(self.status() if is_active else {"state": self.phase}), **findings}
        summary = str(status["state"]) + (f"; findings: {', '.join(findings)}" if findings else "")
        warnings = [text for at, text in list(self._warnings.values()) if now - at < _SHOWN]
        is_degraded = warnings or findings or status["state"] in ("lost", "coasting")
        level = DiagnosticStatus.WARN if is_degraded else DiagnosticStatus.OK
        if self._fault:
            level, warnings = DiagnosticStatus.ERROR, [self._fault, *warnings]
        report = DiagnosticArray()
        report.header.stamp = self.get_clock().now().to_msg()
        report.status = [
            DiagnosticStatus(
                level=level,
                name=self.get_fully_qualified_name().lstrip("/"),
                message=" ".join(warnings) or summary,
                hardware_id=self.get_namespace().strip("/") or "dun_slam",
                values=[KeyValue(key=key, value=str(value)) for key, value in status.items()],
            )
        ]
        self._diagnostics.publish(report)
