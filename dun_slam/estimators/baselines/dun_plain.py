"""The paper's algorithm as published: every frame in the chain, and no exact solve."""

import math

from dun_slam.estimators.graph import GraphEstimator
from dun_slam.graph import invariant
from dun_slam.graph.edges import Edge
from dun_slam.graph.network import Network
from dun_slam.inference.chain import Chain
from dun_slam.records import Pose

_TOLERANCE = 1e-16  # leaves out only the states that rounding would hide


class ChainNetwork(Network):
    """Closes each loop exactly, and then forgets all but the correlations of neighbours."""

    revisable = False

    def __init__(self, origin: Pose) -> None:
        super().__init__(origin)
        self._chain = Chain(self.covariances.rows[0])

    def _extend(self, node: int, link: Edge) -> None:
        invariant.extend_chain(*self._chain.grow(), self.poses.rows, link.base, link.covariance)

    def _close(self, node: int, edge: Edge) -> bool:
        (A, Q, P), poses = self._chain.arrays(), self.poses.rows
        base, change, noise = edge
        moved = invariant.close_chain(
            A, Q, P, poses, base, node, change, noise, _TOLERANCE, math.inf
        )
        invariant.pose_covariances(poses, P, len(poses) - moved, self.covariances.rows)
        self.changed_from = min(self.changed_from, len(poses) - moved)
        return moved > 0


class DunPlain(GraphEstimator):
    """Section 5 of the paper. Exact for one loop; overconfident as laps add up."""

    every_frame = True

    def _new_network(self, origin: Pose) -> Network:
        return ChainNetwork(origin)
