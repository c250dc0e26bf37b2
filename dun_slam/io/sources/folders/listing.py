"""The files of a folder, and the place of the images within a data set."""

import os
import re
from pathlib import Path

from dun_slam.files.text import unreadable

IMAGE_SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp"),
    *(".pgm", ".ppm", ".pnm", ".pbm", ".jp2"),
)
INNER_FOLDERS = (
    *("images", "data", "rgb"),  # `dun-slam simulate`, a camera of EuRoC, TUM RGB-D
    *("mav0", "cam0"),  # EuRoC and TUM-VI
    *("image_0", "image_00", "image_2", "image_02"),  # KITTI, grey and then colour
)
_DEEPEST = 3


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


def find_images(folder: Path, depth: int = _DEEPEST) -> tuple[Path, list[str]]:
    """The place with the most images, of a folder and its `INNER_FOLDERS`, and their names."""
    inner = [folder / name for name in INNER_FOLDERS if depth and os.path.isdir(folder / name)]
    places = [(folder, image_names(folder)), *(find_images(place, depth - 1) for place in inner)]
    return max(places, key=lambda place: len(place[1]))


def _natural_key(name: str) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name
