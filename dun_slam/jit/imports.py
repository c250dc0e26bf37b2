"""Numba and llvmlite, imported so that an old `coverage` cannot break them."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

__all__ = [
    "caching", "compiler", "extending", "from_dtype", "intrinsic", "llvm", "numba", "rtsys",
    "serialize", "types",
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
    from llvmlite import binding as llvm
    from numba import extending, from_dtype, types
    from numba.core import caching, compiler, serialize
    from numba.core.runtime.nrt import rtsys
    from numba.extending import intrinsic
