"""The largest input that is read. Each limit is checked before the memory is allocated."""

from dun_slam.errors import InputError

MEBIBYTE = 1 << 20

IMAGE_PIXELS = 1 << 26
"""67 megapixels: twice an 8K frame."""

IMAGE_SIDE = 16_384

RECORD_BYTES = 1024 * MEBIBYTE
"""One image file, or one message or chunk of a bag after decompression."""

TABLE_BYTES = 256 * MEBIBYTE
"""A pose or log file: some two million rows."""

SETTINGS_BYTES = 4 * MEBIBYTE
"""A calibration or parameter file. OpenCV's may hold every detected corner."""

ARCHIVE_BYTES = 256 * MEBIBYTE
"""A calibration as `.npz`, which may hold the maps that undistort an image."""

MAP_BYTES = 8192 * MEBIBYTE
"""Some 300,000 keyframes, or 100 km of route."""

STAMP = 1 << 62
"""Nanoseconds, either way from 0. The difference of two stamps then fits 64 bits."""

NESTING = 32
"""Levels of YAML or XML."""


def check_image_size(width: int, height: int) -> None:
    """Refuse an image that is empty or larger than the limits."""
    if min(width, height) <= 0:
        raise InputError(f"The image is {width}x{height}, so it is empty. Check the camera driver.")
    if max(width, height) > IMAGE_SIDE or width * height > IMAGE_PIXELS:
        raise InputError(
            f"The image is {width}x{height}, over the limit of {IMAGE_SIDE} pixels a side and "
            f"{IMAGE_PIXELS / 1e6:.0f} megapixels. Scale the images down."
        )


def check_bytes(size: int, limit: int, subject: str) -> None:
    """Refuse `subject`, which starts the message, if it is larger than `limit`."""
    if size > limit:
        raise InputError(
            f"{subject} is over the limit of {limit // MEBIBYTE} MiB. "
            "Check that it is the right file."
        )


def too_deep(subject: str) -> InputError:
    """The error for a document that is nested beyond the limit."""
    return InputError(
        f"{subject} is nested over the limit of {NESTING} levels. Check that it is the right file."
    )
