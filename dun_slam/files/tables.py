"""Rows of numbers from text, as loggers, scripts and spreadsheets save them.

Comments, blank rows, titles, header rows and rows of totals are skipped. Anything else that is not
a number is an error that names its line. `numpy.loadtxt` would need the delimiter, the decimal mark
and the header's length first.
"""

import logging
import re
from array import array
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.errors import InputError
from dun_slam.files import limits
from dun_slam.files.cells import LARGEST_NUMBER, is_data, is_number, parse_finite, split_cells
from dun_slam.files.text import excerpt, read_text
from dun_slam.records import NANOSECONDS

log = logging.getLogger(__name__)

_TOTAL = re.compile(r"(?:grand |sub-?)?totals?:?|sum:?|average:?|mean:?", re.IGNORECASE)
"""The label of a row that a spreadsheet has computed from the others."""


@dataclass(frozen=True, eq=False)
class Table:
    """Finite `values` (N, columns), the `lines` that they stood on, and each first cell's text."""

    subject: str
    values: Floats
    lines: list[int]
    first_cells: list[str]

    def stamps(self) -> Ints:
        """The first column as whole nanoseconds, with no rounding through floats."""
        stamps = [parse_stamp(cell) for cell in self.first_cells]
        if None in stamps:
            row = stamps.index(None)
            raise self.error(row, f"{excerpt(self.first_cells[row])} is not a time. Use seconds.")
        return np.array(stamps, dtype=np.int64)

    def error(self, row: int, problem: str) -> InputError:
        """An error that names the file and the line of a row."""
        return InputError(f"{self.subject}, line {self.lines[row]}: {problem}")


def parse_stamp(text: str) -> int | None:
    """Seconds, or nanoseconds if there are 16 digits or more, as nanoseconds; None if neither."""
    try:
        time = Decimal(text)
        if not abs(time) < LARGEST_NUMBER:
            return None
        in_nanoseconds = abs(time) >= 10**15 or (len(text) >= 16 and text.isdigit())
        stamp = round(time if in_nanoseconds else time * NANOSECONDS)
    except ArithmeticError:
        return None
    return stamp if abs(stamp) < limits.STAMP else None


def format_stamp(stamp: int) -> str:
    """Nanoseconds as exact seconds."""
    seconds, rest = divmod(abs(stamp), NANOSECONDS)
    return f"{'-' if stamp < 0 else ''}{seconds}.{rest:09d}"


def read_table(path: Path | str, what: str, *column_lists: str) -> Table:
    """The table in a file. `what` names the file's role in messages."""
    return parse_table(read_text(path, what).split("\n"), f"The {what} {path}", *column_lists)


def parse_table(lines: list[str], subject: str, *column_lists: str) -> Table:
    """Rows that all follow one of the `column_lists`, such as "t x y yaw". There may be none.

    A header that names every column of a list may put them in any order, among others; "t|time"
    gives a column two names. Without such a header, the number of cells picks the list.
    """
    layouts = [columns.split() for columns in column_lists]
    shortest = min(map(len, layouts))
    start = next((i for i, line in enumerate(lines) if is_data(split_cells(line), shortest)), None)
    if start is None:
        if any(map(split_cells, lines)):
            raise InputError(f"{subject} has no rows of numbers. {_expected(layouts)}")
        return Table(subject, np.empty((0, len(layouts[0]))), [], [])
    separator, width = _separator(lines[start]), len(split_cells(lines[start]))
    columns = _named_columns(lines[:start], layouts, width)
    if not columns and width not in map(len, layouts):
        raise InputError(
            f"{subject}, line {start + 1}, has {width} values. {_expected(layouts)} "
            f"That line is {excerpt(lines[start].strip())}."
        )
    columns = columns or list(range(width))

    headings = {tuple(split_cells(line)) for line in lines[:start]}
    values = array("d")
    line_numbers, first_cells = [], []
    for number, line in enumerate(lines[start:], start + 1):
        cells = split_cells(line, separator)
        if not cells or tuple(cells) in headings:
            continue
        if any(_TOTAL.fullmatch(cell) for cell in cells if cell[:1].isalpha()):
            log.warning("%s sums up other rows in line %d, which is left out.", subject, number)
            continue
        if number == len(lines) and len(cells) < width and is_number(cells[0]):
            log.warning("%s is cut short in line %d, which is left out.", subject, number)
            break
        # Columns that are not read may be blank, but a blank first cell would shift the others.
        may_be_ragged = width > len(columns) and line[0] not in ",;|\t"
        if len(cells) <= max(columns) or (len(cells) != width and not may_be_ragged):
            raise InputError(
                f"{subject}, line {number}, has {len(cells)} values where line {start + 1} has "
                f"{width}: {excerpt(line.strip())}. Correct or remove that line."
            )
        values.extend(
            parse_finite(cells[column], f"{subject}, line {number}") for column in columns
        )
        line_numbers.append(number)
        first_cells.append(cells[columns[0]])
    return Table(subject, np.array(values).reshape(-1, len(columns)), line_numbers, first_cells)


def _separator(line: str) -> str:
    """The mark that separates this line's cells; empty for white space."""
    marks = (mark for mark in ";|," if mark in line)
    return next((mark for mark in marks if split_cells(line, mark) == split_cells(line)), "")


def _named_columns(heading: list[str], layouts: list[list[str]], width: int) -> list[int]:
    """Where the nearest header, commented out or not, puts the columns of a layout."""
    for line in reversed(heading):
        # Without the comment mark, and without units in brackets.
        line = re.sub(r"\[[^\][]*\]|\([^()]*\)", "", line.lstrip("#%/ ").lower())
        names = [re.sub(r"[\W_]", "", name) for name in split_cells(line)]
        shift = width - len(names)  # An index column has no name.
        for layout in layouts if shift in (0, 1) else ():
            found = [
                next((names.index(n) + shift for n in column.split("|") if n in names), -1)
                for column in (column.lower().replace("_", "") for column in layout)
            ]
            if -1 not in found and len(set(found)) == len(found):
                return found
    return []


def _expected(layouts: list[list[str]]) -> str:
    rows = (" ".join(column.split("|")[0] for column in layout) for layout in layouts)
    return f"Each row must be: {', or '.join(rows)}."
