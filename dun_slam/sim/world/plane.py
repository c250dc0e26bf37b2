"""One endless ceiling over a level floor, with or without a room under it."""

import math
from functools import lru_cache

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.sim.ceilings import Ceiling, CeilingPainter
from dun_slam.sim.render.panels import Mesh, Panel, Texture, store
from dun_slam.sim.world.fixtures import TILE
from dun_slam.sim.world.structures import Room, build_structures

_MARGIN = 2  # tiles that the camera may move before the painted window is moved


class Plane:
    """Keeps a window of the ceiling at height `z` painted, to `reach` metres round the camera.

    A tile depends only on the seed and its place, so memory does not grow with the floor.
    """

    def __init__(
        self, ceiling: Ceiling, room: Room | None, z: float, texel: float, reach: float, seed: int
    ) -> None:
        painter = CeilingPainter(ceiling, texel, seed)
        self._z, self._texel = z, painter.texel
        self._radius = math.ceil(reach / TILE) + _MARGIN
        self._tile = lru_cache(2 * (2 * self._radius + 1) ** 2)(
            lambda column, row: store(painter.tile(column, row))
        )
        self._centre: tuple[int, int] | None = None

        random = np.random.default_rng((seed, 2))
        structures = build_structures(room, ceiling, z, texel, random) if room else []
        side = (2 * self._radius + 1) * TILE
        blank = Texture(np.zeros((round(side / self._texel),) * 2, np.uint16), self._texel)
        self._mesh = Mesh([Panel(np.zeros(3), np.eye(3), (side, side), blank), *structures])

    def mesh(self, position: Floats) -> Mesh:
        """All that a camera at this position can see. It holds until the next call."""
        column, row = math.floor(position[0] / TILE), math.floor(position[1] / TILE)
        centre = self._centre
        if centre is None or max(abs(column - centre[0]), abs(row - centre[1])) > _MARGIN:
            span = range(-self._radius, self._radius + 1)
            stored = np.block([[self._tile(column + i, row + j) for i in span] for j in span])
            corner = np.array(((column + span[0]) * TILE, (row + span[0]) * TILE, self._z))
            self._mesh.move(0, corner, Texture(stored, self._texel))
            self._centre = (column, row)
        return self._mesh
