"""Text files as users save them, in any common encoding and with any line ends."""

import codecs
import os
import re
import unicodedata
from contextlib import suppress
from pathlib import Path

from dun_slam.errors import InputError
from dun_slam.files import limits
from dun_slam.files.paths import expand_home

_INVISIBLE_CHARACTERS = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\u00a0": " "})
_CODE_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_START_BYTES = 1 << 16  # read to tell a file's kind


def read_bytes(path: Path | str, what: str, limit: int) -> bytes:
    """The content of a file or a pipe. `what` names its role in messages."""
    try:
        with open(expand_home(path), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            limits.check_bytes(size, limit, f"The {what} {path}")
            data = file.read(size or limit + 1)
    except (OSError, ValueError) as error:
        raise unreadable(path, what, error) from error
    limits.check_bytes(len(data), limit, f"The {what} {path}")
    return data


def unreadable(path: Path | str, what: str, error: Exception) -> InputError:
    """The error for a file that the system would not open."""
    if isinstance(error, FileNotFoundError):
        return InputError(f"The {what} {path} does not exist. Check the path.")
    if isinstance(error, IsADirectoryError):
        return InputError(f"The {what} {path} is a folder. Give a file.")
    cause = getattr(error, "strerror", None) or error
    return InputError(f"The {what} {path} cannot be read: {cause}. Check the path and its rights.")


def read_text(path: Path | str, what: str, limit: int = limits.TABLE_BYTES) -> str:
    """A file in UTF-8, UTF-16 or Windows-1252, with every kind of line end made a newline.

    The code fence that comes along when an example is pasted from a manual becomes blank lines.
    """
    return decode_text(read_bytes(path, what, limit), f"The {what} {path}")


def decode_text(data: bytes, subject: str) -> str:
    """`read_text`, of a file that has been read already. `subject` starts any message."""
    if "\0" in (text := _decode(data)):
        raise InputError(f"{subject} is not a text file. Check that it is the right file.")
    return text


def text_start(path: Path | str) -> str:
    """How a text file starts, to tell its kind. Empty for anything else: a pipe is not touched."""
    path = expand_home(path)
    if os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as file:
            start = file.read(_START_BYTES)
            # Whole characters only, or UTF-8 would be taken for Windows-1252.
            text = _decode(start.rstrip(bytes(range(128, 256))))
            return "" if "\0" in text else text
    return ""


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\0")  # What a file system leaves after a power cut.
    text = text.translate(_INVISIBLE_CHARACTERS).replace("\r\n", "\n").replace("\r", "\n")
    return _CODE_FENCE.sub("", text)


def plain_number(text: str) -> str:
    """Replace the typographic digits and minus signs of word processors and PDFs with ASCII."""
    return unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2013", "-")


def excerpt(value: object) -> str:
    """A user's value, quoted and cut to fit in a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."
