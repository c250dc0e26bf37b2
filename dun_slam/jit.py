"""How hot loops are compiled and kept. The rest of the package reaches Numba through this file."""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from inspect import isfunction, ismodule, unwrap
from pathlib import Path
from types import CodeType
from typing import Any, TypeVar, cast

__all__ = [
    "KERNELS", "before_compiling", "code_size", "extending", "from_dtype", "helper", "intrinsic",
    "is_cached", "kernel", "lean_kernel", "types", "vector_kernel",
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
    from llvmlite import binding as llvm
    from numba import extending, from_dtype, types
    from numba.core import caching, compiler, serialize
    from numba.core.runtime.nrt import rtsys
    from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Leaves out "nnan" and "ninf": kernels use NaN and infinity to mean "no answer".
_REORDER = {"reassoc", "contract", "arcp", "nsz"}

KERNELS: list[Any] = []
"""Every kernel of the modules imported so far."""

_before_compiling: list[Callable[[], object]] = []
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


def code_size(function: Any) -> int:
    """The bytes of a kernel's bytecode, with all that it calls: a guide to its compile time."""
    return sum(len(unwrap(each).__code__.co_code) for each in _reached(function))


def _dispatcher(function: Function, **options: Any) -> Function:
    # Left unsaid, the first two would be those of whichever caller happened to compile it first.
    options = {"fastmath": False, "_nrt": True, "no_cfunc_wrapper": True} | options
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if dispatcher is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        dispatcher._cache = _Cache(dispatcher)
        KERNELS.append(dispatcher)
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
        return os.path.join(self.cache_path, f"{name}-{_hash(key).hex()[:16]}.nbc")

    def _seal(self, content: bytes) -> bytes:
        """Ties the content of a file to the source and the compiler that made it."""
        source = [_examine(each)[0] for each in _reached(self._dispatcher)]
        return _hash(repr((_compiler(), source, _hash(content))))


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
    return numba.__version__, np.__version__, checks, _hash(Path(__file__).read_bytes())


def _hash(content: str | bytes) -> bytes:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).digest()


def _reached(function: Any) -> list[Any]:
    """A kernel, and every kernel, helper and intrinsic that it calls, however indirectly."""
    reached = [function]
    for each in reached:
        reached += [callee for callee in _examine(each)[1] if callee not in reached]
    return reached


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
    if hasattr(function, "targetoptions") or function in _helpers:
        own = code, plain.__defaults__, getattr(function, "targetoptions", None)
    else:  # It generates code, and may lean on types and operators that its file registers.
        own = code, None, Path(code.co_filename).read_bytes()
    functions = (each for each in used if isfunction(unwrap(each)))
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
    if type(value) in (int, float, str, bytes):
        return repr(value)
    if isinstance(value, CodeType):
        return _describe((value.co_code, value.co_consts, str(value.co_names), value.co_argcount))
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
