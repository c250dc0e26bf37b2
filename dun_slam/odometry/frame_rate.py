"""The camera's rate, as the stamps show it, and so whether frames are being dropped."""

import math
from statistics import median

_BATCH = 15  # intervals, whose median is not misled by jitter
_GAP = 2.5  # periods
_STEADY = 10  # batches in a row with no gap of their own, which show a slower camera


class FrameRate:
    """Call `add` with each frame's stamp.

    An overload can stretch every interval for minutes, but not evenly. So the period is the
    shortest so far, until the intervals have long been even.
    """

    def __init__(self) -> None:
        self._period, self._stamp = math.inf, -math.inf
        self._intervals: list[float] = []
        self._since_gap, self._even = _BATCH, 0

    @property
    def is_dropping(self) -> bool:
        """Whether frames are missing among the last few."""
        return self._since_gap < _BATCH

    def add(self, stamp: int) -> None:
        """Note the next frame."""
        interval, self._stamp, intervals = stamp - self._stamp, stamp, self._intervals
        self._since_gap = 0 if interval > _GAP * self._period else self._since_gap + 1
        intervals.append(interval)
        if len(intervals) == _BATCH:
            self._even = self._even + 1 if max(intervals) < _GAP * min(intervals) else 0
            longest = math.inf if self._even >= _STEADY else self._period
            self._period = min(median(intervals), longest)
            intervals.clear()
