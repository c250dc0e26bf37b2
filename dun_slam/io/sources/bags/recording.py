"""The images of a bag, with their CameraInfo and the wheel odometry beside them."""

import logging
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from dun_slam.arrays import Grey
from dun_slam.config.nodes import FrameNames
from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import camera_from_info, is_zeroed
from dun_slam.io.formats.lenses.topics import TRANSPORTS, base_topic
from dun_slam.io.sources.bags.bag import Bag, listing
from dun_slam.io.sources.bags.decoding import VIDEO_TYPES, decode
from dun_slam.io.sources.bags.depth import DepthStream, depth_topics, is_depth_topic
from dun_slam.io.sources.bags.video import VideoStream, codec_of
from dun_slam.io.sources.bags.wheels import read_wheels
from dun_slam.io.sources.clock import CameraClock
from dun_slam.io.sources.pixels import BitDepth, decode_compressed, decode_raw
from dun_slam.io.sources.recording import Recording
from dun_slam.io.sources.twists import TwistFiller
from dun_slam.records import Frame, Trajectory

log = logging.getLogger(__name__)

_IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage", *VIDEO_TYPES)
_INFO = "sensor_msgs/msg/CameraInfo"


class _Header(NamedTuple):
    """What is kept of an image's message while a video decoder holds its picture back."""

    number: int
    stamp: int
    recorded_at: int
    frame_id: str


class BagRecording(Recording):
    """The frames on `topic`, which may be left empty if the bag has one image topic.

    Depth images are found by their topic's name, or are named after a comma in `topic`.
    """

    def __init__(self, path: Path, files: list[Path], topic: str = "") -> None:
        super().__init__(path)
        self._bag = Bag(path, files)
        images, _, depths = (part.strip() for part in topic.partition(","))
        self.topic = self._choose(images)
        names = self._bag.names(*_IMAGES)
        self._depth_topics = [self._choose(depths)] if depths else depth_topics(names, self.topic)
        self.with_depth = bool(self._depth_topics)
        self.count = self._count(self.topic)
        self.is_video = self.topic in self._bag.names(*VIDEO_TYPES) or self.topic.endswith("/h264")

    @cached_property
    def camera(self) -> Camera | None:
        """From the first usable CameraInfo beside the images; None if there are none but zeros."""
        base = base_topic(self.topic)
        infos = self._bag.names(_INFO)
        beside = [f"{base}/camera_info", f"{base.rpartition('/')[0]}/camera_info"]
        cameras = set(map(base_topic, self._intensity_topics()))
        if len(infos) == len(cameras) == 1:
            beside += infos
        topic = next((name for name in beside if name in infos), "")
        failure = None
        for message in self._bag.messages(topic, _INFO) if topic else ():
            try:
                if not is_zeroed(info := decode(message)[1]):
                    return camera_from_info(info, self.topic)
            except InputError as error:
                failure = error
        if failure:
            raise InputError(
                f"The CameraInfo on {topic} cannot be used. {failure} Or give --calibration."
            ) from failure
        return None

    def odometry(self, topic: str, frames: FrameNames | None = None) -> Trajectory:
        filler = TwistFiller()
        wheels = read_wheels(self._bag, topic, frames or FrameNames(), filler)
        self.has_only_twists = filler.is_needed
        return wheels

    def _intensity_topics(self) -> list[str]:
        """The image topics that are not named as depth, or all of them if that leaves none."""
        names = self._bag.names(*_IMAGES)
        return [name for name in names if not is_depth_topic(name)] or names

    def _choose(self, topic: str) -> str:
        """The bag's name for an image topic, with its transport. Empty picks the only camera."""
        names = self._bag.names(*_IMAGES)
        if not names:
            others = sorted({f"{t.name} ({t.type})" for t in self._bag.topics})
            raise InputError(
                f"The bag {self.path} has no images: its topics are {listing(others)}. "
                "Record a sensor_msgs/Image or sensor_msgs/CompressedImage topic."
            )
        if not topic and len(set(map(base_topic, candidates := self._intensity_topics()))) == 1:
            return self._best_transport(candidates)
        for transport in TRANSPORTS:
            name = f"/{topic.strip('/')}{transport}"
            if topic and name in names:
                return name
        problem = f"has no images on {topic}" if topic else "has several image topics"
        raise InputError(
            f"The bag {self.path} {problem}. Choose one with --topic or the topic parameter: "
            f"{listing(names)}."
        )

    def _best_transport(self, names: list[str]) -> str:
        """Of one camera's topics, the least lossy that has about all the frames."""
        most = max(map(self._count, names))
        whole = [name for name in names if self._count(name) >= 0.95 * most]
        return min(whole, key=lambda name: TRANSPORTS.index(name[len(base_topic(name)) :]))

    def _count(self, topic: str) -> int:
        return sum(n for found, n in self._bag.topics.items() if found.name == topic)

    def _frames(self) -> Iterator[Frame]:
        depths = self._depths() if self.with_depth and self._depth_topics else None
        clock = CameraClock[Frame](can_wait=True, quiet=self._quiet)
        for header, image in self._images():
            depth = depths.at(header.stamp, image, header.frame_id) if depths else None
            frame = Frame(header.stamp, image, depth)
            yield from _stamped(clock.admit(header.stamp, header.recorded_at, image.data, frame))
        yield from _stamped(clock.release())

    def _images(self) -> Iterator[tuple[_Header, Grey]]:
        bit_depth, video = BitDepth(), None

        def skip(number: int, cause: object) -> None:
            self.skip("unreadable", f"message {number} on {self.topic}", cause)

        for number, message in enumerate(self._bag.messages(self.topic, *_IMAGES)):
            try:
                stamp, value = decode(message)
                frame_id = getattr(value, "header", value).frame_id
                header = _Header(number, stamp, message.time, frame_id)
                if message.topic.type in VIDEO_TYPES or codec_of(getattr(value, "format", "")):
                    video = video or VideoStream[_Header](
                        value.format, lambda lost, cause: skip(lost.number, cause)
                    )
                    yield from video.decode(value.data.tobytes(), header)
                else:
                    yield header, _grey(value, bit_depth)
            except InputError as error:
                skip(number, error)
        if video is not None:
            yield from video.finish()

    def _depths(self) -> DepthStream:
        name, *others = self._depth_topics
        if others and not self._quiet:
            log.warning(
                "Taking depth from %s. For another, such as %s, give --topic IMAGES,DEPTH.",
                *(name, others[0]),
            )
        return DepthStream(name, self._bag.messages(name, *_IMAGES), self._quiet)


def _grey(image: Any, bit_depth: BitDepth) -> Grey:
    if hasattr(image, "format"):
        return decode_compressed(image.data, image.format, bit_depth)
    size = (image.width, image.height, image.step)
    return decode_raw(image.data, *size, image.encoding, bool(image.is_bigendian), bit_depth)


def _stamped(frames: Iterable[tuple[int, Frame]]) -> Iterator[Frame]:
    return (Frame(stamp, frame.image, frame.depth) for stamp, frame in frames)
