"""What OpenCV does not ask a V4L2 device: what it is, and its mains frequency.

The numbers are those of linux/videodev2.h and linux/v4l2-controls.h.
"""

import os
import struct
from contextlib import suppress
from dataclasses import dataclass

_QUERY_CAPABILITY, _GET_CONTROL, _SET_CONTROL = 0x80685600, 0xC008561B, 0xC008561C
_CAPABILITY = struct.Struct("16s68xII12x")  # driver, capabilities, device_caps
_CAPTURE = 0x00000001 | 0x00001000  # in one plane, or in several
_MEMORY_TO_MEMORY = 0x00004000 | 0x00008000
_METADATA, _MEDIA_CONTROLLER, _HAS_DEVICE_CAPS = 0x00800000, 0x20000000, 0x80000000
_PI_RECEIVERS = ("unicam", "rp1-cfe")  # up to the Pi 4, and on the Pi 5

_POWER_LINE_FREQUENCY = 0x00980918
_MAINS = ("0", "50", "60", "automatic")  # by the control's value


@dataclass(frozen=True)
class Identity:
    """A device node's driver, and what that node itself can do."""

    driver: str
    capabilities: int

    def why_no_camera(self) -> str:
        """What the node is, and the remedy, if it is known not to give images as a webcam does."""
        if self.driver in _PI_RECEIVERS or self.capabilities & _MEDIA_CONTROLLER:
            owner = "a Raspberry Pi's" if self.driver in _PI_RECEIVERS else "a bare sensor's"
            return (
                f"It is {owner} camera port ({self.driver}), which libcamera must set up. Run "
                "camera_ros and launch with camera:=false, or give the GStreamer pipeline "
                "`libcamerasrc ! video/x-raw,format=NV12,width=640,height=480` as the source."
            )
        if self.capabilities & _CAPTURE and not self.capabilities & _MEMORY_TO_MEMORY:
            return ""
        if self.capabilities & _METADATA:
            return "It is a camera's metadata device. Use the by-id name that ends in index0."
        return (
            f"It is a codec, a converter or an output ({self.driver}), and no camera. See "
            "`v4l2-ctl --list-devices` for the cameras."
        )


def identify(path: str) -> Identity | None:
    """The answer to VIDIOC_QUERYCAP; None if it is not a V4L2 device."""
    try:
        answer = _ioctl(path, _QUERY_CAPABILITY, bytes(_CAPABILITY.size))
    except OSError:
        return None
    driver, of_all_nodes, own = _CAPABILITY.unpack(answer)
    name = driver.partition(b"\0")[0].decode("ascii", "replace")
    return Identity(name, own if of_all_nodes & _HAS_DEVICE_CAPS else of_all_nodes)


def mains_frequency(path: str, wanted: str | None) -> str | None:
    """Set the filter against flicker, if asked to, and read it back."""
    if wanted is not None:
        with suppress(OSError):
            _ioctl(
                path, _SET_CONTROL, struct.pack("Ii", _POWER_LINE_FREQUENCY, _MAINS.index(wanted))
            )
    with suppress(OSError, IndexError):
        control = _ioctl(path, _GET_CONTROL, struct.pack("Ii", _POWER_LINE_FREQUENCY, 0))
        return _MAINS[int(struct.unpack("Ii", control)[1])]
    return None


def _ioctl(path: str, request: int, argument: bytes) -> bytes:
    import fcntl  # Windows has none, and needs none for streams.

    with open(path, "rb+", buffering=0, opener=_open_nonblocking) as device:
        return fcntl.ioctl(device, request, argument)


def _open_nonblocking(path: str, flags: int) -> int:
    """A serial port that was named by mistake would wait for its carrier."""
    return os.open(path, flags | os.O_NONBLOCK | os.O_NOCTTY)
