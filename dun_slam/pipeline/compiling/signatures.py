"""`kernels.json`: each kernel that Python calls, with the types of its arguments.

Numba learns those only from a call, and so one kernel after another. Listed, they can be compiled
side by side. The list affects nothing but that: a kernel that it lacks is compiled when called.
"""

import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np

from dun_slam import jit

types: Any = jit.types  # Their stubs leave out what tuples hold.

LIST = Path(__file__).with_name("kernels.json")


class Signature(NamedTuple):
    """A kernel as `module:name`, and its arguments' types as `_spell` gives them."""

    name: str
    arguments: list[Any]

    @property
    def module(self) -> str:
        """Where the kernel is defined."""
        return self.name.partition(":")[0]

    def resolve(self) -> tuple[Any, tuple[Any, ...]]:
        """The kernel, and Numba's types."""
        return resolve_name(self.name), tuple(map(_read, self.arguments))


def listed() -> list[Signature]:
    """The content of the list."""
    return [Signature(*row) for row in json.loads(LIST.read_bytes())]


def format_list(kernels: Iterable[Any]) -> str:
    """The list of these kernels' signatures so far."""
    rows = sorted({json.dumps(each) for kernel in kernels for each in _signatures(kernel)})
    return "[\n" + ",\n".join(rows) + "\n]\n"


def _signatures(kernel: Any) -> Iterator[Signature]:
    for arguments in kernel.signatures:
        yield Signature(_name_of(kernel), [*map(_spell, arguments)])


def _name_of(thing: Any) -> str:
    return f"{thing.__module__}:{thing.__name__}"


def _spell(kind: Any) -> Any:
    """Such as "int64", or "float32 2 C" for an array.

    A record goes by the name of its dtype, and a named tuple is {its class: its fields}.
    """
    if isinstance(kind, types.Array):
        return f"{_spell(kind.dtype)} {kind.ndim} {kind.layout}{' readonly' * (not kind.mutable)}"
    if isinstance(kind, types.Record):
        return next(_names_of_dtype(kind.dtype), "none")
    if isinstance(kind, types.BaseNamedTuple):
        return {_name_of(kind.instance_class): [*map(_spell, kind)]}
    if isinstance(kind, types.BaseTuple):
        return [*map(_spell, kind)]
    if isinstance(kind, types.Omitted):
        return {"default": kind.value}
    return str(kind)


def _names_of_dtype(dtype: Any) -> Iterator[str]:
    """Its home comes first, since a module is entered after those that it imports."""
    for module in [name for name in sys.modules if name.startswith("dun_slam.")]:
        for name, value in vars(sys.modules[module]).items():
            if isinstance(value, np.dtype) and value == dtype:
                yield f"{module}:{name}"


def _read(spelled: Any) -> Any:
    if isinstance(spelled, list):
        return types.BaseTuple.from_types([*map(_read, spelled)])
    if isinstance(spelled, dict):
        ((name, inner),) = spelled.items()
        if name == "default":
            return types.Omitted(inner)
        return types.BaseTuple.from_types([*map(_read, inner)], resolve_name(name))
    name, *shape = spelled.split()
    if ":" in name:
        scalar = jit.from_dtype(resolve_name(name))
    else:
        scalar = types.boolean if name == "bool" else getattr(types, name)
    return types.Array(scalar, int(shape[0]), shape[1], "readonly" in shape) if shape else scalar
