"""Poses as a linear problem, through the invariant error: truth = Exp(error) * estimate.

Poses that are wrong by one rigid motion share one such error, however large. So a link passes its
base's error on unchanged, and an edge measures the difference of two errors, which is the paper's
model. Errors turn about the first pose: far from it, their covariances would lose digits.
"""

from dun_slam.arrays import Floats, Ints
from dun_slam.geometry import se2
from dun_slam.graph.edges import lever, rotation
from dun_slam.inference import chain
from dun_slam.inference.blocks import (
    Block,
    Vector,
    load,
    mul,
    of_matrix,
    row,
    sandwich,
    set_row,
    store,
)
from dun_slam.jit import helper, kernel
from dun_slam.records import Pose


@kernel
def extend_chain(A: Floats, Q: Floats, P: Floats, poses: Floats, base: int, noise: Floats) -> None:
    """Attach the last pose to the chain by its link, which has this base and covariance."""
    chain.attach(A, Q, P, base, link_noise(poses, len(poses) - 1, noise))


@kernel
def relink_chain(
    A: Floats, Q: Floats, P: Floats, poses: Floats, first: int, ends: Ints, noises: Floats
) -> None:
    """Build the chain again from pose `first` on, from links alone. Link k places pose k + 1."""
    for node in range(first, len(poses)):
        size, noise = node + 1, link_noise(poses, node, noises[node - 1])
        chain.attach(A[:size], Q[:size], P[:size], ends[node - 1, 0], noise)


@kernel
def close_chain(
    A: Floats,
    Q: Floats,
    P: Floats,
    poses: Floats,
    base: int,
    node: int,
    base_T_node: Pose,
    noise: Floats,
    tolerance: float,
    gate: float,
) -> int:
    """One `chain.update` with an edge. Returns how many of the last poses moved."""
    H, residual = observe(poses, base, node, base_T_node)
    errors = chain.update(A, Q, P, base, node, H, of_matrix(noise), residual, tolerance, gate)
    correct(poses, errors)
    return len(errors)


@helper
def link_noise(poses: Floats, node: int, covariance: Floats) -> Block:
    """The covariance that a link adds to the error of the node that it placed."""
    to_centre = lever(poses[0, 0] - poses[node, 0], poses[0, 1] - poses[node, 1])
    return sandwich(mul(to_centre, rotation(poses[node, 2])), of_matrix(covariance))


@helper
def observe(poses: Floats, base: int, node: int, base_T_node: Pose) -> tuple[Block, Vector]:
    """H and the residual of an edge, which measures H (error of node - error of base)."""
    from_centre = lever(poses[node, 0] - poses[0, 0], poses[node, 1] - poses[0, 1])
    predicted = se2.between(row(poses, base), row(poses, node))
    return mul(rotation(-poses[node, 2]), from_centre), se2.log(se2.between(predicted, base_T_node))


@kernel
def correct(poses: Floats, errors: Floats) -> None:
    """Move the last poses by their estimated errors. The first pose stays."""
    first = len(poses) - len(errors)
    x, y = poses[0, 0], poses[0, 1]
    for k in range(max(first, 1), len(poses)):
        centred = (poses[k, 0] - x, poses[k, 1] - y, poses[k, 2])
        moved = se2.compose(se2.exp(row(errors, k - first)), centred)
        set_row(poses, k, (moved[0] + x, moved[1] + y, moved[2]))


@kernel
def pose_covariances(poses: Floats, marginals: Floats, first: int, covariances: Floats) -> None:
    """From pose `first` on, turn covariances of errors into covariances of x, y, yaw."""
    for k in range(first, len(poses)):
        from_centre = lever(poses[k, 0] - poses[0, 0], poses[k, 1] - poses[0, 1])
        store(covariances, k, sandwich(from_centre, load(marginals, k)))
