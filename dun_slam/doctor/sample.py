"""A few seconds of a source, at the size that the tracker works at."""

import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain, islice

from dun_slam.config.tree import Settings
from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera
from dun_slam.io.sources.devices import Stream, VideoDevice, is_live, open_camera
from dun_slam.io.sources.opening import open_recording
from dun_slam.mapping.optics import Optics, read_mask
from dun_slam.pipeline.lenses import choose_lens
from dun_slam.pipeline.offline.inputs import RecordedFrames
from dun_slam.records import NANOSECONDS, Frame

_SETTLING_TIME = (
    1.0  # seconds in which a camera finds its exposure, and a stream empties its buffer
)
_MIN_RATE = 10.0  # Hz: a slower camera is given no more time for its frames


@dataclass(frozen=True, eq=False)
class Sample:
    """Two frames or more. `optics.lens` has the source's own size.

    `skipped` counts a recording's bad frames. Only a V4L2 device has an `asked_rate`, and only
    one whose exposure is fixed has an `exposure`, in seconds.
    """

    frames: list[Frame]
    optics: Optics
    skipped: int = 0
    asked_rate: float | None = None
    exposure: float | None = None


def take_sample(settings: Settings, count: int) -> Sample:
    """The first frames, opened as `camera_node` would. Raises InputError if that fails."""
    source = settings.source
    if not is_live(source.source):
        recording = open_recording(source.source, source.topic, source.rate)
        recording.with_depth = False
        recorded = RecordedFrames(recording, source.calibration)
        with closing(iter(recorded)) as frames:
            taken = _reduce(islice(frames, count), recorded.camera, settings)
        return Sample(*taken, skipped=recording.skipped)
    camera, lens = open_camera(source, settings.device)
    with closing(camera):
        taken = _reduce(islice(_capture(camera, count / _MIN_RATE), count), lens, settings)
        if isinstance(camera, VideoDevice):
            return Sample(*taken, asked_rate=source.rate, exposure=camera.fixed_exposure)
    return Sample(*taken)


def _capture(camera: Stream, seconds: float) -> Iterator[Frame]:
    start, count = time.monotonic() + _SETTLING_TIME, 0
    while count < 2 or time.monotonic() < start + seconds:
        if (captured := camera.read()) is None:
            raise InputError(
                f"The images of {camera.name} stopped within seconds. Check its cable, its power "
                "or its network."
            )
        if time.monotonic() >= start:
            count += 1
            yield Frame(round(captured[0] * NANOSECONDS), captured[1])


def _reduce(
    frames: Iterator[Frame], lens: Camera | None, settings: Settings
) -> tuple[list[Frame], Optics]:
    """The frames at the tracker's size, and the optics that reduced them."""
    first = next(frames)
    camera = choose_lens(lens, None, *first.image.shape[::-1])
    optics = Optics(camera, settings.rig.mount, read_mask(settings.odometry.mask, camera))
    reduced = [Frame(frame.stamp, optics.reduce(frame.image)) for frame in chain([first], frames)]
    if len(reduced) < 2:
        raise InputError("The source has only one frame. Record a few seconds.")
    return reduced, optics
