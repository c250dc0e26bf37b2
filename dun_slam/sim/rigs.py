"""Random rigs, on which to see whether a calibration's stated uncertainties are honest."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from dun_slam.config.rig import Rig
from dun_slam.geometry.camera import Camera
from dun_slam.sim.scenes import SCENES, Scene
from dun_slam.sim.wheels import Wheels
from dun_slam.sim.world import offices

_CAMERA_Z = 0.4
_SIZE = (640, 480)


def random_rig(seed: int, width: int = 640) -> Scene:
    """The scene `eight` with a random lens, shutter, mount, ceiling height and wheels.

    The scene's `camera`, `rig` and `wheels` are the truth. `width` only resizes the images.
    """
    random, eight = np.random.default_rng(seed), SCENES["eight"]
    camera = _random_lens(random).resized(width, round(width * _SIZE[1] / _SIZE[0]))
    readout = random.uniform(0.0, 0.03)
    (x, y), (roll, pitch) = _within(0.25, random), _within(10.0, random)
    mount = (x, y, _CAMERA_Z, roll, pitch, random.uniform(-180.0, 180.0))
    scale_error, turn_error = random.normal(0.0, (0.005, 0.02)).tolist()
    return replace(
        eight,
        summary=f"A figure of eight with random rig {seed}",
        camera=camera,
        rig=Rig(mount=mount, readout=readout),
        sensor=replace(eight.sensor, readout=readout),
        wheels=Wheels(scale_error, turn_error, delay=random.uniform(-0.1, 0.1)),
        building=partial(offices.studio, height=_CAMERA_Z + random.uniform(1.8, 4.0)),
    )


def _within(most: float, random: np.random.Generator) -> tuple[float, float]:
    """A vector in any direction, of any length up to `most`."""
    length, direction = random.uniform(0.0, most), random.uniform(0.0, 2 * math.pi)
    return length * math.cos(direction), length * math.sin(direction)


def _random_lens(random: np.random.Generator) -> Camera:
    """`edge` is the undistorted radius of the image's side: for a fisheye, its angle."""
    uniform = random.uniform
    if random.random() < 0.25:
        model, edge = "equidistant", math.radians(uniform(130.0, 170.0) / 2)
        k1, k2 = uniform(-0.03, 0.02), uniform(0.0, 0.004)
        others = [0.0, 0.0]
    else:
        model, edge = "plumb_bob", math.tan(math.radians(uniform(55.0, 100.0) / 2))
        # Wide lenses get a smaller k1, since two terms would bend their corners unlike any glass.
        k1 = uniform(-1.0, 0.2) * min(0.35, 0.26 / edge**2)
        k2 = uniform(0.7, 1.2) * k1**2  # above 0.45 k1², the image never folds back
        others = [*random.normal(0.0, 5e-4, 2).tolist(), 0.0]
    focal = _SIZE[0] / 2 / (edge * (1.0 + k1 * edge**2 + k2 * edge**4))
    cx, cy = ((side - 1) / 2 + side * uniform(-0.03, 0.03) for side in _SIZE)
    return Camera(*_SIZE, focal, focal * uniform(0.998, 1.002), cx, cy, model, (k1, k2, *others))
