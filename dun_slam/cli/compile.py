"""`dun-slam compile`: fill Numba's cache now, so that no later start waits for the compiler."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor


def compile_kernels() -> None:
    """Compile the inner loops now rather than at their first use, as when building an image."""
    from dun_slam.pipeline.warm_up import warm_up
    from dun_slam.sim.simulation import Simulation

    print("Compiling the inner loops for this machine. That can take a minute or two.", flush=True)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(warm_up, ("odometry", "dun", "monoslam", "ekf_slam")))
    list(Simulation("demo", frames=1))  # The demo's renderer has kernels too.
