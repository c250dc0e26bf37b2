"""One estimator over one map: its late start, and the guard against numbers that are not finite."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dun_slam.config.context import Context
from dun_slam.estimators.base import Estimator
from dun_slam.graph.coasting import LOST_VARIANCE, guessed
from dun_slam.records import Estimate, Pose, State, Step, Trajectory

_UNKNOWN, _UNKNOWN_SPATIAL = LOST_VARIANCE * np.eye(3), LOST_VARIANCE * np.eye(6)


class EstimatorRunner:
    """Steps in, estimates out. Every pose that is published or written passes through `update`.

    An estimator with a map of its own shares the frame of another by starting where that one has
    the robot. It is lost until `locate` gives that pose for a step's stamp. `diverged` counts the
    frames without a finite estimate, which are lost too.
    """

    def __init__(
        self,
        kind: type[Estimator],
        context: Context,
        locate: Callable[[int], Pose | None] | None = None,
    ) -> None:
        self.estimator = kind(context)
        self.diverged = 0
        self._locate = locate
        self._last = Estimate(0, State.LOST, context.origin, _UNKNOWN)

    @property
    def has_started(self) -> bool:
        """Whether the estimator is given the steps."""
        return self._locate is None

    def update(self, step: Step) -> Estimate:
        """Take in the next frame, and say where the robot is now."""
        if self._locate is not None:
            if step.guess is not None or (origin := self._locate(step.stamp)) is None:
                return guessed(step, self._lost(step.stamp))
            context = replace(self.estimator.context, origin=origin)
            self.estimator, self._locate = type(self.estimator)(context), None
        estimate = guessed(step, self.estimator.update(step))
        parts = (estimate.covariance, estimate.spatial, estimate.spatial_covariance)
        if not math.isfinite(sum(estimate.pose) + sum(p.sum() for p in parts if p is not None)):
            self.diverged += 1
            return self._lost(step.stamp)
        self._last = estimate
        return estimate

    def finish(self) -> Trajectory:
        """The final estimate of every tracked frame that has a finite one."""
        trajectory = self.estimator.finish()
        finite = np.isfinite(trajectory.poses).all(axis=1)
        self.diverged = max(self.diverged, int(np.sum(~finite)))
        return Trajectory(trajectory.stamps[finite], trajectory.poses[finite])

    def _lost(self, stamp: int) -> Estimate:
        """The last good pose, with variances that say not to use it."""
        held = self._last
        spatial_covariance = None if held.spatial is None else _UNKNOWN_SPATIAL
        return Estimate(stamp, State.LOST, held.pose, _UNKNOWN, held.spatial, spatial_covariance)
