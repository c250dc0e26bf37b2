"""One robot's files as steps: its commanded velocities, and its readings of landmarks."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.errors import InputError
from dun_slam.files.paths import expand_home
from dun_slam.geometry import se2
from dun_slam.io.formats.mrclam.rows import Rows, read_rows
from dun_slam.io.formats.mrclam.sensors import DeadReckoning, depths_to_ranges, fit_command_model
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
_MAX_TIME_OFFSET = 1.0
"""Seconds. A measurement further than this from every odometry row has no frame."""


@dataclass(frozen=True, eq=False)
class MrclamLog:
    """One robot's run: a step for each odometry row, and a count of the bad rows `skipped`."""

    steps: list[Step]
    skipped: int
    truth: Trajectory | None
    parameters: dict[str, object]


def read_mrclam(path: Path | str) -> MrclamLog:
    """Read `RobotN_Measurement.dat`, with the odometry, barcodes and any truth beside it."""
    path = expand_home(path)
    name = _NAME.fullmatch(path.name)
    if name is None:
        raise InputError(
            f"{path} is not an MRCLAM measurement file. Give one named like Robot1_Measurement.dat."
        )
    measured = read_rows(path, "MRCLAM measurement file", ("time", "barcode", "range", "bearing"))
    odometry_path = _sibling(path, f"{name[1]}Odometry.dat")
    odometry = read_rows(odometry_path, "MRCLAM odometry file", ("time", "speed", "turn rate"))
    barcodes_path = _sibling(path, "Barcodes.dat")
    barcodes = read_rows(barcodes_path, "MRCLAM barcode file", ("subject", "barcode"))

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
    # How many more of the readings the first column explains than the second.
    surplus = int(np.isin(seen, first).sum() - np.isin(seen, second).sum())
    counts_from_1 = [set(column) == set(range(1, len(column) + 1)) for column in (first, second)]
    if (surplus > 0 and second.max() < first.max()) or (
        surplus == 0 and counts_from_1 == [False, True]
    ):
        log.warning("%s has the barcodes before the subjects, and is read that way.", path)
        return first[~np.isin(second, ROBOTS)]
    if surplus > 0:
        log.warning("The readings name subjects, not the barcodes of %s, and are read so.", path)
    return (first if surplus > 0 else second)[~np.isin(first, ROBOTS)]


def _steps(odometry: Rows, stamps: Ints, readings: Floats) -> list[Step]:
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
        rows = read_rows(path, "MRCLAM ground truth file", ("time", "x", "y", "heading"))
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
