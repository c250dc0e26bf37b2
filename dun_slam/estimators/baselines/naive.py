"""The paper's first baseline: each pose is its previous base plus one change."""

from dun_slam.estimators.graph import GraphEstimator
from dun_slam.graph.network import Network
from dun_slam.records import Pose


class Naive(GraphEstimator):
    """Dead reckoning along the keyframes. It closes no loop, so its error only grows."""

    uses_prior = False

    def _new_network(self, origin: Pose) -> Network:
        return Network(origin)
