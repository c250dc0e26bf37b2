"""The scenes that can be simulated: drives under one endless ceiling, and through buildings."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from dun_slam.config.rig import Rig
from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera
from dun_slam.sim.ceilings import Ceiling
from dun_slam.sim.routes import Halt, Route
from dun_slam.sim.sensor import Sensor
from dun_slam.sim.wheels import Wheels
from dun_slam.sim.world import halls, homes, offices
from dun_slam.sim.world.building import Building
from dun_slam.sim.world.structures import Room

_WEBCAM = Camera(640, 480, 430.0, 429.2, 323.4, 236.8, "plumb_bob", (-0.28, 0.1, 6e-4, -4e-4, 0.0))
_FISHEYE = Camera(640, 480, 250.0, 250.4, 317.2, 242.6, "equidistant", (-0.02, 0.004, -0.001, 0.0))
_SMALL_WEBCAM = _WEBCAM.resized(320, 240)
_NARROW = Camera(640, 480, 1015.0, 1015.0, 326.0, 233.0, "plumb_bob", (-0.2, 0.15, 0.0, 0.0, 0.0))
_WIDE = Camera(640, 480, 372.0, 372.5, 309.6, 248.3, "plumb_bob", (-0.22, 0.05, -8e-4, 5e-4, 0.0))

_LAP = ((0, 0), (6, 0), (6, 3), (3, 3), (3, 5.5), (-3, 5.5), (-3, 0))
_TWO_LAPS = Route((*_LAP, *_LAP, (0.6, 0)), length=56.0, frames=2400)
_BOX = ((0, 0), (6, 0), (6, 5.5), (-3, 5.5), (-3, 0))
_OFFICE_TOUR = (
    (0, 0), (8, 0), (8, 7), (-3, 7), (-3, 0), (3, 0), (3, 7), (8, 7), (8, 3.5), (-3, 3.5),
    (-3, 0), (8, 0), (8, 7), (5.5, 7), (0.5, 1.8), (-3, 3.5), (-3, 7), (3, 7), (3, 0), (0, 0),
)  # fmt: skip
_OTHER_TOUR = (
    (6.5, 3.9), (2.6, 3.9), (2.6, 6.6), (-2.6, 6.6), (-2.6, 0.4), (7.6, 0.4), (7.6, 6.6),
    (3.4, 6.6), (3.4, 3.1), (-1, 3.1),
)  # fmt: skip
_DEMO_LOOP = (
    (0, 0), (2.4, 0), (3.6, 1.2), (2.6, 2.9), (0.6, 2.1), (-1.4, 3), (-2.8, 1.5), (-1.7, 0), (1, 0),
)  # fmt: skip
_MOWN_ROWS = tuple(
    (x, 2.0 * row) for row in range(20) for x in ((50.0, 0.0) if row % 2 else (0.0, 50.0))
)


@dataclass(frozen=True)
class Scene:
    """A ceiling or a building, a camera and a drive.

    `wobble` is the body's tilt about each level axis: its standard deviation in degrees. The camera
    is truly mounted `hidden_tilt` degrees (roll, pitch) away from what `rig` says. Each of the
    `knocks` is a time in seconds, and the degrees (roll, pitch, yaw) that are added to the true
    mount from then on. The lights are off for each span of seconds in `darkness`.

    `building` draws up a building at random, which takes the place of `ceiling` and `room`. It also
    gives the rig its ceiling height, and the route its waypoints if it has none.
    """

    summary: str
    route: Route = _TWO_LAPS
    ceiling: Ceiling = field(default_factory=Ceiling)
    room: Room | None = None
    camera: Camera = _WEBCAM
    rig: Rig = field(default_factory=lambda: Rig(ceiling_height=2.0))
    sensor: Sensor = field(default_factory=Sensor)
    wheels: Wheels = field(default_factory=Wheels)
    wobble: float = 0.03
    hidden_tilt: tuple[float, float] = (0.0, 0.0)
    darkness: tuple[tuple[float, float], ...] = ()
    building: Callable[[np.random.Generator], Building] | None = None
    knocks: tuple[tuple[float, tuple[float, float, float]], ...] = ()


def _indoors(
    summary: str,
    building: Callable[[np.random.Generator], Building],
    frames: int,
    camera_z: float = 0.4,
    camera: Camera = _WEBCAM,
) -> Scene:
    """A drive through a building, with a webcam's faults and wheels that slip at 17 s and 33 s."""
    return Scene(
        summary,
        Route((), None, frames, turn_rate=80.0, weave=0.03),
        camera=camera,
        rig=Rig(mount=(0.0, 0.0, camera_z, 0.0, 0.0, 0.0)),
        sensor=Sensor(exposure=0.005, readout=0.02, flicker=0.01),
        wheels=Wheels(slips=(17.0, 33.0), slip=0.02),
        wobble=0.05,
        building=building,
    )


SCENES = {
    "demo": Scene(
        "One loop under lamps, vents and sprinklers",
        Route(_DEMO_LOOP, 16.0, 750, top_speed=1.0, turn_rate=80.0, rounding=0.5, weave=0.02),
        Ceiling(fixture_area=1.1, lamp_pitch=(4, 3)),
    ),
    "office": Scene(
        "A long tour of an office, with revisits from every direction",
        Route(_OFFICE_TOUR, 120.0, 6000, top_speed=1.0, turn_rate=100.0),
    ),
    "office_again": Scene(
        "Another route under the office's ceiling, in the same world frame",
        Route(_OTHER_TOUR, 45.0, 2100, top_speed=1.0, turn_rate=100.0),
    ),
    "tiles": Scene("Two laps of 25 m", replace(_TWO_LAPS, length=50.0)),
    "identical": Scene(
        "Identical tiles and lamps, and a fixture every 5 m²",
        ceiling=Ceiling("identical", fixture_area=5.0),
    ),
    "plaster": Scene(
        "Plaster with less texture than noise, often with no fixture in view",
        ceiling=Ceiling("plaster", 0.012, fixture_area=14.0, lamp_pitch=(11, 12), glow=0.3),
    ),
    "cluttered": Scene(
        "Close walls, hanging lamps, a hair and a bracket on the lens",
        Route((*_BOX, *_BOX, (0.6, 0)), 56.0, 2400, weave=0.04),
        Ceiling(lamp_drop=0.45, glow=1.0),
        Room((-3.9, -0.28, 6.7, 5.8)),
        sensor=Sensor(dirty=True),
        wobble=0.08,
    ),
    "hall": Scene(
        "A 4.5 m ribbed roof, with beams and lamps 0.9 m lower",
        replace(_TWO_LAPS, length=80.0, top_speed=1.9),
        Ceiling("ribs", 0.025, fixture_area=20.0, lamp_pitch=(5, 6), lamp_drop=0.9),
        Room((-11.1, -7.0, 15.9, 15.0), beam_pitch=3.0, beam_depth=0.9),
        rig=Rig(ceiling_height=4.5),
    ),
    "fisheye": Scene(
        "An equidistant lens that sees 150° across, and the walls with it",
        room=Room((-5.5, -2.5, 8.5, 8.0)),
        camera=_FISHEYE,
    ),
    "tilted": Scene(
        "A known mount, 3° off vertical and 0.13 m off centre",
        rig=Rig(2.0, (0.12, -0.05, 0.3, 1.8, -2.4, 0.0)),
    ),
    "cheap": Scene(
        "Rolling shutter and blur, on a robot that stops, reverses and spins",
        replace(
            _TWO_LAPS,
            halts=(
                Halt(8.0, "wait", 1.0),
                Halt(18.0, "spin", 4.5, 360.0),
                Halt(31.0, "reverse", 3.0, 0.7),
                Halt(46.0, "spin", 2.5, -90.0),
            ),
        ),
        sensor=Sensor(exposure=0.008, readout=0.02, noise=3.0, vignetting=0.45, flicker=0.03),
    ),
    "dark": Scene("Four seconds of darkness on the second lap", darkness=((50.0, 54.0),)),
    "carried": Scene(
        "Carried twice to a mapped place: with the lens covered, then between two frames",
        Route(
            (*_LAP, *_LAP, *_LAP[:5]),
            length=70.0,
            frames=2400,
            halts=(Halt(33.0, "carry", 3.0, 9.0), Halt(52.0, "carry", 0.0, 9.0)),
        ),
    ),
    "calibration": Scene(
        "A crooked mount and imperfect wheels, for calibration to find",
        rig=Rig(2.0, (0.12, 0.05, 0.3, -1.8, 2.4, 20.0)),
        wheels=Wheels(slips=(21.0, 58.0), delay=0.04),
    ),
    "narrow": Scene(
        "Stills through a 35° lens, far apart, from a mount half a degree off",
        Route((*_BOX, (2, 0)), 26.4, 120, turn_rate=40.0, stride=(0.174, 0.267)),
        Ceiling(lamp_drop=0.3, glow=1.0),
        Room((-4.5, -1.5, 7.0, 6.5)),
        camera=_NARROW,
        rig=Rig(ceiling_height=1.6),
        sensor=Sensor(exposure=0.0, jumps=0.35),
        wobble=0.1,
        hidden_tilt=(0.3, -0.4),
    ),
    "warehouse": Scene(
        "2,000 m² in mown rows, and back along their ends",
        Route((*_MOWN_ROWS, (-0.5, 36.0), (-0.5, 0.0)), 1068.0, 32000, top_speed=1.5),
    ),
    "tiled_room": _indoors("One tiled room on an uneven floor", offices.tiled_room, 1200),
    "ramp": _indoors("A tiled room with a ramp across its floor", offices.ramp, 1400),
    "flat": _indoors(
        "Four plastered rooms of three heights, with sills and a table", homes.flat, 1500, 0.1
    ),
    "office_floor": _indoors(
        "Two offices, a low corridor and a high hall", offices.office_floor, 1900
    ),
    "loft": _indoors("A slab mostly hidden by ducts, baffles and lamps", offices.loft, 1500),
    "depot": _indoors("A pitched roof on trusses, from between high racks", halls.depot, 2000),
    "attic": _indoors("Sloping boards, rafters and roof windows", homes.attic, 1200, 0.1),
    "car_park": _indoors("A low slab on deep beams, all alike", halls.car_park, 1800),
    "shop": _indoors("A high shop, and under its mezzanine", halls.shop, 1600),
    "crooked": replace(
        _indoors("An office floor, from a crooked mount", offices.office_floor, 1900, camera=_WIDE),
        rig=Rig(mount=(0.14, -0.08, 0.4, 3.5, -4.5, 35.0)),
        wheels=Wheels(slips=(17.0, 33.0), slip=0.02, delay=0.04),
    ),
    "knocked": replace(
        _indoors("A tiled room, and a knock of 3° to the camera midway", offices.tiled_room, 1200),
        knocks=((20.0, (2.0, -2.0, 1.0)),),
    ),
    "eight": replace(
        _indoors("A figure of eight under hanging lamps and a duct", offices.studio, 600),
        wheels=Wheels(),
    ),
    "doorway": _indoors(
        "Through a door between tiled rooms of two heights",
        offices.doorway,
        300,
        camera=_SMALL_WEBCAM,
    ),
    "flat_doorway": _indoors(
        "Over a sill between plastered rooms of two heights",
        homes.doorway,
        300,
        0.1,
        _SMALL_WEBCAM,
    ),
}


def find_scene(name: str) -> Scene:
    """The scene of this name."""
    if name not in SCENES:
        raise InputError(f"There is no scene {name!r}. Use one of: {', '.join(SCENES)}.")
    return SCENES[name]
