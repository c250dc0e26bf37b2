"""Every kind of input to `run`: recordings of images, and files that hold steps already."""

import logging
import os
from collections.abc import Collection, Generator, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import TypeVar

from dun_slam.config.nodes import FrameNames
from dun_slam.config.odometry import WheelSettings
from dun_slam.config.parameter_files import FILE_SETTINGS
from dun_slam.config.run import Source
from dun_slam.config.tree import Settings
from dun_slam.errors import InputError
from dun_slam.files.paths import expand_home
from dun_slam.files.tables import format_stamp
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.g2o import GraphFile, is_pose_graph, read_g2o
from dun_slam.io.formats.mrclam import read_mrclam
from dun_slam.io.formats.tum import read_tum
from dun_slam.io.sources.opening import open_recording
from dun_slam.io.sources.recording import Recording
from dun_slam.pipeline.frames import resized
from dun_slam.pipeline.lenses import choose_lens, is_known
from dun_slam.pipeline.stamps import in_order
from dun_slam.pipeline.wheels import WheelBuffer
from dun_slam.records import NANOSECONDS, Frame, Step, Trajectory

log = logging.getLogger(__name__)

Item = TypeVar("Item")

_BATCH_PIXELS, _BATCH_FRAMES = 5_000_000, 16
_OTHER_CLOCK = 3600 * NANOSECONDS
"""Wheel odometry that starts this long after the images was not recorded on their clock."""


@dataclass(frozen=True, eq=False)
class Input:
    """Either a `recording`, or `steps` that were read whole.

    `offers` lists the values of `Estimator.reads` that it can feed. `defaults` are parameters
    that suit it, and `truth` is a reference that came with it.
    """

    kind: str
    offers: Collection[str]
    recording: Recording | None = None
    steps: list[Step] = field(default_factory=list)
    graph: GraphFile | None = None
    skipped: int = 0
    defaults: Mapping[str, object] = field(default_factory=dict)
    truth: Trajectory | None = None


def open_input(path: Path | str, source: Source) -> Input:
    """A pose graph, an MRCLAM log, or any recording of images."""
    if is_pose_graph(path):
        graph = read_g2o(path)
        return Input("a pose graph", ["changes"], steps=graph.steps, graph=graph)
    if Path(path).suffix.lower() == ".dat":
        robot = read_mrclam(Path(path))
        return Input(
            "a log of landmarks",
            ["sightings"],
            steps=list(robot.steps),
            skipped=robot.skipped,
            defaults={"estimators": "ekf_slam", **robot.parameters},
            truth=robot.truth,
        )
    recording = open_recording(path, source.topic, source.rate)
    offers = ["changes", "sightings", "images", *["depth"] * recording.with_depth]
    return Input("a recording without depth", offers, recording)


class RecordedFrames:
    """A recording's frames, in order and at the size of the first, which `camera` is fitted to.

    The lens is the `calibration`, or else the recording's own, or else the `stored` map's. With
    none of them it is unknown.
    """

    def __init__(
        self, recording: Recording, calibration: str, stored: Camera | None = None
    ) -> None:
        self.recording = recording
        given = recording.lens(calibration)
        recording.orient_for(given or stored)
        first = recording.first(in_order)
        self.first_stamp = first.stamp
        self.camera = choose_lens(given, stored, *first.image.shape[::-1])
        folders = recording.path, recording.path.parent
        nearby = (folder / name for folder in folders for name in ("camera.yaml", "sensor.yaml"))
        self._unused = None if is_known(self.camera) else next(filter(os.path.isfile, nearby), None)

    def __iter__(self) -> Generator[Frame, None, None]:
        if unused := self._unused:  # Only now, so that a refusal stays the one message.
            self._unused = None
            log.info("The lens is learned. To start from %s, give it as --calibration.", unused)
        for frame in self.in_batches(in_order(self.recording)):
            try:
                yield resized(frame, self.camera)
            except InputError as error:
                self.recording.skip("size", f"the frame at {format_stamp(frame.stamp)} s", error)

    def in_batches(self, items: Iterator[Item]) -> Iterator[Item]:
        """The same items, one for each frame, but made several at a time.

        Decoding, tracking and estimating each evict the others from the processor's caches. Taking
        turns by the batch costs less CPU time than by the frame, or in threads.
        """
        size = min(1 + _BATCH_PIXELS // (self.camera.width * self.camera.height), _BATCH_FRAMES)
        while batch := [*islice(items, size)]:
            yield from batch

    def read_wheels(self, source: str, frames: FrameNames | None = None) -> Trajectory:
        """The poses of a TUM file, or else of a topic of the recording, on their own clock."""
        if os.path.isfile(expand_home(source)):
            return read_tum(source, "wheel odometry")
        return self.recording.odometry(source, frames)

    def wheels(self, settings: WheelSettings, frames: FrameNames | None = None) -> WheelBuffer:
        """The wheel odometry on the camera's clock. Refused if the two do not overlap."""
        wheels = WheelBuffer(settings.wheel_time_offset)
        wheels.extend(self.read_wheels(settings.wheel_odometry, frames))
        start, end = wheels.span() or (0, 0)
        if end < self.first_stamp or start > self.first_stamp + _OTHER_CLOCK:
            raise InputError(
                f"The wheel odometry {settings.wheel_odometry} runs from {format_stamp(start)} s "
                f"to {format_stamp(end)} s, but the images start at "
                f"{format_stamp(self.first_stamp)} s. Put them on one clock with the "
                "wheel_time_offset setting."
            )
        return wheels


def refuse_overwriting(
    what: str, outputs: Iterable[Path], settings: Settings, *inputs: Path | str
) -> None:
    """Refuse outputs that would replace one of the `inputs`, or a file that the settings name."""
    written = {os.path.realpath(path) for path in outputs}
    for name in (*inputs, *(settings.given.get(name, "") for name in FILE_SETTINGS)):
        if os.path.isfile(name) and os.path.realpath(name) in written:
            raise InputError(f"{what} would replace the input {name}. Choose another --out.")
