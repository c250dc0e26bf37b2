"""Landmark management: candidates are confirmed, and landmarks are pruned or evicted.

A candidate has a place in the state, so that it is gated exactly, but it corrects nothing. One that
is never confirmed leaves no trace.
"""

import math
from collections import Counter

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.config.estimators import EkfSlamSettings
from dun_slam.estimators.ekf_slam.association import NONE, Association
from dun_slam.estimators.ekf_slam.belief import Belief
from dun_slam.estimators.ekf_slam.models import Observations
from dun_slam.jit import kernel
from dun_slam.records import NANOSECONDS

CANDIDATES = 64
"""The most candidates at one time."""
TIMEOUT = 15
"""For how many frames with sightings a candidate is awaited, and a landmark counts as in view."""
RECENT = 5
"""For how many such frames one sighting supports the next. A second's pause counts as a frame."""

_RECORD = np.dtype(
    [(name, np.int64) for name in ("id", "serial", "passes", "failures", "last_seen")]
    + [("height", np.float64)]
)


class LandmarkManager:
    """A record for each slot of the belief. An id may be given again; a serial never is."""

    def __init__(self, belief: Belief, settings: EkfSlamSettings, counts: Counter[str]) -> None:
        self._belief, self._settings, self._counts = belief, settings, counts
        self._records = np.zeros(0, _RECORD)
        self._slots: dict[int, int] = {}
        self._frame = 0
        self._stamp = 0
        self._serial = 0

    @property
    def confirmed(self) -> Bools:
        """Which slots hold landmarks of the map."""
        return self._records["passes"] >= self._settings.confirmations

    @property
    def recent(self) -> Bools:
        """Which slots passed just before this frame."""
        return self._records["last_seen"] >= self._frame - RECENT

    @property
    def serials(self) -> Ints:
        """The serial in each slot."""
        return self._records["serial"]

    @property
    def heights(self) -> Floats:
        """The z in the map that each slot was last seen at, or NaN."""
        return self._records["height"]

    def find(self, ids: Ints) -> Ints:
        """The slot of each id, or `NONE`."""
        return np.array([self._slots.get(name, NONE) for name in ids.tolist()], np.int64)

    def begin(self, stamp: int) -> None:
        """Start a frame that has sightings."""
        self._frame += min(max((stamp - self._stamp) // NANOSECONDS, 1), RECENT)
        self._stamp = stamp

    def score(self, seen: Observations, found: Association, verified: bool) -> None:
        """Record a frame's passes and failures. Landmarks fail only if the pose is `verified`."""
        records = self._records
        passed = found.slots[found.passed]
        records["passes"][passed] += 1
        records["height"][passed] = seen.heights[found.passed]
        records["last_seen"][passed] = self._frame
        records["failures"][passed] = np.maximum(records["failures"][passed] - 1, 0)
        failed = found.slots[~found.passed & ~found.deferred & (found.slots != NONE)]
        failed = failed[records["last_seen"][failed] < self._frame]
        records["failures"][failed if verified else failed[~self.confirmed[failed]]] += 1

    def add_candidates(self, seen: Observations) -> None:
        """Make candidates of these sightings, as far as there is room."""
        room = self._settings.max_landmarks + CANDIDATES - len(self._records)
        fresh: list[tuple[float, ...]] = []
        for row, name in enumerate(seen.ids.tolist()):
            if len(fresh) < room and name not in self._slots:
                if name >= 0:
                    self._slots[name] = len(self._records) + len(fresh)
                self._belief.add(seen, row)
                fresh.append((name, self._serial, 1, 0, self._frame, seen.heights[row]))
                self._serial += 1
        self._records = np.concatenate((self._records, np.array(fresh, _RECORD)))

    def prune(self) -> None:
        """Drop failed candidates and failing landmarks, and thin the map to its cap."""
        records, confirmed = self._records, self.confirmed
        in_view = records["last_seen"] > self._frame - TIMEOUT
        mapped = confirmed & (records["failures"] < self._settings.max_failures)
        candidates = ~confirmed & in_view & (records["failures"] == 0)
        self._counts["pruned"] += int(np.count_nonzero(confirmed & ~mapped))
        for _ in range(np.count_nonzero(mapped) - self._settings.max_landmarks):
            mapped[_most_crowded(self._belief.points, mapped, in_view)] = False
            self._counts["evicted"] += 1
        self._keep(mapped | candidates)

    def clear(self) -> None:
        """Drop every landmark and candidate."""
        self._keep(np.zeros(len(self._records), bool))

    def _keep(self, kept: Bools) -> None:
        if not kept.all():
            self._belief.keep(kept)
            self._records = self._records[kept]
            names = self._records["id"].tolist()
            self._slots = {name: slot for slot, name in enumerate(names) if name >= 0}


@kernel
def _most_crowded(points: Floats, mapped: Bools, in_view: Bools) -> int:
    """The landmark nearest to an older one. For those in view, the gap counts threefold.

    The map thins evenly and keeps its oldest landmarks, which are those that close loops.
    """
    evicted, least = 0, math.inf
    for i in range(len(points)):
        if mapped[i]:
            squared = math.inf
            for j in range(i):
                if mapped[j]:
                    x, y = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1]
                    squared = min(squared, x * x + y * y)
            squared *= 3.0**2 if in_view[i] else 1.0
            if squared < least:
                evicted, least = i, squared
    return evicted
