"""A network that is solved exactly from time to time: in a thread when live, in turn otherwise."""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.geometry import se2
from dun_slam.graph import robust
from dun_slam.graph.edges import Edge, Edges, carry
from dun_slam.graph.network import Network
from dun_slam.inference.blocks import load, row, set_row, store
from dun_slam.jit import kernel
from dun_slam.records import Pose

# Waiting for the graph to grow by a share of its size keeps the cost of a whole run within a
# constant factor of its last solve.
_USUAL_WAIT, _USUAL_GROWTH = 30, 0.05
_URGENT_GROWTH = 0.01
_IDLE_FRAMES = 30  # live, when no keyframes come


class SolvedNetwork(Network):
    """Between solves, a new node is placed by its link and closures only wait.

    Closures whose error is `outlier_ratio` times the usual one are left out.
    """

    def __init__(self, origin: Pose, live: bool, outlier_ratio: float = math.inf) -> None:
        super().__init__(origin)
        self._live, self._ratio = live, outlier_ratio
        self._gate = robust.gate_for(np.empty(0), outlier_ratio)
        self._urgent = False
        self._solved_nodes, self._solved_closures, self._converged_closures = 1, 0, 0
        self._frames_waited = 0
        self._running: Future[robust.Solution] | None = None
        self._outdated = False  # whether edges were replaced since the last solve began
        self._start = self.poses.rows  # the poses from which the last solve began

    def refresh(self) -> None:
        self._frames_waited += 1
        if self._running is not None:
            if self._running.done():
                self._collect()
        elif self._due():
            if self._live:
                worker = ThreadPoolExecutor(1, thread_name_prefix="exact_solve")
                self._running = worker.submit(self._task(robust.solve))
                worker.shutdown(wait=False)
            else:
                self._adopt(self._task(robust.solve)())

    def finish(self) -> None:
        self._collect()
        if self._closure_count() > self._converged_closures:
            self._converged_closures = self._closure_count()
            self._adopt(self._task(robust.polish)())

    def _relinked(self, first: int, links: Edges) -> None:
        # Covariances carried along links ignore the closures, so the moved nodes count as new.
        self._solved_nodes = min(self._solved_nodes, first)
        self._solved_closures = self._converged_closures = 0
        self._urgent, self._outdated = self._closure_count() > 0, True

    def _close(self, node: int, edge: Edge) -> bool:
        return True

    def _closure_count(self) -> int:
        return len(self.accepted.rows) - len(self.poses.rows) + 1

    def _due(self) -> bool:
        if self._closure_count() == self._solved_closures:
            return False
        size, new = self._solved_nodes, len(self.poses.rows) - self._solved_nodes
        if self._live and self._frames_waited >= _IDLE_FRAMES + _USUAL_GROWTH * size:
            return True
        if self._urgent:
            return new >= _URGENT_GROWTH * size
        return new >= _USUAL_WAIT + _USUAL_GROWTH * size

    def _task(self, solve: Callable[..., robust.Solution]) -> Callable[[], robust.Solution]:
        """A solve of the graph as it is now, which shares nothing that later frames change."""
        self._solved_nodes, self._solved_closures = len(self.poses), self._closure_count()
        self._urgent, self._outdated, self._frames_waited = False, False, 0
        self._start, used = self.poses.rows.copy(), self.accepted.rows.copy()
        edges = self.edges().select(np.ones_like(used)) if self._live else self.edges()
        return partial(solve, self._start, edges, used, self._gate, self._ratio)

    def _collect(self) -> None:
        running, self._running = self._running, None
        if running is not None:
            solution = running.result()
            if not self._outdated:
                self._adopt(solution)

    def _adopt(self, solution: robust.Solution) -> None:
        """Take a solution's poses and covariances, and carry them on to the nodes added since."""
        if not np.isfinite(solution.covariances).all():
            return
        nodes, used = len(solution.poses), len(solution.used)
        poses, covariances, edges = self.poses.rows, self.covariances.rows, self.edges()
        before = poses.copy()
        poses[:nodes], covariances[:nodes] = solution.poses, solution.covariances
        newer = edges.ends[used:], edges.covariances[used:], edges.links[used:]
        _catch_up(self._start, before, *newer, poses, covariances)
        self.accepted.rows[:used] = solution.used
        self._gate, self.changed_from = solution.gate, 0
        self.solves += 1


@kernel
def _catch_up(
    start: Floats,
    before: Floats,
    ends: Ints,
    noises: Floats,
    links: Bools,
    poses: Floats,
    covariances: Floats,
) -> None:
    """Redo what happened during a solve: poses went from `start` to `before`, and links came."""
    for k in range(len(start)):
        set_row(poses, k, se2.compose(row(poses, k), se2.between(row(start, k), row(before, k))))
    for k in range(len(ends)):
        if links[k]:
            s, t = ends[k, 0], ends[k, 1]
            pose = se2.compose(row(poses, s), se2.between(row(before, s), row(before, t)))
            set_row(poses, t, pose)
            store(covariances, t, carry(row(poses, s), load(covariances, s), pose, load(noises, k)))
