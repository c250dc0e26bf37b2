"""The estimate for a frame that was not measured against the map."""

import numpy as np

from dun_slam.geometry import se2
from dun_slam.graph.edges import lever
from dun_slam.records import Estimate, Pose, State, Step

LOST_VARIANCE = 9999.0


def guessed(step: Step, estimate: Estimate) -> Estimate:
    """The estimate, or in place of one that is not tracking, the step's guess."""
    if step.guess is None or estimate.state is State.TRACKING:
        return estimate
    return Estimate(step.stamp, State.COASTING, *step.guess)


class Coasting:
    """Carries the last tracked pose on with dead reckoning, or holds the last good one."""

    def __init__(self, origin: Pose) -> None:
        self._held = origin
        self._tracked: Estimate | None = None
        self._step = Step(0)

    def tracked(self, step: Step, estimate: Estimate) -> None:
        """Start again from this frame."""
        self._step, self._tracked, self._held = step, estimate, estimate.pose

    def revised(self, step: Step, estimate: Estimate) -> None:
        """Start again from an earlier frame that has moved. The held pose moves with it."""
        held, before = self._held, self._tracked
        self.tracked(step, estimate)
        if before is not None and before.stamp == estimate.stamp:
            self._held = se2.compose(estimate.pose, se2.between(before.pose, held))

    def lost(self, step: Step) -> Estimate:
        """The last good pose, with a covariance that says not to use it."""
        return Estimate(step.stamp, State.LOST, self._held, LOST_VARIANCE * np.eye(3))

    def coast(self, step: Step) -> Estimate:
        """The dead-reckoned pose, or `lost` if there is no odometry."""
        start, then, now = self._tracked, self._step.odom_T_base, step.odom_T_base
        if start is None or then is None or now is None or not np.isfinite([then, now]).all():
            return self.lost(step)
        self._held = pose = se2.compose(start.pose, se2.between(then, now))
        swing = np.reshape(lever(pose[0] - start.pose[0], pose[1] - start.pose[1]), (3, 3))
        covariance = swing @ start.covariance @ swing.T
        before, after = self._step.odom_covariance, step.odom_covariance
        if before is not None and after is not None and np.isfinite([before, after]).all():
            # Driving back towards its start can shrink odometry's covariance, but never ours.
            values, axes = np.linalg.eigh(after - before)
            growth = (axes * np.maximum(values, 0.0)) @ axes.T
            covariance = covariance + se2.rotate_covariance(growth, start.pose[2] - then[2])
        return Estimate(step.stamp, State.COASTING, pose, covariance)
