"""A GStreamer pipeline as a camera, for sensors that only libcamera or a vendor's plugin drives."""

import os
import re
import threading
from concurrent.futures import Future, wait

import cv2

from dun_slam.arrays import Grey
from dun_slam.errors import InputError
from dun_slam.io.sources.devices.stream import TIMEOUTS, Stream

# A reader that falls behind gets the newest image, since each is stamped as it is read.
_SINK = "videoconvert ! video/x-raw,format=GRAY8 ! appsink drop=true max-buffers=1"
_FIRST_WITH_TIMEOUTS = (4, 7)  # An older OpenCV refuses to open a pipeline that is given any.
_OPEN_TIMEOUT = 15.0  # seconds; at its first start, GStreamer reads all its plugins


def is_pipeline(source: str) -> bool:
    """Whether a source is elements joined by ` ! `, and not a file of such a name."""
    return bool(re.match(r"\s*[a-z]\w*\s(.*\s)?!\s", source, re.S)) and not os.path.exists(source)


def has_gstreamer() -> bool:
    """Whether this OpenCV was built with GStreamer. The wheels of pip are not."""
    return bool(cv2.videoio_registry.hasBackend(cv2.CAP_GSTREAMER))


class Pipeline(Stream):
    """A pipeline. `name` is its first element alone, since properties may hold passwords."""

    def __init__(self, source: str) -> None:
        super().__init__(source if re.search(r"!\s*appsink\b", source) else f"{source} ! {_SINK}")
        self.name = source.split()[0]
        self._opening: Future[None] | None = None

    def open(self) -> None:
        """Open in a thread, since an OpenCV without timeouts hangs if an element is missing.

        That wait cannot be ended, so the next call takes it up again.
        """
        if self._opening is None:
            self._opening = Future()
            threading.Thread(target=self._open_for, args=(self._opening,), daemon=True).start()
        if not wait([self._opening], _OPEN_TIMEOUT).done:
            raise InputError(self._why_no_images())
        opening, self._opening = self._opening, None
        if error := opening.exception():
            self.close()
            raise error

    def close(self) -> None:
        if self._opening is None:
            super().close()

    def _open_for(self, outcome: Future[None]) -> None:
        try:
            super().open()
        except Exception as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)

    def _connect(self) -> None:
        if not has_gstreamer():
            raise InputError(
                f"The source {self.name} is a GStreamer pipeline, and this OpenCV was built "
                "without GStreamer, as pip's are. Use apt's python3-opencv in its place, or "
                "another camera driver, such as camera_ros."
            )
        version = tuple(int(part) for part in cv2.__version__.split(".")[:2])
        timeouts = TIMEOUTS if version >= _FIRST_WITH_TIMEOUTS else ()
        if not self._capture.open(self._source, cv2.CAP_GSTREAMER, timeouts):
            raise InputError(self._why_no_images())

    def _why_no_images(self) -> str:
        return (
            f"The GStreamer pipeline {self.name} gives no images. An element may be missing, the "
            "camera in use, or the size not on offer. To see which, give the same elements to "
            "`gst-launch-1.0`, with `! fakesink` as the last."
        )

    def _check(self, image: Grey) -> None:
        """OpenCV hands over compressed images as one row, and planar colour as extra rows."""
        if len(image) != round(self._capture.get(cv2.CAP_PROP_FRAME_HEIGHT)):
            raise InputError(
                f"The GStreamer pipeline {self.name} gives neither grey nor BGR images. Leave "
                "out its appsink, and end it in raw video."
            )
