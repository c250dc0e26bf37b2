"""What pictures of the map are drawn from: the keyframes' images, and the landmarks in 3D."""

from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Bools, Floats
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.pictures.appearance import Picture
from dun_slam.mapping.tables import REJECTED, UNTRIED

_SERVED = 0.25  # of a keyframe's view: how far from it the robot is still tracked well
_CORNER = 1.5  # the sharpness of a landmark that holds both axes, where an edge holds one
_FEWEST_CORNERS = 25
_BRIDGED = 0.05  # metres of sigma


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A keyframe's body `pose` in `map`, the `optics` that saw it, and its image.

    `surface` holds the points (N, 3) that it sees, from its camera and in its body's axes.
    """

    pose: Floats
    optics: Optics
    picture: Picture
    surface: Floats


class Scenery:
    """A copy of the map. It is quick to take, and a thread may read it."""

    def __init__(self, atlas: Atlas) -> None:
        self._atlas = atlas.copy()

    def __len__(self) -> int:
        return len(self._atlas)

    def snapshots(self) -> list[Snapshot]:
        """The keyframes that have joined the map, oldest first."""
        atlas = self._atlas
        return [
            Snapshot(state["pose"], atlas.optics_of(index), keyframe.picture, atlas.surface(index))
            for index, (state, keyframe) in enumerate(
                zip(atlas.states.rows, atlas.keyframes, strict=True)
            )
            if state["submap"] == MAP
        ]

    def points(self, most: int) -> Floats:
        """The landmarks (N, 3) in `map` whose heights are measured, thinned evenly to `most`."""
        atlas, landmarks = self._atlas, self._atlas.landmarks.rows
        in_map = (atlas.submaps[landmarks["host"]] == MAP) & (landmarks["level"] != REJECTED)
        ids = atlas.measured(np.flatnonzero(in_map))
        return atlas.points(ids[np.linspace(0, len(ids) - 1, min(len(ids), most)).astype(int)])

    def driven(self) -> Floats:
        """Points (N, 3) in `map` where `base_link` has been."""
        atlas, references = self._atlas, self._atlas.trail.rows["keyframe"]
        trail = np.column_stack((atlas.driven(), atlas.poses[references, 2]))
        return np.vstack(
            (trail[atlas.submaps[references] == MAP], atlas.poses[atlas.submaps == MAP, :3])
        )

    def coverage(self) -> tuple[Floats, Floats]:
        """The centres (N, 2) and radii of the discs of floor that the map's keyframes serve."""
        views = [
            one.optics.span * float(np.median(abs(one.surface[:, 2]))) if len(one.surface) else 0.0
            for one in self.snapshots()
        ]
        return self._atlas.poses[self._atlas.submaps == MAP, :2], _SERVED * np.array(views)

    def is_weak(self) -> Bools:
        """For each keyframe, whether it sees few corners of known height, or follows a gap."""
        atlas, landmarks = self._atlas, self._atlas.landmarks.rows
        is_corner = (landmarks["sharpness"] > _CORNER) | (landmarks["level"] == UNTRIED)
        is_weak = np.zeros(len(atlas), bool)
        for index, keyframe in enumerate(atlas.keyframes):
            corners = is_corner[atlas.measured(atlas.seen_by([index]))].sum()
            variances = (noise[0, 0] + noise[1, 1] for noise in keyframe.bases.values())
            is_weak[index] = corners < _FEWEST_CORNERS or min(variances, default=0.0) > _BRIDGED**2
        return is_weak

    def weak_places(self) -> Floats:
        """The positions (N, 2) of the weak keyframes in `map`."""
        places: Floats = self._atlas.poses[self.is_weak() & (self._atlas.submaps == MAP), :2]
        return places
