"""The keys of a calibration, however they are spelled, and which of them were never read."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from dun_slam.errors import InputError
from dun_slam.files.text import excerpt, plain_number

_MAX_NUMBERS = 4096  # under one key; YAML's aliases could make that millions


@dataclass(frozen=True)
class Unreadable:
    """Stands for a value that was not loaded. The `cause` matters only if the value is needed."""

    cause: str


@dataclass(eq=False)
class _Entry:
    key: str
    value: Any
    parent: str
    is_read: bool = False
    children: list["_Entry"] = field(default_factory=list)

    @property
    def path(self) -> str:
        return self.parent + self.key


def normalised(name: str) -> str:
    """Make `camera_matrix`, `Camera_Matrix`, `cameraMatrix` and `camera matrix` one name."""
    return re.sub(r"[\W_]", "", plain_number(name).lower())


class Fields:
    """A mapping by `normalised` keys. Of several `names`, a method takes the first that is there.

    A section is a view of its file: what is read through it counts as read there.
    """

    def __init__(self, entries: Mapping[str, _Entry]) -> None:
        self._entries = entries

    @classmethod
    def of(cls, document: object) -> "Fields":
        """Empty, unless the document is a dictionary."""
        return cls({normalised(entry.key): entry for entry in _entries_of(document, "")})

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __bool__(self) -> bool:
        return bool(self._entries)

    def __or__(self, other: "Fields") -> "Fields":
        return Fields({**self._entries, **other._entries})

    def has(self, *names: str) -> bool:
        """Whether any of them is there."""
        return any(name in self._entries for name in names)

    def peek(self, name: str) -> Any:
        """A value or None, without counting it as read."""
        return self._entries[name].value if name in self._entries else None

    def peek_numbers(self, name: str) -> list[float]:
        """A key's numbers, without counting it as read; none if it holds anything else."""
        try:
            return _flatten(self.peek(name))
        except (TypeError, ValueError):
            return []

    def skip(self, *names: str) -> None:
        """Count all of these as read."""
        for name in filter(self.has, names):
            self._entries[name].is_read = True

    def without(self, *names: str) -> "Fields":
        """A view that lacks these keys."""
        return Fields({key: entry for key, entry in self._entries.items() if key not in names})

    def renamed(self, **new_names: str) -> "Fields":
        """A view in which keys go by other names, as in `renamed(old="new")`."""
        moved = {new: self._entries[old] for old, new in new_names.items() if self.has(old)}
        return self.without(*new_names) | Fields(moved)

    def nested(self, name: str, index: int = 0) -> "Fields":
        """The mapping under a key, or one of a list of mappings. Empty if it holds neither."""
        value = self.peek(name)
        if isinstance(value, list) and index < len(value):
            value = value[index]
        if not isinstance(value, dict) or _data(value) is not None:
            return Fields({})
        entry = self._entries[name]
        entry.children = entry.children or _entries_of(value, f"{entry.path}.")
        return Fields({normalised(child.key): child for child in entry.children})

    def dotted(self, name: str) -> "Fields":
        """The keys that start with this name and a dot, as `Camera.fx` does."""
        parts = ((*entry.key.partition("."), entry) for entry in self._entries.values())
        return Fields(
            {normalised(rest): e for head, _, rest, e in parts if rest and normalised(head) == name}
        )

    def text(self, *names: str) -> str:
        """The value as text; empty if none of the keys is there."""
        entry = self._take(names)
        return str(entry.value).strip() if entry else ""

    def numbers(self, *names: str) -> list[float]:
        """The numbers of a matrix, a list or spaced text; none if none of the keys is there."""
        if (entry := self._take(names)) is None:
            return []
        if isinstance(value := entry.value, Unreadable):
            raise InputError(f"Its {entry.path} {value.cause}")
        try:
            return _flatten(value)
        except (TypeError, ValueError) as error:
            shown = _data(value) or value if isinstance(value, dict) else value
            raise InputError(
                f"Its {entry.path} is {excerpt(shown)}, which is not all numbers. Correct it, "
                "with a point before any decimals."
            ) from error

    def number(self, *names: str) -> float:
        """One number, which must be there."""
        if (entry := self._take(names)) is None:
            raise InputError(f"It has no {names[0]}. Add it, or check its spelling.")
        if len(numbers := self.numbers(*names)) != 1:
            raise InputError(f"Its {entry.path} is {excerpt(entry.value)}. Give one number.")
        return numbers[0]

    def pixels(self, *names: str) -> list[int]:
        """`numbers`, which must be whole and not negative."""
        return whole_pixels(self.numbers(*names), next(filter(self.has, names), ""))

    def unread(self, harmless: re.Pattern[str]) -> list[str]:
        """The keys that nothing has read, as they are written.

        Left out are those whose normalised path or last part is `harmless`, with all they hold.
        """

        def search(entries: list[_Entry]) -> Iterator[str]:
            for entry in entries:
                names = (entry.path, entry.key.rpartition(".")[2])
                if any(harmless.fullmatch(normalised(name)[:200]) for name in names):
                    continue
                if entry.children and not entry.is_read:
                    yield from search(entry.children)
                elif not entry.is_read:
                    yield entry.path

        return list(search(list(self._entries.values())))

    def _take(self, names: tuple[str, ...]) -> _Entry | None:
        entry = next((self._entries[name] for name in names if name in self._entries), None)
        if entry is not None:
            entry.is_read = True
        return entry


def whole_pixels(numbers: list[float], name: str) -> list[int]:
    """Refuses fractions and negative numbers, as the value of `name`."""
    if not all(number >= 0 and number.is_integer() for number in numbers):
        raise InputError(f"Its {name} is {excerpt(numbers)}. Give whole pixels, 0 or more.")
    return [int(number) for number in numbers]


def _entries_of(document: object, parent: str) -> list[_Entry]:
    items = document.items() if isinstance(document, dict) else ()
    return [_Entry(key, value, parent) for key, value in items]


def _data(mapping: dict[str, Any]) -> Any:
    """The numbers of a matrix as ROS and OpenCV write it, or None if it is no matrix."""
    return next((value for key, value in mapping.items() if key.lower() == "data"), None)


def _flatten(value: Any) -> list[float]:
    if isinstance(value, dict):
        return _flatten(_data(value))
    if isinstance(value, str):
        return [float(word) for word in plain_number(value).split()]
    if not isinstance(value, list):
        return [float(value)]
    numbers: list[float] = []
    for item in value:
        numbers += _flatten(item)
        if len(numbers) > _MAX_NUMBERS:
            raise ValueError("too many numbers")
    return numbers
