"""A connected graph of poses. The DUN and its baselines differ only in how they close its loops."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.geometry import se2
from dun_slam.graph.edges import GAUGE_PRIOR, Edge, Edges, carry, place_last
from dun_slam.inference.blocks import load, row, set_row, store
from dun_slam.inference.growing import Growing
from dun_slam.jit import kernel
from dun_slam.records import Pose


class Network:
    """Poses and their covariances, in the order of arrival. By itself it ignores closures.

    Whoever changes a pose or a covariance lowers `changed_from` to its index.
    """

    revisable: ClassVar[bool] = True
    """Whether it can `place_again` after a revision. A filter must be replayed instead."""

    def __init__(self, origin: Pose) -> None:
        self.poses, self.covariances = Growing(3), Growing(3, 3)
        self.poses.append(origin)
        self.covariances.append(GAUGE_PRIOR)
        self.changed_from = 0
        self.solves = 0
        self.accepted = Growing(dtype=bool)
        """For each edge, whether the estimate uses it."""
        self._ends, self._links = Growing(2, dtype=np.int64), Growing(dtype=bool)
        self._changes, self._noises = Growing(3), Growing(3, 3)
        # Edges enter those arrays when they are asked for, many at a time, which is cheaper.
        self._waiting: list[tuple[int, Edge, bool]] = []

    def add(self, edges: Sequence[Edge]) -> None:
        """Add a node. The first edge, its link, places it; the others close loops."""
        link, node = edges[0], len(self.poses.rows)
        place_last(self.poses.grow(), self.covariances.grow(), *link)
        self._waiting.append((node, link, True))
        self.accepted.append(True)
        self._extend(node, link)
        for edge in edges[1:]:
            self.close(node, edge)

    def close(self, node: int, edge: Edge) -> None:
        """Take in an edge between two nodes that are already here."""
        self.accepted.append(self._close(node, edge))
        self._waiting.append((node, edge, False))

    def close_late(self, node: int, edge: Edge) -> None:
        """Take in a closure that a revision adds to a node of an earlier frame."""
        self.close(node, edge)

    def replace(self, replaced: Sequence[tuple[int, Edge]]) -> Ints:
        """Overwrite the last edge between each node and base. Returns their rows in `edges`."""
        edges, count = self.edges(), len(self.poses)
        keys = edges.ends.min(axis=1) * count + edges.ends.max(axis=1)
        order = np.argsort(keys, kind="stable")
        ends = np.array([(edge.base, node) for node, edge in replaced])
        wanted = ends.min(axis=1) * count + ends.max(axis=1)
        rows: Ints = order[np.searchsorted(keys[order], wanted, side="right") - 1]
        for k, (node, edge) in zip(rows.tolist(), replaced, strict=True):
            # Joining submaps turns some edges round.
            held = edge if edges.ends[k, 1] == node else edge.reversed(node)
            edges.changes[k], edges.covariances[k] = held.base_T_node, held.covariance
        return rows

    def place_again(self, rows: Ints) -> None:
        """Place the nodes of replaced edges by their links. What is linked to them moves along."""
        edges = self.edges()
        revised = np.zeros(len(self.poses), bool)
        revised[edges.ends[rows, 1]] = True
        links, poses = edges.select(edges.links), self.poses.rows
        measured = links.ends, links.changes, links.covariances
        _place_again(*measured, revised, poses.copy(), poses, self.covariances.rows)
        first = int(edges.ends[rows, 1].min())
        self.changed_from = min(self.changed_from, first)
        self._relinked(first, links)

    def replay_into(self, fresh: "Network") -> None:
        """Feed every edge, in its order, to a network that has only the first pose."""
        edges = self.edges()
        for k, (base, node) in enumerate(edges.ends.tolist()):
            edge = Edge(base, se2.as_pose(edges.changes[k]), edges.covariances[k].copy())
            if edges.links[k]:
                fresh.add([edge])
            else:
                fresh.close(node, edge)
        fresh.solves += self.solves

    def refresh(self) -> None:
        """Do whatever is due once a frame."""

    def finish(self) -> None:
        """End background work, and use everything measured."""

    def edges(self) -> Edges:
        """Every edge so far, as views that only `replace` changes."""
        if self._waiting:
            nodes, edges, links = zip(*self._waiting, strict=True)
            bases, changes, noises = zip(*edges, strict=True)
            self._ends.extend(np.transpose((bases, nodes)))
            self._changes.extend(changes)
            self._noises.extend(noises)
            self._links.extend(links)
            self._waiting = []
        return Edges(self._ends.rows, self._changes.rows, self._noises.rows, self._links.rows)

    def closures(self) -> tuple[int, int]:
        """How many closures are in use, and how many are not."""
        used = int(np.count_nonzero(self.accepted.rows))
        return used - (len(self.poses) - 1), len(self.accepted) - used

    def rerooted_at(self, start: int) -> Iterator[tuple[int, list[Edge]]]:
        """The other nodes in a spanning tree rooted at `start`, each with its edges, link first."""
        edges = self.edges()
        touching: dict[int, list[tuple[bool, Edge]]] = defaultdict(list)
        for k, (base, node) in enumerate(edges.ends.tolist()):
            edge = Edge(base, se2.as_pose(edges.changes[k]), edges.covariances[k])
            touching[node].append((edges.links[k], edge))
            touching[base].append((edges.links[k], edge.reversed(node)))
        visited, waiting = set(), [start]
        while waiting:
            node = waiting.pop()
            visited.add(node)
            around = sorted(touching[node], key=lambda item: not item[0])
            waiting += [
                edge.base for is_link, edge in around if is_link and edge.base not in visited
            ]
            if node != start:
                yield node, [edge for _, edge in around if edge.base in visited]

    def _extend(self, node: int, link: Edge) -> None:
        """Update a subclass's state for a node that its link has just placed."""

    def _relinked(self, first: int, links: Edges) -> None:
        """The same, for nodes that moved from `first` on. Link k places node k + 1."""

    def _close(self, node: int, edge: Edge) -> bool:
        """Correct the estimate with a closure, and say whether it was used."""
        return False


@kernel
def _place_again(
    ends: Ints,
    changes: Floats,
    noises: Floats,
    moved: Bools,
    before: Floats,
    poses: Floats,
    covariances: Floats,
) -> None:
    """Go down the links. `moved` starts as the revised nodes; others keep their relative poses."""
    for k in range(len(ends)):
        s, t = ends[k, 0], ends[k, 1]
        if moved[s] or moved[t]:
            change = row(changes, k) if moved[t] else se2.between(row(before, s), row(before, t))
            pose = se2.compose(row(poses, s), change)
            set_row(poses, t, pose)
            store(covariances, t, carry(row(poses, s), load(covariances, s), pose, load(noises, k)))
            moved[t] = True
