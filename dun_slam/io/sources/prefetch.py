"""Decode the next frames in a thread while the current ones are tracked."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

from dun_slam.records import Frame

_BATCH_BYTES = 2 << 20
"""Frames are handed over in batches, because waking a thread costs up to 5% of a frame's time."""
_BATCH_FRAMES = 16
_BATCHES_AHEAD = 3


def prefetch(frames: Iterable[Frame]) -> Generator[Frame, None, None]:
    """The same frames, and then any exception. Closing the generator ends the thread."""
    source = iter(frames)
    with ThreadPoolExecutor(1, "reader") as reader:
        pending = deque(reader.submit(_read_batch, source) for _ in range(_BATCHES_AHEAD))
        while True:
            batch, error = pending.popleft().result()
            pending.append(reader.submit(_read_batch, source))
            yield from batch
            if error is not None:
                raise error
            if not batch:
                return


def _read_batch(source: Iterator[Frame]) -> tuple[list[Frame], Exception | None]:
    batch: list[Frame] = []
    try:
        for frame in source:
            batch.append(frame)
            if len(batch) * frame.image.nbytes >= _BATCH_BYTES or len(batch) == _BATCH_FRAMES:
                break
    except Exception as error:
        return batch, error
    return batch, None
