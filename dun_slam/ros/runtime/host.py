"""The loop of a process, which runs one node or several in a single thread."""

import logging
import math
import os
import threading
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING

from dun_slam.pipeline.defaults import LogRelay
from dun_slam.ros.programs import LAUNCHER
from dun_slam.ros.runtime.handover import Handover

if TYPE_CHECKING:
    from dun_slam.ros.runtime.node import BaseNode

_CHECK_PERIOD = 0.08  # seconds between rounds of services and checks
_CHECK_DELAY = 0.04  # seconds that a round may be put off, so as to run just after a frame
_DRAIN = 1.0  # seconds without work, after which the last answers to a recording have gone out


class Host:
    """Each of the `nodes` feeds the next, and the topics that are `handed_over` pass in memory.

    Services and checks run between frames, on a steady clock.
    """

    def __init__(self, handed_over: Iterable[str] = ()) -> None:
        self.nodes: list[BaseNode] = []
        self.handover = Handover(handed_over)
        self.running = True
        self._thread = threading.local()
        LogRelay(self._log, logging.INFO)
        logging.getLogger("dun_slam").setLevel(logging.INFO)

    def enter(self, node: "BaseNode") -> None:
        """From now on, what the library logs in this thread is that node's."""
        self._thread.node = node

    def start(self) -> None:
        """Last node first, so that none misses the start of its input."""
        for node in reversed(self.nodes):
            self.enter(node)
            node.start(node.settings.lifecycle.autostart)

    def run(self) -> None:
        """Work until `running` is cleared, or a recording has ended and been answered."""
        for node in self.nodes:
            node.get_logger().info("Ready.")
        check_at = deadline = busy_at = time.monotonic()
        while self.running:
            self._wait(min(deadline, check_at + _CHECK_DELAY) - time.monotonic())
            deadline = self.step(time.monotonic())
            if (now := time.monotonic()) >= check_at:
                check_at = now + _CHECK_PERIOD
                for node in self.nodes:
                    self.enter(node)
                    node.attend(now)
                if deadline < math.inf or not self.nodes[0].has_ended:
                    busy_at = now
                is_drained = now - busy_at > (_DRAIN if len(self.nodes) > 1 else 0.0)
                self.running &= not is_drained and _has_launcher()

    def step(self, now: float) -> float:
        """Have each node handle what has come. Returns the time by which to call it again."""
        caller, deadline = self._thread.node, math.inf
        for node in self.nodes:
            self._thread.node = node
            deadline = min(deadline, node.step(now))
        self._thread.node = caller
        return deadline

    def stop(self) -> None:
        """First node first, so that nothing is fed to one that is down."""
        for node in self.nodes:
            self.enter(node)
            node.stop()
        for node in self.nodes:
            node.destroy_node()

    def _wait(self, seconds: float) -> None:
        """For the first node that reads anything. The others are fed by it, in this thread."""
        for node in self.nodes:
            if node.wake_on:
                node.topics.wait(node.wake_on, seconds)
                return
        time.sleep(max(seconds, 0.0))

    def _log(self, record: logging.LogRecord) -> None:
        if self.nodes:
            getattr(self._thread, "node", self.nodes[-1]).log(record)


def _has_launcher() -> bool:
    """False once the launch that started this process has ended without it."""
    try:
        os.kill(int(os.environ[LAUNCHER]), 0)
    except ProcessLookupError:
        return False
    except (KeyError, OSError, ValueError):
        pass
    return True
