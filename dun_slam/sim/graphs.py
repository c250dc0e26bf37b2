"""Simulated pose graphs: keyframes along a route, measured as a ceiling camera would measure them.

There are no images, and the noise is exactly what each change says, so estimators can be compared
on thousands of keyframes in moments.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry import se2
from dun_slam.records import NANOSECONDS, PoseChange, Step, Trajectory
from dun_slam.sim.routes import arc_lengths, points_along

SPACING = 0.45
"""Metres between keyframes."""

_OVERLAP_RANGE = 1.0  # metres within which two views overlap
_BASES = 3
_WEAVE = 0.05  # metres, so that no lap repeats another


def _loop(share: Floats) -> Floats:
    return np.column_stack((4.2 * np.sin(math.tau * share), 2.6 * (1 - np.cos(math.tau * share))))


def _eight(share: Floats) -> Floats:
    return np.column_stack((4.0 * np.sin(math.tau * share), 2.0 * np.sin(2 * math.tau * share)))


def _rows(share: Floats) -> Floats:
    """Six rows of 5 m, near enough to see each other, and back along their ends."""
    corners = [(x, 0.8 * row) for row in range(6) for x in ((5, 0) if row % 2 else (0, 5))]
    line = np.array([*corners, (-0.8, 4.0), (-0.8, 0.0), (0.0, 0.0)])
    return points_along(line, share * arc_lengths(line)[-1])


ROUTES: dict[str, Callable[[Floats], Floats]] = {"loop": _loop, "eight": _eight, "rows": _rows}
"""One lap of each route, as points for shares from 0 to 1."""


@dataclass(frozen=True, eq=False)
class Graph:
    """A step for each keyframe, a second apart, and true `poses` (N, 3) in the first one's axes."""

    steps: list[Step]
    poses: Floats

    @property
    def truth(self) -> Trajectory:
        """The true poses with their stamps."""
        return Trajectory(np.array([step.stamp for step in self.steps]), se2.to_spatial(self.poses))


def drive(route: str, laps: float, seed: int = 0, turns: bool = True, size: float = 1.0) -> Graph:
    """Measure some laps of one of the `ROUTES`, enlarged `size` times.

    Without `turns` the robot slides, facing +x.
    """
    random = np.random.default_rng(seed)
    line = size * ROUTES[route](np.linspace(0.0, laps, math.ceil(500 * laps)) % 1.0)
    points = points_along(line, np.arange(0.0, arc_lengths(line)[-1], SPACING))
    slope = np.gradient(points, axis=0)
    headings = np.arctan2(slope[:, 1], slope[:, 0]) * turns
    points += random.normal(0.0, _WEAVE, points.shape)
    return measure(np.column_stack((points, headings)), random)


def measure(
    poses: Floats, random: np.random.Generator, sigmas: tuple[float, float] = (0.002, 0.002)
) -> Graph:
    """Measure each pose from the one before and the two nearest others, with noise in m and rad."""
    from scipy.spatial import KDTree

    truth = [se2.between(se2.as_pose(poses[0]), se2.as_pose(row)) for row in poses]
    deviations = np.array((sigmas[0], sigmas[0], sigmas[1]))
    covariance = np.diag(deviations**2)
    steps = [Step(0, keyframe=True)]
    neighbours = KDTree(poses[:, :2]).query_ball_point(
        poses[:, :2], _OVERLAP_RANGE, return_sorted=True
    )
    for k in range(1, len(poses)):
        older = [j for j in neighbours[k] if j < k - 1]
        older.sort(key=lambda j: math.dist(truth[j][:2], truth[k][:2]))
        changes = []
        for base in (k - 1, *older[: _BASES - 1]):
            noise = se2.exp(se2.as_pose(random.normal(0.0, deviations)))
            measured = se2.compose(se2.between(truth[base], truth[k]), noise)
            changes.append(PoseChange(base * NANOSECONDS, measured, covariance))
        steps.append(Step(k * NANOSECONDS, True, tuple(changes)))
    return Graph(steps, np.array(truth))


def with_false_closures(steps: list[Step], count: int, seed: int = 0) -> list[Step]:
    """Add closures that put random pairs of keyframes close together, as surely as true ones do."""
    random, steps = np.random.default_rng(seed), list(steps)
    true = [change for step in steps for change in step.changes[1:]]
    for _ in range(count):
        base, k = sorted(random.choice(len(steps) - 1, 2, replace=False))
        false = replace(true[random.integers(len(true))], base=steps[base].stamp)
        steps[k + 1] = replace(steps[k + 1], changes=(*steps[k + 1].changes, false))
    return steps
