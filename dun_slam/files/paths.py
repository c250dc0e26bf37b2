"""Paths as users type them, in places that no shell expands: parameter files and launch files."""

import os
from pathlib import Path

from dun_slam.errors import InputError


def expand_home(path: Path | str) -> Path:
    """The path with a leading `~` or `~user` replaced by that home folder.

    An unknown user is refused, since `~maps/a.map` is usually a slip for `~/maps/a.map`. A file or
    folder that really has such a name is accepted.
    """
    try:
        return Path(path).expanduser()
    except (RuntimeError, ValueError) as error:
        if os.path.lexists(Path(path).parts[0]):
            return Path(path)
        raise InputError(
            f"{path} starts with no home folder that is known. Write ~/ for your own."
        ) from error
