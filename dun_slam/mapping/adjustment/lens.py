"""The lens as an unknown of the adjustment.

Under a lens whose k1 is only 0.01 off, a flat ceiling looks like a bowl, and the path curls up to
follow it. Tables keep the pixel of every ray, so that the rays can follow a better lens.
"""

import math

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry.camera import by_distortion
from dun_slam.inference.blocks import Block, Vector, apply, transpose
from dun_slam.jit import helper
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.projection import pixel_and_jacobian
from dun_slam.mapping.tables import Table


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


@helper
def by_lens(
    lens: Floats, width: float, base_R_camera: Block, seen: Vector, is_free: bool, out: Floats
) -> None:
    """Fill `out` (2, 9) with how the ray at a direction's pixel follows each unknown of the lens.

    An unknown moves the pixel, so the ray of that pixel moves back by as much. `width` is the
    image's. It is all zeros for a lens that is not free, or cannot see the direction.
    """
    camera_R_base = transpose(base_R_camera)
    u, v, (a, b, c, d) = pixel_and_jacobian(lens, camera_R_base, seen)
    (x, y, z), scale = apply(camera_R_base, seen), 1.0 / (a * d - b * c)
    for axis in range(2):
        by_u, by_v = (-d * scale, b * scale) if axis == 0 else (c * scale, -a * scale)
        across, down = by_u * (u - lens[2]), by_v * (v - lens[3])
        pinhole = across + down, down, by_u * width, by_v * width
        slopes = pinhole + by_distortion(lens, x, y, z, by_u, by_v)
        for k in range(len(slopes)):
            out[axis, k] = slopes[k] if is_free and math.isfinite(across + down) else 0.0
