"""Plans of homes. Each function draws up another building of its kind."""

import numpy as np

from dun_slam.sim.world import materials, parts
from dun_slam.sim.world.building import Building, Material
from dun_slam.sim.world.floor import Floor
from dun_slam.sim.world.materials import BOARDS, GLOSS, PLASTER, TIMBER, WINDOW
from dun_slam.sim.world.parts import HALF_WALL, Door
from dun_slam.sim.world.structures import Bounds


def flat(random: np.random.Generator) -> Building:
    """A living room, a kitchen, a bedroom and a hall, each with doors to the next and the last."""
    uniform = random.uniform
    length, depth = uniform(9.0, 10.2), uniform(7.2, 8.2)
    front_wall, back_wall, spine = uniform(5.4, 6.0), uniform(3.2, 4.0), uniform(3.9, 4.4)
    left, near = uniform(1.2, 1.6), uniform(1.5, 2.0)
    right, far = length - uniform(1.4, 1.8), depth - uniform(1.4, 1.7)
    building = Building(Floor.uneven(0.2, random), parts.rectangle(left, near, right, far))
    places = (
        ((front_wall, near), 0),
        ((right, spine), 1),
        ((back_wall, far), 0),
        ((left, spine), 1),
    )
    doors = [Door(*place, uniform(0.8, 0.95), sill=uniform(0.006, 0.012)) for place in places]
    parts.door_frames(building, doors)

    high, middling, low = uniform(2.7, 3.0), uniform(2.45, 2.6), uniform(2.2, 2.35)
    _plastered_room(building, (0.0, 0.0, front_wall, spine), high, doors, random)
    _plastered_room(building, (front_wall, 0.0, length, spine), middling, doors, random)
    _plastered_room(building, (back_wall, spine, length, depth), high, doors, random)
    _plastered_room(building, (0.0, spine, back_wall, depth), low, doors, random)

    parts.table(building, ((left + front_wall) / 2, near), (uniform(1.2, 1.6), 1.0))
    for x in parts.spaced(front_wall + 0.4, length - 0.4, 0.62):  # wall cupboards
        parts.block(building, (x, HALF_WALL + 0.18), (0.56, 0.36), 1.4, 2.1, GLOSS)
    wardrobe = (uniform(back_wall + 1.5, length - 1.5), depth - HALF_WALL - 0.3)
    parts.block(building, wardrobe, (1.8, 0.6), 0.0, 2.1, TIMBER)
    bookcase = (HALF_WALL + 0.17, uniform(1.0, spine - 1.0))
    parts.block(building, bookcase, (0.34, 1.2), 0.0, 2.0, materials.CARTONS)
    return building


def doorway(random: np.random.Generator) -> Building:
    """Two plastered rooms, with one turn on each side of the door between them."""
    uniform = random.uniform
    wall, depth, y = uniform(2.8, 3.2), uniform(3.2, 3.6), uniform(1.5, 1.9)
    path = [(wall - 1.9, y - 0.6), (wall - 1.0, y), (wall + 1.0, y), (wall + 1.9, y + 0.6)]
    building = Building(Floor.uneven(0.2, random), path, closed=False)
    doors = [Door((wall, y), 0, sill=uniform(0.006, 0.012))]
    parts.door_frames(building, doors)
    _plastered_room(building, (0.0, 0.0, wall, depth), uniform(2.25, 2.4), doors, random)
    _plastered_room(building, (wall, 0.0, 2 * wall, depth), uniform(2.7, 3.0), doors, random)
    return building


def attic(random: np.random.Generator) -> Building:
    """A boarded roof on rafters and collar ties, with roof windows, round a chimney."""
    uniform = random.uniform
    length, depth = uniform(9.0, 11.0), uniform(6.0, 7.0)
    eaves, ridge, inset = uniform(0.9, 1.2), uniform(3.4, 4.0), uniform(1.3, 1.6)
    path = [(1.4, inset), (length - 1.4, inset), (length - 1.4, depth - inset - 0.7)]
    path += [(length / 2, depth - inset), (1.4, depth - inset)]
    building = Building(Floor.uneven(0.35, random), path)
    parts.pitched_room(building, (length, depth), eaves, ridge, BOARDS, materials.wall(random, 0.2))

    rafters = np.linspace(0.1, length - 0.1, round(length / uniform(0.75, 0.95)))
    run, tie = depth / 2 - HALF_WALL, ridge - uniform(0.8, 1.0)
    for index, x in enumerate(rafters):
        for y in (HALF_WALL, depth - HALF_WALL):
            building.bar((x, y, eaves - 0.1), (x, depth / 2, ridge - 0.1), 0.08, 0.15, TIMBER)
        if index % 2 and x < rafters[-1]:
            half = run * (ridge - tie) / (ridge - eaves)
            ends = [(x + 0.065, depth / 2 + side, tie) for side in (-half, half)]
            building.bar(ends[0], ends[1], 0.05, 0.14, TIMBER)
    building.bar(
        (HALF_WALL, depth / 2, ridge - 0.2),
        (length - HALF_WALL, depth / 2, ridge - 0.2),
        0.12,
        0.2,
        TIMBER,
    )

    for slope in building.ceilings:
        for bay in random.choice(len(rafters) - 1, 2, replace=False):
            middle = slope.at(rafters[bay : bay + 2].mean() - HALF_WALL, slope.size[1] / 2)
            across, up = slope.axes[:2] * ((0.55,), (1.0,))
            corner = middle - (across + up) / 2 - 0.04 * slope.axes[2]
            building.face(corner, across, up, slope.axes[2], WINDOW)
            building.lamps.append(middle - 0.6 * slope.axes[2])
    chimney = (length * uniform(0.35, 0.5), depth / 2)
    parts.block(building, chimney, (0.7, 0.6), 0.0, ridge, materials.CONCRETE)
    return building


def _plastered_room(
    building: Building,
    bounds: Bounds,
    height: float,
    doors: list[Door],
    random: np.random.Generator,
) -> None:
    """A bare ceiling with one lamp and a smoke alarm, and a few pictures on the walls."""
    parts.room(building, bounds, height, PLASTER, materials.wall(random, 0.35), doors)
    x, y = np.add(bounds[:2], bounds[2:]) / 2 + random.uniform(-0.3, 0.3, 2)
    drop, side = (0.5 if height > 2.65 else 0.1), random.uniform(0.28, 0.4)
    parts.lamp(building, (x, y), (side, side), height - drop, height)
    x, y = random.uniform(np.add(bounds[:2], 0.5), np.subtract(bounds[2:], 0.5))
    parts.block(building, (x, y), (0.11, 0.11), height - 0.04, height, Material(0.6), GLOSS)
