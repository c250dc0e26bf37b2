"""Poses as `ros2 topic echo --csv` and `rostopic echo -p` print them: a message a row.

ROS 2 prints no header, so a row's length tells the type of message. ROS 1 names every column, and
prints times as whole nanoseconds, however small they are.
"""

import logging
import re
from array import array
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dun_slam.errors import InputError
from dun_slam.files import limits
from dun_slam.files.cells import is_data, parse_finite, parse_number, split_cells
from dun_slam.files.tables import Table, format_stamp
from dun_slam.files.text import excerpt
from dun_slam.records import NANOSECONDS

log = logging.getLogger(__name__)

_TYPES = "PoseStamped, PoseWithCovarianceStamped, Odometry or TransformStamped"
_TRANSFORM_CELLS = 11
_FRAMES_BY_LENGTH = {10: 1, 46: 1, 89: 2, _TRANSFORM_CELLS: 2}
"""By the number of cells that each of those types has in ROS 2: the frame ids before its pose."""
_INTEGER = re.compile(r"\+?[0-9]{1,19}(\.0*)?")
_SHORTENED = re.compile(r"\.\.\.|…|<array type.*", re.IGNORECASE)
"""What `--truncate-length` and `--no-arr` leave of a covariance."""
_TOOL_OUTPUT = re.compile(r"\W*(a message was lost|total count|warning|---)", re.IGNORECASE)
"""What the tools print between the rows."""
_POSE_NAMES = (
    *(f"(.*position|.*translation)?{axis}" for axis in "xyz"),
    *(f"(.*orientation|.*rotation|q){axis}" for axis in "xyzw"),
)


class _Layout(NamedTuple):
    """Where a row of `length` cells holds what.

    `clocks` are the candidates for the stamp: each a column of nanoseconds, or one of seconds and
    one of nanoseconds. The first that is not zero throughout is used.
    """

    length: int
    clocks: list[list[int]]
    frames: list[int]
    pose: list[int]
    twist: list[int]


def parse_echo(lines: list[str], subject: str) -> Table | None:
    """Rows of `t x y z qx qy qz qw`, or None if the lines are not those of an echoed topic."""
    layout = None
    for start, line in enumerate(lines):
        cells = split_cells(line)
        if is_data(cells, 3) and not _TOOL_OUTPUT.match(line):
            layout = layout or _unnamed_layout(cells, subject)
            return layout and _table(lines, start, layout, subject)
        if line.rstrip() == "header:":
            raise InputError(
                f"{subject} is an echo in YAML. Echo the topic with --csv, or in ROS 1 with -p."
            )
        layout = _named_layout(line, subject) or layout
    return None


def _named_layout(header: str, subject: str) -> _Layout | None:
    """The columns of ROS 1's header, or of one that somebody wrote over ROS 2's rows."""
    names = [re.sub(r"[\W_]", "", name) for name in split_cells(re.sub("[%#]", "", header.lower()))]

    def find(pattern: str) -> list[int]:
        return [column for column, name in enumerate(names) if re.fullmatch(pattern, name)]

    pose = [find(pattern) for pattern in _POSE_NAMES]
    if len(find("field.+")) > 1 and find("time"):
        if any(len(columns) != 1 for columns in pose):
            raise InputError(
                f"{subject} has {min(map(len, pose))} poses in each row, not one. "
                f"Echo a topic of {_TYPES}."
            )
        clocks = [found[:1] for found in (find("field.*stamp"), find("time")) if found]
    else:
        clocks = [find("(.*stamp)?secs?") + find("(.*stamp)?n(ano)?secs?")]
        if len(clocks[0]) != 2 or any(len(columns) != 1 for columns in pose):
            return None
    twist = find(".*twist(linear|angular)[xyz]")
    return _Layout(len(names), clocks, find(".*frameid"), [each[0] for each in pose], twist)


def _unnamed_layout(cells: list[str], subject: str) -> _Layout | None:
    """The columns of a row that starts with `sec,nanosec,frame_id`."""
    if len(cells) < 10 or not (_INTEGER.fullmatch(cells[0]) and _INTEGER.fullmatch(cells[1])):
        return None
    if not (cells[2].isdigit() or parse_number(cells[2]) is None):
        return None
    # A PoseWithCovarianceStamped has one covariance and one frame, and an Odometry two of each.
    frames = sum(bool(_SHORTENED.fullmatch(cell)) for cell in cells)
    frames = 2 if _is_transforms(cells) else frames or _FRAMES_BY_LENGTH.get(len(cells), 0)
    if frames in (1, 2) and len(cells) >= frames + 9:
        twist = list(range(47, 53)) if len(cells) == 89 else []  # only in a whole Odometry
        pose = list(range(frames + 2, frames + 9))
        length = _TRANSFORM_CELLS if _is_transforms(cells) else len(cells)
        return _Layout(length, [[0, 1]], list(range(2, frames + 2)), pose, twist)
    if parse_number(cells[2]) is None:
        raise InputError(
            f"{subject} has rows of {len(cells)} values, so it is no echo of a {_TYPES}. "
            "Echo a topic of one of those types."
        )
    return None


def _is_transforms(cells: list[str]) -> bool:
    """Whether a row is a TFMessage of several transforms."""
    names = (*cells[2::_TRANSFORM_CELLS], *cells[3::_TRANSFORM_CELLS])
    is_whole = len(cells) > _TRANSFORM_CELLS and len(cells) % _TRANSFORM_CELLS == 0
    return is_whole and all(parse_number(name) is None for name in names)


def _messages(
    lines: list[str], start: int, layout: _Layout, subject: str
) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each message."""
    heading = set(lines[:start])
    for number, line in enumerate(lines[start:], start + 1):
        if line in heading or _TOOL_OUTPUT.match(line) or not (cells := split_cells(line)):
            continue
        if len(cells) == layout.length or (
            layout.length == _TRANSFORM_CELLS and _is_transforms(cells)
        ):
            for first in range(0, len(cells), layout.length):
                yield number, cells[first : first + layout.length]
        elif number == len(lines) and number > start + 1 and len(cells) < layout.length:
            log.warning("%s is cut short in line %d, which is left out.", subject, number)
        else:
            raise InputError(
                f"{subject}, line {number}, has {len(cells)} values where a message has "
                f"{layout.length}: {excerpt(line.strip())}. Correct or remove that line."
            )


def _table(lines: list[str], start: int, layout: _Layout, subject: str) -> Table:
    """The messages' stamps and poses, which must all be of one frame in one other."""
    numbers, values, has_twist = [], array("d"), False
    clocks: list[list[int]] = [[] for _ in layout.clocks]
    frames: dict[str, None] = {}
    for number, cells in _messages(lines, start, layout, subject):
        place = f"{subject}, line {number}"
        for stamps, columns in zip(clocks, layout.clocks, strict=True):
            stamps.append(_stamp([cells[column] for column in columns], place))
        numbers.append(number)
        values.extend(parse_finite(cells[column], place) for column in layout.pose)
        frames[" to ".join(cells[column].lstrip("/") for column in layout.frames)] = None
        has_twist = has_twist or any(parse_number(cells[column]) for column in layout.twist)
    if len(frames := {pair: None for pair in frames if pair}) > 1:
        raise InputError(
            f"{subject} mixes poses of several frames: {', '.join(map(excerpt, [*frames][:4]))}. "
            "Keep only the rows that give the robot's pose in one frame."
        )
    poses = np.array(values).reshape(-1, 7)
    stamps = next(filter(any, clocks), clocks[0])
    if len(poses) > 1 and not any(stamps):
        raise InputError(
            f"{subject} has no times: every header.stamp is zero. Have the publisher fill it in."
        )
    if len(poses) > 1 and has_twist and (poses == poses[0]).all():
        raise InputError(
            f"{subject} has only the twist filled in: its pose never changes. "
            "For wheels, record the topic in the bag and name it, so that the twist is added up."
        )
    seconds = np.array(stamps) / NANOSECONDS
    return Table(subject, np.column_stack((seconds, poses)), numbers, [*map(format_stamp, stamps)])


def _stamp(cells: list[str], place: str) -> int:
    """Whole nanoseconds, after whole seconds if there are two cells."""
    if all(map(_INTEGER.fullmatch, cells)):
        *seconds, nanoseconds = (int(cell.partition(".")[0]) for cell in cells)
        if not seconds or nanoseconds < NANOSECONDS:
            stamp = sum(seconds) * NANOSECONDS + nanoseconds
            if stamp < limits.STAMP:
                return stamp
    kind = "nanoseconds" if len(cells) == 1 else "seconds and nanoseconds"
    raise InputError(
        f"{place}: {excerpt(','.join(cells))} is not a time in whole {kind}. "
        "Give the file as it was echoed: a spreadsheet rounds long numbers."
    )
