"""Groups of settings: frozen dataclasses with the default, range and help of each value."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, TypeVar

from dun_slam.errors import InputError
from dun_slam.files.text import excerpt

Value = TypeVar("Value")
AnyGroup = TypeVar("AnyGroup", bound="Group")

_TRUE, _FALSE = ("true", "yes", "y", "on"), ("false", "no", "n", "off")


@dataclass(frozen=True)
class Spec:
    """What one setting may be. Its type is that of its default; `low` and `high` are inclusive.

    `numbers` is for an optional vector, which is kept as text: either empty, or that many numbers
    separated by commas.
    """

    default: Any
    help: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    numbers: int = 0

    def parse(self, name: str, value: object) -> Any:
        """Return `value` as this setting's type, however a file or a command line spelled it."""
        if isinstance(self.default, bool):
            return _flag(name, value)
        if self.numbers:
            is_empty = isinstance(value, Sequence) and not value
            return "" if is_empty else ",".join(map(repr, self._numbers(name, value)))
        if isinstance(self.default, str):
            return self._text(name, value)
        if isinstance(self.default, tuple):
            return self._numbers(name, value)
        number = self._number(name, value)
        if isinstance(self.default, float):
            return number
        if not number.is_integer():
            raise InputError(f"{name} is {excerpt(value)}, but it must be a whole number.")
        return int(number)

    def _text(self, name: str, value: object) -> str:
        if isinstance(value, bool) or not isinstance(value, str | int | float | os.PathLike):
            raise InputError(f"{name} is {excerpt(value)}, but it must be text.")
        if self.choices and isinstance(value, int | float):
            value = f"{value:g}"  # YAML reads a bare 50 as a number.
        if self.choices and value not in self.choices:
            raise InputError(f"{name} is {excerpt(value)}. Use one of: {', '.join(self.choices)}.")
        return str(value)

    def _number(self, name: str, value: object) -> float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"{name} is {excerpt(value)}, but it must be a finite number.")
        if not self.low <= number <= self.high:
            raise InputError(
                f"{name} is {excerpt(value)}. Use a value from {self.low:g} to {self.high:g}."
            )
        return number

    def _numbers(self, name: str, value: object) -> tuple[float, ...]:
        parts = (
            re.split(r"\s*,\s*|\s+", value.strip("[]() \t")) if isinstance(value, str) else value
        )
        example = self.default or (0.0,) * self.numbers
        if not isinstance(parts, Sequence) or len(parts) != len(example):
            spelled = ",".join(f"{number:g}" for number in example)
            raise InputError(
                f"{name} is {excerpt(value)}, but it must be {len(example)} numbers, "
                f"as in {spelled}."
            )
        return tuple(self._number(f"A number of {name}", part) for part in parts)


def _flag(name: str, value: object) -> bool:
    """Takes every spelling that ROS's parser does."""
    word = str(value).lower()
    if word not in (*_TRUE, *_FALSE):
        raise InputError(f"{name} is {excerpt(value)}, but it must be true or false.")
    return word in _TRUE


def setting(
    default: Value,
    help: str,
    low: float = -math.inf,
    high: float = math.inf,
    choices: tuple[str, ...] = (),
    numbers: int = 0,
) -> Value:
    """Declare a field of a `Group`: a bool, int, float, str or tuple of floats."""
    spec = Spec(default, help, low, high, choices, numbers)
    return field(default=default, metadata={"spec": spec})


@dataclass(frozen=True)
class Group:
    """A group of settings. As a parameter, each is named `prefix` plus its field's name."""

    prefix: ClassVar[str] = ""

    def __post_init__(self) -> None:
        for name, spec in self.specs().items():
            attribute = name.removeprefix(self.prefix)
            object.__setattr__(self, attribute, spec.parse(name, getattr(self, attribute)))

    @classmethod
    def specs(cls) -> dict[str, Spec]:
        """Every setting of the group, by parameter name."""
        return {cls.prefix + item.name: item.metadata["spec"] for item in fields(cls)}

    @classmethod
    def from_parameters(cls: type[AnyGroup], parameters: Mapping[str, object]) -> AnyGroup:
        """Take this group's values from flat, dotted parameters, and ignore other groups'."""
        given = cls.specs().keys() & parameters.keys()
        return cls(**{name.removeprefix(cls.prefix): parameters[name] for name in given})

    def to_parameters(self) -> dict[str, Any]:
        """The inverse of `from_parameters`."""
        return {name: getattr(self, name.removeprefix(self.prefix)) for name in self.specs()}
