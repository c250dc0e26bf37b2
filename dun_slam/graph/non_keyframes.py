"""Frames stored relative to their reference keyframes, so that they follow every correction."""

from collections.abc import Mapping, Sequence

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.geometry import se2
from dun_slam.graph.edges import Edge, carry
from dun_slam.graph.remount import Remount, remounted
from dun_slam.graph.submaps import MAP, Submaps
from dun_slam.inference.blocks import ZERO, add, load, row, scale, set_row, store
from dun_slam.inference.growing import Growing
from dun_slam.jit import helper, kernel
from dun_slam.records import Attitude

BASES = 3
"""The most reference keyframes (the paper's base frames) of one frame."""

LIVE_FRAMES = 18_000
"""How many frames a live estimator remembers besides its nodes: ten minutes at 30 Hz."""

_AGREEMENT = 10.0  # sigmas within which two bases put a frame in the same place
_LEAST = 1e-12  # m²: keeps the weight finite for a node, which refers to itself with no noise


class NonKeyframes:
    """Every measured frame, as its pose in each of its bases. A node is its own base.

    Its attitude (height, roll and pitch) follows that of one keyframe, its reference.
    """

    def __init__(self, nodes: Submaps, bounded: bool) -> None:
        self._nodes, self._bounded = nodes, bounded
        self._stamps, self._bases = Growing(dtype=np.int64), Growing(BASES, dtype=np.int32)
        self._changes, self._noises = Growing(BASES, 3), Growing(BASES, 3, 3)
        self._references, self._attitudes = Growing(dtype=np.int32), Growing(3)
        self._keyframe_attitudes: dict[int, Attitude] = {}
        self._in_map = Growing(dtype=np.int64)
        self._votes = np.empty((BASES, 4))  # scratch for `_place`

    def add_keyframe(self, node: int, attitude: Attitude | None) -> None:
        """Note the attitude of a keyframe that frames will refer to."""
        if attitude is not None:
            self._keyframe_attitudes[node] = attitude

    def add(
        self, stamp: int, edges: Sequence[Edge], reference: int, attitude: Attitude | None
    ) -> None:
        """Add a frame whose bases share a submap. The first wins if no two of them agree."""
        if self._bounded and len(self._stamps) >= LIVE_FRAMES + len(self._nodes.stamps):
            self._forget_older_half()
        frame = len(self._stamps.rows)
        self._stamps.append(stamp)
        self._references.append(reference)
        self._attitudes.append(attitude or self._keyframe_attitudes.get(reference, 0.0))
        bases, changes, noises = self._bases.grow(), self._changes.grow(), self._noises.grow()
        for slot, edge in enumerate(edges[:BASES]):
            bases[frame, slot], changes[frame, slot], noises[frame, slot] = edge
        if len(edges) < BASES:
            bases[frame, len(edges) :] = -1
        if self._nodes.submap_of(edges[0].base) == MAP:
            self._in_map.append(frame)

    def remount(self, remounts: Mapping[int, Remount]) -> None:
        """Change each frame's offsets from these keyframes."""
        bases, changes, noises = self._bases.rows, self._changes.rows, self._noises.rows
        table = np.zeros((len(self._nodes.stamps), 3), complex)  # a sign of 0 for no change
        table[list(remounts)] = list(remounts.values())
        slots = np.nonzero((bases >= 0) & (table[bases, 2] != 0.0))
        if all(remount.is_scale for remount in remounts.values()):  # The usual case, and quicker.
            stretch = np.ones((len(slots[0]), 3))
            stretch[:, :2] = table[bases[slots], :1].real
            changes[slots] *= stretch
            noises[slots] *= stretch[:, :, None] * stretch[:, None, :]
        else:
            changes[slots], jacobians = remounted(table[bases[slots]], changes[slots])
            noises[slots] = jacobians @ noises[slots] @ jacobians.transpose(0, 2, 1)

    def revise_attitudes(
        self, revised: Mapping[int, Attitude], scales: Mapping[int, float]
    ) -> None:
        """Shift frames with their references' attitudes, and rescale their heights above them."""
        known, count = self._keyframe_attitudes, len(self._nodes.stamps)
        gains, shifts, touched = np.ones((count, 3)), np.zeros((count, 3)), np.zeros(count, bool)
        for node in (revised.keys() | scales.keys()) & known.keys():
            gains[node, 0], touched[node] = scales.get(node, 1.0), True
            shifts[node] = revised.get(node, known[node]) - gains[node] * known[node]
        references, attitudes = self._references.rows, self._attitudes.rows
        frames = np.flatnonzero(touched[references])
        nodes = references[frames]
        attitudes[frames] = gains[nodes] * attitudes[frames] + shifts[nodes]
        for node in revised.keys() - known.keys():  # Its frames have nothing to be shifted by.
            attitudes[self._stamps.rows == self._nodes.stamps.rows[node]] = revised[node]
        known.update(revised)

    def regroup(self) -> None:
        """Find the map's frames again, after submaps have joined."""
        submaps = self._nodes.submaps.rows[self._bases.rows[:, 0]]
        self._in_map.replace(np.flatnonzero(submaps == MAP))

    def newest(self) -> tuple[Floats, Floats]:
        """The pose and the covariance of the last frame."""
        poses, covariances = self._place(np.array([len(self._stamps.rows) - 1]))
        return poses[0], covariances[0].copy()  # A view would keep a second array alive.

    def in_map(self, limit: int | None) -> tuple[Ints, Floats, Floats, Floats]:
        """Stamps, poses, covariances and attitudes of at most `limit` frames, up to the newest."""
        frames = self._in_map.rows
        if limit is not None and len(frames) > limit:
            steps = np.arange(limit - 1, -1, -1) * (len(frames) - 1) // max(limit - 1, 1)
            frames = frames[len(frames) - 1 - steps]
        return self._stamps.rows[frames], *self._place(frames), self._attitudes.rows[frames]

    def _place(self, frames: Ints) -> tuple[Floats, Floats]:
        poses, covariances = np.empty((len(frames), 3)), np.empty((len(frames), 3, 3))
        references = self._bases.rows, self._changes.rows, self._noises.rows
        nodes = self._nodes.poses.rows, self._nodes.covariances.rows
        _place(frames, *references, *nodes, self._votes, poses, covariances)
        return poses, covariances

    def _forget_older_half(self) -> None:
        keep = self._nodes.stamps.rows[self._bases.rows[:, 0]] == self._stamps.rows
        keep[np.flatnonzero(~keep)[-(LIVE_FRAMES // 2) :]] = True
        offsets = self._bases, self._changes, self._noises
        for column in (self._stamps, *offsets, self._references, self._attitudes):
            column.replace(column.rows[keep])
        self.regroup()


@helper
def _agree(votes: Floats, i: int, j: int) -> bool:
    """Whether two rows of x, y, yaw and position variance are about the same place."""
    gap = (votes[i, 0] - votes[j, 0]) ** 2 + (votes[i, 1] - votes[j, 1]) ** 2
    return bool(gap <= _AGREEMENT**2 * (votes[i, 3] + votes[j, 3]))


@kernel
def _place(
    frames: Ints,
    bases: Ints,
    changes: Floats,
    noises: Floats,
    node_poses: Floats,
    node_covariances: Floats,
    votes: Floats,
    poses: Floats,
    covariances: Floats,
) -> None:
    """Put each frame at the weighted mean of where most of its bases say that it is.

    The covariance is the same mean of theirs. That bounds the error however much noise the
    changes share, and those of one image share most of it.
    """
    for k in range(len(frames)):
        frame, count = frames[k], 0
        while count < BASES and bases[frame, count] >= 0:
            base = row(node_poses, bases[frame, count])
            set_row(votes, count, se2.compose(base, row(changes[frame], count)))
            votes[count, 3] = noises[frame, count, 0, 0] + noises[frame, count, 1, 1] + _LEAST
            count += 1
        outvoted = count == BASES and _agree(votes, 1, 2) and not _agree(votes, 0, 1)
        pivot = 1 if outvoted else 0  # A vote of the majority.
        x, y, yaw = row(votes, pivot)
        dx, dy, turn, total, covariance = 0.0, 0.0, 0.0, 0.0, ZERO
        for slot in range(count):
            if _agree(votes, pivot, slot):
                vote, weight, node = row(votes, slot), 1.0 / votes[slot, 3], bases[frame, slot]
                dx += weight * (vote[0] - x)
                dy += weight * (vote[1] - y)
                turn += weight * se2.wrap(vote[2] - yaw)
                total += weight
                noise = load(noises[frame], slot)
                own = carry(row(node_poses, node), load(node_covariances, node), vote, noise)
                covariance = add(covariance, scale(own, weight))
        set_row(poses, k, (x + dx / total, y + dy / total, se2.wrap(yaw + turn / total)))
        store(covariances, k, scale(covariance, 1.0 / total))
