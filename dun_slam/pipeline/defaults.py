"""Thread and log defaults, which the command line and the nodes set before NumPy loads."""

import logging
import os
from collections.abc import Callable

from dun_slam.files.limits import IMAGE_PIXELS


def set_library_defaults() -> None:
    """NumPy and OpenCV read these when they are imported. The user's own environment wins."""
    # Our matrices and images are too small to gain from more threads.
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # OpenBLAS and MKL fall back on this one.
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    os.environ.setdefault("OPENCV_IO_MAX_IMAGE_PIXELS", str(IMAGE_PIXELS))
    # A damaged file gets one message from us, and none from the decoders.
    os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")


class LogRelay(logging.Handler):
    """From now on, hands the library's log records of `level` or above to `take`."""

    def __init__(self, take: Callable[[logging.LogRecord], None], level: int = logging.WARNING):
        super().__init__(level)
        self._take = take
        logging.getLogger("dun_slam").addHandler(self)

    def emit(self, record: logging.LogRecord) -> None:
        self._take(record)
