"""Dead reckoning: the smooth odom pose, and the prediction from which each frame is measured."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry import se2
from dun_slam.graph.reckoning import Reckoning
from dun_slam.records import NANOSECONDS, Pose

_ACCELERATION = 2.0, 2.0, 6.0
"""A brisk robot's, as sigmas in m/s² and rad/s²."""
_MEASURED = 1e-3, 1e-3, 3e-4  # the sigmas of a step, in metres and radians
_DRIFT = np.diag([1e-6, 1e-6, 1e-7])
"""What a metre or a radian of measured motion adds to the odom pose's covariance."""
_MEMORY = 0.5
"""Seconds for which a velocity predicts anything."""
_FEW = 3  # missed frames that a velocity always bridges
_RECENT = 8  # frames that tell the camera's rate
_FADE = 0.8  # for each frame, of how far off a prediction was


class Prediction(NamedTuple):
    """The motion since the last measured frame, with a sigma in metres and one in radians."""

    motion: Pose
    sigma: float
    sigma_yaw: float


_STILL = Prediction(se2.IDENTITY, 0.0, 0.0)


class Motion:
    """A Kalman filter on each axis of the body's twist, overruled by wheels where they report."""

    def __init__(self) -> None:
        self.odom_T_base = se2.IDENTITY
        self.covariance: Floats = 1e-9 * np.eye(3)
        self.prediction = _STILL
        self.has_wheels = False
        """Whether the wheels have reported at every frame since the last measured one."""
        self.missed = 0
        """Frames since the last measured one."""
        self._means, self._variances = [0.0] * 3, [1.0] * 3
        self._stamp: int | None = None
        self._intervals: deque[float] = deque(maxlen=_RECENT)  # between frames, in seconds
        self.seconds, self.reckoning = 0.0, Reckoning()
        """The time and the wheels' motion since the last measured frame."""
        self._rolled, self._is_fresh = se2.IDENTITY, False
        self._told = 0.0, 0.0  # the reckoning's sigmas that the odom pose's covariance holds
        self._miss = (0.0, 0.0)
        """How far off recent predictions were. Stills and jolts follow no model of acceleration."""

    @property
    def twist(self) -> Pose:
        """Metres and radians a second, in `base_link`."""
        vx, vy, turn = self._means
        return vx, vy, turn

    @property
    def is_adrift(self) -> bool:
        """Whether the robot has gone unseen for so long that it could be anywhere."""
        if self.has_wheels or self.seconds <= 2 * _MEMORY:
            return False
        usual = max([*self._intervals][:-1], default=math.inf)
        return max(self.missed, self.seconds / usual - 1.0) > _FEW  # A recording may lack them.

    def predict(
        self, stamp: int, step: Pose | None, fault_sigmas: tuple[float, float] = (0.0, 0.0)
    ) -> Prediction:
        """Move on to a new frame, by the wheels' `step` if there is one, as in a `Reckoning`."""
        interval = max(0 if self._stamp is None else stamp - self._stamp, 1000) / NANOSECONDS
        self.seconds += interval
        if self._stamp is not None:
            self._intervals.append(interval)
        for axis, rate in enumerate(_ACCELERATION):
            self._variances[axis] += (rate * min(interval, _MEMORY)) ** 2
        if step is not None and (self.has_wheels or not self.missed or self._is_fresh):
            self._rolled, self._is_fresh = step, False
            self.reckoning.add(step, fault_sigmas)
            self.overrule(self.reckoning)
        else:
            self.has_wheels = False
            (vx, vy, turn), t = self.twist, self.seconds
            ahead = t if t < _MEMORY else 0.0
            forward, _, turning = self._variances
            self.prediction = Prediction(
                se2.exp((vx * ahead, vy * ahead, turn * ahead)),
                math.sqrt(forward) * t + math.hypot(vx, vy) * (t - ahead) + self._miss[0],
                math.sqrt(turning) * t + abs(turn) * (t - ahead) + self._miss[1],
            )
        self._stamp = stamp
        return self.prediction

    def measured(self, motion: Pose) -> None:
        """The camera saw this motion since the last measured frame."""
        if self.seconds < _MEMORY or not self.missed:
            for axis, step in enumerate(se2.log(motion)):
                noise = (_MEASURED[axis] / self.seconds) ** 2
                gain = self._variances[axis] / (self._variances[axis] + noise)
                self._means[axis] += gain * (step / self.seconds - self._means[axis])
                self._variances[axis] = gain * noise
        # The odom pose never jumps, so what it missed while the camera was blind stays missed.
        if not self.missed:
            x, y, yaw = se2.between(self.prediction.motion, motion)
            far, turned = self._miss
            self._miss = max(_FADE * far, math.hypot(x, y)), max(_FADE * turned, abs(yaw))
            self.odom_T_base = se2.compose(self.odom_T_base, motion)
            moved = math.hypot(motion[0], motion[1]) + abs(motion[2])
            self.covariance = self.covariance + _DRIFT * moved
        elif self.has_wheels:
            self.odom_T_base = se2.compose(self.odom_T_base, self._rolled)
        self.restart()

    def unmeasured(self) -> None:
        """The camera saw nothing. With wheels, the odom pose coasts."""
        self.missed += 1
        if self.has_wheels:
            self.odom_T_base = se2.compose(self.odom_T_base, self._rolled)
            before, self._told = self._told, self.reckoning.sigmas
            self.widen(*(now**2 - then**2 for now, then in zip(self._told, before, strict=True)))

    def restart(self) -> None:
        """Predict from this frame on."""
        self.missed, self.seconds, self.reckoning = 0, 0.0, Reckoning()
        self.prediction, self._told = _STILL, (0.0, 0.0)

    def forget(self) -> None:
        """The last measured frame no longer counts, so the wheels serve from their next step on."""
        self.restart()
        self._is_fresh = True

    def overrule(self, reckoning: Reckoning) -> None:
        """Predict that the wheels have moved the robot so, since the last measured frame."""
        self.has_wheels, self.reckoning = True, reckoning
        self.prediction = Prediction(reckoning.motion, *reckoning.sigmas)

    def widen(self, variance: float, variance_yaw: float) -> None:
        """Add to the odom pose's covariance."""
        self.covariance = self.covariance + np.diag((variance, variance, variance_yaw))
