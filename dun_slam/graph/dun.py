"""The DUN's network: the chain closes each loop at once, and an exact solve corrects it."""

import math

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry import se2
from dun_slam.graph import invariant
from dun_slam.graph.edges import Edge, Edges, carry, rotation
from dun_slam.graph.solved_network import SolvedNetwork
from dun_slam.inference.blocks import ZERO, add, load, of_matrix, row, sandwich, scale, store, sub
from dun_slam.inference.chain import Chain
from dun_slam.jit import kernel
from dun_slam.records import Pose

_TOLERANCE = 1e-3  # of the chain: what it leaves undone, the next solve does
_LARGE_TURN = math.radians(1.0)  # beyond this, a linear correction leaves the map visibly bent


class DunNetwork(SolvedNetwork):
    """The chain moves the poses at each closure.

    Its covariances grow overconfident, so they serve only for its own gains. The published ones
    come from the last solve, carried forward from each new node's bases.
    """

    def __init__(self, origin: Pose, live: bool = False, outlier_ratio: float = 10.0) -> None:
        super().__init__(origin, live, outlier_ratio)
        self._chain = Chain(self.covariances.rows[0])
        self._own_noise = np.zeros((1, 3, 3))  # the newest node's, apart from its bases' errors

    def _extend(self, node: int, link: Edge) -> None:
        invariant.extend_chain(*self._chain.grow(), self.poses.rows, link.base, link.covariance)
        self._own_noise[0] = link.covariance

    def close_late(self, node: int, edge: Edge) -> None:
        # A solve may have shrunk the newest covariance below the noise that `_blend` takes out.
        self._own_noise[0] = 0.0
        super().close_late(node, edge)
        self._urgent = True

    def _relinked(self, first: int, links: Edges) -> None:
        super()._relinked(first, links)
        poses = self.poses.rows
        invariant.relink_chain(*self._chain.arrays(), poses, first, links.ends, links.covariances)

    def _close(self, node: int, edge: Edge) -> bool:
        poses, (base, change, noise) = self.poses.rows, edge
        heading = poses.item(node, 2)
        moved = invariant.close_chain(
            *self._chain.arrays(), poses, base, node, change, noise, _TOLERANCE, self._gate
        )
        if not moved:
            self._urgent = True  # the exact solve decides whether it is an outlier
            return False
        turn = abs(se2.wrap(poses.item(node, 2) - heading))
        self._urgent |= turn > _LARGE_TURN and turn**2 > 25.0 * noise.item(2, 2)
        self.changed_from = min(self.changed_from, len(poses) - moved)
        if node == len(poses) - 1:
            _blend(poses, self.covariances.rows, self._own_noise, base, noise)
        return True


@kernel
def _blend(poses: Floats, covariances: Floats, own: Floats, base: int, noise: Floats) -> None:
    """Tighten the newest pose's covariance with one more base, by the best weighted mean.

    The edges' noises are independent, so they average out. The bases' errors may be one and the
    same, so they are assumed not to.
    """
    node = len(poses) - 1
    pose, R, N = row(poses, node), of_matrix(noise), load(own, 0)
    inherited = sub(load(covariances, node), sandwich(rotation(pose[2]), N))
    offered = carry(row(poses, base), load(covariances, base), pose, ZERO)
    gain = inherited[0] + inherited[4] - offered[0] - offered[4]
    w = min(max((0.5 * gain + N[0] + N[4]) / (N[0] + N[4] + R[0] + R[4]), 0.0), 1.0)
    N = add(scale(N, (1.0 - w) ** 2), scale(R, w * w))
    store(own, 0, N)
    inherited = add(scale(inherited, 1.0 - w), scale(offered, w))
    store(covariances, node, add(inherited, sandwich(rotation(pose[2]), N)))
