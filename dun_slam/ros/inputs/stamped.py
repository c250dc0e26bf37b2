"""A topic whose messages are looked up by the stamp of a frame that came on another."""

import math
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from dun_slam.errors import InputError
from dun_slam.ros.runtime.node import BaseNode

Content = TypeVar("Content")


class StampedTopic(Generic[Content]):
    """Keeps the last `depth` messages, as `read` gives them: a stamp, and its content.

    `newest` is the stamp of the last message, and `heard_at` the time at which it came.
    """

    def __init__(
        self,
        node: BaseNode,
        kind: Any,
        topic: str,
        depth: int,
        read: Callable[[bytes], tuple[int, Content]],
    ) -> None:
        self._node, self._depth, self._read = node, depth, read
        self.reader = node.topics.subscribe(kind, topic, depth)
        self.newest = self.heard_at = -math.inf
        self._messages: dict[int, Content] = {}  # in the order of arrival

    def listen(self) -> None:
        """Take in what has come."""
        for _, data in self.reader.take():
            try:
                stamp, content = self._read(data)
            except InputError as error:
                name = self.reader.topic.rpartition("/")[2]
                self._node.drop(name, f"Dropped a message of {self.reader.topic}. {error}")
                continue
            self.newest, self.heard_at = stamp, time.monotonic()
            self._messages.pop(stamp, None)
            self._messages[stamp] = content
            if len(self._messages) > self._depth:
                del self._messages[next(iter(self._messages))]

    def pop(self, stamp: int, deadline: float, until_newer: bool = False) -> Content | None:
        """The message of this stamp, awaited to the deadline. Those before it are discarded."""
        while stamp not in self._messages:
            if (left := deadline - time.monotonic()) <= 0 or (until_newer and self.newest > stamp):
                return None
            self._node.topics.wait([self.reader], left)
            self.listen()
        while (oldest := next(iter(self._messages))) != stamp:
            del self._messages[oldest]
        return self._messages.pop(stamp)

    def clear(self) -> None:
        """Discard every message."""
        self._messages.clear()
