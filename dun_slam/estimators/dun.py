"""The default estimator: the DUN, corrected by an exact solve."""

from dun_slam.estimators.graph import GraphEstimator
from dun_slam.graph.dun import DunNetwork
from dun_slam.graph.network import Network
from dun_slam.records import Pose


class Dun(GraphEstimator):
    """Batch accuracy at online cost, with wrong closures left out."""

    def _new_network(self, origin: Pose) -> Network:
        return DunNetwork(origin, self.context.live, self._model.outlier_ratio)
