"""Live cameras, through OpenCV: V4L2 devices, network streams and GStreamer pipelines."""

import os
import re
from dataclasses import replace

from dun_slam.config.nodes import Device
from dun_slam.config.run import Source
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import UnsizedCamera, load_calibration, resolve_url
from dun_slam.io.sources.devices.gstreamer import Pipeline, is_pipeline
from dun_slam.io.sources.devices.stream import Stream
from dun_slam.io.sources.devices.video_device import VideoDevice

__all__ = ["DEFAULT_CALIBRATION", "Stream", "VideoDevice", "is_live", "open_camera", "open_capture"]

DEFAULT_CALIBRATION = "file://${ROS_HOME}/camera_info/dun_slam.yaml"
"""Where a camera's calibration is saved and looked for, unless another file is named."""

_STREAM_URL = re.compile(r"(?!file:)[a-z][a-z0-9+]*://", re.IGNORECASE)


def is_live(source: str) -> bool:
    """Whether a source is a camera, and not a recording."""
    return bool(_STREAM_URL.match(source) or is_pipeline(source) or _device_path(source))


def open_camera(source: Source, device: Device) -> tuple[Stream, Camera | None]:
    """A live source with its lens, if it has one. Unless a size is given, it gets the lens's."""
    lens = None
    if source.calibration or resolve_url(DEFAULT_CALIBRATION).is_file():
        lens = load_calibration(source.calibration or DEFAULT_CALIBRATION)
        if not (device.width or isinstance(lens, UnsizedCamera)):
            device = replace(device, width=lens.width, height=lens.height)
    return open_capture(source.source, device, source.rate), lens


def open_capture(source: str, device: Device, rate: float) -> Stream:
    """Open a live source. Raises InputError unless it gives an image."""
    capture: Stream
    if is_pipeline(source):
        capture = Pipeline(source)
    elif path := _device_path(source):
        capture = VideoDevice(path, device, rate)
    else:
        capture = Stream(source)
    capture.open()
    return capture


def _device_path(source: str) -> str | None:
    if source.isascii() and source.isdigit() and not os.path.exists(source):
        return f"/dev/video{int(source)}"
    if os.path.isdir(source) or os.path.isfile(source):
        return None
    return source if os.path.realpath(source).startswith("/dev/") else None
