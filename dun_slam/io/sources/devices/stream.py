"""A camera on the network, and what every live camera does: open, read and close."""

import re
import time

import cv2
import numpy as np

from dun_slam.arrays import Grey
from dun_slam.errors import InputError

TIMEOUTS = (cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, 5000, cv2.CAP_PROP_READ_TIMEOUT_MSEC, 5000)


class Stream:
    """A camera on the network. `name` is its URL less any password and query, for messages."""

    def __init__(self, source: str) -> None:
        self.name = re.sub(r"(?<=://)[^/]*@|\?.*", "", source)
        self._source = source
        self._capture = cv2.VideoCapture()

    def open(self) -> None:
        """Connect, or connect again. Raises InputError, and stays closed, unless an image comes.

        That image is not handed on, since it may be old by the time of the first `read`.
        """
        try:
            self._connect()
            if (first := self.read()) is None:
                raise InputError(self._why_no_images())
            self._check(first[1])
        except InputError:
            self.close()
            raise

    def read(self) -> tuple[float, Grey] | None:
        """The next image's time, by `time.monotonic`, and the image; None if the camera is gone."""
        try:
            if not self._capture.grab():
                return None
            taken_at = self._taken_at(time.monotonic())
            found, image = self._capture.retrieve()
            if not found:
                return None
            grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image
        except cv2.error:
            return None
        return taken_at, np.asarray(grey, np.uint8)

    def close(self) -> None:
        """Release the camera. An unplugged device keeps its number until this is done."""
        self._capture.release()

    def _connect(self) -> None:
        if not self._capture.open(self._source, cv2.CAP_FFMPEG, TIMEOUTS):
            raise InputError(
                f"The stream {self.name} cannot be opened. Check its address and password, and "
                "that it plays in a video player."
            )

    def _why_no_images(self) -> str:
        return (
            f"The stream {self.name} opens, but gives no images. Check that it plays in a video "
            "player, and set the camera to H.264 or MJPEG."
        )

    def _check(self, image: Grey) -> None:
        """Raise InputError if the first image is no picture. FFmpeg decodes all that it gives."""

    def _taken_at(self, now: float) -> float:
        """A stream's own times are on the camera's clock, so the time of arrival is used."""
        return now
