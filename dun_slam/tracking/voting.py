"""Alignment with no prediction: descriptors are matched, and the motions they suggest vote."""

import math
from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry import se2
from dun_slam.jit import kernel
from dun_slam.records import Pose

FEWEST_VOTES = 8

_HYPOTHESES = 6
_HOPELESS = 4.0  # the ratio of votes at which the list ends
_PAIRS = 3000


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A motion, with the matched ceiling points (N, 2) that vote for it."""

    base_T_frame: Pose
    base: Floats
    seen: Floats

    @property
    def votes(self) -> int:
        """How many matches agree."""
        return len(self.base)


def find_hypotheses(base: Floats, seen: Floats, tolerance: float) -> list[Hypothesis]:
    """The distinct motions that take points `seen` to within `tolerance` of `base`, best first.

    Repeating tiles give one for each shift. The list ends where the rest are far behind.
    """
    found: list[Hypothesis] = []
    while len(base) >= FEWEST_VOTES and len(found) < _HYPOTHESES:
        pose = _most_voted(base, seen, tolerance)
        distances = np.linalg.norm(se2.transform(pose, seen) - base, axis=1)
        agree = distances < tolerance
        if agree.sum() < (found[0].votes / _HOPELESS if found else FEWEST_VOTES):
            break
        found.append(Hypothesis(pose, base[agree], seen[agree]))
        # Near misses belong to this motion: they are off the plane, or the lens is imperfect.
        rest = distances > 4 * tolerance
        base, seen = base[rest], seen[rest]
    return sorted(found, key=lambda hypothesis: -hypothesis.votes)


@kernel
def _rigid_fit(base: Floats, seen: Floats, pose: Pose, tolerance: float) -> tuple[Pose, int]:
    """The least-squares motion of the matches that agree with `pose`, and their number."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    count, bx, by, sx, sy, dot, cross = 0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(base)):
        x, y, u, v = base[i, 0], base[i, 1], seen[i, 0], seen[i, 1]
        if (pose[0] + c * u - s * v - x) ** 2 + (pose[1] + s * u + c * v - y) ** 2 < tolerance**2:
            count, bx, by, sx, sy = count + 1, bx + x, by + y, sx + u, sy + v
            dot, cross = dot + u * x + v * y, cross + u * y - v * x
    if count < 3:
        return pose, count
    yaw = math.atan2(cross - (sx * by - sy * bx) / count, dot - (sx * bx + sy * by) / count)
    c, s = math.cos(yaw), math.sin(yaw)
    return ((bx - c * sx + s * sy) / count, (by - s * sx - c * sy) / count, yaw), count


@kernel
def _most_voted(base: Floats, seen: Floats, tolerance: float) -> Pose:
    """RANSAC over pairs of matches that keep their distance, which few wrong pairs do."""
    best, most, tried, size = (0.0, 0.0, 0.0), 0, 0, len(base)
    for gap in range(1, size // 2 + 1):
        for i in range(size):
            j = (i + gap) % size
            bx, by = base[j, 0] - base[i, 0], base[j, 1] - base[i, 1]
            sx, sy = seen[j, 0] - seen[i, 0], seen[j, 1] - seen[i, 1]
            length = math.sqrt(bx * bx + by * by)
            if length < 3 * tolerance or abs(length - math.sqrt(sx * sx + sy * sy)) > tolerance / 2:
                continue
            yaw = math.atan2(sx * by - sy * bx, sx * bx + sy * by)
            c, s = math.cos(yaw), math.sin(yaw)
            x, y = seen[i, 0], seen[i, 1]
            pose = (base[i, 0] - c * x + s * y, base[i, 1] - s * x - c * y, yaw)
            pose, votes = _rigid_fit(base, seen, pose, tolerance)
            if votes > max(most // 2, 3):
                pose, votes = _rigid_fit(base, seen, pose, tolerance)
            if votes > most:
                best, most = pose, votes
            tried += 1
        # Stop once a motion with as many votes would have been hit about fifteen times.
        if tried > _PAIRS or gap * most * most > 15 * size:
            break
    return best
