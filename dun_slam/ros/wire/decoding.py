"""Image messages as grey pixels: by cv_bridge where it imports, and otherwise by our decoder."""

from contextlib import suppress
from typing import Any

import numpy as np

from dun_slam.arrays import Grey
from dun_slam.files.limits import check_image_size
from dun_slam.io.sources.pixels import BitDepth, decode_compressed, decode_raw
from dun_slam.ros.wire.messages import ImageMessage

BRIDGED = {"mono8": 1, "rgb8": 3, "bgr8": 3, "rgba8": 4, "bgra8": 4} | {
    f"bayer_{pattern}8": 1 for pattern in ("rggb", "bggr", "gbrg", "grbg")
}
"""The encodings left to cv_bridge, with their channels. It would darken 10 bits held in 16."""


def load_bridge() -> Any:
    """A CvBridge, or None. Its extension is built for NumPy 1, and crashes under NumPy 2."""
    if np.__version__.startswith("1."):
        with suppress(ImportError):
            import cv_bridge.boost.cv_bridge_boost

            return cv_bridge.CvBridge()
    return None


class Decoder:
    """Decodes the images of one topic."""

    def __init__(self, compressed: bool) -> None:
        self._compressed = compressed
        self._bridge = load_bridge()
        self._depth = BitDepth()

    def decode(self, image: ImageMessage) -> Grey:
        """Raises InputError if the image is damaged, or of an unknown kind."""
        _, _, encoding, data, height, width, step, big_endian = image
        if self._compressed:
            return decode_compressed(data, encoding, self._depth)
        check_image_size(width, height)
        packed = step == width * BRIDGED.get(encoding, 0) and len(data) == step * height > 0
        if self._bridge is not None and packed and min(width, height) > 2:
            return np.array(self._bridge.imgmsg_to_cv2(image, "mono8"), np.uint8, order="C")
        return decode_raw(data, width, height, step, encoding, big_endian, self._depth)
