"""When a topic's messages came, for those whose own stamps are of no use."""

import time

from dun_slam.records import NANOSECONDS
from dun_slam.ros.runtime.node import BaseNode


class Arrivals:
    """Puts the middleware's times of sending on the node's clock, which may be simulated."""

    def __init__(self, node: BaseNode) -> None:
        self._clock = node.get_clock()
        self._is_simulated = bool(node.get_parameter("use_sim_time").value)
        self._last = 0, 0

    def at(self, sent: int) -> int:
        """A simulated clock comes in steps, across which the times must still rise."""
        if not (self._is_simulated and (now := self._clock.now().nanoseconds)):
            return sent
        arrival, (sent_before, before) = sent + now - time.time_ns(), self._last
        if abs(arrival - before) < NANOSECONDS:
            arrival = max(arrival, before + (sent - sent_before) // 4)
        self._last = sent, arrival
        return int(arrival)
