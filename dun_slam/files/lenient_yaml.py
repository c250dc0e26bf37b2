"""YAML as other tools write it, within limits on nesting and aliases."""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from dun_slam.errors import InputError
from dun_slam.files import limits

_MAX_ALIASES = 16
"""Aliases of aliases multiply, so a few lines could stand for gigabytes."""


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
            raise limits.too_deep(self._subject)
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
