"""The rows of one MRCLAM file. A bad row is skipped with a warning."""

import logging
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.errors import InputError
from dun_slam.files.cells import parse_number, split_cells
from dun_slam.files.tables import parse_stamp
from dun_slam.files.text import excerpt, read_text
from dun_slam.records import NANOSECONDS

log = logging.getLogger(__name__)

_LIMITS = {"speed": 50.0, "turn rate": 50.0, "range": 1e4, "bearing": 2.0 * math.pi}
_HEADINGS = {
    "time": r"time|\bt\b",
    "barcode": r"barcode|subject|\bid\b",
    "speed": r"forward|linear|\bv\b|(?<!angular.)speed",
    "turn rate": r"angular|turn|omega|\bw\b",
    "range": r"range|\br\b",
    "bearing": r"bearing|\bb\b",
    "x": r"\bx\b",
    "y": r"\by\b",
    "heading": r"orientation|heading|theta|yaw",
}
"""How a header may name each column. The data set's own headers are phrases, not cells."""
_MAX_TIME_GAP = 3600.0
"""Seconds. A row further than this from every other has a damaged time."""
_MAX_WARNINGS = 20


@dataclass(frozen=True, eq=False)
class Rows:
    """A file's good rows in the order of time; `values` leaves out the time."""

    stamps: Ints
    values: Floats
    skipped: int


def read_rows(path: Path, what: str, columns: tuple[str, ...]) -> Rows:
    """Read rows of these `columns`. `what` names the file's role in messages."""
    timed = columns[0] == "time"
    lines, stamps, problems = [], [], []
    values: list[list[float | None]] = []
    for line, cells in _data_rows(path, what, columns):
        numbers = [parse_number(cell) for cell in cells]
        stamp = parse_stamp(cells[0]) if timed else 0
        if problem := _problem(columns, cells):
            problems.append((line, problem))
        elif stamp is None:
            problems.append((line, f"{excerpt(cells[0])} is not a time"))
        else:
            lines.append(line)
            stamps.append(stamp)
            values.append(numbers[1:] if timed else numbers)
    order = np.argsort(stamps, kind="stable")
    times = np.array(stamps, np.int64)[order]
    gaps = np.diff(times / NANOSECONDS, prepend=-np.inf, append=np.inf)
    isolated = (np.minimum(gaps[1:], gaps[:-1]) > _MAX_TIME_GAP) & (len(times) > 1)
    problems += [(lines[row], "its time is far from all others") for row in order[isolated]]

    if isolated.all():
        example = " In line {}, {}.".format(*min(problems)) if problems else ""
        raise InputError(
            f"The {what} {path} has no usable rows. Each row must be: {', '.join(columns)}."
            + example
        )
    for line, problem in sorted(problems)[:_MAX_WARNINGS]:
        log.warning("%s, line %d, is skipped: %s.", path, line, problem)
    if rest := sorted(line for line, _ in problems)[_MAX_WARNINGS:]:
        log.warning("%s: also skipped are lines %s.", path, _line_ranges(rest))
    return Rows(times[~isolated], np.array(values)[order[~isolated]], len(problems))


def _data_rows(path: Path, what: str, columns: tuple[str, ...]) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row below the header, in the order of `columns`."""
    header, order = "", list[int]()
    for number, line in enumerate(read_text(path, what).split("\n"), 1):
        cells = split_cells(line)
        if not order and all(parse_number(cell) is None for cell in cells[:1]):
            header = line if any(map(str.isalpha, line)) else header
        elif cells:
            order = order or _column_order(header, columns, cells)
            yield number, [cells[i] for i in order] if len(cells) == len(order) else cells


def _column_order(header: str, columns: tuple[str, ...], first_row: list[str]) -> list[int]:
    """Where the header puts the columns, if it names them all and the first row bears that out."""
    found = [re.search(_HEADINGS.get(column, "(?!)"), header, re.IGNORECASE) for column in columns]
    starts = [match.start() for match in found if match]
    if len(starts) == len(columns) == len(first_row):
        order = [sorted(starts).index(start) for start in starts]
        if not _problem(columns, [first_row[i] for i in order]):
            return order
    return list(range(len(columns)))


def _problem(columns: tuple[str, ...], cells: list[str]) -> str:
    """What is wrong with a row; empty if it is valid."""
    if len(cells) != len(columns):
        return f"it has {len(cells)} values, not {len(columns)} ({', '.join(columns)})"
    for column, cell in zip(columns, cells, strict=True):
        number = parse_number(cell)
        if number is None or not math.isfinite(number):
            return f"the {column} {excerpt(cell)} is not a finite number"
        if column in ("range", "barcode", "subject") and number < 0:
            return f"the {column} {excerpt(cell)} is negative"
        if column in ("barcode", "subject") and not number.is_integer():
            return f"the {column} {excerpt(cell)} is not a whole number"
        if column != "time" and abs(number) > _LIMITS.get(column, 1e9):
            return f"the {column} {excerpt(cell)} is too large to be real"
    return ""


def _line_ranges(lines: list[int]) -> str:
    """Ascending line numbers, as in "3, 7-9"."""
    runs = np.split(np.array(lines), np.flatnonzero(np.diff(lines) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
