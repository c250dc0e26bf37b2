"""Plans of offices. Each function draws up another building of its kind."""

from itertools import product

import numpy as np

from dun_slam.sim.world import materials, parts
from dun_slam.sim.world.building import Building, Point
from dun_slam.sim.world.floor import Floor
from dun_slam.sim.world.materials import BAFFLE, CONCRETE, DUCT, FELT, PLASTER, SLATS, TIMBER
from dun_slam.sim.world.parts import HALF_WALL, Door


def tiled_room(random: np.random.Generator) -> Building:
    """One suspended ceiling, over a floor that is not quite level."""
    return _one_room(random.uniform(8.5, 10.0), random.uniform(2.5, 2.8), random)


def ramp(random: np.random.Generator) -> Building:
    """One suspended ceiling, over a floor that is 20 to 30 cm higher at one end."""
    length = random.uniform(11.0, 12.5)
    building = _one_room(length, random.uniform(2.6, 2.9), random)
    foot = length / 2 - random.uniform(1.0, 2.0)
    building.floor.ramps.append((foot, foot + random.uniform(2.5, 3.5), random.uniform(0.2, 0.3)))
    return building


def office_floor(random: np.random.Generator) -> Building:
    """An open office and a high hall, joined by a low corridor and through a meeting room."""
    uniform = random.uniform
    office, hall, length = np.cumsum(uniform((5.5, 4.5, 5.5), (6.5, 5.5, 6.5))).tolist()
    depth, corridor = uniform(7.0, 8.0), uniform(1.6, 2.0)
    near, far = 0.8 + corridor / 2, depth - uniform(1.6, 2.0)
    path = parts.rectangle(uniform(1.8, 2.2), near, length - uniform(2.0, 2.5), far)
    building = Building(Floor.uneven(0.2, random), path)
    doors = [
        Door(place, 0, uniform(0.9, 1.2), sill=uniform(0.0, 0.005))
        for place in product((office, hall), (near, far))
    ]
    parts.door_frames(building, doors, TIMBER)

    for bounds, height, lamp_pitch in (
        ((0.0, 0.0, office, depth), uniform(2.8, 3.0), (4, 4)),
        ((office, 0.8, hall, 0.8 + corridor), uniform(2.2, 2.35), (4, 3)),
        ((office, 0.8 + corridor, hall, depth), uniform(2.5, 2.7), (3, 4)),
    ):
        ceiling, wall = materials.tiles(lamp_pitch), materials.wall(random, 0.4)
        parts.room(building, bounds, height, ceiling, wall, doors)

    top, wall = uniform(4.8, 5.8), materials.wall(random, 0.15)
    parts.room(building, (hall, 0.0, length, depth), top, PLASTER, wall, doors)
    for y in parts.spaced(0.0, depth, 1.9):
        span = (length - hall - 2 * HALF_WALL, 0.2)
        parts.block(building, ((hall + length) / 2, y), span, top - 0.4, top, TIMBER)
    for x, y in product(parts.spaced(hall, length, 2.8), parts.spaced(0.0, depth, 2.5)):
        parts.lamp(building, (x, y), (0.4, 0.4), top - uniform(1.2, 2.0), top)
    return building


def doorway(random: np.random.Generator) -> Building:
    """Two tiled rooms, with one turn on each side of the door between them."""
    uniform = random.uniform
    wall, depth, y = uniform(3.8, 4.4), uniform(4.2, 5.0), uniform(2.0, 2.4)
    path = [(wall - 2.4, y - 0.8), (wall - 1.2, y), (wall + 1.2, y), (wall + 2.4, y + 0.8)]
    building = Building(Floor.uneven(0.2, random), path, closed=False)
    doors = [Door((wall, y), 0, uniform(0.9, 1.2), sill=uniform(0.0, 0.005))]
    parts.door_frames(building, doors, TIMBER)
    for left, height in ((0.0, uniform(2.25, 2.45)), (wall, uniform(2.9, 3.4))):
        bounds = (left, 0.0, left + wall, depth)
        parts.room(building, bounds, height, materials.tiles(), materials.wall(random, 0.4), doors)
    return building


def studio(random: np.random.Generator, height: float = 2.9) -> Building:
    """One tiled room with lamps and a duct below its ceiling, and a figure of eight of 12 m."""
    uniform = random.uniform
    length, depth = uniform(7.0, 8.0), uniform(5.0, 6.0)
    phase = np.linspace(0.0, 2 * np.pi, 65)
    xs, ys = length / 2 + 2.0 * np.sin(phase), depth / 2 + np.sin(2 * phase)
    building = Building(Floor.uneven(0.2, random), list(zip(xs, ys, strict=True)), closed=False)
    wall = materials.wall(random, 0.4)
    parts.room(building, (0.0, 0.0, length, depth), height, materials.tiles(), wall)
    for x, y in product(parts.spaced(0.0, length, 1.9), parts.spaced(0.0, depth, 1.8)):
        place = (x + uniform(-0.3, 0.3), y + uniform(-0.3, 0.3))
        parts.lamp(building, place, (0.3, 0.3), height * uniform(0.7, 0.9), height)
    x, z = length / 2 + random.choice((-1.0, 1.0)) * length / 4, height - 0.3
    building.pipe((x, HALF_WALL, z), (x, depth - HALF_WALL, z), 0.12, DUCT)
    return building


def loft(random: np.random.Generator) -> Building:
    """Bays of baffles and rafts under a concrete slab, with ducts and lamps between them."""
    uniform = random.uniform
    length, depth, slab = uniform(11.5, 13.5), uniform(8.0, 9.5), uniform(3.6, 4.0)
    building = Building(Floor.uneven(0.2, random), _dented_loop(length, depth, random))
    parts.room(building, (0.0, 0.0, length, depth), slab, CONCRETE, materials.wall(random, 0.3))

    columns, rows = parts.spaced(0.0, length, 2.0), parts.spaced(0.0, depth, 2.2)
    bay = (columns[1] - columns[0] - 0.25, rows[1] - rows[0] - 0.6)
    for middle in product(columns, rows):
        z = slab - uniform(0.6, 1.0)
        if random.random() < 0.35:
            parts.block(building, middle, bay, z, z + 0.05, BAFFLE, FELT)
            parts.hang(building, middle, 1.2, z + 0.05, slab)
        else:
            for x in middle[0] + parts.spaced(-bay[0] / 2, bay[0] / 2, 0.28):
                parts.block(building, (x, middle[1]), (0.05, bay[1]), z, z + 0.45, BAFFLE)
        if random.random() < 0.5:
            place = (middle[0] + uniform(-0.2, 0.2), middle[1] + uniform(-0.5, 0.5))
            parts.lamp(building, place, (1.2, 0.13), z - uniform(0.25, 0.45), slab)
    for y in (rows[1:] + rows[:-1]) / 2:
        z = slab - uniform(0.6, 0.9)
        building.pipe((HALF_WALL, y, z), (length - HALF_WALL, y, z), uniform(0.16, 0.25), DUCT)
    for x in random.choice((columns[1:] + columns[:-1]) / 2, 3, replace=False):
        width, tall, material = (0.5, 0.25, DUCT) if random.random() < 0.5 else (0.3, 0.06, SLATS)
        z = slab - 1.3
        building.bar((x, HALF_WALL, z), (x, depth - HALF_WALL, z), width, tall, material)
    return building


def _one_room(length: float, height: float, random: np.random.Generator) -> Building:
    depth = random.uniform(7.0, 8.0)
    building = Building(Floor.uneven(0.25, random), _dented_loop(length, depth, random))
    wall = materials.wall(random, 0.3)
    parts.room(building, (0.0, 0.0, length, depth), height, materials.tiles(), wall)
    return building


def _dented_loop(length: float, depth: float, random: np.random.Generator) -> list[Point]:
    """A loop 1.5 to 2 m from the walls, with one corner cut in, so that it turns both ways."""
    left, near, right, far = (0, 0, length, depth) + random.uniform(1.5, 2.0, 4) * (1, 1, -1, -1)
    x, y = right - random.uniform(2.0, 2.6), far - random.uniform(1.3, 1.7)
    return [(left, near), (right, near), (right, y), (x, y), (x, far), (left, far)]
