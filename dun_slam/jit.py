"""How hot loops are compiled. The rest of the package reaches Numba through this file.

Numba checks a cached kernel against its own file only. After editing a kernel that another file
calls, run `make uncache`; `make test` does so by itself.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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
    from numba import extending, types
    from numba.core import event
    from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Leaves out "nnan" and "ninf": kernels use NaN and infinity to mean "no answer".
_REORDER = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL while running."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def vector_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, which lets the compiler use SIMD for them."""
    compiler = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=_REORDER)
    return cast(Function, compiler(function))


def lean_kernel(function: Function) -> Function:
    """A `vector_kernel` that cannot allocate, and so does not count references to its arrays.

    Counting is atomic, and costs more than the arithmetic where small functions pass arrays on.
    """
    compiler = numba.njit(
        cache=True, nogil=True, error_model="numpy", fastmath=_REORDER, _nrt=False
    )
    return cast(Function, compiler(function))


def helper(function: Function) -> Function:
    """Plain Python when called from Python, compiled when called from a kernel."""
    register_jitable(error_model="numpy")(function)
    return function
