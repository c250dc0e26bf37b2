"""The paper's second baseline: several bases, but poses that are taken to be independent."""

import numpy as np

from dun_slam.estimators.graph import GraphEstimator
from dun_slam.geometry import se2
from dun_slam.graph.edges import Edge, linearize
from dun_slam.graph.network import Network
from dun_slam.records import Pose


class DiagonalNetwork(Network):
    """A closure is a Kalman update of its two ends. No other pose hears of it."""

    revisable = False

    def _close(self, node: int, edge: Edge) -> bool:
        ends = [edge.base, node]
        poses, P = self.poses.rows, self.covariances.rows[ends]
        base_pose, node_pose = map(se2.as_pose, poses[ends])
        error, *jacobians = linearize(base_pose, node_pose, edge.base_T_node)
        J = np.reshape(jacobians, (2, 3, 3))
        cross = P @ J.transpose(0, 2, 1)
        gains = cross @ np.linalg.inv((J @ cross).sum(axis=0) + edge.covariance)
        poses[ends] -= gains @ np.array(error)
        poses[ends, 2] = [se2.wrap(yaw) for yaw in poses[ends, 2]]
        P -= gains @ cross.transpose(0, 2, 1)
        self.covariances.rows[ends] = 0.5 * (P + P.transpose(0, 2, 1))
        self.changed_from = min(self.changed_from, *ends)
        return True


class Diagonal(GraphEstimator):
    """Cheap, but a closed loop leaves a jump in the path."""

    def _new_network(self, origin: Pose) -> Network:
        return DiagonalNetwork(origin)
