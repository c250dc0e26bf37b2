"""Files as users save them: any common text encoding, and YAML as other tools write it."""

import codecs
import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from dun_slam.errors import InputError
from dun_slam.files import limits
from dun_slam.files.paths import expand_home

_INVISIBLE_CHARACTERS = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\u00a0": " "})
_CODE_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_START_BYTES = 1 << 16
_MAX_ALIASES = 16
"""Aliases of aliases multiply, so a few lines could stand for gigabytes."""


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


def parse_yaml(text: str, subject: str) -> Any:
    """The first document as dicts, lists and strings, or None. `subject` starts any message.

    Scalars stay text, because YAML would guess their types wrongly: it takes `5e-4` for a
    string and `0123` for an octal number. Tags, such as OpenCV's, are ignored.
    """
    text = re.sub(r"(?m)^%YAML.*", "", text, count=1)  # OpenCV's `%YAML:1.0` is not valid.
    spaced = re.sub(r"(?m)^[ \t]+", lambda match: match[0].expandtabs(4), text)
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        events = iter(yaml.parse(spaced, Loader=loader))
        for event in events:
            if isinstance(event, yaml.NodeEvent):
                return _TreeBuilder(events, subject).build(event, 0)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f" at line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or getattr(error, "reason", "unreadable")
        remedy = "Check its indentation and brackets."
        if tab := re.search(r"(?m)^ *\t[ \t]*[^\s#]", text):
            line = text.count("\n", 0, tab.start()) + 1
            remedy = f"Line {line} is indented with a tab: use spaces. Check the brackets too."
        raise InputError(f"{subject} is not valid YAML{place}: {cause}. {remedy}") from error
    return None


class _TreeBuilder:
    """Builds values from YAML events. PyYAML's own loaders limit neither nesting nor aliases."""

    def __init__(self, events: Iterator[yaml.Event], subject: str) -> None:
        self._events = events
        self._subject = subject
        self._anchors: dict[str | None, Any] = {}
        self._aliases = 0

    def build(self, event: yaml.NodeEvent, depth: int) -> Any:
        if depth > limits.NESTING:
            raise too_deep(self._subject)
        value: Any
        if isinstance(event, yaml.AliasEvent):
            self._aliases += 1
            if self._aliases > _MAX_ALIASES or event.anchor not in self._anchors:
                raise InputError(
                    f"{self._subject} uses the alias *{event.anchor}, which is undefined or over "
                    f"the limit of {_MAX_ALIASES} aliases. Write its value out."
                )
            return self._anchors[event.anchor]
        if isinstance(event, yaml.ScalarEvent):
            value = event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = list(self._children(depth))
        else:
            value = {}
            children = list(self._children(depth))
            for key, child in zip(children[::2], children[1::2], strict=True):
                value[str(key)] = _merged(value.get(str(key)), child)
        self._anchors[event.anchor] = value
        return value

    def _children(self, depth: int) -> Iterator[Any]:
        while isinstance(event := next(self._events), yaml.NodeEvent):
            yield self.build(event, depth + 1)


def _merged(old: Any, new: Any) -> Any:
    """Merge sections of the same name, as when one parameter file is pasted under another."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    return old | {key: _merged(old.get(key), value) for key, value in new.items()}


def too_deep(subject: str) -> InputError:
    """The error for a document that is nested beyond the limit."""
    return InputError(
        f"{subject} is nested over the limit of {limits.NESTING} levels. "
        "Check that it is the right file."
    )
