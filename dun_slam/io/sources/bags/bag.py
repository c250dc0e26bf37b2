"""A whole bag: its files in order, whatever their kind and compression, as serialised messages."""

import logging
import os
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from dun_slam.errors import InputError
from dun_slam.files import limits
from dun_slam.files.lenient_yaml import parse_yaml
from dun_slam.files.text import read_text, unreadable
from dun_slam.io.sources.bags import mcap, ros1, sqlite
from dun_slam.io.sources.bags.storage import ZSTD_MAGIC, Message, Storage, Topic, zstd

log = logging.getLogger(__name__)

_STORAGES: dict[bytes, Callable[[Path, str], Storage]] = {
    mcap.MAGIC: mcap.Mcap,
    ros1.MAGIC: ros1.Ros1Bag,
    sqlite.MAGIC: sqlite.Sqlite,
}
_MIN_FREE_DISK = 256 * limits.MEBIBYTE
"""Unpacking stops while the temporary folder's disk still has this much room."""
_MAX_LISTED = 12


class Bag:
    """The `files` of the bag at `path`. `topics` counts messages, where there are any."""

    def __init__(self, path: Path, files: list[Path]) -> None:
        self.path = path
        self.topics: Counter[Topic] = Counter()
        self._files: list[Storage] = []
        self._scratch: Path | None = None
        failures = []
        for file in files:
            try:
                opened = self._open(file)
                self.topics += opened.topics()
                self._files.append(opened)
            except InputError as error:
                failures.append(error)
        if not self._files:
            raise failures[0]
        for failure in failures:
            log.warning("Going on without one file of the bag. %s", failure)
        if missing := _missing_files(path):
            log.warning("The bag %s lacks %s, listed in its metadata.yaml.", path, missing)

    def names(self, *types: str) -> list[str]:
        """The topics of these types, in alphabetical order."""
        return sorted({topic.name for topic in self.topics if topic.type in types})

    def messages(self, topic: str, *types: str) -> Iterator[Message]:
        """One topic's messages of these types, from all the files."""
        for file in self._files:
            yield from (found for found in file.messages(topic) if found.topic.type in types)

    def _open(self, file: Path) -> Storage:
        path = file
        try:
            start = _magic_of(path)
            if start.startswith(ZSTD_MAGIC):
                path = self._unpacked(file)
                start = _magic_of(path)
            elif (journal := Path(f"{file}-wal")).exists() and journal.stat().st_size:
                # After a crash the newest messages are in SQLite's log. Replay it on a copy.
                path = shutil.copyfile(file, self._scratch_file())
                shutil.copyfile(journal, f"{path}-wal")
        except OSError as error:
            raise unreadable(file, "bag", error) from error
        for magic, kind in _STORAGES.items():
            if start.startswith(magic):
                return kind(path, str(file))
        if start.startswith(b"version https:"):
            raise InputError(f"{file} is a Git LFS pointer, not a bag. Run `git lfs pull`.")
        raise InputError(
            f"{file} is {'not a bag' if start else 'empty'}: it does not start as an MCAP file, "
            "an SQLite file or a ROS 1 bag of version 2.0 does. Copy or record it again."
        )

    def _unpacked(self, file: Path) -> Path:
        """A temporary copy of a file that is compressed whole, since SQLite needs to seek."""
        path = self._scratch_file()
        with zstd.open(file, "rb") as source, path.open("wb") as copy:
            try:
                while block := source.read1(limits.MEBIBYTE):
                    if shutil.disk_usage(path).free < _MIN_FREE_DISK:
                        path.unlink()
                        raise InputError(
                            f"There is no room in {tempfile.gettempdir()} to unpack {file}. "
                            "Set TMPDIR to a folder on a larger disk."
                        )
                    copy.write(block)
            except (EOFError, zstd.ZstdError) as error:
                log.warning("The bag file %s is cut short or damaged (%s).", file, error)
        return path

    def _scratch_file(self) -> Path:
        if self._scratch is None:
            self._scratch = Path(tempfile.mkdtemp(prefix="dun_slam-"))
            weakref.finalize(self, shutil.rmtree, self._scratch, ignore_errors=True)
        return self._scratch / f"file-{len(self._files)}"


def listing(names: list[str]) -> str:
    """Topics' names for an error message, cut short if there are many."""
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(names[:_MAX_LISTED]) + more or "none"


def _magic_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _missing_files(folder: Path) -> str:
    """The files that a bag's metadata.yaml lists but its folder lacks."""
    try:
        text = read_text(folder / "metadata.yaml", "bag metadata", limits.SETTINGS_BYTES)
        listed = parse_yaml(text, "")["rosbag2_bagfile_information"]["relative_file_paths"]
        present = {name.removesuffix(".zstd") for name in os.listdir(folder)}
        names = [Path(name).name for name in listed]
    except (InputError, KeyError, TypeError):
        return ""
    return ", ".join(name for name in names if name.removesuffix(".zstd") not in present)
