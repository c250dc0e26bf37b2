"""2D pose graphs in the text formats of g2o and TORO.

    VERTEX_SE2 id x y yaw
    EDGE_SE2 from to x y yaw  xx xy xyaw yy yyaw yawyaw

An edge holds the pose of `to` in `from`, then the information matrix of its error, which lies in
the axes of `to`. TORO has other tags, and another order for that matrix.
"""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.errors import InputError
from dun_slam.files.cells import parse_finite, parse_number, read_cells, split_cells
from dun_slam.files.tables import format_stamp
from dun_slam.files.text import excerpt, text_start
from dun_slam.geometry import se2
from dun_slam.graph.edges import Edge, is_covariance
from dun_slam.io.formats.tum import in_time_order, read_poses
from dun_slam.records import NANOSECONDS, PoseChange, Step, Trajectory

log = logging.getLogger(__name__)

_G2O = ("xx", "xy", "xyaw", "yy", "yyaw", "yawyaw")
_TORO = ("xx", "xy", "yy", "yawyaw", "xyaw", "yyaw")
_EDGES = {"EDGE_SE2": _G2O, "EDGE2": _TORO, "EDGE": _TORO}
_VERTICES = ("VERTEX_SE2", "VERTEX2", "VERTEX")
_ANY_TAG = re.compile(r"(VERTEX|EDGE)([23]|_[\w:]+)?", re.IGNORECASE)

_LARGEST_ID_AS_STAMP = 4_000_000_000  # as seconds, it fits a 64-bit stamp in nanoseconds
_LARGEST_ID = 2**64 - 1  # GTSAM's keys hold a letter in their top byte
_LARGEST_VALUE = 1e30
_UPPER = np.triu_indices(3)
_SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # a matrix, from its upper triangle


@dataclass(frozen=True, eq=False)
class GraphFile:
    """A keyframe for each vertex in order of id, holding its edges to earlier ones, as if live.

    A vertex's stamp is its id, in seconds. If the ids are too large for that, it is the vertex's
    place in their order. `ids` gives the id of each stamp.
    """

    steps: list[Step]
    ids: dict[int, int]

    def format_stamp(self, stamp: int) -> str:
        """A vertex's id, as the output files give seconds."""
        return format_stamp(self.ids[stamp] * NANOSECONDS)

    def read_poses(self, path: Path | str, what: str) -> Trajectory:
        """Poses of the vertices: rows that start with an id, or rows of `x y yaw` in order."""
        table, poses = read_poses(path, what, untimed=True)
        if table.values.shape[1] == 3:
            return Trajectory(np.arange(len(poses)) * NANOSECONDS, poses)
        if max(self.ids.values()) <= _LARGEST_ID_AS_STAMP:
            return in_time_order(table.stamps(), poses, table.subject)
        stamp_of = {vertex: stamp for stamp, vertex in self.ids.items()}
        cells = zip(table.first_cells, table.lines, strict=True)
        named = (_vertex(cell, f"{table.subject}, line {line}") for cell, line in cells)
        stamps = np.array([stamp_of.get(vertex, -1) for vertex in named], np.int64)
        if not (known := stamps >= 0).any():
            raise InputError(
                f"{table.subject} names no vertex of the graph, whose ids start at "
                f"{min(stamp_of)}. Start each row with an id, or give rows of x y yaw in order."
            )
        return in_time_order(stamps[known], poses[known], table.subject)


def is_pose_graph(path: Path | str) -> bool:
    """Whether a file is named `.g2o` or has a graph's lines near its start, even a 3D one's."""
    rows = (split_cells(line) for line in text_start(path).split("\n"))
    tags = (row[0] for row in rows if len(row) > 3 and parse_number(row[1]) is not None)
    return Path(path).suffix.lower() == ".g2o" or any(map(_ANY_TAG.fullmatch, tags))


def read_g2o(path: Path | str) -> GraphFile:
    """The poses on vertex lines are only a solver's initial estimate, and are not read."""
    subject = f"The pose graph {path}"
    edges: dict[int, list[Edge]] = defaultdict(list)
    declared, others = set(), Counter[str]()
    for line, (tag, *cells) in read_cells(path, "pose graph"):
        tag, place = tag.upper(), f"{subject}, line {line}"
        # TORO's oldest tags are plain words, with which a title may start.
        is_title = tag.isalpha() and not (cells and parse_number(cells[0]) is not None)
        if tag in _EDGES and not is_title:
            vertex, edge = _edge(tag, cells, place)
            edges[vertex].append(edge)
        elif tag in _VERTICES and cells and not is_title:
            declared.add(_vertex(cells[0], place))
        elif tag != "FIX":
            others[tag] += 1

    kinds = ", ".join(excerpt(tag) for tag, _ in others.most_common(3))
    if not edges:
        found = f", only lines that start with {kinds}" if others else ""
        raise InputError(
            f"{subject} has no EDGE_SE2 lines, nor TORO's EDGE2{found}. Give a 2D pose graph."
        )
    if others:
        log.warning("%s has %d other lines, left out: %s.", subject, others.total(), kinds)
    ids = sorted({*edges, *(edge.base for group in edges.values() for edge in group)})
    if unused := declared.difference(ids):
        log.warning("%s has %d vertices with no edge, left out.", subject, len(unused))
    seconds = ids if ids[-1] <= _LARGEST_ID_AS_STAMP else range(len(ids))
    stamps = {vertex: second * NANOSECONDS for vertex, second in zip(ids, seconds, strict=True)}
    steps = []
    for vertex, stamp in stamps.items():
        changes = (
            PoseChange(stamps[base], pose, covariance) for base, pose, covariance in edges[vertex]
        )
        steps.append(Step(stamp, True, tuple(changes)))
    return GraphFile(steps, {stamp: vertex for vertex, stamp in stamps.items()})


def format_g2o(trajectory: Trajectory, graph: GraphFile) -> str:
    """The poses as vertices, and each of the graph's edges between two of them."""
    ids = {stamp: graph.ids[stamp] for stamp in trajectory.stamps.tolist()}
    vertices = zip(ids.values(), se2.from_spatial(trajectory.poses), strict=True)
    lines = [f"VERTEX_SE2 {vertex} {_numbers(pose)}\n" for vertex, pose in vertices]
    for step in graph.steps:
        for change in step.changes:
            if step.stamp in ids and change.base in ids:
                values = (*change.base_T_frame, *np.linalg.inv(change.covariance)[_UPPER])
                lines.append(f"EDGE_SE2 {ids[change.base]} {ids[step.stamp]} {_numbers(values)}\n")
    return "".join(lines)


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value + 0.0:.12g}" for value in values)  # Adding 0.0 turns -0.0 into 0.0.


def _edge(tag: str, cells: list[str], place: str) -> tuple[int, Edge]:
    """The later vertex of an edge, and its change from the earlier one."""
    if len(cells) != 11:
        raise InputError(
            f"{place}: {tag} has {len(cells)} values, but it takes 11: two ids, x, y, yaw and "
            "six of information. Correct or remove that line."
        )
    base, vertex = _vertex(cells[0], place), _vertex(cells[1], place)
    if base == vertex:
        raise InputError(f"{place}: the edge joins vertex {cells[0]} to itself. Remove that line.")
    x, y, yaw, *values = (parse_finite(cell, place, _LARGEST_VALUE) for cell in cells[2:])
    information = _information(values, _EDGES[tag])
    if not is_covariance(information):
        fits = (other for other in _EDGES if is_covariance(_information(values, _EDGES[other])))
        remedy = f", or change the tag to {fit}" if (fit := next(fits, "")) else ""
        raise InputError(
            f"{place}: the information matrix is not positive definite. "
            f"For {tag}, give it as {' '.join(_EDGES[tag])}{remedy}."
        )
    edge = Edge(base, (x, y, yaw), np.linalg.inv(information))
    return max(base, vertex), edge if base < vertex else edge.reversed(vertex)


def _information(values: list[float], order: tuple[str, ...]) -> Floats:
    return np.take([values[order.index(name)] for name in _G2O], _SYMMETRIC)


def _vertex(cell: str, place: str) -> int:
    """An id, exactly: a float holds only 15 digits."""
    parse_finite(cell, place, _LARGEST_VALUE)
    number = Decimal(cell)
    if not (0 <= number <= _LARGEST_ID and number == number.to_integral_value()):
        raise InputError(
            f"{place}: {excerpt(cell)} is not a vertex id. "
            f"Number the vertices with whole numbers from 0 to {_LARGEST_ID}."
        )
    if number > 2**53 and "e" in cell.lower():
        raise InputError(
            f"{place}: the id {excerpt(cell)} has been rounded. Write ids with all their digits."
        )
    return int(number)
