"""Atomic writes: a failure leaves the earlier files as they were."""

import errno
import os
import re
import shutil
import socket
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from dun_slam.errors import InputError
from dun_slam.files.paths import expand_home

_SCRATCH_PREFIX = f".writing-{socket.gethostname()}-"


def write_file(path: Path | str, text: str) -> None:
    """Replace one file, making its folder if need be. A symbolic link is written through."""
    path = Path(os.path.realpath(expand_home(path)))
    with staged(path.parent, [path.name]) as stage:
        (stage / path.name).write_bytes(text.encode("utf-8", "backslashreplace"))


@contextmanager
def staged(folder: Path | str, names: Iterable[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files all move into `folder` if the block ends without an error.

    Any of the `names` that could not be replaced is refused at once.
    """
    folder = expand_home(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _check_replaceable(folder, names)
        _remove_stale_scratch(folder)
        prefix = f"{_SCRATCH_PREFIX}{os.getpid()}-"
        with TemporaryDirectory(prefix=prefix, dir=folder, ignore_cleanup_errors=True) as stage:
            yield Path(stage)
            files = sorted(Path(stage).iterdir())
            _check_replaceable(folder, (file.name for file in files))
            for file in files:  # Or a power cut after the rename could leave an empty file.
                _fsync(file, os.O_RDWR)
            for file in files:
                if (folder / file.name).exists():
                    shutil.copymode(folder / file.name, file)
                file.replace(folder / file.name)
            with suppress(OSError):  # Not every file system can sync a folder's renames.
                _fsync(folder, os.O_RDONLY)
    except OSError as error:
        in_the_way = isinstance(error, FileExistsError | NotADirectoryError)
        cause = "a file is in the way" if in_the_way else error.strerror or error
        raise InputError(
            f"The output in {folder} cannot be written: {cause}. "
            "Choose a folder that you may write to, on a disk with room."
        ) from error


def check_writable(folder: Path | str, names: Iterable[str] = ()) -> None:
    """Make `folder`, and refuse it now if these files could not be written there later."""
    with staged(folder, names) as stage:
        (stage / "trial").write_bytes(b"\0")
        (stage / "trial").unlink()


def _check_replaceable(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        path = folder / name
        if path.exists() and not path.is_file():
            raise OSError(errno.EISDIR, f"{name} is there already and is not a plain file")
        if path.exists() and not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, f"{name} is read-only")


def _remove_stale_scratch(folder: Path) -> None:
    """Remove the scratch folders of this machine's processes that were killed while writing."""
    pattern = re.compile(re.escape(_SCRATCH_PREFIX) + r"([0-9]+)-\w{8}")
    if os.path.isdir("/proc/self"):
        for path in folder.glob(".writing-*"):
            if (match := pattern.fullmatch(path.name)) and not os.path.isdir(f"/proc/{match[1]}"):
                shutil.rmtree(path, ignore_errors=True)


def _fsync(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
