import struct
import zlib

import cv2
import numpy as np
import pytest
from support.encodings import BAYER, EXACT, FORMATS, MOSAICS, compressed_bytes, raw_fields

from dun_slam.errors import InputError
from dun_slam.io.sources.pixels import BitDepth, decode_compressed, decode_raw

NOISE = np.random.default_rng(0).integers(0, 256, (24, 32), dtype=np.uint8)
RAMP = np.add.outer(3 * np.arange(24), 5 * np.arange(32)).astype(np.uint8)


def mosaic(pattern, red, green, blue):
    levels = [{"r": red, "g": green, "b": blue}[letter] for letter in pattern[-4:]]
    return np.tile(np.array(levels, np.uint8).reshape(2, 2), (8, 8))


@pytest.mark.parametrize("form", EXACT)
def test_raw_encodings_give_back_the_same_pixels(form):
    grey = decode_raw(*raw_fields(NOISE, form))
    assert np.array_equal(grey, NOISE)
    assert grey.dtype == np.uint8
    assert grey.flags.c_contiguous
    assert grey.flags.writeable


@pytest.mark.parametrize("form", MOSAICS)
def test_a_grey_mosaic_gives_back_the_picture(form):
    error = decode_raw(*raw_fields(RAMP, form)).astype(int) - RAMP
    assert abs(error[1:-1, 1:-1]).max() <= 1


@pytest.mark.parametrize(("encoding", "level"), [("rgb8", 76), ("bgr8", 29), ("8UC3", 29)])
def test_red_and_blue_are_not_swapped(encoding, level):
    assert decode_raw(bytes((255, 0, 0)), 1, 1, 3, encoding)[0, 0] == level


@pytest.mark.parametrize("pattern", BAYER)
def test_bayer_patterns_start_at_the_top_left(pattern):
    red = mosaic(pattern, 255, 0, 0)
    assert decode_raw(red.tobytes(), 16, 16, 16, f"{pattern}8")[8, 8] == 76
    data = cv2.imencode(".png", red)[1]
    assert decode_compressed(data, f"{pattern}8; png compressed {pattern}8")[8, 8] == 76


@pytest.mark.parametrize("format", FORMATS)
def test_compressed_formats(format):
    error = decode_compressed(compressed_bytes(RAMP, format), format).astype(int) - RAMP
    assert abs(error[1:-1, 1:-1]).max() <= 2


def test_a_mosaic_that_was_converted_before_compression_is_left_alone():
    data = compressed_bytes(NOISE, "png")
    assert np.array_equal(decode_compressed(data, "bayer_rggb8; png compressed mono8"), NOISE)


def test_a_dark_frame_is_not_stretched_within_a_stream():
    depth = BitDepth()
    for picture in (NOISE, NOISE // 8):
        assert np.array_equal(decode_raw(*raw_fields(picture, "mono16 12"), depth), picture)


def test_a_step_left_at_zero_is_derived():
    assert np.array_equal(decode_raw(NOISE.tobytes(), 32, 24, 0, "mono8"), NOISE)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ((b"\0" * 10, 4, 4, 4, "mono8"), "needs 16 bytes .* has 10"),
        ((b"\0" * 64, 4, 4, 16, "32FC1"), "encoding '32FC1' is unknown.* mono8"),
        ((b"", 0, 0, 0, "mono8"), "0x0, so it is empty"),
        ((b"", 60_000, 60_000, 60_000, "mono8"), "60000x60000, over the limit"),
    ],
)
def test_raw_refusals(fields, message):
    with pytest.raises(InputError, match=message):
        decode_raw(*fields)


def test_compressed_refusals():
    jpeg = compressed_bytes(NOISE, "jpeg")
    with pytest.raises(InputError, match="format 'h264' is damaged"):
        decode_compressed(b"\0\0\0\1video", "h264")
    with pytest.raises(InputError, match="is depth"):
        decode_compressed(jpeg, "16UC1; compressedDepth png")
    with pytest.raises(InputError, match="damaged"):
        decode_compressed(jpeg[:-200], "jpeg")


def test_a_huge_picture_is_refused_by_its_header():
    header = b"IHDR" + struct.pack(">IIBBBBB", 30_000, 30_000, 8, 0, 0, 0, 0)
    png = b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + struct.pack(">I", zlib.crc32(header))
    jpeg = bytearray(compressed_bytes(NOISE, "jpeg"))
    struct.pack_into(">HH", jpeg, jpeg.index(b"\xff\xc0") + 5, 30_000, 30_000)
    for data in (png, jpeg):
        with pytest.raises(InputError, match="30000x30000, over the limit"):
            decode_compressed(data)


@pytest.mark.parametrize(
    "encoding",
    ["mono8", "mono16", "rgb8", "bgr8", "rgba8", "bgra8", "yuv422", *(f"{p}8" for p in BAYER)],
)
@pytest.mark.parametrize("big_endian", [False, True])
def test_cv_bridge_gives_the_same_pixels(encoding, big_endian):
    bridge = pytest.importorskip("cv_bridge", exc_type=ImportError).CvBridge()
    from sensor_msgs.msg import Image

    step = raw_fields(NOISE, f"{encoding} 16")[3]
    data = np.random.default_rng(1).bytes(24 * step)
    fields = {"encoding": encoding, "is_bigendian": int(big_endian), "step": step, "data": data}
    theirs = bridge.imgmsg_to_cv2(Image(width=32, height=24, **fields), "mono8")
    ours = decode_raw(data, 32, 24, step, encoding, big_endian)
    # From 16 bits cv_bridge rounds, where we drop the low byte.
    assert abs(ours.astype(int) - theirs).max() <= (encoding == "mono16")
