"""A run's time axis and its events."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dun_slam.arrays import Floats, Ints
from dun_slam.evaluation.results import EstimatorResult, Event, RunResult
from dun_slam.evaluation.wording import length
from dun_slam.records import NANOSECONDS, State

_WINDOW = 30  # frames; long enough to span the small dip of sigma at each keyframe
_SIGMA_DROP = 0.75  # a closure takes sigma below this share of the window's minimum
_DETOUR_RATIO = 6.0  # the distance driven since an earlier pose, over the straight distance to it


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The stamps of a run's frames. A pose graph has vertex ids in place of seconds."""

    stamps: Ints
    label: str

    @classmethod
    def of(cls, result: RunResult) -> "TimeAxis":
        """The time axis of a run."""
        estimates = next((run.estimates for run in result.estimators.values()), [])
        stamps = np.array([estimate.stamp for estimate in estimates], dtype=np.int64)
        return cls(stamps, "time (s)" if result.graph is None else "vertex, from the first")

    def seconds(self, stamps: Ints) -> Floats:
        """The time since the first frame."""
        return (stamps - (self.stamps[0] if len(self.stamps) else 0)) / NANOSECONDS


def published_sigmas(run: EstimatorResult) -> Floats:
    """The root of var_x + var_y at each frame; NaN where it was not tracked."""
    variances = [
        e.covariance[0, 0] + e.covariance[1, 1] if e.state is State.TRACKING else np.nan
        for e in run.estimates
    ]
    return np.sqrt(np.maximum(variances, 0.0))


def find_closures(run: EstimatorResult) -> list[Event]:
    """Infer loop closures from the published poses: sigma falls sharply near an earlier pose."""
    sigmas = published_sigmas(run)
    if len(sigmas) <= _WINDOW:
        return []
    least = sliding_window_view(sigmas[:-1], _WINDOW).min(axis=1)
    falls = _WINDOW + np.flatnonzero(sigmas[_WINDOW:] < _SIGMA_DROP * least)
    points = np.array([estimate.pose[:2] for estimate in run.estimates])
    driven = np.linalg.norm(np.diff(points, axis=0, prepend=points[:1]), axis=1).cumsum()
    closures, latest = [], -_WINDOW
    for index in falls.tolist():
        if index - latest < _WINDOW:
            continue
        past = slice(index - _WINDOW)
        direct = np.linalg.norm(points[past] - points[index], axis=1)
        if (driven[index] - driven[past] > _DETOUR_RATIO * direct).any():
            before, after = length(sigmas[index - 1]), length(sigmas[index])
            text = f"Back near an old place, the sigma of {run.name} fell from {before} to {after}."
            closures.append(Event(run.estimates[index].stamp, "closure", text))
            latest = index
    return closures


def all_events(result: RunResult) -> list[Event]:
    """The run's events in time order. If no odometry ran to tell closures, they are inferred."""
    runs = () if result.odometry_counts else result.estimators.values()
    closures = [event for run in runs for event in find_closures(run)]
    return sorted([*result.events, *closures], key=lambda e: (e.stamp is not None, e.stamp))
