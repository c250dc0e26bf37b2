"""How hot loops are compiled and kept. The rest of the package reaches Numba through this one."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

# First, so that a broken Numba fails with its own error.
from dun_slam.jit.imports import extending, from_dtype, intrinsic, numba, types

# isort: split
from dun_slam.jit.cache import KernelCache, before_compiling, is_cached
from dun_slam.jit.fingerprint import HELPERS, code_size

__all__ = [
    "KERNELS", "before_compiling", "code_size", "extending", "from_dtype", "helper", "intrinsic",
    "is_cached", "kernel", "lean_kernel", "types", "vector_kernel",
]  # fmt: skip

Function = TypeVar("Function", bound=Callable[..., Any])

# Leaves out "nnan" and "ninf": kernels use NaN and infinity to mean "no answer".
_REORDER = {"reassoc", "contract", "arcp", "nsz"}

KERNELS: list[Any] = []
"""Every kernel of the modules imported so far."""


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
    extending.register_jitable(error_model="numpy")(function)
    HELPERS.add(function)
    return function


def _dispatcher(function: Function, **options: Any) -> Function:
    # Left unsaid, the first two would be those of whichever caller happened to compile it first.
    options = {"fastmath": False, "_nrt": True, "no_cfunc_wrapper": True} | options
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if dispatcher is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        dispatcher._cache = KernelCache(dispatcher)
        KERNELS.append(dispatcher)
    return cast(Function, dispatcher)
