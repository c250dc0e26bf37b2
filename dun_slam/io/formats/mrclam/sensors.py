"""Systematic errors of MRCLAM's cameras and robots, estimated without the ground truth."""

from typing import NamedTuple

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.geometry import se2

_MIN_PAIRS = 30
"""With fewer pairs of readings than this, no correction is made."""
_MAX_BEARING = 1.2
"""Radians. Wider bearings are not a camera's, so their ranges cannot be depths."""
_MIN_GAP, _MAX_GAP = 3.0, 30.0
"""The least and most seconds between two readings of a barcode that are compared."""
_PRIOR_SIGMAS = np.array((0.3, 0.2, 0.2, 0.2, 0.2))
"""The prior sigma of each field of `CommandModel`."""


class CommandModel(NamedTuple):
    """How a robot's motion differs from its commands. All zeros means not at all."""

    lag: float = 0.0  # seconds
    speed_error: float = 0.0  # a share of the speed
    turn_error: float = 0.0  # a share of the turn rate
    curvature: float = 0.0  # radians a metre
    turn_slip: float = 0.0  # metres lost in turning a radian


class DeadReckoning:
    """Integrates commands (N, 2) of speed and turn rate, each held from its time to the next."""

    def __init__(self, times: Floats, velocities: Floats, model: CommandModel) -> None:
        self._times = times + model.lag
        driven, turned = (velocities[:-1] * np.diff(times)[:, None]).T
        lost = np.sign(driven) * np.minimum(model.turn_slip * abs(turned), abs(driven))
        turned = (1.0 + model.turn_error) * turned + model.curvature * driven
        driven = (1.0 + model.speed_error) * driven - lost
        self._driven, self._heading = np.r_[0.0, driven.cumsum()], np.r_[0.0, turned.cumsum()]
        # Each command drives an arc, whose chord points along the heading half way.
        chords = driven * np.sinc(turned / (2.0 * np.pi))
        directions = np.exp(1j * (self._heading[1:] - turned / 2))
        self._position = np.r_[0.0, np.cumsum(chords * directions)]  # x + iy

    def travel(self, times: Floats) -> Floats:
        """The distance driven and the angle turned (N, 2) by each of `times`."""
        totals = (self._driven, self._heading)
        return np.column_stack([np.interp(times, self._times, total) for total in totals])

    def propagate(self, ranges: Floats, bearings: Floats, start: Floats, end: Floats) -> Floats:
        """The ranges and bearings (2, N) at the times `end` of points seen at the times `start`."""
        positions = [np.interp(times, self._times, self._position) for times in (start, end)]
        headings = [np.interp(times, self._times, self._heading) for times in (start, end)]
        points = positions[0] - positions[1] + ranges * np.exp(1j * (headings[0] + bearings))
        return np.array((abs(points), np.angle(points * np.exp(-1j * headings[1]))))


def depths_to_ranges(times: Floats, barcodes: Ints, ranges: Floats, bearings: Floats) -> Floats:
    """Turn the "ranges" into distances, if they are depths along the camera's axis.

    A barcode's height in the image gives its depth, which at the edge of the view is a sixth less
    than its distance. The readings are converted if that makes the separation of landmarks that
    are seen together more constant. The mean range is kept, because it sets the map's scale.
    """
    order = np.lexsort((barcodes, times))
    together = np.diff(times[order]) == 0
    first, second = order[:-1][together], order[1:][together]
    if len(first) < _MIN_PAIRS or np.quantile(np.cos(bearings), 0.05) < np.cos(_MAX_BEARING):
        return ranges
    pairs = np.unique(np.c_[barcodes[first], barcodes[second]], axis=0, return_inverse=True)[1]
    cosines = np.maximum(np.cos(bearings), np.cos(_MAX_BEARING))

    def scatter(distances: Floats) -> float:
        points = distances * np.exp(1j * bearings)
        gaps = abs(points[first] - points[second])
        groups = [gaps[pairs.ravel() == pair] for pair in range(pairs.max() + 1)]
        return _winsorised_mean(np.concatenate([group - np.median(group) for group in groups]))

    return min(ranges, ranges / cosines * cosines.mean(), key=scatter)


def fit_command_model(
    command_times: Floats,
    velocities: Floats,
    times: Floats,
    barcodes: Ints,
    ranges: Floats,
    bearings: Floats,
) -> CommandModel:
    """The model that best predicts each barcode's reading from one a few seconds before.

    It needs no map. The readings are in the order of time, and misread ones carry little weight.
    """
    from scipy.optimize import least_squares

    later = np.arange(len(times))
    for barcode in np.unique(barcodes):
        own = np.flatnonzero(barcodes == barcode)
        following = np.searchsorted(times[own], times[own] + _MIN_GAP)
        later[own] = own[np.minimum(following, len(own) - 1)]
    gaps = times[later] - times
    inside = (times >= command_times[0]) & (times[later] <= command_times[-1])
    before = np.flatnonzero(inside & (gaps >= _MIN_GAP) & (gaps <= _MAX_GAP))
    after = later[before]
    if len(before) < _MIN_PAIRS:
        return CommandModel()
    # Rough sigmas of range and bearing. Mainly their ratio matters.
    sigmas = np.sqrt(gaps[before]) * np.array((0.02 + 0.01 * ranges[after], [0.03] * len(after)))

    def residuals(parameters: Floats) -> Floats:
        reckoning = DeadReckoning(command_times, velocities, CommandModel(*parameters))
        error = reckoning.propagate(ranges[before], bearings[before], times[before], times[after])
        error -= (ranges[after], bearings[after])
        error[1] = se2.wrap(error[1])
        return np.concatenate(((error / sigmas).ravel(), parameters / _PRIOR_SIGMAS))

    limits = (-3.0 * _PRIOR_SIGMAS, 3.0 * _PRIOR_SIGMAS)
    fit = least_squares(residuals, 0.0 * _PRIOR_SIGMAS, bounds=limits, loss="cauchy", ftol=1e-4)
    return CommandModel(*fit.x.tolist())


def _winsorised_mean(errors: Floats) -> float:
    """The mean absolute error, clipped at the 98th percentile to discount misread barcodes."""
    sizes = abs(errors)
    return float(np.minimum(sizes, np.quantile(sizes, 0.98)).mean())
