"""Lu and Milios's exact recursion, section 4 of the paper: one Kalman filter over every pose."""

import numpy as np

from dun_slam.errors import InputError
from dun_slam.estimators.graph import GraphEstimator
from dun_slam.graph import invariant
from dun_slam.graph.edges import Edge
from dun_slam.graph.network import Network
from dun_slam.records import Estimate, Pose, Step

MOST_KEYFRAMES = 1000
"""At this size the covariance takes 72 MB, and a closure a good part of a frame's time."""


class FullNetwork(Network):
    """Keeps the covariance of every pair of invariant errors, at O(T²) a closure."""

    revisable = False

    def __init__(self, origin: Pose) -> None:
        super().__init__(origin)
        self._joint = self.covariances.rows[0].copy()  # zero beyond the poses so far

    def _extend(self, node: int, link: Edge) -> None:
        if 3 * node == len(self._joint):
            self._joint = np.pad(self._joint, (0, 3 * 25))
        joint, new, base = self._joint, _rows(node), _rows(link.base)
        noise = invariant.link_noise(self.poses.rows, node, link.covariance)
        joint[new] = joint[base]
        joint[:, new] = joint[:, base]
        joint[new, new] += np.reshape(noise, (3, 3))

    def _close(self, node: int, edge: Edge) -> bool:
        from scipy.linalg.blas import dgemm

        joint, poses = self._joint, self.poses.rows
        block, residual = invariant.observe(poses, edge.base, node, edge.base_T_node)
        H, s, t = np.reshape(block, (3, 3)), _rows(edge.base), _rows(node)
        cross = H @ (joint[t] - joint[s])  # Cov(y, x)
        root = np.linalg.cholesky((cross[:, t] - cross[:, s]) @ H.T + edge.covariance)
        whiten = np.linalg.inv(root)
        cross = whiten @ cross
        errors = (whiten @ residual) @ cross
        # joint -= cross' cross, without a second matrix of that size
        self._joint = dgemm(-1.0, cross.T, cross, 1.0, joint.T, overwrite_c=True).T

        invariant.correct(poses, errors.reshape(-1, 3)[: len(poses)])
        every, size = np.arange(len(poses)), len(joint) // 3
        marginals = np.ascontiguousarray(self._joint.reshape(size, 3, size, 3)[every, :, every])
        invariant.pose_covariances(poses, marginals, 0, self.covariances.rows)
        self.changed_from = 0
        return True


class Full(GraphEstimator):
    """Equal to `batch` when the problem is linear, at every step and not only at the end."""

    def update(self, step: Step) -> Estimate:
        if step.keyframe and len(self.graph) >= MOST_KEYFRAMES:
            raise InputError(
                f"The estimator full holds at most {MOST_KEYFRAMES} keyframes, and this run has "
                "more. Its cost grows with their square: use batch or dun instead."
            )
        return super().update(step)

    def _new_network(self, origin: Pose) -> Network:
        return FullNetwork(origin)


def _rows(node: int) -> slice:
    return slice(3 * node, 3 * node + 3)
