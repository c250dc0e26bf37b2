"""Carries the map's scale over a gap that the wheels have bridged."""

import math

import numpy as np

from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.calibration.track import CameraTrack
from dun_slam.mapping.calibration.wheels import Wheels
from dun_slam.mapping.poses import Similarity

_SHORTEST, _ENOUGH = 0.1, 1.0  # metres from the gap


class BridgeScale:
    """Landmarks after a gap start at one guessed height, so their scale is not yet the map's.

    The wheels' links cannot mend a bad guess, since the adjustment takes them for slips.
    """

    def __init__(self, atlas: Atlas, track: CameraTrack, wheels: Wheels) -> None:
        self._atlas, self._track, self._wheels = atlas, track, wheels
        self._first: int | None = None

    def begin(self, first: int) -> None:
        """This keyframe is the first after a gap."""
        self._first = first

    def update(self) -> set[int]:
        """After an adjustment: scale the keyframes since the gap to the wheels, and return them."""
        atlas, first = self._atlas, self._first
        if first is None:
            return set()
        members = np.arange(first, len(atlas))
        hosts = atlas.landmarks.rows["host"][atlas.seen_by(members)]
        submap, start = atlas.submaps.item(first), atlas.poses[first].copy()
        if (hosts < first).any() or (atlas.submaps[first:] != submap).any():
            self._first = None  # The images have tied them to the map, or the drive broke again.
            return set()
        farthest = max(members.tolist(), key=lambda k: math.dist(start[:2], atlas.poses[k, :2]))
        seen = math.dist(start[:2], atlas.poses[farthest, :2])
        rolled = self._wheels.distance(*atlas.states.rows["stamp"][[first, farthest]].tolist())
        if rolled is None or max(seen, rolled) > _ENOUGH:
            self._first = None
        if rolled is None or min(seen, rolled) < _SHORTEST:
            return set()
        links = atlas.links.rows.copy()  # They are the wheels', and so in the map's scale already.
        atlas.move(members, Similarity(start, start, rolled / seen))
        atlas.links.replace(links)
        self._track.rescale(members, rolled / seen)
        return set(members[1:].tolist())
