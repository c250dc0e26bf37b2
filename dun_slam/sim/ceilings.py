"""What a ceiling looks like, painted a tile at a time."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.sim.world.fixtures import FIXTURES, TILE, Brush, grain, recessed_lamp

_KNOTS = 9  # samples of the lighting along a tile


@dataclass(frozen=True)
class Ceiling:
    """What a ceiling looks like.

    `contrast` is the fine texture's standard deviation as a share of the mean. There is a fixture
    to every `fixture_area` square metres, and a lamp to every `lamp_pitch` tiles in x and y. A lamp
    is recessed, or hangs `lamp_drop` metres down; it lights the plane round it by `glow`.
    """

    finish: Literal["tiles", "identical", "plaster", "ribs"] = "tiles"
    contrast: float = 0.06
    fixture_area: float = 2.5
    lamp_pitch: tuple[int, int] = (4, 4)
    lamp_drop: float = 0.0
    glow: float = 0.45

    def has_lamp(self, column: int, row: int) -> bool:
        """Whether a lamp is in, or under, this tile."""
        return column % self.lamp_pitch[0] == 1 and row % self.lamp_pitch[1] == 1

    def light(self, x: Floats, y: Floats) -> Floats:
        """The light that falls on the grid of these x (columns) and y (rows)."""

        def nearness(places: Floats, pitch: int, spread: float) -> Floats:
            offset = (places - 1.5 * TILE) % (pitch * TILE)
            lamps = pitch * TILE * np.arange(-1, 3)[:, None]
            total: Floats = np.exp(-0.5 * ((offset - lamps) / spread) ** 2).sum(axis=0)
            return total

        across, down = self.lamp_pitch
        return 0.8 + self.glow * np.outer(nearness(y, down, 0.5), nearness(x, across, 0.65))


class CeilingPainter:
    """Paints any tile of an endless ceiling. A tile depends only on the seed and its place.

    `texel` is the size that was asked for, rounded so that a tile is a whole number of them.
    """

    def __init__(self, ceiling: Ceiling, texel: float, seed: int) -> None:
        self._ceiling, self._seed = ceiling, seed
        self._side = round(TILE / texel)
        self.texel = TILE / self._side
        knots = np.linspace(-0.5, self._side - 0.5, _KNOTS)
        spread = [np.interp(np.arange(self._side), knots, unit) for unit in np.eye(_KNOTS)]
        self._spread = np.array(spread, np.float32)

        # Sheets of 7 and 11 tiles, laid over each other, repeat only after 46 m.
        random = np.random.default_rng((seed, 0))
        sizes = (0.006, 0.02) if ceiling.finish in ("plaster", "ribs") else (0.003, 0.005)
        self._sheets = [
            grain((tiles * self._side,) * 2, max(0.5, size / self.texel), random)
            for tiles, size in zip((7, 11), sizes, strict=True)
        ]

    def tile(self, column: int, row: int) -> Floats:
        """The radiance of one tile."""
        ceiling = self._ceiling
        random = np.random.default_rng((self._seed, 1, column % 2**32, row % 2**32))
        brush = Brush(self._finish(column, row, random), self.texel)
        if ceiling.has_lamp(column, row) and not ceiling.lamp_drop:
            recessed_lamp(brush)
        elif random.random() < TILE**2 / ceiling.fixture_area:
            FIXTURES[random.integers(len(FIXTURES))](brush, *random.uniform(0.18, TILE - 0.18, 2))
        knots = np.linspace(0.0, TILE, _KNOTS)
        light = ceiling.light(column * TILE + knots, row * TILE + knots).astype(np.float32)
        radiance: Floats = brush.picture * (self._spread.T @ light @ self._spread)
        return radiance

    def _finish(self, column: int, row: int, random: np.random.Generator) -> Floats:
        """The reflectance of a bare tile."""
        finish, contrast = self._ceiling.finish, self._ceiling.contrast
        if finish == "identical":
            return self._mineral_fibre(self._grain(0, 0), 0.72)
        if finish == "tiles":
            return self._mineral_fibre(self._grain(column, row), random.normal(0.72, 0.015))
        picture: Floats = 0.72 * (1.0 + contrast * self._grain(column, row))
        if finish == "ribs":
            brush = Brush(picture, self.texel)
            for x in (0.15, 0.45):
                brush.box(x - 0.05, TILE / 2, 0.035, 2 * TILE, 0.42)
                brush.box(x + 0.05, TILE / 2, 0.035, 2 * TILE, 0.86)
                if row % 3 == 0:
                    brush.disc(x, TILE / 2, 0.012, 0.3)
        return picture

    def _grain(self, column: int, row: int) -> Floats:
        side = self._side
        fine, coarse = (
            sheet[row * side % len(sheet) :, column * side % len(sheet) :][:side, :side]
            for sheet in self._sheets
        )
        return 0.8 * fine + 0.6 * coarse

    def _mineral_fibre(self, noise: Floats, shade: float) -> Floats:
        """Dark pits where the noise peaks, inside half of each of four bars of the grid."""
        pits = np.clip(noise - 0.6, 0.0, 1.2)
        picture: Floats = shade * (1.0 - self._ceiling.contrast * (pits - 0.15) / 0.31)
        brush = Brush(picture, self.texel)
        for width, bar in ((0.034, 0.42), (0.024, 0.8)):
            for edge in (0.0, TILE):
                brush.box(edge, TILE / 2, width, 2 * TILE, bar)
                brush.box(TILE / 2, edge, 2 * TILE, width, bar)
        return picture
