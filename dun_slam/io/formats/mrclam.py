"""Logs of the UTIAS multi-robot cooperative localization and mapping data sets (MRCLAM)."""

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
from dun_slam.files.paths import expand_home
from dun_slam.files.tables import parse_stamp
from dun_slam.files.text import excerpt, read_text
from dun_slam.geometry import se2
from dun_slam.io.formats.mrclam_sensors import DeadReckoning, depths_to_ranges, fit_command_model
from dun_slam.records import NANOSECONDS, Sightings, Step, Trajectory

log = logging.getLogger(__name__)

PARAMETERS: dict[str, object] = {
    "ekf_slam.position_noise": (0.03, 0.04),
    "ekf_slam.heading_noise": (0.06, 0.1),
}
"""Settings that suit the logs. Their odometry is commanded velocity, not measured by encoders."""

RANGE_SIGMA = (0.03, 0.025)
"""Metres, and the share of the range that is added to it."""
BEARING_SIGMA = 0.025
"""Radians. Both sigmas exceed the scatter, since successive readings share much of their error."""

ROBOTS = range(1, 6)
"""The subject numbers of the robots. All other subjects are landmarks."""

_NAME = re.compile(r"(.*Robot\d+_)Measurement(.*\.dat)", re.IGNORECASE)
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
_MAX_TIME_OFFSET = 1.0
"""Seconds. A measurement further than this from every odometry row has no frame."""
_MAX_TIME_GAP = 3600.0
"""Seconds. A row further than this from every other has a damaged time."""
_MAX_WARNINGS = 20


@dataclass(frozen=True, eq=False)
class MrclamLog:
    """One robot's run: a step for each odometry row, and a count of the bad rows `skipped`."""

    steps: list[Step]
    skipped: int
    truth: Trajectory | None
    parameters: dict[str, object]


@dataclass(frozen=True, eq=False)
class _Rows:
    """A file's good rows in the order of time; `values` leaves out the time."""

    stamps: Ints
    values: Floats
    skipped: int


def read_mrclam(path: Path | str) -> MrclamLog:
    """Read `RobotN_Measurement.dat`, with the odometry, barcodes and any truth beside it."""
    path = expand_home(path)
    name = _NAME.fullmatch(path.name)
    if name is None:
        raise InputError(
            f"{path} is not an MRCLAM measurement file. Give one named like Robot1_Measurement.dat."
        )
    measured = _read(path, "MRCLAM measurement file", ("time", "barcode", "range", "bearing"))
    odometry_path = _sibling(path, f"{name[1]}Odometry.dat")
    odometry = _read(odometry_path, "MRCLAM odometry file", ("time", "speed", "turn rate"))
    barcodes_path = _sibling(path, "Barcodes.dat")
    barcodes = _read(barcodes_path, "MRCLAM barcode file", ("subject", "barcode"))

    landmarks = _landmarks(barcodes.values, measured.values[:, 0], barcodes_path)
    useful = np.isin(measured.values[:, 0], landmarks)
    steps = _steps(odometry, measured.stamps[useful], measured.values[useful])
    if not any(step.sightings for step in steps):
        log.warning("%s sees no landmark while %s runs: expect drift.", path, odometry_path.name)
    return MrclamLog(
        steps,
        skipped=measured.skipped + odometry.skipped + barcodes.skipped,
        truth=_truth(_sibling(path, f"{name[1]}Groundtruth.dat")),
        parameters=dict(PARAMETERS),
    )


def _landmarks(table: Floats, seen: Floats, path: Path) -> Floats:
    """The ids by which the readings, `seen`, name landmarks, from rows of subject and barcode.

    Either column may come first. The ids are in the one that holds more of the readings. Subjects
    are the smaller numbers, since they are counted from 1.
    """
    first, second = table[:, 0], table[:, 1]
    lead = int(np.isin(seen, first).sum() - np.isin(seen, second).sum())
    is_counted = [set(column) == set(range(1, len(column) + 1)) for column in (first, second)]
    if (lead > 0 and second.max() < first.max()) or (lead == 0 and is_counted == [False, True]):
        log.warning("%s has the barcodes before the subjects, and is read that way.", path)
        return first[~np.isin(second, ROBOTS)]
    if lead > 0:
        log.warning("The readings name subjects, not the barcodes of %s, and are read so.", path)
    return (first if lead > 0 else second)[~np.isin(first, ROBOTS)]


def _steps(odometry: _Rows, stamps: Ints, readings: Floats) -> list[Step]:
    """Propagate each reading (barcode, range, bearing) to the nearest odometry row's time."""
    frames = np.unique(odometry.stamps)
    last = np.searchsorted(odometry.stamps, frames, side="right") - 1
    times, seen_at = (frames - frames[0]) / NANOSECONDS, (stamps - frames[0]) / NANOSECONDS
    barcodes, ranges, bearings = readings[:, 0].astype(np.int64), readings[:, 1], readings[:, 2]
    ranges = depths_to_ranges(seen_at, barcodes, ranges, bearings)
    model = fit_command_model(times, odometry.values[last], seen_at, barcodes, ranges, bearings)
    reckoning = DeadReckoning(times, odometry.values[last], model)

    rows = np.searchsorted((times[1:] + times[:-1]) / 2, seen_at)
    offsets = abs(times[rows] - seen_at)
    propagated = reckoning.propagate(ranges, bearings, seen_at, times[rows]).T
    seen: dict[int, dict[int, Floats]] = {}
    # Of one barcode's readings at a row, the nearest in time is written last, and so is kept.
    for i in np.argsort(-offsets, kind="stable").tolist():
        if offsets[i] <= _MAX_TIME_OFFSET:
            seen.setdefault(int(rows[i]), {})[int(barcodes[i])] = propagated[i]

    means = np.diff(reckoning.travel(times), axis=0) / np.diff(times)[:, None]
    velocities = [(0.0, 0.0), *((speed, turn_rate) for speed, turn_rate in means.tolist())]
    return [
        Step(stamp, velocity=velocity, sightings=_sightings(seen[row]) if row in seen else None)
        for row, (stamp, velocity) in enumerate(zip(frames.tolist(), velocities, strict=True))
    ]


def _sightings(seen: dict[int, Floats]) -> Sightings:
    barcodes = sorted(seen)
    values = np.array([seen[barcode] for barcode in barcodes])
    covariances = np.zeros((len(values), 2, 2))
    covariances[:, 0, 0] = (RANGE_SIGMA[0] + RANGE_SIGMA[1] * values[:, 0]) ** 2
    covariances[:, 1, 1] = BEARING_SIGMA**2
    return Sightings(np.array(barcodes, np.int64), values, covariances, polar=True)


def _truth(path: Path) -> Trajectory | None:
    if not path.is_file():
        return None
    try:
        rows = _read(path, "MRCLAM ground truth file", ("time", "x", "y", "heading"))
    except InputError as error:
        log.warning("%s The run goes on without it.", error)
        return None
    stamps, first = np.unique(rows.stamps, return_index=True)
    return Trajectory(stamps, se2.to_spatial(rows.values[first]))


def _sibling(path: Path, name: str) -> Path:
    """The file `name` beside `path`, in whatever case it is spelled."""
    exact = path.with_name(name)
    others = (other for other in path.parent.iterdir() if other.name.lower() == name.lower())
    return exact if exact.exists() else next(others, exact)


def _read(path: Path, what: str, columns: tuple[str, ...]) -> _Rows:
    """Read a file's rows, and warn of each bad one with its line."""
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
            values.append(numbers[timed:])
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
    return _Rows(times[~isolated], np.array(values)[order[~isolated]], len(problems))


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
