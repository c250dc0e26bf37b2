"""Whether Numba's cache holds this machine's kernels, without compiling any."""

import os
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from dun_slam.doctor.checks import Check, Level
from dun_slam.doctor.isolation import call_isolated

_NAME = "kernels"
_PARTS = ("odometry", "dun", "ekf_slam", "monoslam")
_NOT_CACHED = "a kernel is missing"


def check_cache() -> Check:
    """Loads them as the nodes do, so another Numba, processor or user shows as it would there."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        message = "NUMBA_DISABLE_JIT is set, so nothing is compiled, and no frame is in time."
        return Check(_NAME, Level.FAULT, f"{message} Unset it.")
    outcome = call_isolated(f"{__name__}:load_kernels")
    if "no locator available" in outcome.failure:
        message = "Numba can write its cache nowhere. Set NUMBA_CACHE_DIR to a folder that is kept."
        return Check(_NAME, Level.FAULT, message)
    if not outcome.answers:
        message = f"They cannot be imported: {outcome.failure}. Install dun_slam again."
        return Check(_NAME, Level.FAULT, message)
    folder, *loaded = outcome.answers
    if not outcome.failure:
        return Check(_NAME, Level.OK, f"Compiled, in {folder}.")
    if outcome.failure.endswith(_NOT_CACHED):
        message = (
            f"Those of {_PARTS[len(loaded)]} are not compiled in {folder}, so the first start "
            "can take a minute. Run `dun-slam compile` as the user that runs the nodes. In a "
            "container, first set NUMBA_CACHE_DIR to a folder that is kept."
        )
        return Check(_NAME, Level.WARNING, message)
    message = (
        f"They do not load: {outcome.failure}. Delete the .nbc files under {folder}, and run "
        "`dun-slam compile`."
    )
    return Check(_NAME, Level.FAULT, message)


def load_kernels() -> Iterator[str]:
    """In a process of its own: the cache's folder, and then each part that loads from it."""
    from dun_slam.pipeline.compiling.workers import announce_compiling
    from dun_slam.pipeline.warm_up import warm_up

    def stop(message: str) -> None:
        raise LookupError(_NOT_CACHED)

    # Beside the package, each of its folders has a __pycache__. Elsewhere they share one parent.
    folder = Path(import_module("dun_slam.inference.order").quantile.stats.cache_path)
    yield str(folder.parents[1] if folder.name == "__pycache__" else folder.parent)
    with announce_compiling(stop):
        for part in _PARTS:
            warm_up(part)
            yield part
