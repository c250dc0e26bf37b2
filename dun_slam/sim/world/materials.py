"""What buildings are made of. A finish paints reflectance onto one whole face."""

import math
from functools import partial
from itertools import product

import cv2
import numpy as np

from dun_slam.sim.ceilings import Ceiling, CeilingPainter
from dun_slam.sim.world.building import Material
from dun_slam.sim.world.fixtures import LAMP, TILE, Brush, bookshelf, grain, poster


def _mottle(
    brush: Brush, random: np.random.Generator, contrast: float, size: float, stretch: float = 1.0
) -> None:
    """Vary the shade by `contrast`, in blotches `size` metres high and `stretch` times as wide."""
    rows, columns = brush.picture.shape
    step = max(1.0, size / brush.texel)
    noise = grain((4 + int(rows / step), 4 + int(columns / (step * stretch))), 1.0, random)
    blotches = cv2.resize(noise, None, fx=step * stretch, fy=step, interpolation=cv2.INTER_CUBIC)
    brush.picture *= 1.0 + contrast * blotches[:rows, :columns]


def _lines(
    brush: Brush, axis: int, pitch: float, width: float, factor: float, phase: float
) -> None:
    """Scale the shade in lines every `pitch` metres along x (axis 0) or y (axis 1)."""
    places = (np.arange(brush.picture.shape[1 - axis]) + 0.5) * brush.texel - phase
    distances = np.abs((places + pitch / 2) % pitch - pitch / 2)
    cover = np.clip(0.5 + (width / 2 - distances) / brush.texel, 0.0, min(1.0, width / brush.texel))
    brush.picture *= np.expand_dims(1.0 + (factor - 1.0) * cover, axis).astype(np.float32)


def _tiles(ceiling: Ceiling, brush: Brush, random: np.random.Generator) -> None:
    """A suspended ceiling, whose grid need not start at the walls."""
    painter = CeilingPainter(ceiling, brush.texel, int(random.integers(2**32)))
    columns, rows = (
        first + np.arange(math.ceil(side / TILE) + 1)
        for first, side in zip(random.integers(12, size=2), brush.size, strict=True)
    )
    whole = np.block([[painter.tile(int(i), int(j)) for i in columns] for j in rows])
    top, left = random.integers(round(TILE / brush.texel), size=2)
    height, width = brush.picture.shape
    brush.picture = whole[top : top + height, left : left + width]


def _plaster(brush: Brush, random: np.random.Generator) -> None:
    _mottle(brush, random, 0.008, 0.008)
    _mottle(brush, random, 0.006, 0.15)


def _hung_wall(density: float, brush: Brush, random: np.random.Generator) -> None:
    """Plaster with `density` pictures and shelves to a square metre, at eye level and above."""
    _plaster(brush, random)
    width, height = brush.size
    for x, y in product(np.arange(0.5, width - 0.5, 0.9), np.arange(1.3, height - 0.35, 0.7)):
        if random.random() < density * 0.9 * 0.7:
            (poster if random.random() < 0.7 else bookshelf)(brush, x, y, random)


def _concrete(brush: Brush, random: np.random.Generator) -> None:
    """Cast against sheets of plywood, whose joints show, with blowholes and stains."""
    _mottle(brush, random, 0.03, 0.008)
    _mottle(brush, random, 0.05, 0.12)
    for axis, pitch in enumerate((2.4, 1.2)):
        _lines(brush, axis, pitch, 0.012, 0.75, random.uniform(0.0, pitch))
    shade = float(brush.picture[0, 0])
    for x, y in random.uniform(0.0, brush.size, (random.poisson(3 * math.prod(brush.size)), 2)):
        brush.disc(x, y, random.uniform(0.004, 0.014), shade * random.uniform(0.4, 0.8))


def _ribs(brush: Brush, random: np.random.Generator) -> None:
    """Profiled steel, with its ribs along y and a lap between sheets every 3 m."""
    _mottle(brush, random, 0.025, 0.1)
    _lines(brush, 0, 0.3, 0.04, 0.6, 0.0)
    _lines(brush, 0, 0.3, 0.04, 1.2, 0.1)
    _lines(brush, 1, 3.0, 0.025, 0.7, random.uniform(0.0, 3.0))


def _timber(brush: Brush, random: np.random.Generator) -> None:
    """Grain along x, and knots."""
    _mottle(brush, random, 0.06, 0.006, stretch=25.0)
    for x, y in random.uniform(0.0, brush.size, (random.poisson(3 * math.prod(brush.size)), 2)):
        brush.ring(x, y, 0.005, random.uniform(0.006, 0.016), 0.5)


def _boards(brush: Brush, random: np.random.Generator) -> None:
    _timber(brush, random)
    _lines(brush, 1, 0.14, 0.008, 0.5, 0.0)


def _duct(brush: Brush, random: np.random.Generator) -> None:
    """Galvanised steel, with a seam every 0.6 m along x."""
    _mottle(brush, random, 0.03, 0.02)
    _lines(brush, 0, 0.6, 0.02, 0.6, 0.3)


def _felt(brush: Brush, random: np.random.Generator) -> None:
    _mottle(brush, random, 0.03, 0.01)


def _cartons(brush: Brush, random: np.random.Generator) -> None:
    """Stacked boxes, some with labels."""
    brush.picture *= random.uniform(0.6, 1.4)
    for axis in (0, 1):
        _lines(brush, axis, random.uniform(0.3, 0.6), 0.015, 0.5, 0.0)
    for x, y in random.uniform(0.0, brush.size, (random.poisson(2 * math.prod(brush.size)), 2)):
        width, height = random.uniform(0.08, 0.22, 2)
        brush.box(x, y, width, height, random.choice((0.1, 0.9, 0.9)))


def _slats(brush: Brush, random: np.random.Generator) -> None:
    """Slats along y with dark gaps: a pallet, a cable tray or a grille."""
    _lines(brush, 0, 0.16, 0.06, 0.3, random.uniform(0.0, 0.16))


def _sign(brush: Brush, random: np.random.Generator) -> None:
    if min(brush.size) > 0.3:
        poster(brush, brush.size[0] / 2, brush.size[1] / 2, random)


def _lit(frame: float, brush: Brush, random: np.random.Generator) -> None:
    """A diffuser or a pane of glass, within a frame this wide."""
    width, height = brush.size
    brush.box(width / 2, height / 2, width - 2 * frame, height - 2 * frame, LAMP)


def tiles(lamp_pitch: tuple[int, int] = (4, 4)) -> Material:
    """Mineral fibre tiles, with fixtures and a recessed lamp every so many tiles in x and y."""
    return Material(1.0, partial(_tiles, Ceiling(lamp_pitch=lamp_pitch)))


def wall(random: np.random.Generator, density: float) -> Material:
    """Plaster in some shade of paint, hung with `density` things to a square metre."""
    return Material(random.uniform(0.55, 0.75), partial(_hung_wall, density))


PLASTER = Material(0.8, _plaster)
CONCRETE = Material(0.6, _concrete)
DARK_CONCRETE = Material(0.48, _concrete)
RIBBED = Material(0.65, _ribs)
TIMBER = Material(0.42, _timber)
BOARDS = Material(0.68, _boards)
DUCT = Material(0.7, _duct)
FELT = Material(0.66, _felt)
CARTONS = Material(0.5, _cartons)
SLATS = Material(0.5, _slats)
SIGN = Material(0.9, _sign)
BAFFLE = Material(0.42)
STEEL = Material(0.28)
GLOSS = Material(0.95)
DIFFUSER = Material(0.28, partial(_lit, 0.03))
WINDOW = Material(0.4, partial(_lit, 0.06))
