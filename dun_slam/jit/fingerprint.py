"""What a kernel's machine code depends on: its source, its constants, and all that it calls."""

import hashlib
import sys
from functools import cache
from inspect import isfunction, ismodule, unwrap
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np

HELPERS: set[object] = set()
"""The plain functions that kernels may call."""


def fingerprint(function: Any) -> list[bytes]:
    """It changes whenever the kernel would compile to something else."""
    return [_examine(each)[0] for each in _reached(function)]


def code_size(function: Any) -> int:
    """The bytes of a kernel's bytecode, with all that it calls: a guide to its compile time."""
    return sum(len(unwrap(each).__code__.co_code) for each in _reached(function))


def digest(content: str | bytes) -> bytes:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).digest()


def _reached(function: Any) -> list[Any]:
    """A kernel, and every kernel, helper and intrinsic that it calls, however indirectly."""
    found = [function]
    for each in found:
        found += [callee for callee in _examine(each)[1] if callee not in found]
    return found


@cache
def _examine(function: Any) -> tuple[bytes, list[Any]]:
    """A hash of one function with the constants that it uses, and the functions that it calls."""
    plain = unwrap(function)
    code, names = plain.__code__, _names(plain.__code__)
    used = [plain.__globals__.get(name) for name in names]
    for module in filter(_is_ours, filter(ismodule, used)):  # As in `se2.compose`.
        used += [vars(module).get(name) for name in names if not ismodule(vars(module).get(name))]
    used += [cell.cell_contents for cell in plain.__closure__ or ()]
    used = [each for each in used if each is not None]
    if hasattr(function, "targetoptions") or function in HELPERS:
        own = code, plain.__defaults__, getattr(function, "targetoptions", None)
    else:  # It generates code, and may lean on types and operators that its file registers.
        own = code, None, Path(code.co_filename).read_bytes()
    functions = (each for each in used if isfunction(unwrap(each)))
    return digest(_describe((own, used))), [*filter(_is_ours, functions)]


def _names(code: CodeType) -> list[str]:
    """The globals and attributes that some code names, with those of its inner functions."""
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def _is_ours(value: Any) -> bool:
    """Whether a function or module is not one of those that Numba knows by name."""
    name = value.__name__ if ismodule(value) else value.__module__
    return name.partition(".")[0] not in {"numpy", "numba", "llvmlite", *sys.stdlib_module_names}


def _describe(value: Any) -> str:
    """All of a value that shapes machine code, in the same words in every process."""
    if type(value) in (int, float, str, bytes):
        return repr(value)
    if isinstance(value, CodeType):
        return _describe((value.co_code, value.co_consts, str(value.co_names), value.co_argcount))
    if isinstance(value, tuple | list):
        return f"({getattr(value, '_fields', '')}{','.join(map(_describe, value))})"
    if isinstance(value, set | frozenset):
        return repr(sorted(map(_describe, value)))
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape, digest(value.tobytes())))
    if isinstance(value, dict):
        return _describe([*value.items()])
    if hasattr(value, "__name__"):  # A module, a class or a function.
        return f"{value.__name__}{getattr(value, '_fields', '')}"
    return repr(value)
