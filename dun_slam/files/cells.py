"""A line of a table as cells, and a cell as a number.

Cells are separated by spaces, tabs, commas, semicolons or bars. They may be quoted, and their
numbers may have decimal commas.
"""

import csv
import re
from collections.abc import Iterator
from itertools import dropwhile
from operator import not_
from pathlib import Path

from dun_slam.errors import InputError
from dun_slam.files.text import excerpt, plain_number, read_text

LARGEST_NUMBER = 2e19
"""Above any time in nanoseconds and any 64-bit id, and small enough that squares stay finite."""

_COMMENT = re.compile(r"(?:^|[\s,;\"])(?:#(?![A-Z/0]+[!?]|N/A)|%|//)")  # not #N/A or #DIV/0!
_SEPARATOR = re.compile(r"[,;|\"]")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
_HUGE_EXPONENT = re.compile(r"[eE][-+]?[\d_]{7}")
_ANY_SEPARATOR = re.compile(r"[\s,;|\"]+")


def read_cells(path: Path | str, what: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and the cells of each row that is not blank or a comment."""
    for number, line in enumerate(read_text(path, what).split("\n"), 1):
        if cells := split_cells(line):
            yield number, cells


def parse_number(cell: str) -> float | None:
    """A cell's number, which may be NaN or infinite; None if it holds anything else."""
    try:
        number = float(cell)
    except ValueError:
        return None
    # `float` makes zero of some exponents that `Decimal`, for times and ids, would raise on.
    return None if number == 0.0 and _HUGE_EXPONENT.search(cell) else number


def parse_finite(cell: str, place: str, largest: float = LARGEST_NUMBER) -> float:
    """A cell's number, or an error that starts with its `place`."""
    number = parse_number(cell)
    if number is None or not abs(number) < largest:
        raise InputError(
            f"{place}: {excerpt(cell)} is not a usable number. Correct or remove that line."
        )
    return number


def split_cells(line: str, separator: str = "") -> list[str]:
    """One line's cells, without its comment and with decimal commas made points.

    If the line holds several possible separators, the table's own `separator` is used. Without
    one, it is the separator that gives the most numbers.
    """
    line = plain_number(_COMMENT.split(line, maxsplit=1)[0]).strip()
    words = line.split()
    if not _SEPARATOR.search(line):
        return line.split("\t") if "\t" in line and _has_phrases(line) else words
    marks = [mark for mark in ";|" if mark in line.rstrip(mark)] + [","] * ("," in line)
    cells = line.replace('"', " ").split() if '""' not in line else [w.strip('"') for w in words]
    cells = _cleaned(cells)
    # In `0,5 1,5` the commas are decimal marks.
    if marks and not (marks == [","] and len(words) > 1 and all(map(is_number, cells))):
        splits = [_split_at(line, mark) for mark in ([separator] if separator in marks else marks)]
        # The other marks are then decimal commas, or part of a name or a note.
        cells = max(splits, key=_split_score) if len(splits) > 1 else splits[0]
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) == 1 and cells[0] != line:
        words = _cleaned(cells[0].split())
        if any(map(is_number, words[:2])):
            return words  # A whole row pasted into one cell.
    return list(dropwhile(not_, cells))


def _split_at(line: str, mark: str) -> list[str]:
    try:
        return _cleaned(next(csv.reader([line], delimiter=mark, skipinitialspace=True)))
    except csv.Error:
        return _cleaned(line.split(mark))


def _cleaned(cells: list[str]) -> list[str]:
    return [_with_decimal_point(cell.strip().rstrip(";")) for cell in cells]


def _split_score(cells: list[str]) -> tuple[int, int]:
    """The right separator gives the most numbers or, in a header, the most cells."""
    numbers = sum(map(is_number, cells))
    return numbers, 0 if numbers else len(cells)


def is_number(cell: str) -> bool:
    """Whether `parse_number` accepts it."""
    return parse_number(cell) is not None


def _has_phrases(line: str) -> bool:
    """Whether a tabbed line has cells with spaces in them, such as headings with units."""
    return any(" " in cell.strip() and not is_number(cell.split()[-1]) for cell in line.split("\t"))


def _with_decimal_point(cell: str) -> str:
    return cell.replace(",", ".") if "," in cell and _DECIMAL_COMMA.fullmatch(cell) else cell


def is_data(cells: list[str], columns: int) -> bool:
    """Whether a row of a table with at least that many columns is mostly numbers.

    So a row with a typo or a wrong separator is data, and a dated title is not.
    """
    numbers = sum(map(is_number, cells))
    if cells == [str(column) for column in range(len(cells))] and len(cells) > 4:
        return False  # The header that pandas gives to unnamed columns.
    if numbers == len(cells) > 0 or (len(cells) >= columns and 2 * numbers > columns):
        return True
    pieces = [is_number(piece) for piece in _ANY_SEPARATOR.split(" ".join(cells)) if piece]
    return pieces[:2] == [True, True] and (all(pieces) or 2 * sum(pieces) > columns)
