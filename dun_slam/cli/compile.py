"""`dun-slam compile`: fill the cache of kernels now, so that no later start waits for the compiler.

`python -m dun_slam.cli.compile` also lists their signatures anew, after a kernel has changed.
"""

import subprocess
import sys
from contextlib import suppress
from importlib import import_module

from dun_slam.cli.terminal import say


def compile_kernels() -> None:
    """Compile the inner loops now rather than at their first use, as when building an image."""
    from dun_slam.config.estimators import ESTIMATORS
    from dun_slam.pipeline.compiling.signatures import listed
    from dun_slam.pipeline.compiling.workers import announce_compiling
    from dun_slam.pipeline.warm_up import warm_up
    from dun_slam.sim.simulation import Simulation

    with announce_compiling(say):
        for signature in listed():
            with suppress(ModuleNotFoundError):  # The list is out of date.
                import_module(signature.module)
        for part in ("odometry", *ESTIMATORS):
            warm_up(part)
        list(Simulation("demo", frames=1))  # The demo's renderer has kernels too.
    say("The inner loops are compiled.")


def current_list() -> str:
    """What `kernels.json` should hold. Call it in a new process."""
    from dun_slam.jit import KERNELS
    from dun_slam.pipeline.compiling.signatures import format_list

    # From a full cache, only the kernels that Python calls are loaded.
    fill = f"from {__spec__.name} import compile_kernels; compile_kernels()"
    subprocess.run([sys.executable, "-c", fill], check=True)
    compile_kernels()
    return format_list(KERNELS)


if __name__ == "__main__":
    from dun_slam.pipeline.compiling.signatures import LIST

    LIST.write_text(current_list())
