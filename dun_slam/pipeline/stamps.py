"""Stamp order. The stamps that follow tell a single outlier from a real jump in time.

A recording can be read ahead, so `in_order` always looks at them. A live stream must not wait, so
`StampGate` holds an item back only if the wall clock cannot explain its stamp.
"""

from collections import deque
from collections.abc import Iterator
from enum import Enum
from itertools import islice
from typing import Generic, TypeVar

from dun_slam.files.tables import format_stamp
from dun_slam.io.sources.recording import Recording
from dun_slam.records import NANOSECONDS, Frame

Item = TypeVar("Item")

_JITTER = 0.25  # seconds by which any stamp may run ahead of the wall clock
_MISSED = 5  # frames that may be missing in a row, in a recording that is played fast
_REORDERED = NANOSECONDS  # a shorter step back is messages out of order, and not a new start


def in_order(recording: Recording) -> Iterator[Frame]:
    """The frames with rising stamps. The others are counted as skipped.

    One stamp from the far future would make all later frames look old. It is an outlier if the
    next two both carry on from the frame before it.
    """
    frames, last = iter(recording), -(2**63)
    ahead = deque(islice(frames, 2))
    while ahead:
        ahead.extend(islice(frames, 1))
        frame = ahead.popleft()
        if frame.stamp <= last or (ahead and all(last < f.stamp < frame.stamp for f in ahead)):
            cause = "Its stamp is repeated or out of order."
            recording.skip("order", f"the frame at {format_stamp(frame.stamp)} s", cause)
        else:
            last = frame.stamp
            yield frame


class Notice(Enum):
    """What a `StampGate` says, between the items that it lets through."""

    DROPPED = "one item had a repeated or outlying stamp"
    RESTARTED = "time has gone back, and the items that follow are a new run"


class StampGate(Generic[Item]):
    """Lets items through in the order of their stamps. `now` is a steady clock, in seconds.

    An item with an unexpected stamp is `held`. It passes if the next one carries on
    from it, or, if it is ahead, once the wall clock has caught up with it.
    """

    def __init__(self) -> None:
        self.held: tuple[int, Item] | None = None
        self._last: int | None = None
        self._first = self._interval = 0
        self._passed_at = 0.0

    def admit(self, stamp: int, item: Item, now: float) -> Iterator[Item | Notice]:
        """What may be used now that this item has come."""
        if self.held is not None:
            (held_stamp, held), self.held = self.held, None
            assert self._last is not None
            if held_stamp < stamp < self._last:
                self._last = None
                yield Notice.RESTARTED
            if self._last is None or self._last < held_stamp < stamp:
                yield self._pass(held_stamp, held, now)
            else:
                yield Notice.DROPPED
        if self._last is None or self._is_due(stamp, now):
            yield self._pass(stamp, item, now)
        elif stamp > self._last or self._may_restart(self._last - stamp):
            self.held = (stamp, item)
        else:
            yield Notice.DROPPED

    def release(self, now: float) -> Iterator[Item]:
        """The held item, if its time has come."""
        if self.held is not None and self._is_due(self.held[0], now):
            (stamp, item), self.held = self.held, None
            yield self._pass(stamp, item, now)

    def _is_due(self, stamp: int, now: float) -> bool:
        assert self._last is not None
        tolerance = max(_JITTER, _MISSED * self._interval / NANOSECONDS)
        return 0 < (stamp - self._last) / NANOSECONDS <= now - self._passed_at + tolerance

    def _may_restart(self, step_back: int) -> bool:
        """A bag shorter than `_REORDERED` loops too."""
        assert self._last is not None
        return step_back > min(_REORDERED, 0.8 * (self._last - self._first))

    def _pass(self, stamp: int, item: Item, now: float) -> Item:
        if self._last is None:
            self._first, self._interval = stamp, 0
        else:
            # One long gap must not open the gate for the next outlier.
            step = stamp - self._last
            self._interval = min(step, 2 * self._interval) or step
        self._last, self._passed_at = stamp, now
        return item
