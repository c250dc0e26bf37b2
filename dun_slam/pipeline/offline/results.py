"""What an offline run keeps of each estimator, and its advice when one did badly."""

import logging
import time

import numpy as np

from dun_slam.evaluation.results import EstimatorResult, Event
from dun_slam.files.tables import format_stamp
from dun_slam.io.formats.g2o import GraphFile
from dun_slam.pipeline.runner import EstimatorRunner
from dun_slam.records import Estimate, State, Step, Trajectory

log = logging.getLogger(__name__)

_POOR_IMAGES = (
    "Check that the images are sharp and show texture, and that the calibration and the mount are "
    "those of this camera."
)
_NOT_BACK = (
    "After a loss, it saw no mapped place again. Drive back to one, or bridge the gap with "
    "--wheel-odometry. The report's events show when it was lost."
)
_NEVER_FOUND = (
    "It recognised no place of the map. Check that the drive passes under it with sharp, lit "
    "images, and that any calibration, mount or ceiling height that you give is right."
)


class EstimatorLog:
    """Runs an estimator, and keeps its estimate and its CPU time at every frame."""

    def __init__(self, name: str, runner: EstimatorRunner) -> None:
        self.name, self._runner = name, runner
        self._estimates: list[Estimate] = []
        self._times: list[float] = []
        self._state = State.TRACKING

    def update(self, step: Step) -> Event | None:
        """Take a step, and return an event if the state has changed."""
        start = time.thread_time()
        estimate = self._runner.update(step)
        self._times.append(time.thread_time() - start)
        self._estimates.append(estimate)
        if estimate.state is self._state:
            return None
        self._state = estimate.state
        return Event(step.stamp, self._state.value, f"{self.name} is {self._state.value}.")

    def finish(self, joined: list[Step], is_unplaced: bool) -> EstimatorResult:
        """The final estimate, with the keyframes that `joined` the map after the last frame."""
        start, runner, name = time.thread_time(), self._runner, self.name
        runner.estimator.learn(joined)
        trajectory = runner.finish()
        elapsed = time.thread_time() - start
        if runner.diverged:
            log.warning("%s diverged: %d frames have no finite pose.", name, runner.diverged)
        tracked, frames = len(trajectory.stamps), len(self._estimates)
        if 2 * tracked < frames:
            advice = _POOR_IMAGES
            if is_unplaced and self._state is State.LOST:
                advice = _NOT_BACK if tracked else _NEVER_FOUND
            log.warning("%s tracked only %d of %d frames. %s", name, tracked, frames, advice)
        times = np.array(self._times)
        return EstimatorResult(name, runner.estimator, self._estimates, trajectory, times, elapsed)


def score(run: EstimatorResult, truth: Trajectory, graph: GraphFile | None = None) -> None:
    """Fill in the errors, and warn if the truth covers less than half of the poses."""
    run.score(truth)
    stamps = run.trajectory.stamps
    scored = 0 if run.errors is None else len(run.errors.stamps)
    if 2 * scored < len(stamps) and graph is not None:
        log.warning(
            "The truth covers %d of the %d vertices of %s. Start each row with a vertex's id.",
            *(scored, len(stamps), run.name),
        )
    elif 2 * scored < len(stamps):
        log.warning(
            "The truth, from %s s to %s s, covers %d of the %d poses of %s, from %s s to %s s. "
            "It must be on the images' clock; for numbered images, check --rate.",
            *map(format_stamp, truth.stamps[[0, -1]].tolist()),
            *(scored, len(stamps), run.name),
            *map(format_stamp, stamps[[0, -1]].tolist()),
        )
