"""What pictures of the map are drawn from: the keyframes' images, and the landmarks in 3D."""

from dataclasses import dataclass, replace

import numpy as np

from dun_slam.arrays import Floats, Grey
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.tables import REJECTED


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A keyframe's body `pose` in `map`, the `optics` that saw it, and its image.

    `surface` holds the points (N, 3) that it sees, from its camera and in its body's axes.
    """

    pose: Floats
    optics: Optics
    image: Grey
    surface: Floats


class Scenery:
    """A copy of the map without its patches. It is quick to take, and a thread may read it."""

    def __init__(self, atlas: Atlas) -> None:
        self._atlas = Atlas(atlas.floor, atlas.optics)
        self._atlas.rigs = list(atlas.rigs)
        self._atlas.states.replace(atlas.states.rows)
        self._atlas.landmarks.replace(atlas.landmarks.rows)
        self._atlas.keyframes = [replace(keyframe) for keyframe in atlas.keyframes]

    def snapshots(self) -> list[Snapshot]:
        """The keyframes that have joined the map, oldest first."""
        atlas = self._atlas
        return [
            Snapshot(state["pose"], atlas.optics_of(index), keyframe.image, atlas.surface(index))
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
