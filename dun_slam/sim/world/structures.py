"""What stands under an endless ceiling: walls, beams and hanging lamps."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.sim.ceilings import Ceiling
from dun_slam.sim.render.panels import Panel, Texture, store
from dun_slam.sim.world.fixtures import LAMP, TILE, Brush, bookshelf, grain, poster

Bounds = tuple[float, float, float, float]
"""Least x, least y, most x, most y."""

_AXES = np.eye(3)


@dataclass(frozen=True)
class Room:
    """Walls at `bounds`, and beams along y every `beam_pitch` metres, `beam_depth` deep."""

    bounds: Bounds
    beam_pitch: float = 0.0
    beam_depth: float = 0.0


def build_structures(
    room: Room, ceiling: Ceiling, z: float, texel: float, random: np.random.Generator
) -> list[Panel]:
    """Every panel under a ceiling at height `z`."""
    panels = list(_walls(room.bounds, z, texel, random))
    if room.beam_pitch:
        panels += _beams(room, z, texel, random)
    if ceiling.lamp_drop:
        panels += _hanging_lamps(room.bounds, ceiling, z, texel)
    return panels


def _texture(brush: Brush) -> Texture:
    return Texture(store(brush.picture), brush.texel)


def _upright(
    low: Floats, high: Floats, axis: int, seen_from: int, surface: Texture | float
) -> Panel:
    """The vertical rectangle between two corners, seen from the + or - side of `axis`."""
    axes = np.array((_AXES[1 - axis], _AXES[2], -seen_from * _AXES[axis]))
    return Panel(low, axes, (high[1 - axis] - low[1 - axis], high[2] - low[2]), surface)


def _sides(low: Floats, high: Floats) -> Iterator[tuple[Floats, Floats, int, int]]:
    """The corners, axis and outward sign of each upright face of a box."""
    for axis, sign in product((0, 1), (-1, 1)):
        near, far = low.copy(), high.copy()
        near[axis] = far[axis] = high[axis] if sign > 0 else low[axis]
        yield near, far, axis, sign


def _box(low: Floats, high: Floats, underside: Texture, side: Texture | float) -> Iterator[Panel]:
    yield Panel(low, _AXES, (high[0] - low[0], high[1] - low[1]), underside)
    for near, far, axis, outward in _sides(low, high):
        yield _upright(near, far, axis, outward, side)


def _walls(bounds: Bounds, z: float, texel: float, random: np.random.Generator) -> Iterator[Panel]:
    """Walls hung with posters and shelves of books, which hold stronger corners than a ceiling."""
    low, high = np.array((*bounds[:2], -0.5)), np.array((*bounds[2:], z + 0.01))
    for near, far, axis, outward in _sides(low, high):
        width, height = far[1 - axis] - near[1 - axis], far[2] - near[2]
        brush = Brush.blank(width, height, 0.55, texel)
        for _ in range(round(0.9 * width * height)):
            x, y = random.uniform(0.0, width), random.uniform(0.5, height - 0.25)
            (poster if random.random() < 0.6 else bookshelf)(brush, x, y, random)
        rows, columns = brush.picture.shape
        brush.picture *= 1.0 + 0.04 * grain((rows, columns), 1.5, random)
        yield _upright(near, far, axis, -outward, _texture(brush))


def _beams(room: Room, z: float, texel: float, random: np.random.Generator) -> Iterator[Panel]:
    """Steel beams, with bolted plates underneath and stiffeners on their sides."""
    left, near, right, far = room.bounds
    length, flange, depth = far - near, 0.3, room.beam_depth
    for x in np.arange(left + room.beam_pitch / 2, right, room.beam_pitch):
        underside, web = (
            Brush.blank(flange, length, 0.3, texel),
            Brush.blank(length, depth, 0.4, texel),
        )
        for y in np.arange(random.uniform(0.0, 1.5), length, 1.5):
            web.box(y, depth / 2, 0.05, depth, 0.16)
            web.disc(y + 0.75, depth / 2, 0.16, 0.62)
            underside.box(flange / 2, y, 0.24, 0.4, 0.55)
            for dx, dy in product((-0.07, 0.07), (-0.13, 0.0, 0.13)):
                underside.disc(flange / 2 + dx, y + dy, 0.02, 0.08)
        low, high = np.array((x, near, z - depth)), np.array((x + flange, far, z))
        yield from _box(low, high, _texture(underside), _texture(web))


def _hanging_lamps(bounds: Bounds, ceiling: Ceiling, z: float, texel: float) -> Iterator[Panel]:
    """Twin tubes in a dark housing, each on two rods."""
    length, width, thickness = 1.2, 0.22, 0.06
    brush = Brush.blank(length, width, 0.18, texel)
    for x, y in product((0.31, 0.89), (0.05, 0.17)):
        brush.box(x, y, 0.5, 0.05, LAMP)
    underside, housing = _texture(brush), 0.3
    first_column, first_row, last_column, last_row = (round(edge / TILE) for edge in bounds)
    for column, row in product(
        range(first_column + 1, last_column - 1), range(first_row, last_row)
    ):
        if not ceiling.has_lamp(column, row):
            continue
        middle = np.array(((column + 0.5) * TILE, (row + 0.5) * TILE, z - ceiling.lamp_drop))
        low = middle - (length / 2, width / 2, 0.0)
        yield from _box(low, low + np.array((length, width, thickness)), underside, housing)
        for end in (-0.5, 0.5):
            foot = middle + np.array((end, 0.0, thickness))
            for near, far, axis, outward in _sides(foot, np.array((*(foot[:2] + 0.008), z))):
                yield _upright(near, far, axis, outward, housing)
