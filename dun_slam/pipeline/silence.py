"""When frames stop coming: how soon that is a state, and the stamps of the steps meanwhile."""

import math

from dun_slam.records import NANOSECONDS

NO_IMAGES = "Images have stopped: check the camera."

_PERIOD, _LOST_PERIOD = 0.05, 0.5  # seconds between steps, with wheels and without
_SLOW = 3.0  # times a slow source's usual pause
_LAG = 0.3  # seconds by which a frame may be older than the clock when it comes


class Silence:
    """Times are seconds of a steady clock. The silence begins `timeout` after the last frame.

    `stamp` is the newest that has been used, by a frame or in its place.
    """

    def __init__(self, timeout: float) -> None:
        self._timeout, self._pause = timeout, 0.0
        self._heard_at, self._heard, self._stepped_at = math.inf, 0, -math.inf
        self.stamp, self.has_begun = 0, False

    def heard(self, stamp: int, now: float) -> None:
        """A frame has come. One long pause does not make a source slow."""
        if math.isfinite(self._heard_at):
            self._pause += 0.1 * (min(now - self._heard_at, _SLOW * self._timeout) - self._pause)
        self._heard_at, self._heard, self.stamp, self.has_begun = now, stamp, stamp, False

    def forget(self) -> None:
        """Wait for a first frame again."""
        self._heard_at, self.has_begun = math.inf, False

    def overtook(self, stamp: int) -> bool:
        """Whether a new frame is no later than a step that has already stood in for it."""
        return self._heard < stamp <= self.stamp

    def due(self, now: float, wheels: int | None, clock: int) -> tuple[int, bool] | None:
        """The stamp of a step that is due, and whether the `wheels` reach to it.

        A paused recording goes on from its last stamp. So without wheels, stamps advance only by a
        nanosecond, unless they are those of the node's `clock`.
        """
        waited = now - self._heard_at
        if not waited > max(self._timeout, _SLOW * self._pause):
            return None
        self.has_begun, ahead = True, self._heard + round(waited * NANOSECONDS)
        has_wheels = wheels is not None and wheels > self._heard
        if now - self._stepped_at < (_PERIOD if has_wheels else _LOST_PERIOD):
            return None
        if wheels is not None and has_wheels:
            if (stamp := min(wheels, ahead)) <= self.stamp:
                return None
        elif abs(clock - ahead) < _LAG * NANOSECONDS:
            stamp = max(ahead - round(_LAG * NANOSECONDS), self.stamp + 1)
        else:
            stamp = self.stamp + 1
        self.stamp, self._stepped_at = stamp, now
        return stamp, has_wheels
