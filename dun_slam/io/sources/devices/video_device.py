"""A V4L2 camera, behind OpenCV: its mode, its controls and its stamps."""

import logging
import os
import re
import struct

import cv2

from dun_slam.arrays import Grey
from dun_slam.config.nodes import Device
from dun_slam.errors import InputError
from dun_slam.io.sources.devices import v4l2
from dun_slam.io.sources.devices.stream import Stream

log = logging.getLogger(__name__)

_EXPOSURE_AUTO, _EXPOSURE_MANUAL, _EXPOSURE_APERTURE_PRIORITY = 0, 1, 3  # linux/v4l2-controls.h
_EXPOSURE_UNIT = 1e-4  # seconds
_MAX_BUFFER_AGE = 1.0  # seconds; a driver whose buffers all seem older uses some other clock
_VIDEO_CODECS = ("H264", "HEVC", "H265", "VP80", "VP90", "MPEG")


class VideoDevice(Stream):
    """A V4L2 device. Each setting is read back, since a driver takes the nearest that it has."""

    def __init__(self, path: str, settings: Device, rate: float) -> None:
        super().__init__(path)
        if settings.format and not re.fullmatch("[ -~]{3,4}", settings.format):
            raise InputError(f"device.format is {settings.format!r}. Give a code such as MJPG.")
        self._settings, self._rate = settings, rate
        self._has_monotonic_stamps = False
        if bool(settings.width) != bool(settings.height):
            log.warning("device.width and device.height count only together. Give both.")

    @property
    def fixed_exposure(self) -> float | None:
        """The open device's exposure in seconds; None if it is automatic or unknown."""
        units = self._capture.get(cv2.CAP_PROP_EXPOSURE)
        return None if self._has_auto_exposure() or units < 0 else units * _EXPOSURE_UNIT

    def _connect(self) -> None:
        path = os.path.realpath(self._source)  # A by-id link may lead elsewhere after an unplug.
        if not os.path.exists(path):
            raise InputError(f"There is no device {self.name}. See /dev/v4l/by-id for the cameras.")
        if not os.access(path, os.R_OK | os.W_OK):
            raise InputError(f"The device {self.name} may not be opened. Join the video group.")
        if not self._capture.open(path, cv2.CAP_V4L2):
            raise InputError(self._why_no_images())
        self._set_mode()
        self._set_controls(path)
        self._set_focus()

    def _why_no_images(self) -> str:
        identity = v4l2.identify(os.path.realpath(self._source))
        if identity is None:
            cause = "It does not answer as a V4L2 device. See /dev/v4l/by-id for the cameras."
        elif self._settings.format and self._capture.grab():
            return self._why_undecoded()
        elif self._capture.isOpened():
            cause = identity.why_no_camera() or (
                "It opens, but does not stream. Its USB bus may be full: try device.format MJPG, "
                "a smaller size, or another port and cable."
            )
        else:
            cause = identity.why_no_camera() or (
                "It is in use, or has no format that OpenCV reads. See `fuser -v` and "
                "`v4l2-ctl --list-formats`."
            )
        return f"The device {self.name} gives no images. {cause}"

    def _check(self, image: Grey) -> None:
        """For a format that it cannot decode, OpenCV gives no image, a blank one, or one row."""
        if len(image) == 1 or self._format() in _VIDEO_CODECS:
            raise InputError(self._why_undecoded())

    def _why_undecoded(self) -> str:
        return (
            f"The device {self.name} gives {self._format()}, which OpenCV does not decode. "
            "Set device.format to MJPG or YUYV."
        )

    def _format(self) -> str:
        code = struct.pack("<I", int(self._capture.get(cv2.CAP_PROP_FOURCC)) % 2**32)
        return code.decode("ascii", "replace").strip()

    def _set_mode(self) -> None:
        """The format decides which sizes there are, and the size which rates.

        By now OpenCV has asked for 640x480, in the first format of its own list that is on offer.
        """
        capture, wanted = self._capture, self._settings
        if wanted.format:
            capture.set(cv2.CAP_PROP_FOURCC, cv2.VideoWriter.fourcc(*wanted.format.ljust(4)))
        if wanted.width and wanted.height:
            capture.set(cv2.CAP_PROP_FRAME_WIDTH, wanted.width)
            capture.set(cv2.CAP_PROP_FRAME_HEIGHT, wanted.height)
        capture.set(cv2.CAP_PROP_FPS, self._rate)
        self._report("format", wanted.format or None, self._format())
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
        self._report("mains frequency", mains, v4l2.mains_frequency(path, mains))

    def _set_focus(self) -> None:
        capture, wanted = self._capture, self._settings.focus
        if wanted >= 0:  # A driver ignores a position while it focuses by itself.
            capture.set(cv2.CAP_PROP_AUTOFOCUS, 0)
            capture.set(cv2.CAP_PROP_FOCUS, wanted)
        position = round(capture.get(cv2.CAP_PROP_FOCUS))
        is_automatic = capture.get(cv2.CAP_PROP_AUTOFOCUS) > 0
        if wanted < 0 and is_automatic:
            log.warning(
                f"{self.name}: autofocus is on, and changes the lens as it moves. Set "
                f"device.focus to hold it. It is now at {max(position, 0)}."
            )
            return
        actual = "automatic" if is_automatic else position if position >= 0 else None
        self._report("focus", wanted if wanted >= 0 else None, actual)

    def _exposure(self) -> str | None:
        if (seconds := self.fixed_exposure) is not None:
            return f"{seconds:g} s"
        return "automatic" if self._has_auto_exposure() else None

    def _has_auto_exposure(self) -> bool:
        mode = self._capture.get(cv2.CAP_PROP_AUTO_EXPOSURE)
        return mode in (_EXPOSURE_AUTO, _EXPOSURE_APERTURE_PRIORITY)

    def _report(self, name: str, wanted: object, actual: object) -> None:
        """Log a setting as read back: a warning if it differs from what was asked for."""
        text = f"{self.name}: the {name} is {'not adjustable' if actual is None else actual}"
        if wanted in (None, actual):
            log.info(f"{text}.")
        else:
            log.warning(f"{text}, though {wanted} was asked for. See `v4l2-ctl --all`.")

    def _taken_at(self, now: float) -> float:
        """The driver stamps each buffer by the monotonic clock, as its first byte comes in.

        Buffers fill from `open` on, so those that wait for a late first `read` are truly old.
        """
        taken_at = self._capture.get(cv2.CAP_PROP_POS_MSEC) / 1000.0
        self._has_monotonic_stamps |= 0.0 <= now - taken_at < _MAX_BUFFER_AGE
        return taken_at if self._has_monotonic_stamps and 0.0 < taken_at <= now else now
