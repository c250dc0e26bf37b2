"""Open whatever holds images. What a file is follows from its content, not from its name."""

import os
from pathlib import Path

from dun_slam.errors import InputError
from dun_slam.files.paths import expand_home
from dun_slam.files.text import unreadable
from dun_slam.io.sources.folders.listing import IMAGE_SUFFIXES, find_images, list_folder
from dun_slam.io.sources.folders.recording import open_images, open_rgbd
from dun_slam.io.sources.recording import Recording
from dun_slam.io.sources.videos import Video

_BAG_SUFFIXES = (".bag", ".db3", ".mcap", ".db3.zstd", ".mcap.zstd", ".bag.active")
_BAG_MAGICS = (b"#ROSBAG", b"\x89MCAP", b"SQLite format 3", b"\x28\xb5\x2f\xfd")
_KINDS = "a folder of images, a video, a bag, a pose graph or an MRCLAM measurement file"


def open_recording(path: Path | str, topic: str = "", rate: float = 30.0) -> Recording:
    """A folder, a video or a bag. `topic` picks a bag's images; `rate` times untimed ones."""
    path = expand_home(path)
    if os.path.isdir(path):
        return _open_folder(path, topic, rate)
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except (OSError, ValueError) as error:
        raise unreadable(path, "input", error) from error
    if path.name == "metadata.yaml":
        return _open_folder(path.parent, topic, rate)
    if start.startswith(_BAG_MAGICS) or path.name.lower().endswith(_BAG_SUFFIXES):
        return _open_bag(path, [path], topic)
    if path.name.lower().endswith(IMAGE_SUFFIXES):
        raise InputError(f"The input {path} is a single image. Give the folder of all the frames.")
    # FFmpeg would draw a text file as a video, or follow the addresses in a playlist.
    if b"\0" not in start and not start.startswith((b"YUV4MPEG", b"\xff\xd8")):
        raise InputError(f"The input {path} is {'text' if start else 'empty'}. Give {_KINDS}.")
    return Video(path, rate)


def _open_folder(folder: Path, topic: str, rate: float) -> Recording:
    names = list_folder(folder)
    if "rgb.txt" in names:
        return open_rgbd(folder)
    bag_files = [
        name
        for name in names
        if name.lower().endswith(_BAG_SUFFIXES)
        and not os.path.isdir(folder / name)
        and name + ".zstd" not in names  # Playing a compressed bag leaves an unpacked copy.
    ]
    place, images = find_images(folder)
    if bag_files and ("metadata.yaml" in names or len(images) < 10):
        return _open_bag(folder, [folder / name for name in bag_files], topic)
    if not images:
        raise InputError(
            f"The folder {folder} holds no images ({', '.join(IMAGE_SUFFIXES[:5])} ...) and no "
            "bag files (.db3, .mcap, .bag). Give the folder that holds them."
        )
    return open_images(place, images, rate)


def _open_bag(path: Path, bag_files: list[Path], topic: str) -> Recording:
    from dun_slam.io.sources.bags.recording import BagRecording

    return BagRecording(path, bag_files, topic)
