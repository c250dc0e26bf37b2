"""Pixels in any encoding that a camera driver sends, as 8-bit grey.

ROS has one name, `mono16`, for sensors of 10 to 16 bits, and the message does not say which. The
bit depth is taken from the brightest pixel. Give every frame of a stream the same `BitDepth`: it
only grows, so a dark frame is not stretched and the picture does not flicker.
"""

import struct
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from dun_slam.arrays import Grey
from dun_slam.errors import InputError
from dun_slam.files.limits import check_image_size
from dun_slam.files.text import excerpt

Pixels = NDArray[Any]
Dtype = np.dtype[Any]
Buffer = Any
"""Bytes, a memoryview, an `array.array` or a NumPy array of bytes."""


@dataclass(frozen=True)
class _Layout:
    channels: int
    bytes: int
    to_grey: int | None = None


def _layouts() -> dict[str, _Layout]:
    # OpenCV names a Bayer pattern from its second row and column, and ROS from its first.
    families = {
        "mono": (1, None),
        "rgb": (3, cv2.COLOR_RGB2GRAY),
        "bgr": (3, cv2.COLOR_BGR2GRAY),
        "rgba": (4, cv2.COLOR_RGBA2GRAY),
        "bgra": (4, cv2.COLOR_BGRA2GRAY),
        "bayer_rggb": (1, cv2.COLOR_BayerBG2GRAY),
        "bayer_bggr": (1, cv2.COLOR_BayerRG2GRAY),
        "bayer_gbrg": (1, cv2.COLOR_BayerGR2GRAY),
        "bayer_grbg": (1, cv2.COLOR_BayerGB2GRAY),
    }
    layouts = {}
    for size in (1, 2):
        for name, (channels, code) in families.items():
            layouts[f"{name}{8 * size}"] = _Layout(channels, size, code)
        for channels, name in ((1, "mono"), (3, "bgr"), (4, "bgra")):
            layouts[f"{8 * size}uc{channels}"] = layouts[f"{name}{8 * size}"]
    layouts["yuv422"] = layouts["uyvy"] = _Layout(2, 1, cv2.COLOR_YUV2GRAY_UYVY)
    layouts["yuv422_yuy2"] = layouts["yuyv"] = _Layout(2, 1, cv2.COLOR_YUV2GRAY_YUY2)
    # These start with a whole plane of luma; the colour planes after it are never read.
    layouts["nv12"] = layouts["nv21"] = layouts["nv24"] = layouts["mono8"]
    return layouts


_LAYOUTS = _layouts()
_JPEG_END = b"\xff\xd9"
_JPEG_FRAMES = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}


@dataclass
class BitDepth:
    """The bits in use in a stream of 16-bit images: the most that any frame so far has needed."""

    bits: int = 8

    def to_8_bits(self, image: Pixels) -> Grey:
        """The top eight of the bits in use."""
        needed = int(image.max()).bit_length()
        self.bits = max(self.bits, needed + needed % 2)
        return (image >> (self.bits - 8)).astype(np.uint8)


def to_grey(pixels: Pixels, encoding: str, bit_depth: BitDepth | None = None) -> Grey:
    """Rows, columns and channels in a ROS `encoding`, as a grey image that owns its memory."""
    code = _layout(encoding).to_grey
    if code is not None:
        try:
            pixels = cv2.cvtColor(pixels, code)
        except cv2.error as error:
            raise InputError(
                f"An image of {pixels.shape[1]}x{pixels.shape[0]} pixels cannot be {encoding}. "
                "Check the camera driver's size and encoding."
            ) from error
    if pixels.itemsize == 2:
        return (bit_depth or BitDepth()).to_8_bits(pixels)
    return np.require(pixels, np.uint8, ("C", "W", "O"))


def decode_raw(
    data: Buffer,
    width: int,
    height: int,
    step: int,
    encoding: str,
    big_endian: bool = False,
    bit_depth: BitDepth | None = None,
) -> Grey:
    """The fields of a `sensor_msgs/Image`, as a grey image."""
    layout = _layout(encoding)
    dtype = np.dtype(f"{'>' if big_endian else '<'}u{layout.bytes}")
    pixels = view_buffer(data, width, height, step, encoding, dtype, layout.channels)
    if layout.bytes == 2:
        pixels = pixels.astype(np.uint16)  # OpenCV needs native byte order and aligned rows.
    return to_grey(pixels[..., 0] if layout.channels == 1 else pixels, encoding, bit_depth)


def view_buffer(
    data: Buffer, width: int, height: int, step: int, encoding: str, dtype: Dtype, channels: int = 1
) -> Pixels:
    """A raw image's bytes as rows, columns and channels, without a copy."""
    check_image_size(width, height)
    row, size = width * channels * dtype.itemsize, memoryview(data).nbytes
    if step < row and size == row * height:
        step = row  # Some drivers leave the step at 0, or count it in pixels.
    if step < row or size < step * (height - 1) + row:
        raise InputError(
            f"A {width}x{height} {encoding} image with a step of {step} needs "
            f"{max(step, row) * height} bytes in rows of at least {row}, but it has {size}. "
            "Check the camera driver's size and encoding."
        )
    strides = (step, channels * dtype.itemsize, dtype.itemsize)
    return np.ndarray((height, width, channels), dtype, data, strides=strides)


def decode_compressed(data: Buffer, format: str = "", bit_depth: BitDepth | None = None) -> Grey:
    """The fields of a `sensor_msgs/CompressedImage`, or the content of an image file.

    The codec is told from the bytes, because drivers spell `format` in many ways. It matters only
    where it says that the picture is a Bayer mosaic, or no picture at all.
    """
    source, _, codec = (part.strip() for part in format.lower().partition(";"))
    if "compresseddepth" in format.lower():
        raise InputError(f"The format {excerpt(format)} is depth. Use the camera's image topic.")
    pixels = decode_file(data, format)
    # image_transport names what it converted to last, as in "bayer_rggb8; jpeg compressed mono8".
    converted = codec.endswith(("mono8", "bgr8"))
    mosaic = source.startswith("bayer") and source in _LAYOUTS and not converted
    return to_grey(pixels, source if mosaic else "mono8", bit_depth)


def decode_file(data: Buffer, format: str = "") -> Pixels:
    """An image file's one grey channel, in the 8 or 16 bits that it has."""
    view = memoryview(data).cast("B")
    _check_file(view)
    # A calibration is for the sensor's own rows, so the EXIF orientation must not be applied.
    flags = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION
    try:
        pixels: Pixels | None = cv2.imdecode(np.frombuffer(view, np.uint8), flags)
    except cv2.error:
        pixels = None
    if pixels is None or pixels.ndim != 2 or pixels.dtype.kind != "u" or pixels.itemsize > 2:
        named = f" in the format {excerpt(format)}" if format else ""
        raise InputError(
            f"The image{named} is damaged, or is not an 8- or 16-bit still picture. "
            "Use JPEG, PNG or raw images."
        )
    check_image_size(pixels.shape[1], pixels.shape[0])
    return pixels


def _layout(encoding: str) -> _Layout:
    if (layout := _LAYOUTS.get(encoding.lower())) is None:
        raise InputError(
            f"The image encoding {excerpt(encoding)} is unknown, or is not a picture. Set the "
            "camera to mono8, mono16, rgb8, bgr8, rgba8, bgra8, yuv422, yuv422_yuy2, nv12 or Bayer."
        )
    return layout


def _check_file(data: memoryview) -> None:
    """Refuse a PNG or JPEG by the size that it declares, since it could unpack to gigabytes.

    Also refuse a JPEG that is cut short, whose missing rows OpenCV 4 would fill with garbage.
    """
    start = bytes(data[:4])
    if start == b"\x89PNG" and len(data) >= 24:
        check_image_size(*struct.unpack_from(">II", data, 16))
    elif start.startswith(b"\xff\xd8"):
        at = 2
        while at + 9 <= len(data) and data[at] == 0xFF and data[at + 1] not in _JPEG_FRAMES:
            at += 1 if data[at + 1] == 0xFF else 2 + (data[at + 2] << 8 | data[at + 3])
        if at + 9 <= len(data) and data[at] == 0xFF:
            height, width = struct.unpack_from(">HH", data, at + 5)
            check_image_size(width, height)
            if bytes(data[-2:]) != _JPEG_END and bytes(data).find(_JPEG_END, at) < 0:
                raise InputError("The image is damaged: its JPEG data is cut short.")
