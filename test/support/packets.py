"""Twelve plain pictures as the packets of a video stream."""

from fractions import Fraction

import av
import numpy as np

STAMPS = [10**18 + 10**8 * index for index in range(12)]


def picture(index):
    return np.full((48, 64), 20 * index + 10, np.uint8)


def packets(codec="libx264", **options):
    """Each with the stamp of its picture, in the order of decoding. Every sixth is a key frame."""
    encoder = av.CodecContext.create(codec, "w")
    encoder.width, encoder.height, encoder.pix_fmt = 64, 48, "yuv420p"
    encoder.time_base, encoder.gop_size = Fraction(1, 10), 6
    encoder.options = {"bf": "0", "sc_threshold": "0", **options}
    found = []
    for index in range(len(STAMPS)):
        frame = av.VideoFrame.from_ndarray(picture(index), "gray").reformat(format="yuv420p")
        frame.pts = index
        found += encoder.encode(frame)
    return [(STAMPS[packet.pts], bytes(packet)) for packet in found + encoder.encode(None)]
