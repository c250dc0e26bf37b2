"""Video files, through OpenCV's FFmpeg."""

import logging
from collections.abc import Iterator
from pathlib import Path

import cv2

from dun_slam.errors import InputError
from dun_slam.files.limits import check_image_size
from dun_slam.geometry.camera import Camera
from dun_slam.io.sources.pixels import to_grey
from dun_slam.io.sources.recording import Recording
from dun_slam.records import NANOSECONDS, Frame

log = logging.getLogger(__name__)

_BARE_STREAMS = (".h264", ".264", ".h265", ".265", ".hevc", ".mjpeg", ".mjpg")
"""These have no container and so no time, although FFmpeg reports 25 frames a second."""

_TAG_SIGN = -1 if cv2.__version__.startswith("4.6.") else 1  # That version turns the wrong way.
_MAX_FAILED_READS = 30
"""Failed reads in a row that mean the end of the file rather than a damaged stretch."""


class Video(Recording):
    """Frames at the video's own times, or at `rate` if it has none.

    They are the sensor's rows, unless `orient_for` finds that a rotation tag has to be followed.
    """

    def __init__(self, path: Path, rate: float) -> None:
        super().__init__(path)
        self._rate = rate
        self._timed = path.suffix.lower() not in _BARE_STREAMS
        self._is_turned = False
        capture = self._open()
        count = capture.get(cv2.CAP_PROP_FRAME_COUNT)
        self._tag = _TAG_SIGN * capture.get(cv2.CAP_PROP_ORIENTATION_META) % 360
        self._size = _size_of(capture)
        capture.release()
        self.count = int(count) if self._timed and 0 < count < 1e9 else None

    def orient_for(self, lens: Camera | None) -> None:
        width, height = self._size
        if lens is not None and self._tag in (90, 270) and width != height:
            self._is_turned = (lens.width > lens.height) != (width > height)
        elif self._tag in (90, 180, 270):
            log.warning(
                "The video %s has a rotation tag of %d°, which players follow and we do not: its "
                "pictures are taken as the sensor stored them. The calibration and the mount must "
                "be for those, or else save the video again, turned.",
                *(self.path, self._tag),
            )

    def _open(self) -> cv2.VideoCapture:
        # An absolute path, or FFmpeg would take the start of `12:30.mp4` for a protocol.
        name = str(self.path.absolute())
        if name.encode(errors="ignore").decode() != name:
            raise InputError(f"The name of the video {name!r} is not valid UTF-8. Rename it.")
        capture = cv2.VideoCapture(name, cv2.CAP_FFMPEG)
        if not capture.isOpened():
            raise InputError(
                f"The input {self.path} is not a bag, and not a video that OpenCV can read. If "
                "its recording was cut short, repair it with ffmpeg, or give a folder of images."
            )
        # Set either way, since its default differs between OpenCV's versions.
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, float(self._is_turned))
        width, height = _size_of(capture)
        check_image_size(max(width, 1), max(height, 1))
        return capture

    def _frames(self) -> Iterator[Frame]:
        capture = self._open()
        index = failures = 0
        timed = self._timed
        try:
            while failures < _MAX_FAILED_READS:
                ok, pixels = capture.read()
                if not ok:
                    failures += 1
                    continue
                for _ in range(failures):
                    self.skip("unreadable", f"frame {index}", "The video is damaged there.")
                    index += 1
                failures = 0
                seconds = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000.0
                timed = timed and (index != 1 or seconds > 0.0)
                stamp = round((seconds if timed else index / self._rate) * NANOSECONDS)
                if self._is_turned and _TAG_SIGN < 0:
                    pixels = cv2.rotate(pixels, cv2.ROTATE_180)
                yield Frame(stamp, to_grey(pixels, "bgr8"))
                index += 1
        finally:
            capture.release()
        # Some containers give only a duration and a nominal rate, so the count is rough.
        if self.count and 0 < index < 0.9 * self.count:
            log.warning(
                "The video %s ends after %d of about %d frames.", self.path, index, self.count
            )


def _size_of(capture: cv2.VideoCapture) -> tuple[int, int]:
    return int(capture.get(cv2.CAP_PROP_FRAME_WIDTH)), int(capture.get(cv2.CAP_PROP_FRAME_HEIGHT))
