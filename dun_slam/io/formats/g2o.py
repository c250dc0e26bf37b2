"""Pose graphs in g2o's 2D text format. A vertex's id is its stamp, in seconds.

    VERTEX_SE2 id x y yaw
    EDGE_SE2 from to x y yaw  xx xy xyaw yy yyaw yawyaw

An edge holds the pose of `to` in `from`, then the upper triangle of the information matrix of its
error, which lies in the axes of `to`.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from dun_slam.errors import InputError
from dun_slam.files.tables import finite, read_cells
from dun_slam.files.text import excerpt
from dun_slam.geometry import se2
from dun_slam.graph.edges import Edge, is_covariance
from dun_slam.records import NANOSECONDS, PoseChange, Step, Trajectory

log = logging.getLogger(__name__)

_LARGEST_ID = 4_000_000_000  # as seconds, it fits a 64-bit stamp in nanoseconds
_LARGEST_VALUE = 1e30
_UPPER = np.triu_indices(3)
_SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


def read_g2o(path: Path | str) -> list[Step]:
    """A keyframe for each vertex in order of id, holding its edges to earlier ones, as if live.

    The poses on vertex lines are only a solver's initial estimate, and are not read.
    """
    subject = f"The pose graph {path}"
    changes: dict[int, list[PoseChange]] = defaultdict(list)
    declared, others = set(), Counter[str]()
    for line, (tag, *cells) in read_cells(path, "pose graph"):
        tag, place = tag.upper(), f"{subject}, line {line}"
        if tag == "EDGE_SE2":
            stamp, change = _edge(cells, place)
            changes[stamp].append(change)
        elif tag == "VERTEX_SE2" and cells:
            declared.add(_stamp(cells[0], place))
        elif tag != "FIX":
            others[tag] += 1

    kinds = ", ".join(excerpt(tag) for tag, _ in others.most_common(3))
    if not changes:
        found = f", only lines that start with {kinds}" if others else ""
        raise InputError(f"{subject} has no EDGE_SE2 lines{found}. Give a 2D g2o pose graph.")
    if others:
        log.warning("%s has %d other lines, left out: %s.", subject, others.total(), kinds)
    stamps = {*changes, *(change.base for some in changes.values() for change in some)}
    if unused := declared - stamps:
        log.warning("%s has %d vertices with no edge, left out.", subject, len(unused))
    return [Step(stamp, True, tuple(changes.get(stamp, ()))) for stamp in sorted(stamps)]


def format_g2o(trajectory: Trajectory, steps: Iterable[Step]) -> str:
    """The poses as vertices, and each pose change between two of them as an edge."""
    ids = {stamp: stamp // NANOSECONDS for stamp in trajectory.stamps.tolist()}
    vertices = zip(ids.values(), se2.from_spatial(trajectory.poses), strict=True)
    lines = [f"VERTEX_SE2 {vertex} {_numbers(pose)}\n" for vertex, pose in vertices]
    for step in steps:
        for change in step.changes:
            if step.stamp in ids and change.base in ids:
                values = (*change.base_T_frame, *np.linalg.inv(change.covariance)[_UPPER])
                lines.append(f"EDGE_SE2 {ids[change.base]} {ids[step.stamp]} {_numbers(values)}\n")
    return "".join(lines)


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value + 0.0:.12g}" for value in values)


def _edge(cells: list[str], place: str) -> tuple[int, PoseChange]:
    """The later vertex of an edge, and its change from the earlier one."""
    if len(cells) != 11:
        raise InputError(
            f"{place}: EDGE_SE2 has {len(cells)} values, but it takes 11: two ids, x, y, yaw and "
            "six of information. Correct or remove that line."
        )
    base, stamp = _stamp(cells[0], place), _stamp(cells[1], place)
    if base == stamp:
        raise InputError(f"{place}: the edge joins vertex {cells[0]} to itself. Remove that line.")
    x, y, yaw, *upper = (finite(cell, place, _LARGEST_VALUE) for cell in cells[2:])
    information = np.array(upper)[_SYMMETRIC]
    if not is_covariance(information):
        raise InputError(
            f"{place}: the information matrix is not positive definite. "
            "Give its upper triangle row by row: xx xy xyaw yy yyaw yawyaw."
        )
    edge = Edge(base, (x, y, yaw), np.linalg.inv(information))
    return max(base, stamp), PoseChange(*(edge if base < stamp else edge.reversed(stamp)))


def _stamp(cell: str, place: str) -> int:
    number = finite(cell, place, _LARGEST_VALUE)
    if not (number.is_integer() and 0 <= number <= _LARGEST_ID):
        raise InputError(
            f"{place}: {excerpt(cell)} is not a vertex id. "
            f"Number the vertices with whole numbers from 0 to {_LARGEST_ID}."
        )
    return int(number) * NANOSECONDS
