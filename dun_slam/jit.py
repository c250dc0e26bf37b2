"""How hot loops are compiled and kept. The rest of the package reaches Numba through this file."""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from inspect import isfunction, ismodule
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast

__all__ = [
    "event", "extending", "helper", "intrinsic", "kernel", "lean_kernel", "types", "vector_kernel"
]  # fmt: skip


@contextmanager
def _without_old_coverage() -> Iterator[None]:
    """Numba imports `coverage` if it can, and crashes on one before 7.6.1, as Ubuntu's ROS has.

    It serves only to measure kernels, so it stays in sight only if it is loaded and new enough.
    """
    if hasattr(sys.modules.get("coverage.types"), "Tracer"):
        yield
        return
    modules: dict[str, Any] = sys.modules
    loaded = {name: modules[name] for name in modules.keys() & {"coverage"}}
    modules["coverage"] = None  # Importing it now raises ImportError.
    try:
        yield
    finally:
        del modules["coverage"]
        modules.update(loaded)


with _without_old_coverage():
    import numba
    import numpy as np
    from numba import extending, types
    from numba.core import caching, compiler, event, serialize
    from numba.core.runtime.nrt import rtsys
    from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Leaves out "nnan" and "ninf": kernels use NaN and infinity to mean "no answer".
_REORDER = {"reassoc", "contract", "arcp", "nsz"}
_helpers: set[object] = set()
_folders: dict[str, str] = {}  # of the cache, for each folder of source


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL while running."""
    return _dispatcher(function)


def vector_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, which lets the compiler use SIMD for them."""
    return _dispatcher(function, fastmath=_REORDER)


def lean_kernel(function: Function) -> Function:
    """A `vector_kernel` that cannot allocate, and so does not count references to its arrays.

    Counting is atomic, and costs more than the arithmetic where small functions pass arrays on.
    """
    return _dispatcher(function, fastmath=_REORDER, _nrt=False)


def helper(function: Function) -> Function:
    """Plain Python when called from Python, compiled when called from a kernel."""
    register_jitable(error_model="numpy")(function)
    _helpers.add(function)
    return function


def _dispatcher(function: Function, **options: Any) -> Function:
    options["no_cfunc_wrapper"] = True  # It serves only to pass kernels around as values.
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if dispatcher is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        dispatcher._cache = _Cache(dispatcher)
    return cast(Function, dispatcher)


class _Cache(caching.NullCache):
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

    def load_overload(self, signature: Any, context: Any) -> Any:
        """None if it is missing, stale or damaged."""
        try:
            with open(self._file(signature, context), "rb") as file:
                seal, content = file.read(32), file.read()
        except OSError:
            return None
        if seal != self._seal(content):
            return None
        rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, result: Any) -> None:
        """A full disk costs only the time of compiling again."""
        if result.library.has_dynamic_globals:  # It holds addresses of this process.
            return
        path = self._file(signature, result.target_context)
        content, scratch = serialize.dumps(result._reduce()), f"{path}.{os.urandom(4).hex()}"
        try:
            with open(scratch, "wb") as file:
                file.write(self._seal(content) + content)
            os.replace(scratch, path)
        except OSError:
            with suppress(OSError):
                os.unlink(scratch)

    def _file(self, signature: Any, context: Any) -> str:
        """Processors and Pythons that share a folder each have their own files."""
        key = repr((str(signature), context.codegen().magic_tuple(), sys.version_info[:2]))
        name = f"{self._function.__module__.rpartition('.')[2]}.{self._function.__name__}"
        return os.path.join(self.cache_path, f"{name}-{_hash(key).hex()[:16]}.nbc")

    def _seal(self, content: bytes) -> bytes:
        """Ties the content of a file to the source and the compiler that made it."""
        made_by = numba.__version__, np.__version__, os.environ.get("NUMBA_BOUNDSCHECK")
        return _hash(repr((made_by, _fingerprint(self._dispatcher), _hash(content))))


def _hash(content: str | bytes) -> bytes:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).digest()


def _fingerprint(function: Any) -> list[bytes]:
    """Hashes of a kernel, and of every kernel, helper and intrinsic that it reaches."""
    reached = [function]
    for each in reached:
        reached += [callee for callee in _examine(each)[1] if callee not in reached]
    return [_examine(each)[0] for each in reached]


@cache
def _examine(function: Any) -> tuple[bytes, list[Any]]:
    """A hash of one function with the constants that it uses, and the functions that it calls."""
    plain = getattr(function, "__wrapped__", function)
    code, names = plain.__code__, _names(plain.__code__)
    used = [plain.__globals__.get(name) for name in names]
    for module in filter(_is_ours, filter(ismodule, used)):  # As in `se2.compose`.
        used += [vars(module).get(name) for name in names if not ismodule(vars(module).get(name))]
    used += [cell.cell_contents for cell in plain.__closure__ or ()]
    if hasattr(function, "targetoptions") or function in _helpers:
        own = code, plain.__defaults__, getattr(function, "targetoptions", None)
    else:  # It generates code, and may lean on types and operators that its file registers.
        own = code, None, Path(code.co_filename).read_bytes()
    functions = (each for each in used if isfunction(getattr(each, "__wrapped__", each)))
    return _hash(_describe((own, used))), [*filter(_is_ours, functions)]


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
    if isinstance(value, CodeType):
        return _describe((value.co_code, value.co_consts, value.co_names, value.co_argcount))
    if isinstance(value, tuple | list):
        return f"({getattr(value, '_fields', '')}{','.join(map(_describe, value))})"
    if isinstance(value, set | frozenset):
        return repr(sorted(map(_describe, value)))
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape, _hash(value.tobytes())))
    if isinstance(value, dict):
        return _describe([*value.items()])
    if hasattr(value, "__name__"):  # A module, a class or a function.
        return f"{value.__name__}{getattr(value, '_fields', '')}"
    return repr(value)
