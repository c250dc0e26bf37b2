"""The camera's topics, as frames."""

import math
import time

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import CameraInfo, CompressedImage, Image

from dun_slam.config.context import Context
from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import camera_from_info, is_inline, is_zeroed, load_calibration
from dun_slam.pipeline.frames import FrameQueue
from dun_slam.records import Frame
from dun_slam.ros.inputs.arrivals import Arrivals
from dun_slam.ros.runtime.node import NO_INPUT, QUIET, BaseNode
from dun_slam.ros.runtime.tf import HAS_TF, TfListener
from dun_slam.ros.runtime.topics import AnyReader
from dun_slam.ros.wire.cdr import STAMP_END
from dun_slam.ros.wire.decoding import Decoder
from dun_slam.ros.wire.messages import ImageMessage, read_compressed, read_image

_DEPTH = 30  # The middleware holds more than our queue, so that we are the ones who drop and count.
_GAP = 0.2  # seconds without an image, after which its publisher may have been replaced
_INFO_WAIT = 2.0  # seconds from the first image, for DDS to find the CameraInfo's publisher too


class ImageSource:
    """Reads the images, their CameraInfo and their mount into a `FrameQueue`.

    With no calibration the frames go ahead, unless `lens_needed` says why they cannot.
    `frame_id` is that of the newest image.
    """

    def __init__(self, node: BaseNode, lens_needed: str) -> None:
        self._node, self._lens_needed = node, lens_needed
        settings = node.declare(node.settings.images)
        is_in_memory = "camera/image_raw" in node.host.handover.topics
        compressed = settings.image_transport == "compressed" and not is_in_memory
        self._read = read_compressed if compressed else read_image
        decode = Decoder(compressed).decode
        self._queue = FrameQueue[ImageMessage](
            node.settings, lambda image: Frame(image.stamp, decode(image)), node.drop
        )
        if settings.mount_from_tf and not HAS_TF:
            raise InputError("mount_from_tf is true, but tf2_msgs is not installed. Set mount.")
        self._mount_tf = TfListener(node) if settings.mount_from_tf else None

        self._calibration: Camera | None = None
        self._is_uncalibrated = False  # whether no calibration is to be expected
        self._first_image_at = math.inf
        self._info, self._info_body, self._info_fault = None, b"", ""
        self._base_topic = node.resolve_topic_name("camera/image_raw")
        lens = node.settings.source.calibration
        # A file is camera_node's to read: it may be on another machine, or be written later.
        if lens := settings.override_calibration or (lens if is_inline(lens) else ""):
            self._calibration = load_calibration(lens, self._base_topic)
        else:
            self._info = node.topics.subscribe(CameraInfo, "camera/camera_info", 1)

        self.frame_id, self._arrivals = "", Arrivals(node)
        self._heard_at = time.monotonic()
        kind, topic = Image, "camera/image_raw"
        if compressed:
            # As with image_transport, remapping the base topic moves the compressed one too.
            kind, topic = CompressedImage, f"{self._base_topic}/compressed"
        self.reader = node.topics.subscribe(kind, topic, max(_DEPTH, settings.image_queue))
        node.counts["dropped_slow"] = 0

    @property
    def context(self) -> Context:
        """That of the last frame taken. It is a new object whenever a new run starts."""
        return self._queue.context

    @property
    def deadline(self) -> float:
        """At once, if a frame is waiting."""
        return 0.0 if self._queue and not self._queue.is_held else math.inf

    def take(self, now: float) -> Frame | None:
        """The oldest frame that waits, if there is one and it can be used."""
        for sent, data in self.reader.take():
            image = self._read(data)
            self._heard_at, self.frame_id = now, image.frame
            self._first_image_at = min(self._first_image_at, now)
            self._queue.put(image.stamp, image, now, self._arrivals.at(sent), image.data)
        if self._info is not None:
            for _, data in self._info.take():
                self._read_info(data, self._info.topic)
            if not (self._info_body or self._is_uncalibrated):
                self._await_info(now, self._info.topic)
        if self._mount_tf is None:  # Frames wait for the mount as they do for the lens.
            self._queue.calibration = self._calibration
            self._queue.may_guess = self._is_uncalibrated and not self._lens_needed
        return self._queue.take(now)

    def check(self, now: float) -> None:
        """Match the publishers' reliability, and say what is missing."""
        quiet = now - self._heard_at
        is_silent = quiet > _GAP or not self._node.counts["frames"]
        if is_silent:
            self.reader.match_publishers()
        if self._info is not None and (is_silent or self._calibration is None):
            self._info = self._info_to_read(self._info)
            self._info.match_publishers(may_latch=True)
        self._node.counts["missed"] = self.reader.missed
        if quiet > NO_INPUT:
            self._node.warn("silence", f"No image on {self.reader.topic}. {self._why_silent()}")
        elif self._queue and self._queue.is_held and now - self._first_image_at > QUIET:
            self._node.warn("waiting", self._why_waiting())
        if self._mount_tf is not None:  # Last, since the frames stay held until the next `take`.
            self._find_mount(self._mount_tf)

    def _info_to_read(self, info: AnyReader) -> AnyReader:
        """As with image_transport, the one beside remapped images, if nothing publishes our own."""
        node, beside = self._node, f"{self._base_topic.rpartition('/')[0]}/camera_info"
        is_default = info.topic == node.resolve_topic_name("camera/camera_info", only_expand=True)
        is_unused = is_default and not (self._info_body or info.publishers())
        if is_unused and info.topic != beside and node.count_publishers(beside):
            return node.topics.subscribe(CameraInfo, beside, 1)
        return info

    def _read_info(self, data: bytes, topic: str) -> None:
        if (body := data[STAMP_END:]) != self._info_body:
            self._info_body, self._info_fault = body, ""
            try:
                if is_zeroed(info := deserialize_message(data, CameraInfo)):
                    self._is_uncalibrated = True
                else:
                    self._calibration = camera_from_info(info, self._base_topic)
            except InputError as error:
                self._info_fault = f"The CameraInfo on {topic} cannot be used. {error}"
        if self._info_fault:
            self._node.warn("waiting", self._info_fault)

    def _await_info(self, now: float, topic: str) -> None:
        if now - self._first_image_at > _INFO_WAIT:
            self._is_uncalibrated = True
            if not self._lens_needed:
                self._node.warn(
                    "no_info",
                    f"Images come, but no CameraInfo on {topic}, so the lens is the map's, or else "
                    "is learned. If the camera has a calibration, remap camera/camera_info.",
                )

    def _find_mount(self, tf: TfListener) -> None:
        tf.listen()
        base = self._node.frames.base_frame
        if self._queue and (mount := tf.tree.mount(base, self.frame_id)):
            self._queue.settings = self._queue.settings.overridden({"mount": mount})
            self._mount_tf = None
            tf.close()
            self._node.get_logger().info(f"The mount is {','.join(f'{x:.4g}' for x in mount)}.")

    def _why_waiting(self) -> str:
        if self._info is not None and self._mount_tf is None:
            heard = "only a zeroed" if self._info_body else "no"
            return self._info_fault or (
                f"Images come, but {heard} CameraInfo on {self._info.topic}. {self._lens_needed}"
            )
        return (
            f"TF does not join {self._node.frames.base_frame} to the images' frame "
            f"{self.frame_id!r}. Publish that transform, or set mount instead."
        )

    def _why_silent(self) -> str:
        if not self.reader.publishers():
            kinds = {"sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"}
            others = [
                name
                for name, types in self._node.get_topic_names_and_types()
                if kinds.intersection(types)
                and not name.endswith("/debug_image")
                and self._node.count_publishers(name)
            ]
            if not others:
                return "Nothing publishes it: start the camera, and check ROS_DOMAIN_ID."
            return (
                f"Nothing publishes it, but there are images on {', '.join(others)}. Remap "
                "camera/image_raw, and for a compressed topic set image_transport to compressed."
            )
        if self.reader.reliable:
            return "Its publisher is there, but sends nothing: check the camera."
        return (
            "Its publisher is best-effort, and large images may be lost on the way. Make it "
            "reliable, or raise net.core.rmem_max to 8388608 and start this node again."
        )
