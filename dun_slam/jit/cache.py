"""Kernels' machine code on disk.

This uses parts of Numba that are not public, which is why setup.py bounds its version from above.
"""

import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from dun_slam.jit.fingerprint import digest, fingerprint
from dun_slam.jit.imports import caching, compiler, llvm, numba, rtsys, serialize

_before_compiling: list[Callable[[], object]] = []
_folders: dict[str, str] = {}  # of the cache, for each folder of source


@contextmanager
def before_compiling(action: Callable[[], object]) -> Iterator[None]:
    """In this block, a kernel that is not cached calls `action`, which may yet supply it."""
    _before_compiling.append(action)
    try:
        yield
    finally:
        _before_compiling.remove(action)


def is_cached(function: Any, arguments: tuple[Any, ...]) -> bool:
    """Whether a kernel is ready for arguments of these types."""
    return arguments in function.overloads or function._cache.read(arguments) is not None


class KernelCache(caching.NullCache):
    """A kernel's machine code on disk, in the folder that Numba would choose.

    Numba's own cache misses a change to a kernel or a constant of another file. It also sets up
    the whole compiler before it loads anything, which takes half a second. And its index can be
    corrupted by two processes, so here each signature has a file that stands alone.
    """

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher, self._function = dispatcher, dispatcher.py_func

    @property
    def cache_path(self) -> str:
        source = os.path.dirname(self._function.__code__.co_filename)
        if source not in _folders:
            _folders[source] = caching.FunctionCache(self._function).cache_path
        return _folders[source]

    def read(self, signature: Any) -> bytes | None:
        """None if it is missing, stale or damaged."""
        try:
            with open(self._file(signature), "rb") as file:
                seal, content = file.read(32), file.read()
        except OSError:
            return None
        return content if seal == self._seal(content) else None

    def load_overload(self, signature: Any, context: Any) -> Any:
        """None has Numba compile it."""
        if (content := self.read(signature)) is None and _before_compiling:
            _before_compiling[-1]()
            content = self.read(signature)
        return None if content is None else _unpack(content, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        """A full disk costs only the time of compiling again."""
        if result.library.has_dynamic_globals:  # It holds addresses of this process.
            return
        path = self._file(signature)
        content, scratch = _pack(result), f"{path}.{os.urandom(4).hex()}"
        try:
            with open(scratch, "wb") as file:
                file.write(self._seal(content) + content)
            os.replace(scratch, path)
        except OSError:
            with suppress(OSError):
                os.unlink(scratch)

    def _file(self, signature: Any) -> str:
        """Processors and Pythons that share a folder each have their own files."""
        key = repr((str(signature), _processor(self._dispatcher.targetctx), sys.version_info[:2]))
        name = f"{self._function.__module__.rpartition('.')[2]}.{self._function.__name__}"
        return os.path.join(self.cache_path, f"{name}-{digest(key).hex()[:16]}.nbc")

    def _seal(self, content: bytes) -> bytes:
        """Ties the content of a file to the source and the compiler that made it."""
        return digest(repr((_compiler(), fingerprint(self._dispatcher), digest(content))))


def _pack(result: Any) -> bytes:
    """Numba's own form, less what makes loading slow.

    It would parse the bitcode only to list its symbols, so a stub that names those which Python
    needs takes its place. Empty environments would each import the module of a NumPy function.
    """
    (name, kind, (machine_code, bitcode)), function, *rest, environments = result._reduce()
    environments = [each for each in environments if each.consts]
    symbols = {function.llvm_cpython_wrapper_name, function.llvm_func_name}
    stub = llvm.parse_assembly("".join(f'@"{symbol}" = global i8 0\n' for symbol in symbols))
    library = name, kind, (machine_code, stub.as_bitcode())
    return bytes(serialize.dumps((bitcode, library, function, *rest, environments)))


def _unpack(content: bytes, context: Any) -> Any:
    """A kernel that is ready to run. Its bitcode is parsed only if a caller is compiled."""
    bitcode, *reduced = pickle.loads(content)
    rtsys.initialize(context)
    result = compiler.CompileResult._rebuild(context, *reduced)
    result.library._get_module_for_linking = lambda: llvm.parse_bitcode(bitcode)
    return result


@cache
def _processor(context: Any) -> object:
    return context.codegen().magic_tuple()


@cache
def _compiler() -> object:
    """What shapes every kernel's machine code."""
    checks = os.environ.get("NUMBA_BOUNDSCHECK")
    own = [digest(file.read_bytes()) for file in sorted(Path(__file__).parent.glob("*.py"))]
    return numba.__version__, np.__version__, checks, own
