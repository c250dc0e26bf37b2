"""The joint Gaussian of the robot and its landmarks, with an invariant error.

The state is the pose, the pose of the reference keyframe, and then x, y of each landmark.

The map's global yaw is unobservable, yet a plain EKF gains spurious information about it,
because it takes each Jacobian at a different estimate. The right-invariant filter does not. It is
kept here in the map's own axes, where its prediction is the plain one and so costs O(N). It differs
after a correction: points move along arcs, and the covariance is carried to where they arrive.
"""

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.estimators.ekf_slam import models
from dun_slam.estimators.ekf_slam.models import Observations
from dun_slam.geometry import se2
from dun_slam.inference.kalman import Kalman
from dun_slam.jit import kernel
from dun_slam.records import Gaussians, Pose

YAW = 2
REFERENCE = 3
LANDMARKS = 6
"""Where each part of the state starts."""


class Belief:
    """Landmarks are named by slot: their place in the state, which `keep` closes up.

    The noise of a motion is in the axes of the pose that it leads to.
    """

    def __init__(self, origin: Pose, capacity: int) -> None:
        self.kalman = Kalman(np.tile(origin, 2), np.zeros((6, 6)), LANDMARKS + 2 * capacity)

    @property
    def pose(self) -> Pose:
        """`map_T_base`."""
        x, y, yaw = self.kalman.mean[:REFERENCE].tolist()
        return (x, y, yaw)

    @property
    def pose_covariance(self) -> Floats:
        """A copy of the pose's covariance."""
        return self.kalman.covariance[:REFERENCE, :REFERENCE].copy()

    @property
    def points(self) -> Floats:
        """The landmarks' positions (N, 2), as a view."""
        return self.kalman.mean[LANDMARKS:].reshape(-1, 2)

    def move(self, motion: Pose, noise: Floats) -> None:
        """Predict: the robot has moved by `motion`."""
        pose, jacobian, noise = models.advance(self.pose, motion, noise)
        self.kalman.predict(jacobian, noise, np.array(pose))

    def set_reference(self, keyframe_T_base: Pose, noise: Floats) -> None:
        """Make this keyframe the reference, given the robot's present pose in it."""
        adjoint = se2.adjoint(keyframe_T_base)
        self._compose(REFERENCE, 0, se2.inverse(keyframe_T_base), adjoint @ noise @ adjoint.T)

    def predict_from_reference(self, reference_T_base: Pose, noise: Floats) -> None:
        """Predict from the reference, so that the noise of the frames between does not add up."""
        self._compose(0, REFERENCE, reference_T_base, noise)

    def _compose(self, target: int, source: int, motion: Pose, noise: Floats) -> None:
        """Replace the pose at `target` with the one at `source` times `motion`."""
        to, start = slice(target, target + 3), slice(source, source + 3)
        mean, jacobian, joint = self.kalman.mean[:LANDMARKS].copy(), np.eye(6), np.zeros((6, 6))
        jacobian[to] = 0.0
        mean[to], jacobian[to, start], joint[to, to] = models.advance(
            se2.as_pose(mean[start]), motion, noise
        )
        self.kalman.predict(jacobian, joint, mean)

    def place(self, pose: Pose, covariance: Floats) -> None:
        """Forget where the robot was, and put it here."""
        self.kalman.predict(np.zeros((3, 3)), covariance, np.array(pose))

    def linearise(self, seen: Observations, slots: Ints) -> tuple[Floats, Floats, Ints]:
        """The residual and the sparse Jacobian of taking each sighting for the landmark given."""
        residual, jacobian = models.observe(self.pose, self.points[slots], seen.values, seen.polar)
        return residual, jacobian, _columns(slots)

    def correct(self, seen: Observations, slots: Ints) -> None:
        """Take in sightings of the landmarks in `slots`."""
        residual, jacobian, columns = self.linearise(seen, slots)
        before = self.kalman.mean.copy()
        self.kalman.correct(residual, jacobian, models.block_diagonal(seen.noises), columns)
        self.kalman.shear(YAW, _retract(before, self.kalman.mean))

    def add(self, seen: Observations, row: int) -> None:
        """Start a landmark in the next slot, from the inverse of one sighting."""
        self.kalman.append(
            *models.locate(self.pose, seen.values[row], seen.noises[row], bool(seen.polar[row]))
        )

    def keep(self, kept: Bools) -> None:
        """Marginalise out the other landmarks."""
        self.kalman.keep(np.concatenate((np.ones(LANDMARKS, bool), np.repeat(kept, 2))))

    def marginals(self, slots: Ints) -> Gaussians:
        """Each of these landmarks by itself."""
        states = _states(slots)
        blocks = self.kalman.covariance[states[:, :, None], states[:, None, :]]
        return Gaussians(self.points[slots], blocks)

    def joint(self, slots: Ints) -> Floats:
        """The covariance of the pose and these landmarks."""
        states = np.concatenate((np.arange(REFERENCE), _states(slots).ravel()))
        return self.kalman.covariance.take(states, axis=0).take(states, axis=1)


def _states(slots: Ints) -> Ints:
    return LANDMARKS + 2 * slots[:, None] + np.arange(2)


@kernel
def _columns(slots: Ints) -> Ints:
    """The five states that each of a sighting's two rows depends on."""
    columns = np.empty((2 * len(slots), 5), np.int64)
    for i in range(len(columns)):
        for k in range(5):
            columns[i, k] = k if k < REFERENCE else LANDMARKS + 2 * slots[i // 2] + k - REFERENCE
    return columns


@kernel
def _retract(before: Floats, mean: Floats) -> Floats:
    """Redo the step from `before` to `mean` along the arcs of its turn, as the exponential does.

    Returns how far that changes each state's lever: its shift under a unit turn of the whole map.
    """
    c, s, _ = se2.exp((1.0, 0.0, mean[YAW] - before[YAW]))
    levers = np.zeros(len(mean))
    i = 0
    while i < len(mean):
        x, y = mean[i] - before[i], mean[i + 1] - before[i + 1]
        x, y = c * x - s * y, s * x + c * y
        mean[i], mean[i + 1] = before[i] + x, before[i + 1] + y
        levers[i], levers[i + 1] = -y, x
        i += 3 if i < LANDMARKS else 2
    mean[YAW] = se2.wrap(mean[YAW])
    return levers
