"""Topics between the nodes of one process, whose messages pass in memory and not through DDS.

They are the same bytes, so a node works alike wherever its input comes from.
"""

import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence, Sized
from typing import Any


class Handover:
    """The `topics` that pass in memory, by their names before any remapping."""

    def __init__(self, topics: Iterable[str]) -> None:
        self._arrived = threading.Event()
        self.topics = {name: LocalTopic(self._arrived) for name in topics}

    def wait(self, queues: Sequence[Sized], seconds: float) -> None:
        """Return when one of the readers' queues has a message, or after this long."""
        self._arrived.clear()
        if not any(queues):
            self._arrived.wait(seconds)


class LocalTopic:
    """One publisher, which may be in a thread of its own, and its `readers`."""

    def __init__(self, arrived: threading.Event) -> None:
        self.readers: tuple[LocalReader, ...] = ()
        self.publisher: SharedPublisher | None = None
        self.arrived = arrived


class SharedPublisher:
    """Hands each message to the readers in this process, and to DDS if anybody reads it there.

    The last `retained` messages are kept for readers that come later, on both sides.
    """

    def __init__(self, topic: LocalTopic, outside: Any, retained: int) -> None:
        self.outside, self.topic_name = outside, outside.topic_name
        self.retained: deque[tuple[int, bytes]] = deque(maxlen=retained)
        self._topic, topic.publisher = topic, self

    def publish(self, data: bytes) -> None:
        """One serialised message."""
        message = time.time_ns(), data
        self.retained.append(message)
        if self.retained or self.outside.get_subscription_count():
            self.outside.publish(data)
        for reader in self._topic.readers:
            reader.put(message)
        self._topic.arrived.set()

    def get_subscription_count(self) -> int:
        """Of both kinds."""
        return len(self._topic.readers) + int(self.outside.get_subscription_count())

    def wait_for_all_acked(self, timeout: Any) -> None:
        """Until the readers outside have every message."""
        self.outside.wait_for_all_acked(timeout)

    def close(self) -> None:
        """Its node destroys the `outside` one."""
        self._topic.publisher = None


class LocalReader:
    """A `TopicReader` in memory. `missed` counts the messages that its `depth` had no room for."""

    reliable = True

    def __init__(self, local: LocalTopic, topic: str, depth: int) -> None:
        self.topic, self.missed, self._local = topic, 0, local
        self.queue = deque(local.publisher.retained if local.publisher else (), depth)
        local.readers += (self,)

    def put(self, message: tuple[int, bytes]) -> None:
        """From the publisher's thread."""
        self.missed += len(self.queue) == self.queue.maxlen
        self.queue.append(message)

    def take(self) -> list[tuple[int, bytes]]:
        """Every message that waits, each after the time at which it was sent."""
        return [self.queue.popleft() for _ in range(len(self.queue))]

    def publishers(self) -> list[Any]:
        """The one in this process, while its node is configured."""
        return [self._local.publisher] if self._local.publisher else []

    def match_publishers(self, may_latch: bool = False) -> None:
        """Nothing is lost in memory, so there is no quality of service to match."""

    def close(self) -> None:
        """Unsubscribe."""
        self._local.readers = tuple(each for each in self._local.readers if each is not self)
