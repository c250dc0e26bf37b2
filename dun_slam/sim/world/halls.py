"""Plans of large halls. Each function draws up another building of its kind."""

from itertools import pairwise, product

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.sim.world import materials, parts
from dun_slam.sim.world.building import Building, Material
from dun_slam.sim.world.floor import Floor
from dun_slam.sim.world.materials import (
    BOARDS,
    CARTONS,
    CONCRETE,
    DARK_CONCRETE,
    RIBBED,
    SIGN,
    SLATS,
    STEEL,
)
from dun_slam.sim.world.parts import HALF_WALL

_RACK_DEPTH = 1.1
_BAY = 2.7  # metres between a rack's uprights


def depot(random: np.random.Generator) -> Building:
    """Two aisles between pallet racks, under a pitched roof of profiled steel on trusses."""
    uniform = random.uniform
    aisle, apron, eaves = uniform(2.6, 3.2), uniform(4.0, 5.0), uniform(7.0, 8.0)
    length, depth = 2 * apron + 4 * _BAY, 2 * aisle + 4 * _RACK_DEPTH + 1.2
    ridge, lane = eaves + uniform(1.6, 2.4), 0.5 + _RACK_DEPTH + aisle / 2
    path = parts.rectangle(apron - 1.8, lane, length - apron + 1.8, depth - lane)
    building = Building(Floor.uneven(0.15, random), path)
    parts.pitched_room(building, (length, depth), eaves, ridge, RIBBED, RIBBED)

    def roof(y: float) -> float:
        return float(np.interp(abs(y - depth / 2), (0.0, depth / 2 - HALF_WALL), (ridge, eaves)))

    trusses = np.linspace(0.15, length - 0.15, round(length / uniform(3.6, 4.6)) + 1)
    nodes = np.linspace(0.0, depth, 9)
    for x in trusses:
        _truss(building, x, nodes, np.array([roof(y) - 0.3 for y in nodes]), eaves - 0.8)
    for y in parts.spaced(0.0, depth, depth / 8):  # purlins
        building.bar((0.0, y, roof(y) - 0.11), (length, y, roof(y) - 0.11), 0.08, 0.18, STEEL)
    for x, y in product((trusses[1:] + trusses[:-1]) / 2, (lane, depth - lane)):
        parts.lamp(building, (x, y), (0.45, 0.45), eaves - 1.0, roof(y))

    shelves = np.linspace(0.1, eaves - uniform(2.6, 3.0), 4)
    for y in (0.5, depth / 2 - _RACK_DEPTH - 0.1, depth / 2 + 0.1, depth - 0.5 - _RACK_DEPTH):
        _rack(building, apron + _BAY * np.arange(5), y, shelves, random)
    return building


def car_park(random: np.random.Generator) -> Building:
    """A slab on deep beams and columns, with pipes and batten lamps. The floor falls to drains."""
    uniform = random.uniform
    pitch, depth, slab = uniform(2.4, 2.9), uniform(11.0, 13.0), uniform(2.9, 3.2)
    length, soffit = 7 * pitch, slab - uniform(0.55, 0.75)
    lanes = (uniform(2.6, 3.2), depth - uniform(2.6, 3.2))
    path = parts.rectangle(1.35 * pitch, lanes[0], length - 1.3 * pitch, lanes[1])
    building = Building(Floor.uneven(0.5, random), path)
    parts.room(building, (0.0, 0.0, length, depth), slab, CONCRETE, CONCRETE)
    for index in range(1, 7):
        x = index * pitch
        span = (0.36, depth - 2 * HALF_WALL)
        parts.block(building, (x, depth / 2), span, soffit, slab, DARK_CONCRETE)
        if 1 < index < 6:
            for y in (lanes[0] + 1.3, lanes[1] - 1.3):
                parts.block(building, (x, y), (0.36, 0.5), 0.0, soffit, DARK_CONCRETE)
    for x, y in product(pitch * (np.arange(7) + 0.5), lanes):
        parts.lamp(building, (x, y), (1.25, 0.14), slab - 0.1, slab)
    for y in lanes:
        y, z = y + random.choice((-1, 1)) * uniform(0.4, 0.8), soffit - 0.08
        building.pipe((HALF_WALL, y, z), (length - HALF_WALL, y, z), 0.035, STEEL)
        parts.block(building, (uniform(4.0, length - 4.0), y), (0.04, 0.7), z - 0.4, z, SIGN)
    return building


def shop(random: np.random.Generator) -> Building:
    """Shelves and hanging signs under a high steel deck. A mezzanine covers one end."""
    uniform = random.uniform
    length, depth, top = uniform(13.0, 15.0), uniform(8.0, 9.0), uniform(5.4, 6.2)
    edge, deck = uniform(5.0, 6.0), uniform(2.5, 2.8)
    near, far = uniform(1.8, 2.1), depth - uniform(1.8, 2.1)
    building = Building(Floor.uneven(0.15, random), parts.rectangle(2.0, near, length - 2.0, far))
    parts.room(building, (0.0, 0.0, length, depth), top, RIBBED, materials.wall(random, 0.3))
    for y in parts.spaced(0.0, depth, 2.2):
        parts.block(
            building, (length / 2, y), (length - 2 * HALF_WALL, 0.16), top - 0.35, top, STEEL
        )

    span, rail = depth - 2 * HALF_WALL, edge + 0.08
    parts.ceiling(building, (HALF_WALL, HALF_WALL, edge, depth - HALF_WALL), deck, BOARDS)
    parts.block(building, (rail, depth / 2), (0.16, span), deck - 0.3, deck + 0.1, STEEL)
    building.no_start += [(edge, near), (edge, far)]
    for x in parts.spaced(0.0, edge, 1.0):  # joists
        parts.block(building, (x, depth / 2), (0.08, span), deck - 0.18, deck, Material(0.35))
    building.bar((rail, 0.0, deck + 1.1), (rail, depth, deck + 1.1), 0.05, 0.05, STEEL)
    for y in parts.spaced(0.0, depth, 0.3):
        building.bar((rail, y, deck + 0.1), (rail, y, deck + 1.1), 0.025, 0.025, STEEL)
    for y in (near + 1.0, far - 1.0):
        parts.block(building, (rail, y), (0.14, 0.14), 0.0, deck - 0.3, STEEL)

    for x, y in product(parts.spaced(0.0, edge, 2.0), parts.spaced(0.0, depth, 2.0)):
        parts.lamp(building, (x, y), (0.22, 0.22), deck - 0.3, deck)
    for x, y in product(parts.spaced(edge, length, 2.8), parts.spaced(0.0, depth, 2.8)):
        parts.lamp(building, (x, y), (1.4, 0.14), top - 1.8, top)
        sign, z = (x + uniform(-1.0, 1.0), y + uniform(0.4, 1.0)), uniform(2.6, 3.2)
        parts.block(building, sign, (0.9, 0.03), z, z + 0.7, SIGN)
        parts.hang(building, sign, 0.7, z + 0.7, top)
    for x, y in product(parts.spaced(edge + 1.0, length - 3.2, 1.3), (near + 1.0, far - 1.0)):
        parts.block(building, (x, y), (1.1, 0.6), 0.0, uniform(1.7, 2.2), CARTONS)
    return building


def _truss(building: Building, x: float, ys: Floats, tops: Floats, bottom: float) -> None:
    """A Pratt truss: two rafters and a level chord, with posts and diagonals between them."""
    upper, lower = ([(x, y, z) for y, z in np.broadcast(ys, zs)] for zs in (tops, bottom))
    apex = len(ys) // 2
    for start, end in ((upper[0], upper[apex]), (upper[apex], upper[-1]), (lower[0], lower[-1])):
        building.bar(start, end, 0.14, 0.16, STEEL)
    for index in range(1, len(ys) - 1):
        building.bar(lower[index], upper[index], 0.07, 0.07, STEEL)
    for index in range(len(ys) - 1):
        outer, inner = (index, index + 1) if index < apex else (index + 1, index)
        building.bar(upper[outer], lower[inner], 0.06, 0.06, STEEL)


def _rack(
    building: Building, uprights: Floats, y: float, shelves: Floats, random: np.random.Generator
) -> None:
    """A pallet rack along x from `y` back, with loads of any height in most of its places."""
    for side in (y, y + _RACK_DEPTH):
        for x in uprights:
            building.bar((x, side, 0.0), (x, side, shelves[-1] + 0.8), 0.09, 0.08, STEEL)
        for z in shelves[1:] - 0.06:
            building.bar((uprights[0], side, z), (uprights[-1], side, z), 0.05, 0.12, Material(0.5))
    for (left, right), z in product(pairwise(uprights), shelves):
        for x in parts.spaced(left + 0.05, right - 0.05, 1.3):
            if random.random() < 0.85:
                middle = (x + random.uniform(-0.05, 0.05), y + _RACK_DEPTH / 2)
                size = (random.uniform(0.9, 1.15), random.uniform(1.16, 1.3))
                top = z + random.uniform(0.55, 0.88) * (shelves[1] - shelves[0])
                parts.block(building, middle, size, z, top, CARTONS, SLATS)
