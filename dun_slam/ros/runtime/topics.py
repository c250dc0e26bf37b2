"""Subscriptions that a node empties when it chooses to, and that carry messages as bytes.

rclpy's executor rebuilds its wait set and runs a coroutine for every message, which costs more than
an estimator's update: `python -m benchmarks.topics` measures it. So messages are taken through
rclpy's private handles where `has_fast_path` finds those to work, and otherwise by the executor.
"""

import logging
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from rcl_interfaces.msg import Log
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks  # type: ignore[no-redef,unused-ignore]

from dun_slam.records import NANOSECONDS
from dun_slam.ros.runtime.handover import Handover, LocalReader

log = logging.getLogger(__name__)

_EVENT_PERIOD = 1.0  # seconds between looks for the middleware's events, which are only warnings


def profile(depth: int, reliable: bool = True, latched: bool = False) -> QoSProfile:
    """Keep the last `depth` messages; if `latched`, also for readers that come later."""
    return QoSProfile(
        depth=depth,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )


def has_fast_path(node: Node) -> bool:
    """Whether this rclpy's private calls are as `Topics` expects, tried on a hidden topic."""
    subscription = node.create_subscription(Log, "~/_probe", lambda data: None, 1, raw=True)
    try:
        services = [*node.services]
        _any_ready(_new_wait_set(node, 1, len(services)), [subscription], services)
        return _take(subscription) is None
    except (AttributeError, ImportError, TypeError) as error:
        log.info("Messages go through rclpy's executor, which takes more CPU time: %s", error)
        return False
    finally:
        node.destroy_subscription(subscription)


def _new_wait_set(node: Node, subscriptions: int, services: int) -> Any:
    from rclpy.impl.implementation_singleton import rclpy_implementation

    return rclpy_implementation.WaitSet(subscriptions, 0, 0, 0, services, 0, node.context.handle)


def _wait(
    wait_set: Any, subscriptions: Sequence[Any], seconds: float, services: Sequence[Any] = ()
) -> None:
    wait_set.clear_entities()
    for subscription in subscriptions:
        wait_set.add_subscription(subscription.handle)
    for service in services:
        wait_set.add_service(service.handle)
    wait_set.wait(max(round(seconds * NANOSECONDS), 0))


def _any_ready(wait_set: Any, subscriptions: Sequence[Any], services: Sequence[Any]) -> bool:
    _wait(wait_set, subscriptions, 0.0, services)
    return any(map(wait_set.get_ready_entities, ("service", "subscription")))


def _take(subscription: Any) -> Any:
    return subscription.handle.take_message(subscription.msg_type, True)


class _NeverExecuted(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class Topics:
    """A node's subscriptions and its executor, for one thread. Services run only in `serve`."""

    def __init__(self, node: Node, handover: Handover | None = None) -> None:
        self.node, self._handover = node, handover or Handover(())
        self.is_fast = has_fast_path(node)
        self.group = _NeverExecuted() if self.is_fast else ReentrantCallbackGroup()
        self._executor: Any = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._requests: deque[Any] = deque()
        self._wait_sets: dict[tuple[int, int], Any] = {}
        self._readers: list[AnyReader] = []
        self._polled_at = -_EVENT_PERIOD

    def subscribe(self, kind: Any, topic: str, depth: int, latched: bool = False) -> "AnyReader":
        """A reliable subscription."""
        if local := self._handover.topics.get(topic):
            self._readers.append(LocalReader(local, self.node.resolve_topic_name(topic), depth))
        else:
            self._readers.append(TopicReader(self, kind, topic, depth, latched))
        return self._readers[-1]

    def unsubscribe(self) -> None:
        """From every topic."""
        while self._readers:
            self._readers.pop().close()

    def wait(self, readers: Sequence["AnyReader"], seconds: float) -> None:
        """Return when one of the readers has a message, or after this long. All are of one kind."""
        outside = [reader.subscription for reader in readers if isinstance(reader, TopicReader)]
        if not outside:
            self._handover.wait([reader.queue for reader in readers], seconds)
        elif self.is_fast:
            _wait(self._wait_set(len(outside), 0), outside, seconds)
        else:
            deadline = time.monotonic() + seconds
            while not any(r.queue for r in readers) and (left := deadline - time.monotonic()) > 0:
                self.poll(left)

    def poll(self, seconds: float = 0.0) -> None:
        """Have the executor deliver the messages that are ready, and set other callbacks aside."""
        with suppress(TimeoutException):
            while True:
                task, entity, _ = self._executor.wait_for_ready_callbacks(timeout_sec=seconds)
                if entity is not None and entity.callback_group is self.group:
                    _run(task)
                else:
                    self._requests.append(task)
                seconds = 0.0

    def serve(self) -> None:
        """Run every other callback that is ready: services, parameters and /clock."""
        now = time.monotonic()
        if self.is_fast and now - self._polled_at < _EVENT_PERIOD and not self._is_called():
            return
        self._polled_at = now
        self.poll()
        while self._requests:
            _run(self._requests.popleft())
            self.poll()

    def _is_called(self) -> bool:
        """Whether the executor has a service or a subscription to run."""
        services = [*self.node.services]
        others = [each for each in self.node.subscriptions if each.callback_group is not self.group]
        if not (services or others):
            return False
        return _any_ready(self._wait_set(len(others), len(services)), others, services)

    def _wait_set(self, subscriptions: int, services: int) -> Any:
        if (size := (subscriptions, services)) not in self._wait_sets:
            self._wait_sets[size] = _new_wait_set(self.node, *size)
        return self._wait_sets[size]


def _run(task: Any) -> None:
    task()
    task.result()


class TopicReader:
    """A subscription. `missed` counts messages that never came, where the middleware tells."""

    def __init__(self, topics: Topics, kind: Any, topic: str, depth: int, latched: bool) -> None:
        self._topics, self._node, self._kind, self._depth = topics, topics.node, kind, depth
        self.topic: str = self._node.resolve_topic_name(topic)
        self._given_topic = topic  # A name is remapped once, so resolved names are only for show.
        self.queue: deque[tuple[bytes, Any]] = deque(maxlen=depth)  # filled by the executor
        self.missed = 0
        self._number = 0  # of the last message, as its publisher counts them
        self._subscribe(reliable=True, latched=latched)

    def take(self) -> list[tuple[int, bytes]]:
        """Every message that waits, each after the time at which it was sent."""
        if self._topics.is_fast:
            # A publisher that outruns this loop must not hold it for ever.
            while len(self.queue) < self._depth and (taken := _take(self.subscription)):
                self.queue.append(taken)
        else:
            self._topics.poll()
        messages = []
        while self.queue:
            data, info = self.queue.popleft()
            messages.append((info["source_timestamp"], data))
            number = info.get("publication_sequence_number") or 0
            if 0 < self._number < number - 1 and len(self.publishers()) == 1:
                self.missed += number - 1 - self._number
            self._number = number
        return messages

    def publishers(self) -> list[Any]:
        """What is known of each publisher on the topic, whether or not it can be heard."""
        return list(self._node.get_publishers_info_by_topic(self.topic))

    def match_publishers(self, may_latch: bool = False) -> None:
        """Be reliable if they all are, and latched likewise.

        A reliable reader hears nothing from a best-effort publisher, and a best-effort reader
        loses large messages that a reliable publisher would have sent again.
        """
        if offers := [publisher.qos_profile for publisher in self.publishers()]:
            reliable = all(offer.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
            latched = may_latch and all(
                offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers
            )
            if (reliable, latched) != (self.reliable, self._latched):
                self.close()
                self._subscribe(reliable, latched)

    def close(self) -> None:
        """Unsubscribe."""
        self._node.destroy_subscription(self.subscription)

    def _subscribe(self, reliable: bool, latched: bool) -> None:
        self.reliable, self._latched, self._number = reliable, latched, 0
        self.subscription: Any = self._node.create_subscription(
            self._kind,
            self._given_topic,
            self._deliver,  # type: ignore[arg-type]  # rclpy's hint omits the message info.
            profile(self._depth, reliable, latched),
            callback_group=self._topics.group,
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            raw=True,
        )

    def _deliver(self, data: bytes, info: Any) -> None:
        """The executor's callback, which the fast path never reaches."""
        self.queue.append((data, info))


AnyReader = TopicReader | LocalReader
