"""Image files as a recording, with the depth images of the TUM RGB-D benchmark."""

import logging
import os
import re
from bisect import bisect_left
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from dun_slam.arrays import Floats, Grey
from dun_slam.errors import InputError
from dun_slam.files import limits
from dun_slam.files.text import read_bytes
from dun_slam.io.sources.depth import MAX_DEPTH_OFFSET, fit_depth
from dun_slam.io.sources.folders.lists import Index, listed_times, read_rgbd_list
from dun_slam.io.sources.folders.names import named_times, warn_of_likely_unit
from dun_slam.io.sources.pixels import BitDepth, decode_file, to_grey
from dun_slam.io.sources.recording import Recording
from dun_slam.records import NANOSECONDS, Frame

log = logging.getLogger(__name__)

_DEPTH_SCALE = 5000.0
"""Units a metre, in the TUM RGB-D format."""


class ImageFolder(Recording):
    """Image files, each with the depth image that is nearest in time, if there are any.

    `images` and `depths` are pairs of a stamp and a name within `path`, in time order.
    """

    def __init__(self, path: Path, images: Index, depths: Index) -> None:
        super().__init__(path)
        self._images, self._depths = images, depths
        self.count, self.with_depth = len(images), bool(depths)

    def _frames(self) -> Iterator[Frame]:
        bit_depth = BitDepth()
        for stamp, name in self._images:
            try:
                data = read_bytes(os.path.join(self.path, name), "image", limits.RECORD_BYTES)
                image = to_grey(decode_file(data), "mono8", bit_depth)
            except InputError as error:
                self.skip("unreadable", name, error)
            else:
                yield Frame(stamp, image, self._depth_at(stamp, image) if self.with_depth else None)

    def _depth_at(self, stamp: int, image: Grey) -> Floats | None:
        after = bisect_left(self._depths, (stamp, ""))
        near = self._depths[max(after - 1, 0) : after + 1]
        offset, name = min(((abs(at - stamp), name) for at, name in near), default=(0, ""))
        if not name or offset > MAX_DEPTH_OFFSET:
            return None
        try:
            units = decode_file(read_bytes(self.path / name, "depth image", limits.RECORD_BYTES))
            if units.itemsize != 2:
                raise InputError("It has 8 bits. Save it as a 16-bit PNG, at 5,000 units a metre.")
            return fit_depth(units.astype(np.float32) / np.float32(_DEPTH_SCALE), image.shape)
        except InputError as error:
            log.warning("Going on without the depth %s. %s", name, error)
            return None


def open_images(path: Path, names: list[str], rate: float) -> ImageFolder:
    """Images stamped by their names, or by a list of times, or else taken in order at `rate`."""
    numbered = [name for name in names if re.search(r"\d", name.rpartition(".")[0])]
    series = numbered if 2 * len(numbered) > len(names) else names
    images = named_times(names)
    if listed := listed_times(path, series, is_needed=not images):
        images = listed
    elif not images:
        warn_of_likely_unit(series, rate)
        images = [(round(i * NANOSECONDS / rate), name) for i, name in enumerate(series)]
    if others := sorted(set(names) - {name for _, name in images}):
        log.warning(
            "Ignoring %d images in %s that are not %s, such as %s.",
            *(len(others), path, "in the list of times" if listed else "named like the rest"),
            others[0],
        )
    return ImageFolder(path, images, [])


def open_rgbd(path: Path) -> ImageFolder:
    """The images of `rgb.txt`, with the depth images of `depth.txt` if it exists."""
    images, depths = read_rgbd_list(path / "rgb.txt"), path / "depth.txt"
    return ImageFolder(path, images, read_rgbd_list(depths) if depths.exists() else [])
