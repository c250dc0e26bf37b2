"""Stamps for the images of a driver that leaves its own at zero, or repeats one for ever."""

import logging
from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

log = logging.getLogger(__name__)

Item = TypeVar("Item")

_REPEATS = 3  # different images under one stamp, which show that the clock has stopped


class _Image(NamedTuple):
    stamp: int
    arrival: int
    content: object


class CameraClock(Generic[Item]):
    """Gives each image its own stamp or, while that stands still, its time of arrival.

    An image is held until the next ones tell which. Live, only a zero or a repeat is; a recording
    `can_wait` for every image. The same picture under the same stamp is no new image, and keeps it.
    """

    def __init__(self, can_wait: bool, quiet: bool = False) -> None:
        self._can_wait, self._has_warned = can_wait, quiet
        self._held: list[tuple[_Image, Item]] = []
        self._last: _Image | None = None
        self._repeats = 0
        self._offset = 0  # of the stamps from the arrivals, when they last advanced

    def admit(
        self, stamp: int, arrival: int, content: object, item: Item
    ) -> Iterator[tuple[int, Item]]:
        """The images that may go on now, with their stamps. `content` is compared for equality."""
        last, image = self._last, _Image(stamp, arrival, content)
        self._last = image
        if last is None or stamp != last.stamp:
            yield from self.release()
            self._repeats = 1
            if last is not None and stamp:
                self._offset = stamp - arrival
        elif stamp and content == last.content:
            yield from self.release()
            yield stamp, item
            return
        else:
            self._repeats += 1 if stamp else _REPEATS
        self._held.append((image, item))
        if self._repeats >= _REPEATS:
            self._warn(stamp)
            held, self._held = self._held, []
            yield from ((each.arrival + self._offset, waiting) for each, waiting in held)
        elif self._repeats == 1 and stamp and not self._can_wait:
            yield from self.release()

    def release(self) -> list[tuple[int, Item]]:
        """The held images under their own stamps, when no more are coming."""
        held, self._held = self._held, []
        return [(image.stamp, item) for image, item in held]

    def _warn(self, stamp: int) -> None:
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                "The images' stamps %s, so their times of arrival are used, which are later and "
                "less even. Have the camera's driver fill in header.stamp.",
                "have stopped advancing" if stamp else "are zero",
            )
