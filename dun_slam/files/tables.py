"""Rows of numbers from text, as loggers, scripts and spreadsheets save them.

Cells are separated by spaces, tabs, commas, semicolons or bars, and may be quoted. Comments, blank
rows, titles, header rows and rows of totals are skipped. Anything else that is not a number is an
error that names its line. `numpy.loadtxt` would need the delimiter, the decimal mark and the
header's length first.
"""

import csv
import logging
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import dropwhile
from operator import not_
from pathlib import Path

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.errors import InputError
from dun_slam.files.text import excerpt, plain_number, read_text
from dun_slam.records import NANOSECONDS

log = logging.getLogger(__name__)

_COMMENT = re.compile(r"(?:^|[\s,;\"])(?:#(?![A-Z/0]+[!?]|N/A)|%|//)")  # not #N/A or #DIV/0!
_SEPARATOR = re.compile(r"[,;|\"]")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
_HUGE_EXPONENT = re.compile(r"[eE][-+]?[\d_]{7}")
_ANY_SEPARATOR = re.compile(r"[\s,;|\"]+")
_TOTAL = re.compile(r"(?:grand |sub-?)?totals?:?|sum:?|average:?|mean:?", re.IGNORECASE)
"""The label of a row that a spreadsheet has computed from the others."""
_LARGEST = 2e19
"""Above any time in nanoseconds and any 64-bit id, and small enough that squares stay finite."""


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
        if not abs(time) < _LARGEST:
            return None
        in_nanoseconds = abs(time) >= 10**15 or (len(text) >= 16 and text.isdigit())
        stamp = round(time if in_nanoseconds else time * NANOSECONDS)
    except ArithmeticError:
        return None
    return stamp if abs(stamp) < 2**62 else None


def format_stamp(stamp: int) -> str:
    """Nanoseconds as exact seconds."""
    seconds, rest = divmod(abs(stamp), NANOSECONDS)
    return f"{'-' if stamp < 0 else ''}{seconds}.{rest:09d}"


def read_cells(path: Path | str, what: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row that is not blank or a comment."""
    for number, line in enumerate(read_text(path, what).split("\n"), 1):
        if cells := split_cells(line):
            yield number, cells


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
    first = split_cells(lines[start])
    marks = (mark for mark in ";|," if mark in lines[start])
    separator = next((mark for mark in marks if split_cells(lines[start], mark) == first), "")
    width = len(first)
    columns = _named_columns(lines[:start], layouts, width)
    if not columns and width not in map(len, layouts):
        raise InputError(
            f"{subject}, line {start + 1}, has {width} values. {_expected(layouts)} "
            f"That line is {excerpt(lines[start].strip())}."
        )
    columns = columns or list(range(width))

    headings = {tuple(split_cells(line)) for line in lines[:start]}
    values = array("d")
    numbers, first_cells = [], []
    for number, line in enumerate(lines[start:], start + 1):
        cells = split_cells(line, separator)
        if not cells or tuple(cells) in headings:
            continue
        if any(_TOTAL.fullmatch(cell) for cell in cells if cell[:1].isalpha()):
            log.warning("%s sums up other rows in line %d, which is left out.", subject, number)
            continue
        if number == len(lines) and len(cells) < width and _is_number(cells[0]):
            log.warning("%s is cut short in line %d, which is left out.", subject, number)
            break
        # Columns that are not read may be blank, but a blank first cell would shift the others.
        may_be_ragged = width > len(columns) and line[0] not in ",;|\t"
        if len(cells) <= max(columns) or (len(cells) != width and not may_be_ragged):
            raise InputError(
                f"{subject}, line {number}, has {len(cells)} values where line {start + 1} has "
                f"{width}: {excerpt(line.strip())}. Correct or remove that line."
            )
        values.extend(finite(cells[column], f"{subject}, line {number}") for column in columns)
        numbers.append(number)
        first_cells.append(cells[columns[0]])
    return Table(subject, np.array(values).reshape(-1, len(columns)), numbers, first_cells)


def parse_number(cell: str) -> float | None:
    """A cell's number, which may be NaN or infinite; None if it holds anything else."""
    try:
        number = float(cell)
    except ValueError:
        return None
    # `float` makes zero of some exponents that `Decimal`, for times and ids, would raise on.
    return None if number == 0.0 and _HUGE_EXPONENT.search(cell) else number


def finite(cell: str, place: str, largest: float = _LARGEST) -> float:
    """A cell's number, or an error that starts with its `place`."""
    number = parse_number(cell)
    if number is None or not abs(number) < largest:
        raise InputError(
            f"{place}: {excerpt(cell)} is not a usable number. Correct or remove that line."
        )
    return number


def split_cells(line: str, separator: str = "") -> list[str]:
    """One line's cells, without its comment and with decimal commas made points.

    Of the marks that could part them, the table's `separator` does, if that is known.
    """
    line = plain_number(_COMMENT.split(line, maxsplit=1)[0]).strip()
    words = line.split()
    if not _SEPARATOR.search(line):
        return line.split("\t") if "\t" in line and _has_phrases(line) else words
    marks = [mark for mark in ";|" if mark in line.rstrip(mark)] + [","] * ("," in line)
    cells = line.replace('"', " ").split() if '""' not in line else [w.strip('"') for w in words]
    cells = _tidied(cells)
    # In `0,5 1,5` the commas are decimal marks.
    if marks and not (marks == [","] and len(words) > 1 and all(map(_is_number, cells))):
        splits = [_split_at(line, mark) for mark in ([separator] if separator in marks else marks)]
        # The other marks are then decimal commas, or part of a name or a note.
        cells = max(splits, key=_fitness) if len(splits) > 1 else splits[0]
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) == 1 and cells[0] != line:
        words = _tidied(cells[0].split())
        if any(map(_is_number, words[:2])):
            return words  # A whole row pasted into one cell.
    return list(dropwhile(not_, cells))


def _split_at(line: str, mark: str) -> list[str]:
    try:
        return _tidied(next(csv.reader([line], delimiter=mark, skipinitialspace=True)))
    except csv.Error:
        return _tidied(line.split(mark))


def _tidied(cells: list[str]) -> list[str]:
    return [_with_point(cell.strip().rstrip(";")) for cell in cells]


def _fitness(cells: list[str]) -> tuple[int, int]:
    """The right separator gives the most numbers or, in a header, the most cells."""
    numbers = sum(map(_is_number, cells))
    return numbers, 0 if numbers else len(cells)


def _is_number(cell: str) -> bool:
    return parse_number(cell) is not None


def _has_phrases(line: str) -> bool:
    """Whether a tabbed line has cells with spaces in them, such as headings with units."""
    return any(
        " " in cell.strip() and not _is_number(cell.split()[-1]) for cell in line.split("\t")
    )


def _with_point(cell: str) -> str:
    return cell.replace(",", ".") if "," in cell and _DECIMAL_COMMA.fullmatch(cell) else cell


def is_data(cells: list[str], columns: int) -> bool:
    """Whether a row of a table with at least that many columns is mostly numbers.

    So a row with a typo or a wrong separator is data, and a dated title is not.
    """
    numbers = sum(map(_is_number, cells))
    if cells == [str(column) for column in range(len(cells))] and len(cells) > 4:
        return False  # The header that pandas gives to unnamed columns.
    if numbers == len(cells) > 0 or (len(cells) >= columns and 2 * numbers > columns):
        return True
    pieces = [_is_number(piece) for piece in _ANY_SEPARATOR.split(" ".join(cells)) if piece]
    return pieces[:2] == [True, True] and (all(pieces) or 2 * sum(pieces) > columns)


def _named_columns(heading: list[str], layouts: list[list[str]], width: int) -> list[int]:
    """Where the nearest header, commented out or not, puts the columns of a layout."""
    for line in reversed(heading):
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
