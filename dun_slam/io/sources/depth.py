"""Depth images as ROS sends them, in metres with 0 for none.

REP 118 gives two forms: 32-bit floats in metres, and 16-bit integers in millimetres.
"""

import struct
from typing import Any

import cv2
import numpy as np

from dun_slam.arrays import Floats
from dun_slam.errors import InputError
from dun_slam.files.text import excerpt
from dun_slam.io.sources.pixels import Buffer, Pixels, decode_file, view_buffer
from dun_slam.records import NANOSECONDS

MAX_DEPTH_OFFSET = NANOSECONDS // 50
"""How far apart in time an image and its depth may be: the TUM RGB-D benchmark's own default."""

_TYPES = {"32fc1": "f4", "16uc1": "u2", "mono16": "u2"}
_HEADER = struct.Struct("<iff")
"""Before the PNG of `compressedDepth`: a format, then A and B of depth = A / (value - B)."""


def decode_depth(message: Any) -> Floats:
    """A `sensor_msgs/Image` or `CompressedImage`."""
    if hasattr(message, "format"):
        return _decode_compressed(message.data, message.format)
    encoding, order = message.encoding, ">" if message.is_bigendian else "<"
    if encoding.lower() not in _TYPES:
        raise InputError(f"The encoding {excerpt(encoding)} is not depth. Use 16UC1 or 32FC1.")
    dtype = np.dtype(order + _TYPES[encoding.lower()])
    values = view_buffer(message.data, message.width, message.height, message.step, encoding, dtype)
    return _to_metres(values[..., 0])


def _decode_compressed(data: Buffer, format: str) -> Floats:
    """`compressedDepth`, or a plain 16-bit PNG."""
    view, words = memoryview(data).cast("B"), format.lower()
    if "rvl" in words:
        raise InputError(f"The depth format {excerpt(format)} is RVL. Record it raw, or as PNG.")
    has_header = "compresseddepth" in words and len(view) > _HEADER.size
    values = decode_file(view[_HEADER.size * has_header :], format)
    if values.itemsize != 2:
        raise InputError(
            f"The depth in {excerpt(format)} has 8 bits. Record it as compressedDepth."
        )
    if not (has_header and words.startswith("32fc1")):
        return _to_metres(values)
    _, a, b = _HEADER.unpack_from(view)
    with np.errstate(all="ignore"):
        return _to_metres(np.where(values > 0, a / (values.astype(float) - b), 0.0))


def fit_depth(depth: Floats, shape: tuple[int, ...]) -> Floats:
    """The depth at the size of its image, of which it may be a scaled copy."""
    if depth.shape == shape:
        return depth
    if abs(depth.shape[0] * shape[1] / (depth.shape[1] * shape[0]) - 1.0) > 0.01:
        raise InputError(
            f"The depth is {depth.shape[1]}x{depth.shape[0]}, and its image is "
            f"{shape[1]}x{shape[0]}. Have the driver register the depth to the image."
        )
    return np.asarray(cv2.resize(depth, shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT))


def _to_metres(values: Pixels) -> Floats:
    """From integer millimetres or floating-point metres. What is not a distance becomes 0."""
    if values.dtype.kind == "u":
        return values.astype(np.float32) * np.float32(0.001)
    with np.errstate(invalid="ignore"):
        return np.where((values > 0.0) & (values < 1e30), values, 0.0).astype(np.float32)
