"""What an estimator's node says once its input has stopped: `coasting` on the wheels, or `lost`."""

import time

import numpy as np

from dun_slam.geometry import se2
from dun_slam.graph.coasting import Coasting
from dun_slam.graph.reckoning import Reckoning
from dun_slam.integrity.wheels import WheelWatch
from dun_slam.pipeline.silence import Silence
from dun_slam.records import NANOSECONDS, Estimate, State, Step
from dun_slam.ros.inputs.robot import Wheels
from dun_slam.ros.runtime.node import BaseNode

_TIMEOUT = 1.3  # seconds: more than the odometry's, which speaks first if it is alive
_STEP = NANOSECONDS // 20  # between the wheel poses that are added up


class InputWatchdog:
    """It listens to `wheel_odometry` itself, since the odometry node may be what has died."""

    def __init__(self, node: BaseNode) -> None:
        self._node, self._silence = node, Silence(_TIMEOUT)
        settings = node.declare(node.settings.wheels)
        self._wheels = Wheels(node, settings) if settings.wheel_odometry else None
        self._scale = settings.wheel_scale
        self._last: Estimate | None = None
        self._watch, self._reckoning = WheelWatch(), Reckoning()
        self._integrated_to: int | None = None  # None once the wheels have missed any of the way

    @property
    def fault(self) -> str:
        """For the diagnostics."""
        stopped = "Its input has stopped: check the camera and odometry_node."
        return stopped if self._silence.has_begun else ""

    def heard(self, estimate: Estimate) -> None:
        """A frame was answered."""
        self._silence.heard(estimate.stamp, time.monotonic())
        self._last = estimate

    def forget(self) -> None:
        """The map has ended."""
        self._silence.forget()

    def estimate(self, now: float) -> Estimate | None:
        """One that is due. Call it about ten times a second."""
        wheels, last, was_silent = self._wheels, self._last, self._silence.has_begun
        if wheels is not None:
            wheels.check()
        due = self._silence.due(now, wheels.newest(now) if wheels else None, self._node.now())
        if last is not None and self._silence.has_begun and not was_silent:
            self._reckoning, self._integrated_to = Reckoning(), None
            if wheels and last.state is not State.LOST:
                self._watch, self._integrated_to = WheelWatch(), last.stamp - _STEP
                self._watch.step(wheels.at(self._integrated_to, now), 1.0)
                self._integrate_wheels(wheels, last.stamp, now)
                self._reckoning = Reckoning()
        if due is None or last is None:
            return None
        coasting, (stamp, has_wheels) = Coasting(last.pose), due
        coasting.tracked(Step(0, odom_T_base=se2.IDENTITY, odom_covariance=np.zeros((3, 3))), last)
        if wheels and has_wheels:
            self._integrate_wheels(wheels, stamp, now)
        sigma, sigma_yaw = self._reckoning.sigmas
        covariance = np.diag((sigma, sigma, sigma_yaw)) ** 2
        step = Step(stamp, odom_T_base=self._reckoning.motion, odom_covariance=covariance)
        estimate = coasting.coast(step)
        return estimate if has_wheels and self._integrated_to is not None else coasting.lost(step)

    def _integrate_wheels(self, wheels: Wheels, stamp: int, now: float) -> None:
        while self._integrated_to is not None and self._integrated_to < stamp:
            interval = min(stamp - self._integrated_to, _STEP)
            self._integrated_to += interval
            step = self._watch.step(wheels.at(self._integrated_to, now), interval / NANOSECONDS)
            if step is None:
                self._integrated_to = None
            else:
                x, y, turn = step
                self._reckoning.add(
                    (x * self._scale, y * self._scale, turn), self._watch.fault_sigmas
                )
