"""Submaps: separate graphs, which merge when a frame is measured against two of them."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from dun_slam.geometry import se2
from dun_slam.graph.edges import Edge
from dun_slam.graph.network import Network
from dun_slam.inference.growing import Growing
from dun_slam.records import Pose

MAP = 0
"""The number of the first submap."""


@dataclass(eq=False)
class _Submap:
    network: Network
    nodes: Growing = field(default_factory=lambda: Growing(dtype=np.int64))


class Submaps:
    """One network for each submap, and one table of all their nodes in the order of arrival.

    Edges given here name their bases by rows of that table.
    """

    def __init__(self, new_network: Callable[[Pose], Network]) -> None:
        self.stamps, self.submaps = Growing(dtype=np.int64), Growing(dtype=np.int64)
        self.poses, self.covariances = Growing(3), Growing(3, 3)
        self.started = 0
        self._new_network = new_network
        self._submaps: dict[int, _Submap] = {}
        self._places: list[int] = []  # of each node in its own network

    def networks(self) -> list[Network]:
        """The network of each submap that is still apart, the map's first."""
        return [submap.network for submap in self._submaps.values()]

    def submap_of(self, node: int) -> int:
        """The number of the submap that a node now belongs to."""
        return int(self.submaps.rows[node])

    def newest(self, number: int) -> int:
        """The node that was last added to a submap."""
        return int(self._submaps[number].nodes.rows[-1])

    def start(self, stamp: int, origin: Pose) -> int:
        """Begin a submap with a node at `origin`, and return the node."""
        self._submaps[self.started] = _Submap(self._new_network(origin))
        self.started += 1
        return self._enter(stamp, self.started - 1)

    def add(self, stamp: int, edges: Sequence[Edge]) -> int:
        """Add a node whose bases share a submap, and return it."""
        number = self.submap_of(edges[0].base)
        self._submaps[number].network.add([self._local(edge) for edge in edges])
        return self._enter(stamp, number)

    def connect(self, node: int, edge: Edge) -> None:
        """Add an edge between two nodes. Another submap joins the base's, and is fed in afresh."""
        number = self.submap_of(edge.base)
        kept = self._submaps[number]
        if self.submap_of(node) == number:
            kept.network.close(self._places[node], self._local(edge))
            return
        ended = self._submaps.pop(self.submap_of(node))
        start = self._places[node]
        kept.network.add([self._local(edge)])
        self._move(node, number)
        nodes = ended.nodes.rows.tolist()
        for place, edges in ended.network.rerooted_at(start):
            kept.network.add([self._local(e._replace(base=nodes[e.base])) for e in edges])
            self._move(nodes[place], number)
        self._copy_changes(kept)

    def add_late(self, node: int, edge: Edge) -> None:
        """Add an edge to a node of an earlier frame. Of two submaps, the older one stays."""
        own, other = self.submap_of(node), self.submap_of(edge.base)
        if own == other:
            self._submaps[own].network.close_late(self._places[node], self._local(edge))
        else:
            self.connect(*((node, edge) if other < own else (edge.base, edge.reversed(node))))

    def replace(self, replaced: Sequence[tuple[int, Edge]], replay: bool) -> None:
        """Give edges new values. Networks start afresh on `replay`, or unless `revisable`."""
        by_submap = defaultdict(list)
        for node, edge in replaced:
            by_submap[self.submap_of(node)].append((self._places[node], self._local(edge)))
        for number, edges in by_submap.items():
            submap = self._submaps[number]
            network, rows = submap.network, submap.network.replace(edges)
            if network.revisable and not replay:
                network.place_again(rows)
            else:
                submap.network = self._new_network(se2.as_pose(network.poses.rows[0]))
                network.replay_into(submap.network)

    def refresh(self, number: int) -> None:
        """Run a submap's periodic work, and bring the table up to date with it."""
        submap = self._submaps[number]
        submap.network.refresh()
        self._copy_changes(submap)

    def finish(self) -> None:
        """Finish every network."""
        for submap in self._submaps.values():
            submap.network.finish()
            self._copy_changes(submap)

    def _local(self, edge: Edge) -> Edge:
        return Edge(self._places[edge.base], edge.base_T_node, edge.covariance)

    def _enter(self, stamp: int, number: int) -> int:
        node = len(self.stamps)
        self.stamps.append(stamp)
        for column in (self.submaps, self.poses, self.covariances):
            column.append(0)
        self._places.append(0)
        self._move(node, number)
        return node

    def _move(self, node: int, number: int) -> None:
        nodes = self._submaps[number].nodes
        self.submaps.rows[node] = number
        self._places[node] = len(nodes)
        nodes.append(node)

    def _copy_changes(self, submap: _Submap) -> None:
        network, first = submap.network, submap.network.changed_from
        if first < len(network.poses):
            rows = slice(first, None) if self.started == 1 else submap.nodes.rows[first:]
            self.poses.rows[rows] = network.poses.rows[first:]
            self.covariances.rows[rows] = network.covariances.rows[first:]
            network.changed_from = len(network.poses)
