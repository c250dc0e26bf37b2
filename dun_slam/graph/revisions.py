"""What each node was measured as, and what a revision changes about that."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dun_slam.graph.edges import Edge
from dun_slam.graph.remount import SHORTEST, Remount, RevisedChange, find_remount, remounted

_POOLING = 0.1  # the weight of a whole revision's scale at each keyframe, in average edges

_Sample = tuple[float, float]
"""One edge's evidence of scale: a weight, and the log of its new length over its old one."""

_Pair = tuple[int, Edge, Edge]
"""A node, and one of its edges as it was and as it is."""


@dataclass(eq=False)
class Revision:
    """Nodes with an edge that is `replaced` or `added`, and how offsets from nodes change."""

    replaced: list[tuple[int, Edge]] = field(default_factory=list)
    added: list[tuple[int, Edge]] = field(default_factory=list)
    remounts: dict[int, Remount] = field(default_factory=dict)
    unchanged: int = 0


class Measurements:
    """The edges of each node in their latest version.

    A revised edge replaces the one with the same base, or is added. None is ever removed. Edges of
    non-keyframes are never revised, so they are remounted with their bases.
    """

    def __init__(self) -> None:
        self._keyframes: dict[int, list[Edge]] = {}
        self._non_keyframes: dict[int, list[Edge]] = {}
        self._bridges: dict[frozenset[int], tuple[Edge, Edge]] = {}
        self._previous: dict[int, int] = {}  # the keyframe before each, if it is one of its bases

    def add(self, node: int, edges: Sequence[Edge], keyframe: bool = True) -> None:
        """Note a new node. A keyframe without edges starts a submap."""
        if keyframe and edges:
            previous = next(reversed(self._keyframes))
            if any(edge.base == previous for edge in edges):
                self._previous[node] = previous
        (self._keyframes if keyframe else self._non_keyframes)[node] = list(edges)

    def bridge(self, near: Edge, far: Edge) -> Edge:
        """The edge from one base to another through a frame that is no node."""
        self._bridges[frozenset((near.base, far.base))] = near, far
        return near.then(far.reversed(far.base))

    def revise(self, revised: Mapping[int, Sequence[Edge]], total: int) -> Revision:
        """Take in the edges of some of the run's `total` keyframes, and say what differs."""
        revision, pairs = Revision(), []
        for node, edges in revised.items():
            known = self._keyframes[node]
            for edge in edges:
                slots = [k for k, old in enumerate(known) if old.base == edge.base]
                if not slots:
                    known.append(edge)
                    bridged = self._bridges.pop(frozenset((edge.base, node)), None)
                    (revision.replaced if bridged else revision.added).append((node, edge))
                elif any(_same(known[k], edge) for k in slots):
                    revision.unchanged += 1
                    pairs.append((node, edge, edge))
                else:
                    pairs.append((node, known[slots[-1]], edge))
                    known[slots[-1]] = edge
                    revision.replaced.append((node, edge))
        revision.remounts = self._remounts(pairs, total)
        revision.replaced += self.remount_non_keyframes(revision.remounts)
        return revision

    def remount_non_keyframes(self, remounts: Mapping[int, Remount]) -> list[tuple[int, Edge]]:
        """Change the edges that are never revised as their bases' are. Returns the new edges."""
        if not remounts:
            return []
        slots = [
            (node, k, edge)
            for node, edges in self._non_keyframes.items()
            for k, edge in enumerate(edges)
            if edge.base in remounts
        ]
        moved = _remounted([edge for *_, edge in slots], [remounts[e.base] for *_, e in slots])
        replaced = []
        for (node, k, _), edge in zip(slots, moved, strict=True):
            self._non_keyframes[node][k] = edge
            replaced.append((node, edge))
        for ends, halves in self._bridges.items():
            if any(end in remounts for end in ends):
                near, far = _remounted(halves, [remounts.get(e.base, Remount()) for e in halves])
                replaced.append((far.base, self.bridge(near, far)))
        return replaced

    def _remounts(self, pairs: Sequence[_Pair], total: int) -> dict[int, Remount]:
        """How the offsets from each keyframe change: by a remount if there is one, and a scale."""
        revised: dict[int, list[RevisedChange]] = defaultdict(list)
        for node, old, new in pairs:
            revised[node].append(_revised_change(old, new))
        remount, nodes = find_remount(revised, total)
        if remount.is_scale:
            return self._rescaled(pairs, Remount())
        pairs = [pair for pair in pairs if pair[0] >= nodes[0]]
        olds = _remounted([old for _, old, _ in pairs], [remount])
        pairs = [(node, old, new) for (node, _, new), old in zip(pairs, olds, strict=True)]
        # Earlier frames may be from before a knock, unless their keyframe began the submap.
        return {
            node: own
            for node, own in self._rescaled(pairs, remount).items()
            if node >= nodes[0] or not self._keyframes[node]
        }

    def _rescaled(self, pairs: Sequence[_Pair], whole: Remount) -> dict[int, Remount]:
        """The `whole` revision's remount at each changed keyframe, with a scale of its own.

        That comes from the edges at either side of it, old (and remounted) against new. One that
        turned on the spot has no long edge, and takes the scale of the whole revision.
        """
        changed = {node for node, old, new in pairs if old is not new}
        pooled: list[_Sample] = []
        around: dict[int, list[_Sample]] = defaultdict(list)
        for node, old, new in pairs:
            if node in changed and (sample := _sample(old, new)):
                for samples in (pooled, around[node], around[old.base]):
                    samples.append(sample)
        # The frames on the way to a changed keyframe refer to the one before it.
        changed |= {self._previous[node] for node in changed if node in self._previous}
        if not pooled:
            return {} if whole == Remount() else dict.fromkeys(changed, whole)
        prior = _POOLING * sum(weight for weight, _ in pooled) / len(pooled), _mean(pooled)
        return {node: whole.scaled(math.exp(_mean([prior, *around[node]]))) for node in changed}


def _same(a: Edge, b: Edge) -> bool:
    return a.base_T_node == b.base_T_node and a.covariance.tobytes() == b.covariance.tobytes()


def _sample(old: Edge, new: Edge) -> _Sample | None:
    """Weighted by precision, so that correcting a vague edge does not pass for a new scale."""
    before, after = math.hypot(*old.base_T_node[:2]), math.hypot(*new.base_T_node[:2])
    if min(before, after) < SHORTEST:
        return None
    variance = sum(
        (edge.covariance.item(0) + edge.covariance.item(4)) / length**2
        for edge, length in ((old, before), (new, after))
    )
    return 1.0 / variance, math.log(after / before)


def _mean(samples: Sequence[_Sample]) -> float:
    return sum(weight * value for weight, value in samples) / sum(weight for weight, _ in samples)


def _revised_change(old: Edge, new: Edge) -> RevisedChange:
    return RevisedChange(
        old.base_T_node, new.base_T_node, old.covariance[2, 2] + new.covariance[2, 2]
    )


def _remounted(edges: Sequence[Edge], remounts: Sequence[Remount]) -> list[Edge]:
    """Edges under a remount each, or one for all."""
    if not edges:
        return []
    changes, jacobians = remounted(remounts, np.array([edge.base_T_node for edge in edges]))
    noises = jacobians @ np.array([edge.covariance for edge in edges]) @ jacobians.swapaxes(1, 2)
    return [
        Edge(edge.base, (x, y, yaw), noise.copy())  # A view would keep them all alive.
        for edge, (x, y, yaw), noise in zip(edges, changes.tolist(), noises, strict=True)
    ]
