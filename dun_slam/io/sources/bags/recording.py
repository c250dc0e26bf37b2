"""The images of a bag, with their CameraInfo and the wheel odometry beside them."""

import logging
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dun_slam.arrays import Grey
from dun_slam.errors import InputError
from dun_slam.geometry import se2
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import camera_from_info, is_zeroed
from dun_slam.io.sources.bags.bag import Bag, decode
from dun_slam.io.sources.bags.depth import DepthStream, depth_topics, is_depth_topic
from dun_slam.io.sources.pixels import BitDepth, decode_compressed, decode_raw
from dun_slam.io.sources.recording import Recording
from dun_slam.io.sources.twists import TwistFiller
from dun_slam.records import Frame, Trajectory

log = logging.getLogger(__name__)

_NO_POSE = (np.nan, np.nan, np.nan)
_IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_INFO = "sensor_msgs/msg/CameraInfo"
_ODOMETRY = "nav_msgs/msg/Odometry"
_MAX_LISTED = 12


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
        self.count = sum(n for found, n in self._bag.topics.items() if found.name == self.topic)

    @cached_property
    def camera(self) -> Camera | None:
        """From the first usable CameraInfo beside the images; None if there are none but zeros."""
        base = self.topic.removesuffix("/compressed")
        infos = self._bag.names(_INFO)
        beside = [f"{base}/camera_info", f"{base.rpartition('/')[0]}/camera_info"]
        cameras = {name.removesuffix("/compressed") for name in self._intensity_topics()}
        if len(infos) == len(cameras) == 1:
            beside += infos
        topic = next((name for name in beside if name in infos), "")
        failure = None
        for message in self._bag.messages(topic, _INFO) if topic else ():
            try:
                if not is_zeroed(info := decode(message)[1]):
                    return camera_from_info(info, rectified="image_rect" in base)
            except InputError as error:
                failure = error
        if failure:
            raise InputError(
                f"The CameraInfo on {topic} cannot be used. {failure} Or give --calibration."
            ) from failure
        return None

    def odometry(self, topic: str) -> Trajectory:
        name = "/" + topic.strip("/")
        if name not in (known := self._bag.names(_ODOMETRY)):
            raise InputError(
                f"The wheel odometry {topic} is neither a file nor a nav_msgs/Odometry topic of "
                f"{self.path}, which has {_listing(known)}. Give one of those, or a TUM file."
            )
        rows, filler = {}, TwistFiller()
        for message in self._bag.messages(name, _ODOMETRY):
            try:
                stamp, value = decode(message)
            except InputError:
                continue  # The poses on either side are interpolated instead.
            p, q, twist = value.pose.pose.position, value.pose.pose.orientation, value.twist.twist
            row = (p.x, p.y, p.z, q.x, q.y, q.z, q.w)
            is_valid = all(abs(number) < 1e9 for number in row) and any(row[3:])
            pose = se2.as_pose(se2.from_spatial(np.array([row]))[0]) if is_valid else _NO_POSE
            pose = filler.pose(stamp, pose, (twist.linear.x, twist.linear.y, twist.angular.z))
            if all(abs(number) < 1e9 for number in pose):
                rows[stamp] = pose
        if not rows:
            raise InputError(f"No message on {name} holds a valid pose. Check its publisher.")
        stamps, self.has_only_twists = sorted(rows), filler.is_needed
        poses = se2.to_spatial(np.array([rows[stamp] for stamp in stamps]))
        return Trajectory(np.array(stamps, dtype=np.int64), poses)

    def _intensity_topics(self) -> list[str]:
        """The image topics that are not named as depth, or all of them if that leaves none."""
        names = self._bag.names(*_IMAGES)
        return [name for name in names if not is_depth_topic(name)] or names

    def _choose(self, topic: str) -> str:
        names = self._bag.names(*_IMAGES)
        if not names:
            others = sorted({f"{t.name} ({t.type})" for t in self._bag.topics})
            raise InputError(
                f"The bag {self.path} has no images: its topics are {_listing(others)}. "
                "Record a sensor_msgs/Image or sensor_msgs/CompressedImage topic."
            )
        if not topic and len(candidates := self._intensity_topics()) == 1:
            return candidates[0]
        for transport in ("", "/compressed", "/compressedDepth"):
            name = f"/{topic.strip('/')}{transport}"
            if topic and name in names:
                return name
        problem = f"has no images on {topic}" if topic else "has several image topics"
        raise InputError(
            f"The bag {self.path} {problem}. Choose one with --topic or the topic parameter: "
            f"{_listing(names)}."
        )

    def _frames(self) -> Iterator[Frame]:
        bit_depth = BitDepth()
        depths = self._depths() if self.with_depth and self._depth_topics else None
        for index, message in enumerate(self._bag.messages(self.topic, *_IMAGES)):
            try:
                stamp, value = decode(message)
                image = _grey(value, bit_depth)
            except InputError as error:
                self.skip("unreadable", f"message {index} on {self.topic}", error)
            else:
                metres = depths.at(stamp, image, value.header.frame_id) if depths else None
                yield Frame(stamp, image, metres)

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


def _listing(names: list[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(names[:_MAX_LISTED]) + more or "none"
