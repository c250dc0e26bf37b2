"""Stamp order. The stamps that follow tell a single outlier from a real jump in time.

A recording can be read ahead, so `in_order` always looks at them. A live stream must not wait, so
`StampGate` holds an item back only if the wall clock cannot explain its stamp.
"""

from collections import deque
from collections.abc import Iterator
from enum import Enum
from itertools import islice
from typing import Generic, TypeVar

from dun_slam.errors import InputError
from dun_slam.files.tables import format_stamp
from dun_slam.io.sources.recording import Recording
from dun_slam.records import NANOSECONDS, Frame

Item = TypeVar("Item")

_JITTER = 0.25  # seconds by which any stamp may run ahead of the wall clock
_MISSED = 5  # frames that may be missing in a row, in a recording that is played fast
_REORDERED = NANOSECONDS  # a shorter step back is messages out of order, and not a new start
_FAR = 10 * NANOSECONDS  # a longer jump is more likely a fault of the clock than a gap
_GLITCH = 8  # frames in a row whose stamps may be ahead


def in_order(recording: Recording) -> Iterator[Frame]:
    """The frames with rising stamps. The others are counted as skipped.

    A few stamps from the future would make all later frames look old. So the frames after a jump
    are looked at first, to see whether they come back.
    """
    frames, last, kept, dropped = iter(recording), -(2**63), 0, 0
    ahead = deque(islice(frames, 1))
    while ahead:
        frame = ahead.popleft()
        wanted = 2 * _GLITCH + 1 if frame.stamp > last + _REORDERED else 2
        ahead.extend(islice(frames, max(wanted - len(ahead), 0)))
        stamps = [following.stamp for following in ahead]
        if frame.stamp <= last or _is_ahead(last, frame.stamp, stamps, len(stamps) < wanted):
            cause = "Its stamp is repeated or out of order."
            recording.skip("order", f"the frame at {format_stamp(frame.stamp)} s", cause)
            dropped += 1
        else:
            last, kept = frame.stamp, kept + 1
            yield frame
    if kept == 1 < dropped:
        raise InputError(
            f"The stamps of {recording.path} never advance from {format_stamp(last)} s. Have the "
            "camera's driver fill in header.stamp, or save the images to a folder and give --rate."
        )


def _is_ahead(last: int, stamp: int, following: list[int], is_end: bool) -> bool:
    """Whether keeping this stamp would cost more of the following frames than it saves."""
    late = [last < other < stamp for other in following]
    if not any(late):
        return False
    run = late.index(True)
    return sum(late) > run + 1 or (is_end and all(late[run:]))


class Notice(Enum):
    """What a `StampGate` says, between the items that it lets through."""

    DROPPED = "one item had a repeated or outlying stamp"
    RESTARTED = "time has gone back, and the items that follow are a new run"


class StampGate(Generic[Item]):
    """Lets items through in the order of their stamps. `now` is a steady clock, in seconds.

    An item with an unexpected stamp is `held`. It passes if the next one carries on
    from it, or, if it is ahead, once the wall clock has caught up with it. If the stamps
    `may_glitch`, one that is far ahead has to be followed by several.
    """

    def __init__(self, may_glitch: bool = False) -> None:
        self.held: tuple[int, Item] | None = None
        self._may_glitch = may_glitch
        self._followers: list[tuple[int, Item]] = []  # of one that is held and far ahead
        self._followed_at = 0.0
        self._left = 2**63  # the stamp before the last short jump, to which time may come back
        self._last: int | None = None
        self._first = self._interval = 0
        self._passed_at = 0.0

    def admit(self, stamp: int, item: Item, now: float) -> Iterator[Item | Notice]:
        """What may be used now that this item has come."""
        if self.held is not None:
            assert self._last is not None
            held = [self.held, *self._followers]
            jump, carries_on = held[0][0] - self._last, held[-1][0] < stamp
            if self._may_glitch and jump > _FAR and carries_on and len(held) <= _GLITCH:
                self._followers.append((stamp, item))
                self._followed_at = now
                return
            self.held, self._followers = None, []
            if carries_on and stamp < self._last:
                self._last = None
                yield Notice.RESTARTED
            if self._last is None or (carries_on and jump > 0):
                is_short = self._may_glitch and self._last is not None and jump <= _FAR
                self._left = held[0][0] - jump if is_short else 2**63
                yield from (self._pass(*each, now) for each in held)
            else:
                yield from [Notice.DROPPED] * len(held)
        if self._last is None or self._is_due(stamp, now):
            yield self._pass(stamp, item, now)
        elif stamp > self._last or self._may_restart(self._last - stamp):
            self.held = (stamp, item)
        else:
            yield Notice.DROPPED

    def release(self, now: float) -> Iterator[Item]:
        """The held items, if their time has come or they are the last."""
        is_over = self._followers and now - self._followed_at > 4 * self._tolerance
        if self.held is not None and (is_over or self._is_due(self.held[0], now)):
            held, self.held, self._followers = [self.held, *self._followers], None, []
            yield from (self._pass(*each, now) for each in held)

    @property
    def _tolerance(self) -> float:
        return max(_JITTER, _MISSED * self._interval / NANOSECONDS)

    def _is_due(self, stamp: int, now: float) -> bool:
        assert self._last is not None
        return 0 < (stamp - self._last) / NANOSECONDS <= now - self._passed_at + self._tolerance

    def _may_restart(self, step_back: int) -> bool:
        """A bag shorter than `_REORDERED` loops too."""
        assert self._last is not None
        if self._left < self._last - step_back and step_back <= _FAR:
            return False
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
