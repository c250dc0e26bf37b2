"""What a simulated recording costs to make.

python -m benchmarks.simulator SCENE... [--frames N]
"""

import argparse
import resource
import time

import cv2

from dun_slam.sim.simulation import Simulation


def main() -> None:
    """Print the CPU time to each scene's first frame and for a later one, and the peak memory."""
    parser = argparse.ArgumentParser(description=main.__doc__)
    parser.add_argument("scenes", nargs="+")
    parser.add_argument("--frames", type=int, help="only the first so many, at least 2")
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    next(iter(Simulation("doorway")))  # loads or compiles the kernels
    for scene in arguments.scenes:
        start = time.process_time()
        times = [time.process_time() for _ in Simulation(scene, frames=arguments.frames)]
        milliseconds = 1e3 * (times[-1] - times[0]) / (len(times) - 1)
        print(f"{scene}: {times[0] - start:.1f} s to start, {milliseconds:.1f} ms a frame")
    print(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB at most")


if __name__ == "__main__":
    main()
