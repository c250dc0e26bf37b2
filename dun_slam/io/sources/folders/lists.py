"""Text files that give the times of a folder's images: `times.txt`, `data.csv` and their like."""

import logging
import math
import re
from datetime import datetime, timezone
from itertools import dropwhile
from pathlib import Path

from dun_slam.errors import InputError
from dun_slam.files.cells import parse_number, read_cells
from dun_slam.files.tables import parse_stamp
from dun_slam.files.text import excerpt
from dun_slam.io.sources.folders.listing import IMAGE_SUFFIXES, INNER_FOLDERS, list_folder
from dun_slam.io.sources.folders.names import in_their_unit
from dun_slam.records import NANOSECONDS

log = logging.getLogger(__name__)

Index = list[tuple[int, str]]
_Rows = list[tuple[int, list[str]]]

_LISTS = ("data.csv", "times.txt", "timestamps.txt", "timestamps.csv", "times.csv", "images.txt")
_DATE = re.compile(r"(\d{4}-\d\d-\d\d)[ T](\d\d:\d\d:\d\d)(?:[.,](\d{1,9}))?Z?", re.ASCII)


def listed_times(folder: Path, names: list[str], is_needed: bool) -> Index:
    """The images with the times of a list beside them, or beside their folder; empty if none.

    A list that does not fit the images is refused if it `is_needed`, and otherwise passed over.
    """
    folder = folder.absolute()
    is_inner = folder.name in INNER_FOLDERS or re.fullmatch(r"image_\d+", folder.name)
    for place in (folder, folder.parent) if is_inner else (folder,):
        present = {name.lower(): name for name in list_folder(place)}
        for path in (place / present[name] for name in _LISTS if name in present):
            try:
                if index := _read_list(path, names):
                    return sorted(index)
            except InputError as error:
                if is_needed:
                    raise InputError(f"{error} Or move it away, to use --rate.") from error
                log.warning("The images' names give their times. %s", error)
    return []


def _read_list(path: Path, names: list[str]) -> Index:
    rows = [(line, _with_dates(cells)) for line, cells in read_cells(path, "list of times")]
    rows = list(dropwhile(lambda row: _is_heading(row[1]), rows))
    if not rows:
        log.warning("%s holds no times, and is not used.", path)
        return []
    by_stem = {name.rpartition(".")[0].lower(): name for name in names}
    if any(map(_is_image, rows[0][1])):
        return _read_named(path, rows, by_stem)
    if path.name.lower() in ("data.csv", "images.txt") and len(rows[0][1]) > 3:
        log.warning("%s names no images, so it is not used for their times.", path)
        return []
    first, column = [cells[0] for _, cells in rows], 0
    if len(rows[0][1]) > 1 and (sum(cell in by_stem for cell in first) > len(rows) / 2):
        if _has_second_time(rows):  # As DSO has it: the name without its suffix, then the time.
            listed = [by_stem.get(cell, cell) for cell in first]
            return list(zip(_times(path, rows, 1), listed, strict=True))
    elif len(rows[0][1]) > 1 and _counts_up(first):
        column = 1
    stamps = _times(path, rows, column)
    if len(stamps) != len(names):
        raise InputError(
            f"The list of times {path} has {len(stamps)} rows for {len(names)} images. "
            "Give it a row for each, or put each image's name in its row."
        )
    return list(zip(stamps, names, strict=True))


def _read_named(path: Path, rows: _Rows, by_stem: dict[str, str]) -> Index:
    """The time is the number next to the name. Images that were converted keep their stems."""
    timed, listed = [], []
    for line, cells in rows:
        end = next((i for i, cell in enumerate(cells, 1) if _is_image(cell)), 0)
        start = max((i for i in range(end) if parse_number(cells[i]) is not None), default=-1) + 1
        time = cells[start - 1 : start] if start else cells[end : end + 1]
        if not (end and time):
            raise _bad_row(path, line, cells, "a time and a file name")
        name = " ".join(cells[start:end]).replace("\\", "/").rpartition("/")[2]
        timed.append((line, time))
        listed.append(by_stem.get(name.rpartition(".")[0].lower(), name))
    if set(listed).isdisjoint(by_stem.values()):
        raise InputError(
            f"The list of times {path} names {excerpt(listed[0])}, and none of the images. "
            "Correct its names."
        )
    return list(zip(_times(path, timed, 0), listed, strict=True))


def _times(path: Path, rows: _Rows, column: int) -> list[int]:
    texts = []
    for line, cells in rows:
        number = parse_number(cells[column]) if column < len(cells) else None
        if number is None or not math.isfinite(number):
            raise _bad_row(path, line, cells, "a time")
        texts.append(cells[column])
    if (stamps := in_their_unit(texts)) is None:
        raise InputError(
            f"The times of {path}, such as {excerpt(texts[-1])}, are not those of a camera in any "
            "unit. Write them as seconds."
        )
    return stamps


def _has_second_time(rows: _Rows) -> bool:
    """Whether the second column rises. Otherwise it is an exposure, say, and the first the time."""
    values = [parse_number(cells[1]) for _, cells in rows if len(cells) > 1]
    numbers = [value for value in values if value is not None]
    return sum(map(float.__lt__, numbers, numbers[1:])) >= 0.9 * (len(numbers) - 1)


def _counts_up(cells: list[str]) -> bool:
    numbers = [parse_number(cell) for cell in cells]
    return any(numbers == list(range(first, first + len(cells))) for first in (0, 1))


def _with_dates(cells: list[str]) -> list[str]:
    """A row that is a date, as KITTI's raw data has, as Unix time. It is taken to be UTC."""
    if not (date := _DATE.fullmatch(" ".join(cells))):
        return cells
    try:
        moment = datetime.fromisoformat(f"{date[1]}T{date[2]}").replace(tzinfo=timezone.utc)
    except ValueError:
        return cells
    return [str(round(moment.timestamp()) * NANOSECONDS + int((date[3] or "").ljust(9, "0")))]


def _is_heading(cells: list[str]) -> bool:
    return parse_number(cells[0]) is None and not any(map(_is_image, cells))


def _is_image(cell: str) -> bool:
    return cell.lower().endswith(IMAGE_SUFFIXES)


def _bad_row(path: Path, line: int, cells: list[str], content: str) -> InputError:
    return InputError(
        f"The image list {path}, line {line}, is {excerpt(' '.join(cells))}. "
        f"Each row must be {content}."
    )


def read_rgbd_list(path: Path) -> Index:
    """Rows of `timestamp filename`, in time order."""
    rows: Index = []
    for line, cells in read_cells(path, "image list"):
        stamp = parse_stamp(cells[0])
        # A name may hold spaces, and more columns may follow it, as in TUM's associations.
        ends = [i for i, cell in enumerate(cells, 1) if _is_image(cell)]
        if stamp is not None and len(cells) > 1:
            name = " ".join(cells[1 : min(ends, default=None)])
            rows.append((stamp, name.replace("\\", "/")))
        elif rows or ends or stamp is not None:
            raise _bad_row(path, line, cells, "a time and a file name")
    return sorted(rows)
