"""The final path: every frame smoothed in the finished map."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.estimators.ekf_slam import models
from dun_slam.estimators.ekf_slam.models import Observations
from dun_slam.estimators.ekf_slam.motion import Motion
from dun_slam.geometry import se2
from dun_slam.inference.kalman import Kalman
from dun_slam.records import Pose, State


@dataclass(frozen=True, eq=False)
class Fix:
    """The sightings that passed in one frame, and the serials of their landmarks."""

    seen: Observations
    serials: Ints


class Smoother:
    """Keeps the motion and the sightings of every frame that is not lost."""

    def __init__(self, origin: Pose) -> None:
        self._origin = origin
        self._frames: list[tuple[Motion, Fix | None]] = []
        self._stamps: list[int] = []

    def add(self, stamp: int, motion: Motion, fix: Fix | None) -> None:
        """Record a frame."""
        self._frames.append((motion, fix))
        self._stamps.append(stamp)

    def move(self, points: dict[int, Floats], moved: Callable[[Ints, Floats], Floats]) -> Pose:
        """Smooth the path in a map that is ending, and have it `moved`. Returns its last pose."""
        poses = moved(np.array(self._stamps), _backward(*self._forward(points)))
        for index, (before, pose) in enumerate(pairwise([self._origin, *map(se2.as_pose, poses)])):
            motion, _ = self._frames[index]
            self._frames[index] = replace(motion, change=se2.between(before, pose)), None
        return se2.as_pose(poses[-1])

    def smooth(self, points: dict[int, Floats]) -> Floats:
        """The tracked poses (N, 3) in the final map, given as each serial's position.

        Given the map, the poses form a chain, and the mean of that chain at the map's mean is their
        posterior mean. So a filter of three states forwards and one pass backwards are enough.
        """
        tracked = np.array([motion.state is State.TRACKING for motion, _ in self._frames], bool)
        return _backward(*self._forward(points)).compress(tracked, axis=0)

    def _forward(self, points: dict[int, Floats]) -> tuple[Floats, Floats, Floats, list[int]]:
        """Each frame's predicted and corrected pose, its covariances likewise, and the fixes."""
        count = len(self._frames)
        predicted, corrected = np.empty((count, 3)), np.empty((count, 3))
        covariances, fixes = np.empty((count, 2, 3, 3)), []
        kalman = Kalman(np.array(self._origin), np.zeros((3, 3)))
        for index, (motion, fix) in enumerate(self._frames):
            pose, jacobian, noise = models.advance(
                se2.as_pose(kalman.mean), motion.change, motion.noise
            )
            predicted[index] = pose
            kalman.predict(jacobian, noise, predicted[index])
            covariances[index] = kalman.covariance
            if fix is not None and _localise(kalman, fix, points):
                covariances[index, 1] = kalman.covariance
                fixes.append(index)
            corrected[index] = kalman.mean
        return predicted, corrected, covariances, fixes


def _localise(kalman: Kalman, fix: Fix, points: dict[int, Floats]) -> bool:
    """Correct a lone pose with those of the fix's landmarks that are still in the map."""
    serials = fix.serials.tolist()
    seen = fix.seen[np.array([serial in points for serial in serials], bool)]
    if len(seen):
        known = np.array([points[serial] for serial in serials if serial in points])
        residual, jacobian = models.observe(
            se2.as_pose(kalman.mean), known, seen.values, seen.polar
        )
        kalman.correct(residual, jacobian[:, :3].copy(), models.block_diagonal(seen.noises))
    return len(seen) > 0


def _backward(predicted: Floats, poses: Floats, covariances: Floats, fixes: list[int]) -> Floats:
    """The Rauch-Tung-Striebel pass, a stretch between two fixes at a time, in place on `poses`.

    Frame k moves by P_k G' P⁻¹ d, where d is how far the next fix lies from its prediction, P is
    that prediction's covariance, and G is the Jacobian of the motion from k to the fix.
    """
    for end, start in pairwise([*reversed(fixes), 0]):
        gap = poses[end] - predicted[end]
        gap[2] = se2.wrap(gap[2])
        gradient = np.linalg.lstsq(covariances[end, 0], gap, rcond=None)[0]
        levers = predicted[end, :2] - poses[start:end, :2]
        gradients = np.tile(gradient, (end - start, 1))
        gradients[:, 2] += levers @ (gradient[1], -gradient[0])
        poses[start:end] += np.einsum("kij,kj->ki", covariances[start:end, 1], gradients)
    return poses
