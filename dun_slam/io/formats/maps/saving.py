"""Saving a map so that nothing is lost: neither the file before, nor another writer's work."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from dun_slam.errors import InputError
from dun_slam.files.atomic import check_writable, staged
from dun_slam.files.paths import expand_home
from dun_slam.io.formats.maps.file import CHECKSUM_BYTES, check_map, encode_map
from dun_slam.mapping.map import Map

_BACKUPS = ("bak", "bak.2", "bak.3", "bak.4", "bak.5")


class SavedAsideError(InputError):
    """The map is safe, but under another name."""


def write_map(path: Path | str, stored: Map) -> None:
    """Replace the file whole and keep the one before as a backup, or leave both as they were."""
    MapFile(path).save(stored)


class MapFile:
    """A file to save to. Make it before the map is read: any later change is another writer's."""

    def __init__(self, path: Path | str) -> None:
        self.path, self._saves = expand_home(path), 0
        self._real = Path(os.path.realpath(self.path))  # A symbolic link is written through.
        self._expected = _checksum(self._real)
        self._conflict: tuple[Path, bytes] | None = (
            None  # the last save beside it, and its checksum
        )

    @property
    def is_as_expected(self) -> bool:
        """Whether the file is there, and nobody else has replaced it."""
        return self._expected is not None and _checksum(self._real) == self._expected

    def is_named(self, path: Path | str) -> bool:
        """Whether that name leads here now. A symbolic link may have been pointed elsewhere."""
        return Path(os.path.realpath(expand_home(path))) == self._real

    def begin_anew(self) -> None:
        """The next save is of another map, so it replaces nothing that is not backed up."""
        self._saves, self._conflict = 0, None

    def check(self) -> None:
        """Refuse now what would make saving fail, or replace what is not a whole map."""
        if os.path.isdir(self.path):
            example = self.path / "site.map"
            raise InputError(f"The map {self.path} is a folder. Name a file, as in {example}.")
        if self._expected is not None:
            try:
                check_map(self.path)
            except InputError as error:
                advice = "To save under its name, move it away first."
                raise InputError(f"Saving would replace {self.path}. {error} {advice}") from error
        check_writable(self._real.parent, [self._real.name])

    def save(self, stored: Map) -> None:
        """If another writer has replaced the file, save beside it instead, and raise an error."""
        pieces, path = encode_map(stored), self._real
        with ExitStack() as locks, staged(path.parent, [path.name]) as stage:
            with (new := stage / path.name).open("wb") as file:
                file.writelines(pieces)
                file.flush()
                os.fsync(file.fileno())  # A full disk must show before any backup is touched.
            locks.enter_context(_locked(path.parent))  # Held until the new file is in place.
            found = _checksum(path)
            conflict = None if found in (None, self._expected) else self._conflict_name()
            if conflict:
                new.rename(stage / conflict.name)
            elif found is not None:
                self._back_up(stage)
        if conflict:
            self._conflict = conflict, pieces[-1]
            raise SavedAsideError(
                f"Another program has changed the map {self.path}, so this one is saved as "
                f"{conflict}. Join the two with `dun-slam map merge`."
            )
        self._expected, self._saves = pieces[-1], self._saves + 1

    def _conflict_name(self) -> Path:
        """A free name, or this writer's last one if nobody has changed that file since."""
        if self._conflict is not None and _checksum(self._conflict[0]) == self._conflict[1]:
            return self._conflict[0]
        return _free_name(self._real)

    def _back_up(self, stage: Path) -> None:
        """Keep the present file as `.bak`. Only a writer's first two saves rotate the older ones.

        A node saves every minute, which must not push out the map that it started from.
        """
        backups = [Path(f"{self._real}.{suffix}") for suffix in _BACKUPS]
        try:
            os.link(self._real, copy := stage / backups[0].name)
        except OSError:  # Not every file system has hard links.
            shutil.copy2(self._real, copy)
        for newer, older in zip(backups[-2::-1], backups[:0:-1], strict=True):
            if self._saves < 2 and newer.is_file():
                newer.replace(older)
        copy.replace(backups[0])


def _checksum(path: Path) -> bytes | None:
    """The end of a file, which tells maps apart; None if it is absent or empty."""
    if not os.path.isfile(path):
        return None
    try:
        with path.open("rb") as file:
            file.seek(max(os.fstat(file.fileno()).st_size - CHECKSUM_BYTES, 0))
            return file.read() or None
    except OSError:
        return b""


def _free_name(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}.conflict-{k}{path.suffix}") for k in count(1))
    return next(name for name in names if not os.path.lexists(name))


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other writers waiting. Where folders cannot be locked, they race for a moment."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
