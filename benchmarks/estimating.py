"""What the estimators' benchmarks share: their data, a run, its NEES, and Markdown tables."""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from dun_slam.config.context import Context
from dun_slam.estimators import estimator_class
from dun_slam.geometry import se2
from dun_slam.odometry.odometry import Odometry

ROOT = Path(__file__).resolve().parents[1]


def run_parts(description, parts, **counts):
    """Call the parts that the command line names, or all, with its options.

    `parts` maps each function to the folders of public data that it reads. `counts` are the
    defaults of further whole-number options.
    """
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="|".join(named))
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data")
    for name, default in counts.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(named):
        parser.error(f"there is no part {unknown.pop()!r}")
    logging.getLogger("dun_slam").setLevel(logging.ERROR)
    cv2.setNumThreads(1)
    for name in options.parts or named:
        if absent := [f for f in parts[named[name]] if not (options.data / f).is_dir()]:
            print(f"Skipped `{name}`: there is no {options.data / absent[0]}. See --data.\n")
        else:
            named[name](options)


def print_head(*titles):
    """Start a Markdown table."""
    print()
    print_row(*titles)
    print("|" + "---|" * len(titles))


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def run(name, steps, parameters=None):
    """Feed every step. Returns the finished estimator, its trajectory and its estimates."""
    estimator = estimator_class(name)(Context(parameters or {}))
    estimates = [estimator.update(step) for step in steps]
    return estimator, estimator.finish(), estimates


def track(simulation, parameters, sighting=False):
    """The odometry's steps for a simulated drive, without their images."""
    odometry = Odometry(Context(parameters, simulation.camera))
    odometry.sighting = sighting
    steps = [replace(odometry.track(frame), frame=None) for frame in simulation]
    odometry.close()
    return steps


def nees(poses, covariances, truth):
    """The mean for one degree of freedom, over all poses but the first, which is the anchor."""
    errors = (np.asarray(poses) - truth)[1:]
    errors[:, 2] = se2.wrap(errors[:, 2])
    return np.mean(errors * np.linalg.solve(np.asarray(covariances)[1:], errors[..., None])[..., 0])


def consistency_cells(published):
    """The share of frames inside their 95% ellipse, and the RMS sigma over the RMS error."""
    return f"{published.inside:.1%}", f"{published.rms_sigma / published.rms_error:.1f}"
