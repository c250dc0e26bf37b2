"""Folders of images, and folders in the layout of the TUM RGB-D benchmark."""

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
from dun_slam.files.tables import parse_stamp, read_cells
from dun_slam.files.text import excerpt, read_bytes, unreadable
from dun_slam.io.sources.depth import MAX_DEPTH_OFFSET, fit_depth
from dun_slam.io.sources.pixels import BitDepth, decode_file, to_grey
from dun_slam.io.sources.recording import Recording
from dun_slam.records import NANOSECONDS, Frame

log = logging.getLogger(__name__)

Index = list[tuple[int, str]]

IMAGE_SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp"),
    *(".pgm", ".ppm", ".pnm", ".pbm", ".jp2"),
)
_DEPTH_SCALE = 5000.0
"""Units a metre, in the TUM RGB-D format."""

# After a prefix, seconds need 9 digits as Unix time has, so that `cam0.0001` is not a time.
_TIME_NAME = re.compile(r"(\d+\.\d+)|\D*(\d{16,}|\d{9,}\.\d+)\D*", re.ASCII)


def list_folder(folder: Path) -> list[str]:
    """The names in a folder in natural order (2 before 10), less the hidden ones."""
    try:
        names = [name for name in os.listdir(folder) if not name.startswith(".")]
    except OSError as error:
        raise unreadable(folder, "folder", error) from error
    return sorted(names, key=_natural_key)


def image_names(folder: Path) -> list[str]:
    """The names in a folder that are those of images."""
    return [name for name in list_folder(folder) if name.lower().endswith(IMAGE_SUFFIXES)]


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
    """Images stamped by their names, or else taken in natural order at `rate`."""
    images = sorted((stamp, name) for name in names if (stamp := _name_stamp(name)) is not None)
    if 2 * len(images) <= len(names):
        numbered = [name for name in names if re.search(r"\d", name.rpartition(".")[0])]
        series = numbered if 2 * len(numbered) > len(names) else names
        images = [(round(i * NANOSECONDS / rate), name) for i, name in enumerate(series)]
    if others := sorted(set(names) - {name for _, name in images}):
        log.warning(
            "Ignoring %d images in %s that are not named like the rest, such as %s.",
            *(len(others), path, others[0]),
        )
    return ImageFolder(path, images, [])


def open_rgbd(path: Path) -> ImageFolder:
    """The images of `rgb.txt`, with the depth images of `depth.txt` if it exists."""
    images, depths = _read_index(path / "rgb.txt"), path / "depth.txt"
    return ImageFolder(path, images, _read_index(depths) if depths.exists() else [])


def _read_index(path: Path) -> Index:
    """Rows of `timestamp filename`, in time order."""
    rows: Index = []
    for line, cells in read_cells(path, "image list"):
        stamp = parse_stamp(cells[0])
        # A name may hold spaces, and more columns may follow it, as in TUM's associations.
        ends = [i for i, cell in enumerate(cells, 1) if cell.lower().endswith(IMAGE_SUFFIXES)]
        if stamp is not None and len(cells) > 1:
            name = " ".join(cells[1 : min(ends, default=None)])
            rows.append((stamp, name.replace("\\", "/")))
        elif rows or ends or stamp is not None:
            raise InputError(
                f"The image list {path}, line {line}, is {excerpt(' '.join(cells))}. "
                "Each row must be a time and a file name."
            )
    return sorted(rows)


def _name_stamp(name: str) -> int | None:
    match = _TIME_NAME.fullmatch(name.rpartition(".")[0])
    return parse_stamp(match[1] or match[2]) if match else None


def _natural_key(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name
