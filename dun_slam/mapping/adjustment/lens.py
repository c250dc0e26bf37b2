"""The lens as an unknown of the adjustment.

Under a lens whose k1 is only 0.01 off, a flat ceiling looks like a bowl, and the path curls up to
follow it. Tables keep the pixel of every ray, so that the rays can follow a better lens.
"""

import math

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry.camera import Camera
from dun_slam.inference.blocks import Block, Vector
from dun_slam.jit import kernel
from dun_slam.mapping.calibration.lenses import corrected
from dun_slam.mapping.calibration.state import LENS, SIZE
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.projection import pixel_and_jacobian, pixel_of
from dun_slam.mapping.tables import Table

NUDGE = 1e-5


def nudged(lens: Camera, vector: Floats) -> list[Camera]:
    """The corrected lens, and then the same with each of its unknowns larger by `NUDGE`."""
    return [corrected(lens, vector + step) for step in (0.0, *NUDGE * np.eye(SIZE)[LENS])]


def cast(optics: Optics, table: Table) -> None:
    """Give landmarks or observations the rays of their pixels. One that has none keeps its own."""
    rays = optics.rays(table["pixel"])
    seen = np.isfinite(rays[:, 0])
    table["ray"][seen] = rays[seen, : table["ray"].shape[1]]


def recast_twists(old: Optics, new: Optics, twists: Floats) -> Floats:
    """The body twists (N, 6) that move the image alike under another lens.

    They were measured in pixels, so the point that it turns about and the one that it flows from
    stay at their pixels.
    """
    before, after = (
        np.array(((c.axis_fx, 0.0, c.cx), (0.0, c.axis_fy, c.cy), (0.0, 0.0, 1.0)))
        @ old.base_R_camera.T
        for c in (old.camera, new.camera)
    )
    new_H_old, lever = np.linalg.solve(after, before), old.position
    turns = twists[:, 3:] @ new_H_old.T
    moves = (twists[:, :3] + np.cross(twists[:, 3:], lever)) @ new_H_old.T * (new.focal / old.focal)
    return np.hstack((moves - np.cross(turns, lever), turns))


def ray_per_pixel(optics: Optics, pixels: Floats) -> Floats:
    """How the x and y of each pixel's ray follow the pixel (N, 2, 2); NaN at the view's rim."""
    rays, right, down = (optics.rays(pixels + step) for step in ((0, 0), (1, 0), (0, 1)))
    return np.dstack((right - rays, down - rays))[:, :2]


@kernel
def by_lens(lenses: Floats, camera_R_base: Block, seen: Vector, out: Floats) -> None:
    """Fill `out` (2, 9) with how the ray at a direction's pixel follows each unknown of the lens.

    An unknown moves the pixel, so the ray of that pixel moves back by as much. `lenses` are the
    `Camera.lens` of those that `nudged` gives.
    """
    u, v, (a, b, c, d) = pixel_and_jacobian(lenses[0], camera_R_base, seen)
    scale = -1.0 / (NUDGE * (a * d - b * c))
    for k in range(out.shape[1]):
        moved_u, moved_v = pixel_of(lenses[k + 1], camera_R_base, seen)
        x, y = d * (moved_u - u) - b * (moved_v - v), a * (moved_v - v) - c * (moved_u - u)
        out[0, k], out[1, k] = (
            (scale * x, scale * y) if math.isfinite(scale * (x + y)) else (0.0, 0.0)
        )
