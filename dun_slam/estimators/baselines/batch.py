"""The paper's yardstick, section 3: least squares over every measurement at once."""

from dun_slam.estimators.graph import GraphEstimator
from dun_slam.graph.network import Network
from dun_slam.graph.solved_network import SolvedNetwork
from dun_slam.records import Pose


class Batch(GraphEstimator):
    """Believes every closure. It dead-reckons between solves, and is optimal at `finish`."""

    def _new_network(self, origin: Pose) -> Network:
        return SolvedNetwork(origin, self.context.live)
