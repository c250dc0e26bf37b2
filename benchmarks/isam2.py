"""`dun` beside GTSAM's iSAM2: the same keyframes and edges in, the newest pose and covariance out.

pip install -r requirements/bench.txt; python -m benchmarks.isam2

`dun` runs live, with its solves in their thread. Between keyframes the clock stops until that
thread is idle, as it would be while a robot drove on. Mean time is the whole process's CPU time,
solves and `finish` included; p99 is the CPU time of the frame path.
At 240 keyframes each is the median of 9 seeds. Cells are `dun` / iSAM2.
"""

import threading
import time

import numpy as np

from benchmarks.estimating import print_head, print_row
from dun_slam.config.context import Context
from dun_slam.estimators.dun import Dun
from dun_slam.evaluation.scoring import position_errors
from dun_slam.geometry import se2
from dun_slam.records import Trajectory
from dun_slam.sim.graphs import ROUTES, Graph, drive

try:
    import gtsam
except ImportError:
    gtsam = None

RUNS = {240: (9, 1.0), 2400: (1, 5.0)}
"""For each count of keyframes: the seeds, and how many times its usual size each route is."""


class Isam2:
    """iSAM2 with its default settings. Its factors are built before the clock starts."""

    def __init__(self, steps):
        self._isam, self._newest = gtsam.ISAM2(), gtsam.Pose2()
        self._keys = {step.stamp: key for key, step in enumerate(steps)}
        self._inputs = [self._prepare(key, step) for key, step in enumerate(steps)]

    def _prepare(self, key, step):
        factors = gtsam.NonlinearFactorGraph()
        for change in step.changes:
            noise = gtsam.noiseModel.Gaussian.Covariance(change.covariance)
            measured = gtsam.Pose2(*change.base_T_frame)
            factors.add(gtsam.BetweenFactorPose2(self._keys[change.base], key, measured, noise))
        if key == 0:
            anchor = gtsam.noiseModel.Isotropic.Sigma(3, 1e-6)
            factors.add(gtsam.PriorFactorPose2(0, gtsam.Pose2(), anchor))
        return factors, gtsam.Pose2(*step.changes[0].base_T_frame) if key else gtsam.Pose2()

    def update(self, step):
        key, guess = self._keys[step.stamp], gtsam.Values()
        factors, link = self._inputs[key]
        guess.insert(key, self._newest.compose(link))
        self._isam.update(factors, guess)
        self._newest = self._isam.calculateEstimatePose2(key)
        return self._newest, self._isam.marginalCovariance(key)

    def finish(self):
        poses = gtsam.utilities.extractPose2(self._isam.calculateBestEstimate())
        return Trajectory(np.array(list(self._keys)), se2.to_spatial(poses))


def measure(estimator, graph):
    """Mean and p99 in ms, and the RMS errors in mm of the published poses and the final ones."""
    times, answers, start = [], [], time.process_time()
    for step in graph.steps:
        before = time.thread_time()
        answers.append(estimator.update(step))
        times.append(time.thread_time() - before)
        for thread in threading.enumerate():
            if thread.name.startswith("exact_solve"):
                thread.join()
    final = estimator.finish()
    mean = (time.process_time() - start) / len(times)
    online = [a[0].translation() if isinstance(a, tuple) else a.pose[:2] for a in answers]
    published = np.sqrt(np.mean(np.sum((online - graph.poses[:, :2]) ** 2, axis=1)))
    errors = published, position_errors(final, graph.truth).rms
    return 1000 * np.array((mean, np.percentile(times, 99), *errors))


def main():
    if gtsam is None:
        print("Skipped: GTSAM is missing. Run pip install -r requirements/bench.txt.")
        return
    titles = "Mean, ms", "p99, ms", "Error as published, mm", "Final error, mm"
    print_head("Keyframes", "Route", *titles)
    for count, (seeds, size) in RUNS.items():
        for route in ROUTES:
            runs = []
            for seed in range(seeds):
                long = drive(route, count / 40 / size, seed, size=size)
                graph = Graph(long.steps[:count], long.poses[:count])
                both = Dun(Context(live=True)), Isam2(graph.steps)
                runs.append([measure(estimator, graph) for estimator in both])
            ours, theirs = np.median(runs, axis=0)
            cells = (f"{a:.2f} / {b:.2f} = {a / b:.2f}" for a, b in zip(ours, theirs, strict=True))
            print_row(f"{count:,}", route, *cells)


if __name__ == "__main__":
    main()
