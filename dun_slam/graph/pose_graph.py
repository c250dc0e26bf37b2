"""The keyframe pose graph: steps in; keyframe poses, covariances and submaps out."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.geometry import se2
from dun_slam.graph.coasting import Coasting
from dun_slam.graph.edges import Edge, is_covariance
from dun_slam.graph.network import Network
from dun_slam.graph.non_keyframes import NonKeyframes
from dun_slam.graph.remount import Remount, dead_reckoned, fit_remount
from dun_slam.graph.revisions import Measurements, Revision
from dun_slam.graph.submaps import MAP, Submaps
from dun_slam.records import Attitude, Estimate, Pose, PoseChange, State, Step, is_stored

_NO_NOISE = np.zeros((3, 3))
_FIXED_YAW = 1e-18  # rad²: with headings this certain, the plane's equations are the linear ones
_UNSTATED = 1e-4  # m² and rad², for a variance that its publisher left at zero


@dataclass(frozen=True, eq=False)
class Keyframes:
    """Keyframes in the order given: stamps (N,), poses (N, 3), covariances (N, 3, 3), submaps.

    Poses and covariances are in the axes of their submap, and submap 0 is the map.
    """

    stamps: Ints
    poses: Floats
    covariances: Floats
    submaps: Ints


class PoseGraph:
    """Turns pose changes into nodes and edges. `new_network` makes each submap's loop closer.

    Keyframes are the nodes, or all frames with `every_frame`. A `live` graph bounds its history.
    Without `turns`, poses are positions only, as in the paper, and `brownian_sigma` is its prior
    in metres a step.
    """

    def __init__(
        self,
        new_network: Callable[[Pose], Network],
        origin: Pose = se2.IDENTITY,
        *,
        live: bool = False,
        every_frame: bool = False,
        turns: bool = True,
        brownian_sigma: float = 0.0,
    ) -> None:
        self._origin, self._every_frame = origin, every_frame
        self._turns, self._brownian_sigma = turns, brownian_sigma
        self._nodes = Submaps(new_network)
        self.frames = NonKeyframes(self._nodes, bounded=live)
        self._measurements = Measurements()
        self._coasting = Coasting(origin)
        self._keyframes: dict[int, int] = {}  # the node of each stamp
        self._own = 0  # how many of them are not from a stored map
        self._recent: list[int] = []  # the reference nodes of the last measured frame
        self._measured = Step(0)  # that frame
        self._ignored = 0
        self._is_loading = False
        self._only_keyframe_revised = False  # since that frame

    def __len__(self) -> int:
        """The number of keyframes."""
        return len(self._keyframes)

    def __contains__(self, stamp: int) -> bool:
        """Whether a keyframe has this stamp."""
        return stamp in self._keyframes

    def update(self, step: Step) -> Estimate:
        """Add a frame's measurements, and return its pose in the map."""
        if not self._keyframes and step.changes:
            # An outside publisher need not announce its first keyframe.
            first = min(change.base for change in step.changes)
            if first != step.stamp:
                self._start_submap(Step(first))
        if self._is_loading and not is_stored(step.stamp):
            self._nodes.finish()
            self._recent = []
        self._is_loading = is_stored(step.stamp)
        if step.revised:
            self.revise(step.revised)
        if step.stamp in self._keyframes:
            return self._repeat(step)
        edges = self._edges(step)
        if edges:
            if self._only_keyframe_revised:
                self._remount_first_frames(step)
            self._add(step, edges)
        elif step.keyframe:
            self._start_submap(step)
        if not self._recent:
            return self._coasting.lost(step)

        submap = self._nodes.submap_of(self._recent[0])
        if not self._is_loading:  # A stored map is solved once, when it is all there.
            self._nodes.refresh(submap)
        if submap != MAP or self._is_loading:
            return self._coasting.lost(step)
        if not edges and not step.keyframe:
            return self._coasting.lost(step) if step.lost else self._coasting.coast(step)
        estimate = self._newest()
        self._coasting.tracked(step, estimate)
        return estimate

    def revise(self, keyframes: Iterable[Step]) -> int:
        """Take in known keyframes that come again. Returns how many changes were as before."""
        revised: dict[int, list[Edge]] = {}
        attitudes: dict[int, Attitude] = {}
        for step in keyframes:
            if (node := self._keyframes.get(step.stamp)) is None:
                self._ignored += len(step.changes)
                continue
            edges = self._edges(step)
            bases = {edge.base for edge in edges}
            kept = [edge for edge in revised.get(node, ()) if edge.base not in bases]
            revised[node] = kept + edges
            if attitude := _attitude(step):
                attitudes[node] = attitude
        self._only_keyframe_revised |= len(self._keyframes) == len(revised) == 1
        revision = self._measurements.revise(revised, self._own)
        self._apply(revision, attitudes)
        return revision.unchanged

    def keyframes(self) -> Keyframes:
        """The keyframes now. The arrays are views: read them before the next `update`."""
        nodes = self._nodes
        columns = nodes.stamps, nodes.poses, nodes.covariances, nodes.submaps
        rows = list(self._keyframes.values()) if self._every_frame else slice(None)
        return Keyframes(*(column.rows[rows] for column in columns))

    def counts(self) -> dict[str, int]:
        """Running totals for the summary and for diagnostics."""
        networks = self._nodes.networks()
        closures = [network.closures() for network in networks]
        return {
            "keyframes": len(self._keyframes),
            "segments": len(networks),
            "closures_accepted": sum(accepted for accepted, _ in closures),
            "closures_rejected": sum(rejected for _, rejected in closures),
            "changes_ignored": self._ignored,
            "solves": sum(network.solves for network in networks),
        }

    def finish(self) -> None:
        """End background work, and solve with everything measured."""
        self._nodes.finish()

    def _remount_first_frames(self, step: Step) -> None:
        """The only keyframe was revised, and the next frame shows what that has changed."""
        remount = fit_remount(dead_reckoned(self._measured, step))
        if remount != Remount():
            remounts = dict.fromkeys(self._keyframes.values(), remount)
            replaced = self._measurements.remount_non_keyframes(remounts)
            self._apply(Revision(replaced, remounts=remounts), {})

    def _apply(self, revision: Revision, attitudes: Mapping[int, Attitude]) -> None:
        """Move the nodes and the frames as a revision says."""
        nodes = self._nodes
        if revision.remounts:
            self.frames.remount(revision.remounts)
        if attitudes or revision.remounts:
            scales = {node: abs(remount.factor) for node, remount in revision.remounts.items()}
            self.frames.revise_attitudes(attitudes, scales)
        # With the Brownian prior, a node's link is that prior, which cannot place it.
        nodes.replace(revision.replaced, replay=bool(self._brownian_sigma))
        for node, edge in revision.added:
            nodes.add_late(node, edge)
        if revision.added:
            self.frames.regroup()
        moved = {nodes.submap_of(node) for node, _ in (*revision.replaced, *revision.added)}
        for submap in moved:
            nodes.refresh(submap)
        tracks = self._recent and not is_stored(self._measured.stamp)
        if tracks and MAP in moved and nodes.submap_of(self._recent[0]) == MAP:
            self._coasting.revised(self._measured, self._newest())

    def _newest(self) -> Estimate:
        """The last measured frame, which must be in the map."""
        pose, covariance = self.frames.newest()
        return Estimate(self._measured.stamp, State.TRACKING, se2.as_pose(pose), covariance)

    def _edges(self, step: Step) -> list[Edge]:
        """The usable changes. The link comes first: the newest of the last frame's bases."""
        edges = []
        for change in step.changes:
            base, edge = self._keyframes.get(change.base), None
            if base is not None and change.base != step.stamp:
                edge = _as_edge(base, change, turns=self._turns)
            if edge is None:
                self._ignored += 1
            else:
                edges.append(edge)
        edges.sort(key=lambda edge: (edge.base in self._recent, edge.base), reverse=True)
        return edges

    def _start_submap(self, step: Step) -> None:
        origin = se2.IDENTITY if self._keyframes else self._origin
        self._keyframes[step.stamp] = node = self._nodes.start(step.stamp, origin)
        self._measurements.add(node, [])
        self._record(step, [Edge(node, se2.IDENTITY, _NO_NOISE)], node)

    def _add(self, step: Step, edges: list[Edge]) -> None:
        """Add a measured frame. Its bases' submaps are merged into the oldest of them."""
        nodes, apart = self._nodes, []
        if nodes.started > 1:
            oldest = min(nodes.submap_of(edge.base) for edge in edges)
            apart = [edge for edge in edges if nodes.submap_of(edge.base) != oldest]
            edges = [edge for edge in edges if nodes.submap_of(edge.base) == oldest]
        reference = edges[0].base
        if step.keyframe or self._every_frame:
            node = nodes.add(step.stamp, [*self._prior(edges[0].base), *edges])
            self._measurements.add(node, edges + apart, step.keyframe)
            for edge in apart:
                nodes.connect(edge.base, edge.reversed(node))
            edges = [Edge(node, se2.IDENTITY, _NO_NOISE)]
            if step.keyframe:
                self._keyframes[step.stamp] = reference = node
        elif apart:
            # The frame is no node, so one edge runs through it to each submap.
            for edge in {nodes.submap_of(edge.base): edge for edge in apart[::-1]}.values():
                nodes.connect(edge.base, self._measurements.bridge(edges[0], edge))
        self._record(step, edges, reference)
        if apart:
            self.frames.regroup()

    def _prior(self, base: int) -> list[Edge]:
        """The paper's equation 1 as an edge: a node is about where the one before it was."""
        variance = self._brownian_sigma**2
        if not variance:
            return []
        before = self._nodes.newest(self._nodes.submap_of(base))
        return [Edge(before, se2.IDENTITY, np.diag([variance, variance, _FIXED_YAW]))]

    def _record(self, step: Step, edges: list[Edge], reference: int) -> None:
        attitude = _attitude(step)
        if step.stamp in self._keyframes:
            self.frames.add_keyframe(reference, attitude)
            self._own += not is_stored(step.stamp)
        if not is_stored(step.stamp):
            self.frames.add(step.stamp, edges, reference, attitude)
        self._recent, self._measured = [edge.base for edge in edges], step
        self._only_keyframe_revised = False

    def _repeat(self, step: Step) -> Estimate:
        """A keyframe that arrives again as a frame, which revises it."""
        unchanged = self.revise([step])
        self._ignored += unchanged
        node = self._keyframes[step.stamp]
        if self._nodes.submap_of(node) != MAP:
            return self._coasting.lost(step)
        pose, covariance = self._nodes.poses.rows[node], self._nodes.covariances.rows[node]
        return Estimate(step.stamp, State.TRACKING, se2.as_pose(pose), covariance.copy())


def _attitude(step: Step) -> Attitude | None:
    """A step's attitude, or None if it is missing or not finite."""
    if step.attitude is None:
        return None
    z, roll, pitch = map(float, step.attitude)
    return (z, roll, pitch) if math.isfinite(z + roll + pitch) else None


def _as_edge(base: int, change: PoseChange, turns: bool) -> Edge | None:
    """A change in the form that kernels take, or None if it is not finite."""
    x, y, yaw = map(float, change.base_T_frame)
    covariance = np.array(change.covariance, np.float64, order="C")
    if not math.isfinite(x + y + yaw):
        return None
    if not is_covariance(covariance):
        if not np.isfinite(covariance).all():
            return None
        covariance = 0.5 * (covariance + covariance.T)
        if not is_covariance(covariance):
            variances = covariance.diagonal()
            covariance = np.diag(np.where(variances > 0.0, variances, _UNSTATED))
    if not turns:
        covariance[2, :] = covariance[:, 2] = yaw = 0.0
        covariance[2, 2] = _FIXED_YAW
    return Edge(base, (x, y, yaw), covariance)


def warm_up(new_network: Callable[[Pose], Network]) -> None:
    """Compile or load a network's kernels now, by closing a small loop, so that no frame waits."""
    graph = PoseGraph(new_network)
    for stamp, bases in enumerate([(), (0,), (1, 0), (2, 1, 0)]):
        # The last closure is wrong, so that the outlier kernels run too.
        changes = [
            PoseChange(base, (stamp - base, 99.0 * (stamp - base == 3), 0.0), np.eye(3))
            for base in bases
        ]
        graph.update(Step(stamp, keyframe=True, changes=tuple(changes)))
    graph.revise([Step(1, keyframe=True, changes=(PoseChange(0, (2.0, 0.0, 0.0), np.eye(3)),))])
    graph.finish()
