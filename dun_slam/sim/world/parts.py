"""The parts that plans are made from: rooms, doors, roofs, lamps and furniture."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.sim.world.building import Building, Material, Point
from dun_slam.sim.world.materials import DIFFUSER, GLOSS, STEEL, TIMBER
from dun_slam.sim.world.structures import Bounds

HALF_WALL = 0.06
"""Rooms are given by the middles of their walls, and the plaster is this far in."""

_FOOTING = -0.1  # the z that walls start at, below any dip of the floor
_FRAME = 0.07  # the width of a door's frame
_UP = np.array((0.0, 0.0, 1.0))


@dataclass(frozen=True)
class Door:
    """A framed opening at `middle`, to be driven through along x (`axis` 0) or y (1)."""

    middle: Point
    axis: int
    width: float = 0.9
    height: float = 2.0
    sill: float = 0.0


def spaced(low: float, high: float, pitch: float) -> Floats:
    """The middles of equal bays between two places, each about `pitch` wide."""
    count = max(1, round((high - low) / pitch))
    return low + (high - low) * (np.arange(count) + 0.5) / count


def rectangle(left: float, near: float, right: float, far: float) -> list[Point]:
    """The four corners, anticlockwise."""
    return [(left, near), (right, near), (right, far), (left, far)]


def ceiling(building: Building, bounds: Bounds, z: float, material: Material) -> None:
    """A level ceiling."""
    x0, y0, x1, y1 = bounds
    face = building.face((x0, y0, z), (x1 - x0, 0, 0), (0, y1 - y0, 0), _UP, material)
    building.ceilings.append(face)


def room(
    building: Building, bounds: Bounds, height: float,
    overhead: Material, wall: Material, doors: Sequence[Door] = (),
) -> None:  # fmt: skip
    """A level ceiling on four walls, with an opening for each of the doors that is in one."""
    x0, y0, x1, y1 = bounds
    inside = (x0 + HALF_WALL, y0 + HALF_WALL, x1 - HALF_WALL, y1 - HALF_WALL)
    ceiling(building, inside, height, overhead)
    for axis, side in product((0, 1), (0, 1)):
        _wall(building, bounds, axis, side, height, wall, doors)


def pitched_room(
    building: Building, size: Point, eaves: float, ridge: float, roof: Material, wall: Material
) -> None:
    """A room from the origin to `size`, under two slopes with their ridge along x."""
    length, run = size[0] - 2 * HALF_WALL, size[1] / 2 - HALF_WALL
    for y, inward in ((HALF_WALL, run), (size[1] - HALF_WALL, -run)):
        slope = (0.0, inward, ridge - eaves)
        face = building.face((HALF_WALL, y, eaves), (length, 0, 0), slope, _UP, roof)
        building.ceilings.append(face)
    for axis, side in product((0, 1), (0, 1)):
        _wall(building, (0.0, 0.0, *size), axis, side, eaves if axis else ridge, wall, ())


def _wall(
    building: Building, bounds: Bounds, axis: int, side: int, height: float,
    material: Material, doors: Sequence[Door],
) -> None:  # fmt: skip
    """The wall at the low (`side` 0) or high end of an axis, in pieces round its doors."""
    line, outward = bounds[axis + 2 * side], (2 * side - 1) * np.eye(3)[axis]
    origin, along = line * np.eye(3)[axis] - HALF_WALL * outward, np.eye(3)[1 - axis]
    start, end = bounds[1 - axis] + HALF_WALL, bounds[3 - axis] - HALF_WALL

    def piece(left: float, right: float, bottom: float) -> None:
        corner = origin + left * along + bottom * _UP
        building.face(corner, (right - left) * along, (height - bottom) * _UP, outward, material)

    for door in sorted(doors, key=lambda door: door.middle[1 - axis]):
        middle, half = door.middle[1 - axis], door.width / 2 + _FRAME
        if door.axis == axis and math.isclose(door.middle[axis], line) and start < middle < end:
            piece(start, middle - half, _FOOTING)
            piece(middle - half, middle + half, door.height + _FRAME)
            start = middle + half
    piece(start, end, _FOOTING)


def door_frames(building: Building, doors: Sequence[Door], material: Material = GLOSS) -> None:
    """Line each opening with two jambs and a head, and lay its sill."""
    for door in doors:
        through, across = np.eye(3)[door.axis], np.eye(3)[1 - door.axis]
        middle, proud = np.array((*door.middle, 0.0)), (HALF_WALL + 0.02) * through
        inner, outer = door.width / 2, door.width / 2 + _FRAME
        for left, right, bottom, top in (
            (-outer, -inner, _FOOTING, door.height),
            (inner, outer, _FOOTING, door.height),
            (-outer, outer, door.height, door.height + _FRAME),
        ):
            low, high = left * across + bottom * _UP - proud, right * across + top * _UP + proud
            building.box(middle + low, middle + high, material)
        building.no_start.append(door.middle)
        if door.sill:
            building.floor.sills.append((middle[:2], (0.1 * through + across)[:2], door.sill))


def block(
    building: Building, middle: Point, size: Point, bottom: float, top: float,
    sides: Material, under: Material | None = None,
) -> None:  # fmt: skip
    """An upright box, by its middle and its size in plan."""
    half = np.divide(size, 2)
    building.box((*(middle - half), bottom), (*(middle + half), top), sides, under)


def hang(building: Building, middle: Point, span: float, bottom: float, top: float) -> None:
    """Two rods, `span` apart along x; or one."""
    for x in sorted({middle[0] - span / 2, middle[0] + span / 2}):
        building.bar((x, middle[1], bottom), (x, middle[1], top), 0.01, 0.01, STEEL)


def lamp(building: Building, middle: Point, size: Point, z: float, top: float) -> None:
    """A housing with a lit diffuser at `z`. It hangs on rods if it does not reach `top`."""
    block(building, middle, size, z, min(z + 0.12, top), STEEL, DIFFUSER)
    if z + 0.12 < top:
        hang(building, middle, max(0.0, size[0] - 0.5), z + 0.12, top)
    building.lamps.append((*middle, z))


def table(building: Building, middle: Point, size: Point) -> None:
    """A top 0.72 m up, on an apron and four legs."""
    block(building, middle, size, 0.72, 0.75, TIMBER)
    half = np.divide(size, 2) - 0.08
    legs = rectangle(*(middle - half), *(middle + half))
    for leg, following in zip(legs, legs[1:] + legs[:1], strict=True):
        block(building, leg, (0.06, 0.06), _FOOTING, 0.72, STEEL)
        building.bar((*leg, 0.68), (*following, 0.68), 0.02, 0.08, TIMBER)
    building.no_start.extend((middle, *legs))
