"""Live cameras, through OpenCV: V4L2 devices and network streams."""

import logging
import os
import re
import struct
import time
from contextlib import suppress

import cv2
import numpy as np

from dun_slam.arrays import Grey
from dun_slam.config.nodes import Device
from dun_slam.errors import InputError

log = logging.getLogger(__name__)

DEFAULT_CALIBRATION = "file://${ROS_HOME}/camera_info/dun_slam.yaml"
"""Where a camera's calibration is saved and looked for, unless another file is named."""

# From linux/videodev2.h and linux/v4l2-controls.h. OpenCV has no property for the mains frequency.
_GET_CONTROL, _SET_CONTROL = 0xC008561B, 0xC008561C
_POWER_LINE_FREQUENCY = 0x00980918
_MAINS = ("0", "50", "60", "automatic")
_EXPOSURE_AUTO, _EXPOSURE_MANUAL, _EXPOSURE_APERTURE_PRIORITY = 0, 1, 3
_EXPOSURE_UNIT = 1e-4  # seconds

_STREAM_URL = re.compile(r"(?!file:)[a-z][a-z0-9+]*://", re.IGNORECASE)
_STREAM_TIMEOUT = 5000  # milliseconds
_MAX_BUFFER_AGE = 1.0  # seconds; a buffer that seems older was stamped by some other clock


def is_live(source: str) -> bool:
    """Whether a source is a camera, and not a recording."""
    return bool(_STREAM_URL.match(source)) or _device_path(source) is not None


def open_capture(source: str, device: Device, rate: float) -> "Stream":
    """Open a live source. Raises InputError if it is not there."""
    path = _device_path(source)
    capture = Stream(source) if path is None else VideoDevice(path, device, rate)
    capture.open()
    return capture


def _device_path(source: str) -> str | None:
    if source.isascii() and source.isdigit() and not os.path.exists(source):
        return f"/dev/video{int(source)}"
    if os.path.isdir(source) or os.path.isfile(source):
        return None
    return source if os.path.realpath(source).startswith("/dev/") else None


class Stream:
    """A camera on the network. `name` is its URL less any password and query, for messages."""

    def __init__(self, source: str) -> None:
        self.name = re.sub(r"(?<=://)[^/]*@|\?.*", "", source)
        self._source = source
        self._capture = cv2.VideoCapture()

    def open(self) -> None:
        """Connect, or connect again. Raises InputError if that fails."""
        timeouts = [cv2.CAP_PROP_OPEN_TIMEOUT_MSEC, _STREAM_TIMEOUT]
        timeouts += [cv2.CAP_PROP_READ_TIMEOUT_MSEC, _STREAM_TIMEOUT]
        if not self._capture.open(self._source, cv2.CAP_FFMPEG, timeouts):
            raise InputError(
                f"The stream {self.name} cannot be opened. Check its address and password, and "
                "that it plays in a video player."
            )

    def read(self) -> tuple[float, Grey] | None:
        """When the next image was taken, on the steady clock, and the image; None if it is gone."""
        try:
            if not self._capture.grab():
                return None
            taken_at = self._taken_at(time.monotonic())
            found, image = self._capture.retrieve()
        except cv2.error:
            return None
        if not found:
            return None
        grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY) if image.ndim == 3 else image
        return taken_at, np.asarray(grey, np.uint8)

    def close(self) -> None:
        """Release the camera. An unplugged device keeps its number until this is done."""
        self._capture.release()

    def _taken_at(self, now: float) -> float:
        """A stream's own times are on the camera's clock, so the time of arrival is used."""
        return now


class VideoDevice(Stream):
    """A V4L2 device. Each setting is read back, since a driver takes the nearest that it has."""

    def __init__(self, path: str, settings: Device, rate: float) -> None:
        super().__init__(path)
        if settings.format and not re.fullmatch("[ -~]{3,4}", settings.format):
            raise InputError(f"device.format is {settings.format!r}. Give a code such as MJPG.")
        self._settings, self._rate = settings, rate

    def open(self) -> None:
        path = os.path.realpath(self._source)  # A by-id link may lead elsewhere after an unplug.
        if not os.path.exists(path):
            raise InputError(f"There is no device {self.name}. See /dev/v4l/by-id for the cameras.")
        if not os.access(path, os.R_OK | os.W_OK):
            raise InputError(f"The device {self.name} may not be opened. Join the video group.")
        if not self._capture.open(path, cv2.CAP_V4L2):
            raise InputError(
                f"The device {self.name} gives no images. It may be in use, or be a camera's "
                "metadata device: use the by-id name that ends in index0."
            )
        self._set_mode()
        self._set_controls(path)

    def _set_mode(self) -> None:
        """The format decides which sizes there are, and the size which rates."""
        capture, wanted = self._capture, self._settings
        if wanted.format:
            capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*wanted.format.ljust(4)))
        if wanted.width and wanted.height:
            capture.set(cv2.CAP_PROP_FRAME_WIDTH, wanted.width)
            capture.set(cv2.CAP_PROP_FRAME_HEIGHT, wanted.height)
        capture.set(cv2.CAP_PROP_FPS, self._rate)
        code = struct.pack("<I", int(capture.get(cv2.CAP_PROP_FOURCC)) % 2**32)
        self._report("format", wanted.format or None, code.decode("ascii", "replace").strip())
        self._report("width", wanted.width or None, round(capture.get(cv2.CAP_PROP_FRAME_WIDTH)))
        self._report("height", wanted.height or None, round(capture.get(cv2.CAP_PROP_FRAME_HEIGHT)))
        self._report("rate", round(self._rate), round(capture.get(cv2.CAP_PROP_FPS)))

    def _set_controls(self, path: str) -> None:
        capture, wanted = self._capture, self._settings
        exposure: str | None = None
        if wanted.exposure > 0:
            units = max(round(wanted.exposure / _EXPOSURE_UNIT), 1)
            exposure = f"{units * _EXPOSURE_UNIT:g} s"
            capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, _EXPOSURE_MANUAL)
            capture.set(cv2.CAP_PROP_EXPOSURE, units)
        elif wanted.exposure == 0:
            exposure = "automatic"
            # A webcam has a fixed iris, so its automatic mode is "aperture priority".
            if not capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, _EXPOSURE_APERTURE_PRIORITY):
                capture.set(cv2.CAP_PROP_AUTO_EXPOSURE, _EXPOSURE_AUTO)
        self._report("exposure", exposure, self._exposure())

        if wanted.gain >= 0:
            capture.set(cv2.CAP_PROP_GAIN, wanted.gain)
        gain = round(capture.get(cv2.CAP_PROP_GAIN))
        self._report("gain", wanted.gain if wanted.gain >= 0 else None, gain if gain >= 0 else None)

        mains = None if wanted.mains_frequency == "keep" else wanted.mains_frequency
        self._report("mains frequency", mains, _mains_frequency(path, mains))

    def _exposure(self) -> str | None:
        mode = self._capture.get(cv2.CAP_PROP_AUTO_EXPOSURE)
        if mode in (_EXPOSURE_AUTO, _EXPOSURE_APERTURE_PRIORITY):
            return "automatic"
        units = self._capture.get(cv2.CAP_PROP_EXPOSURE)
        return f"{units * _EXPOSURE_UNIT:g} s" if units >= 0 else None

    def _report(self, name: str, wanted: object, actual: object) -> None:
        text = f"{self.name}: the {name} is {'not adjustable' if actual is None else actual}"
        if wanted in (None, actual):
            log.info(f"{text}.")
        else:
            log.warning(f"{text}, though {wanted} was asked for. See `v4l2-ctl --all`.")

    def _taken_at(self, now: float) -> float:
        """The driver stamps each buffer by the steady clock, as its first byte comes in."""
        taken_at = self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1000.0
        return taken_at if 0.0 <= now - taken_at < _MAX_BUFFER_AGE else now


def _mains_frequency(path: str, wanted: str | None) -> str | None:
    """Set the filter against flicker, if asked to, and read it back."""
    import fcntl

    with suppress(OSError, IndexError), open(path, "rb+", buffering=0) as device:
        if wanted is not None:
            control = struct.pack("Ii", _POWER_LINE_FREQUENCY, _MAINS.index(wanted))
            with suppress(OSError):
                fcntl.ioctl(device, _SET_CONTROL, control)
        control = fcntl.ioctl(device, _GET_CONTROL, struct.pack("Ii", _POWER_LINE_FREQUENCY, 0))
        return _MAINS[int(struct.unpack("Ii", control)[1])]
    return None
