"""A pose that the user gave: carried along by dead reckoning, until the ceiling has its say."""

import logging
import math
from dataclasses import replace

import numpy as np

from dun_slam.geometry import se2
from dun_slam.graph.coasting import Coasting
from dun_slam.integrity.legs import GATE, size
from dun_slam.records import Estimate, Guess, Pose, State, Step

log = logging.getLogger(__name__)

_UNSEEN = 0.5  # m/s and rad/s, as a sigma, while nothing measures the robot's motion
_UNSCALED = 0.15  # of a distance that was measured apart from the map
_PATIENCE = 3.0  # seconds of a clear view


class Hint:
    """Ask `at` with every step, until it is `answered`."""

    def __init__(self, guess: Guess) -> None:
        self._given = self._now = guess
        self._coasting: Coasting | None = None
        self._unseen = self._looked = 0.0

    def at(self, step: Step, seconds: float, has_wheels: bool) -> Guess:
        """Where the robot is at this step, if the hint was right."""
        given, has_view = self._given, bool(step.changes or step.keyframe)
        if self._coasting is None:
            self._coasting = Coasting(given.pose)
            self._coasting.tracked(step, Estimate(step.stamp, State.COASTING, *given))
            seconds = 0.0
        self._unseen += seconds * (not (has_view or has_wheels))
        if self._looked <= _PATIENCE < self._looked + seconds * has_view:
            log.warning(
                "The ceiling has not confirmed the pose that was given, %s. The robot coasts from "
                "it. Check it, or drive on to a mapped place.",
                _spelled(given.pose),
            )
        self._looked += seconds * has_view
        estimate = self._coasting.coast(replace(step, guess=None))
        unseen = _UNSEEN * self._unseen
        far = math.hypot(unseen, _UNSCALED * math.dist(estimate.pose[:2], given.pose[:2]))
        self._now = Guess(estimate.pose, estimate.covariance + np.diag((far, far, unseen)) ** 2)
        return self._now

    def answered(self, found: Pose) -> None:
        """The ceiling puts the robot here."""
        pose, covariance = self._now
        gap = np.array((found[0] - pose[0], found[1] - pose[1], se2.wrap(found[2] - pose[2])))
        if gap @ np.linalg.solve(covariance + 1e-4 * np.eye(3), gap) < GATE / 2.0:
            log.info("The ceiling confirms the pose that was given: %s.", _spelled(found))
            return
        far, turned = size(se2.between(pose, found))
        log.warning(
            "The ceiling contradicts the pose that was given, by %.2f m and %.0f°. The robot is at "
            "%s.",
            *(far, math.degrees(turned), _spelled(found)),
        )


def _spelled(pose: Pose) -> str:
    return "x {:.2f} m, y {:.2f} m, yaw {:.2f} rad".format(*pose)
