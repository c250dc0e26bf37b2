"""`camera_node`: a device, a stream or a recording, as grey images with their CameraInfo."""

import math
import threading
import time
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import Any

import cv2
from rclpy.duration import Duration
from rclpy.serialization import serialize_message
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from sensor_msgs.srv import SetCameraInfo

from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats import lenses as calibration
from dun_slam.io.sources.devices import DEFAULT_CALIBRATION, Stream, is_live, open_camera
from dun_slam.io.sources.opening import open_recording
from dun_slam.io.sources.recording import Recording
from dun_slam.pipeline.stamps import in_order
from dun_slam.records import NANOSECONDS, Frame
from dun_slam.ros.runtime.host import Host
from dun_slam.ros.runtime.node import QUIET, BaseNode
from dun_slam.ros.runtime.transport import DISCOVERY, MEGABYTE
from dun_slam.ros.wire.cdr import restamped
from dun_slam.ros.wire.messages import write_compressed, write_image

_SETTLE = 0.5  # seconds for nodes that have met to match their newest topics
_POLL = 0.05  # seconds
_RETRY = 0.5  # seconds between attempts to open a camera again
_LONGEST_PAUSE = 10.0  # seconds; a longer gap in a recording is cut short
_CATCH_UP = 0.1  # seconds of delay that playback makes up for, rather than send a burst


class CameraNode(BaseNode):
    """Reads and publishes in a thread of its own, since a camera blocks until its next image."""

    def __init__(self, host: Host) -> None:
        super().__init__("camera_node", host, memory=16 * MEGABYTE)
        self._source = self.declare(self.settings.source)
        self._playback = self.declare(self.settings.playback)
        self.declare(self.settings.device)
        self.create_service(SetCameraInfo, "camera/set_camera_info", self._set_camera_info)
        self._info: tuple[Camera | None, tuple[int, ...], bytes] | None = None
        self._stop, self._publishing = threading.Event(), threading.Event()
        self._thread = ThreadPoolExecutor(1, "camera", lambda: host.enter(self))
        self._outcome: Future[None] | None = None

    def configure(self) -> None:
        source, device = self._source, self.settings.device
        if not source.source:
            raise InputError(
                "The source is missing. Give a device, a stream, a video, a folder or a bag, as "
                "in `--ros-args -p source:=/dev/video0`."
            )
        self._camera: Camera | None = None
        self._input: Stream | Recording
        if is_live(source.source):
            self._input, self._camera = open_camera(source, device)
        else:
            self._input = self._open_recording()

        if self._camera is None:
            self.get_logger().info("There is no calibration, so the odometry learns the lens.")

        self._state, self._info = "waiting", None
        self._infos = self.advertise(CameraInfo, "camera/camera_info")
        self._images = self.advertise(Image, "camera/image_raw", 30)
        self._jpegs = self.advertise(CompressedImage, f"{self._images.topic_name}/compressed", 30)
        self._stop.clear()
        if isinstance(self._input, Recording):
            self._outcome = self._thread.submit(self._play, self._input)
        else:
            self._outcome = self._thread.submit(self._capture, self._input)

    def activate(self) -> None:
        self._publishing.set()

    def deactivate(self) -> None:
        """A recording waits. A camera is still read, so that no old image is left in it."""
        self._publishing.clear()

    def clean_up(self) -> None:
        self._stop.set()
        if self._outcome is not None:
            wait([self._outcome])
        self.close_topics()

    def check(self, now: float) -> None:
        if self._outcome is not None and self._outcome.done():
            self._outcome.result()
            self.has_ended = True

    def status(self) -> Mapping[str, object]:
        skipped = self._input.skipped if isinstance(self._input, Recording) else 0
        return {"state": self._state, "skipped": skipped}

    @property
    def _calibration_file(self) -> str:
        """Where a new calibration is saved."""
        given = self._source.calibration
        return given if given and not calibration.is_inline(given) else DEFAULT_CALIBRATION

    def _open_recording(self) -> Recording:
        source = self._source
        recording = open_recording(source.source, source.topic, source.rate)
        recording.with_depth = False
        recording.orient_for(lens := recording.lens(source.calibration))
        if lens:
            shape = recording.first(in_order).image.shape
            self._camera = calibration.fit_camera(lens, *shape[::-1])
        return recording

    def _capture(self, camera: Stream) -> None:
        with closing(camera):
            while not self._stop.is_set():
                if (captured := camera.read()) is None:
                    self._reconnect(camera)
                elif self._publishing.is_set():
                    self._state = "capturing"
                    age = round((time.monotonic() - captured[0]) * NANOSECONDS)
                    self._publish(Frame(self.now() - age, captured[1]))

    def _reconnect(self, camera: Stream) -> None:
        self._state = "reconnecting"
        camera.close()
        self.warn("gone", f"{camera.name} has stopped. Trying to open it again.")
        while not self._stop.wait(_RETRY):
            try:
                camera.open()
            except InputError as error:
                self.warn(str(error), f"{error} Still trying.")  # A new cause is told at once.
            else:
                self.counts["reconnections"] += 1
                self.get_logger().info(f"{camera.name} is back.")
                return

    def _play(self, recording: Recording) -> None:
        """Publish with the recording's own stamps, and at their pace."""
        self._await_readers()
        self._state = "playing"
        due, last, gap = time.monotonic(), None, 0.0
        while True:
            for frame in in_order(recording):
                if last is not None and frame.stamp > last:
                    gap = (frame.stamp - last) / NANOSECONDS / self._playback.speed
                due = max(due + min(gap, _LONGEST_PAUSE), time.monotonic() - _CATCH_UP)
                if self._stop.wait(due - time.monotonic()):
                    return
                while not self._publishing.is_set():
                    if self._stop.wait(_POLL):
                        return
                self._publish(frame)
                last = frame.stamp
            if not self._playback.loop:
                break
        for publisher in (self._infos, self._images, self._jpegs):
            publisher.wait_for_all_acked(Duration(seconds=5))
        self.get_logger().info(f"The recording has ended, after {self.counts['frames']} frames.")

    def _await_readers(self) -> None:
        """Wait until nothing is missing, and the newest node has had time to meet the others.

        That this node has met two others does not mean that they have met each other.
        """
        started, newcomer_at = time.monotonic(), self.created_at
        complete_at, known = math.inf, Counter(self.get_node_names_and_namespaces())
        while not self._stop.wait(_POLL):
            now, nodes = time.monotonic(), Counter(self.get_node_names_and_namespaces())
            if nodes - known:  # Counted, since a killed node stays listed beside its successor.
                newcomer_at = now
            known = nodes
            if missing := self._missing():
                complete_at = math.inf
                if now - started > QUIET:
                    self.warn("waiting", f"The recording waits for {' and '.join(missing)}.")
                continue
            complete_at = min(complete_at, now)
            # Nodes that come later still are not awaited, or a busy graph would never let it play.
            if now >= max(complete_at + _SETTLE, min(newcomer_at, complete_at) + DISCOVERY):
                return

    def _missing(self) -> list[str]:
        topics = self._playback.wait_for.replace(",", " ").split()
        missing = [
            f"a publisher of {name}"
            for name in map(self.resolve_topic_name, topics)
            if not self.count_publishers(name)
        ]
        if not self._images.get_subscription_count() + self._jpegs.get_subscription_count():
            missing.insert(0, f"a reader of {self._images.topic_name}")
        return missing

    def _publish(self, frame: Frame) -> None:
        name = self._source.camera_frame
        self._infos.publish(restamped(self._info_for(frame.image.shape), max(frame.stamp, 0)))
        if self._images.get_subscription_count():
            self._images.publish(write_image(frame.stamp, name, frame.image))
        if self._jpegs.get_subscription_count():
            _, data = cv2.imencode(".jpg", frame.image, (cv2.IMWRITE_JPEG_QUALITY, 90))
            format = "mono8; jpeg compressed mono8"
            self._jpegs.publish(write_compressed(frame.stamp, name, format, data))
        self.answered(frame.stamp)

    def _info_for(self, shape: tuple[int, ...]) -> bytes:
        """The CameraInfo of images of this shape. All zeros mean that there is no calibration."""
        camera = self._camera
        if self._info is None or self._info[:2] != (camera, shape):
            info = CameraInfo(height=shape[0], width=shape[1])
            info.header.frame_id = self._source.camera_frame
            try:
                if camera is not None:
                    describe_camera(info, calibration.fit_camera(camera, shape[1], shape[0]))
            except InputError as error:
                # Zeros would have the odometry learn a lens, in place of the one that was named.
                # A recording's first frame fits, and the readers drop any of another shape.
                if self._source.calibration and not isinstance(self._input, Recording):
                    raise
                self.warn("calibration", f"{error} Until then, its CameraInfo is all zeros.")
            self._info = (camera, shape, serialize_message(info))
        return self._info[2]

    def _set_camera_info(self, request: Any, response: Any) -> Any:
        """What the COMMIT button of ROS's calibrator calls."""
        try:
            camera = calibration.camera_from_info(request.camera_info)
            if self._info is not None:  # Refuse here what would end the capture.
                calibration.fit_camera(camera, *self._info[1][::-1])
            self._camera = camera
            calibration.save_calibration(self._calibration_file, self._camera)
        except InputError as error:
            response.success, response.status_message = False, str(error)
        else:
            path = calibration.resolve_url(self._calibration_file)
            response.success, response.status_message = True, f"Saved the calibration as {path}."
            if calibration.is_inline(self._source.calibration):
                response.status_message += (
                    " The lens in the calibration parameter still beats it: set that parameter to "
                    "this file, and start the nodes again."
                )
        self.get_logger().info(response.status_message)
        return response


def describe_camera(info: CameraInfo, camera: Camera) -> None:
    """Fill in the lens of a CameraInfo, for images that are not rectified."""
    info.distortion_model = camera.model
    info.d, info.k, info.r, info.p = calibration.ros_matrices(camera)
