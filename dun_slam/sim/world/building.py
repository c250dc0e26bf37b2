"""A building: its faces, lamps and floor, and the way through it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from dun_slam.arrays import Floats
from dun_slam.sim.render.panels import Mesh, Panel, Texture, store, texel_size
from dun_slam.sim.routes import arc_lengths, points_along
from dun_slam.sim.world.fixtures import TILE, Brush
from dun_slam.sim.world.floor import Floor

Vector = Sequence[float] | Floats
Point = tuple[float, float]

_AMBIENT, _GLOW = 0.75, 0.7  # the light far from every lamp, and what one adds right beside it
_SHADING = np.array((-0.1, -0.05, 0.2))  # light gained by the direction that a face is seen in
_LIGHT_STEP = 16  # texels between samples of the light
_OVERLAP = 0.15  # the share of a loop that is driven a second time
_CLEARANCE = 1.0  # metres from the start to the nearest corner, door or table


@dataclass(frozen=True)
class Material:
    """A reflectance, and what is painted over it. A face with no `finish` needs no texture."""

    shade: float
    finish: Callable[[Brush, np.random.Generator], None] | None = None


@dataclass(frozen=True, eq=False)
class Face:
    """A `Panel` that is not painted yet."""

    corner: Floats
    axes: Floats
    size: tuple[float, float]
    material: Material

    def at(self, u: float | Floats, v: float | Floats) -> Floats:
        """The points at these metres along the two sides."""
        points: Floats = np.multiply.outer(u, self.axes[0]) + np.multiply.outer(v, self.axes[1])
        return self.corner + points


class Building:
    """Geometry alone, which is cheap to draw up. `paint` makes it ready to render.

    `path` is the corners of the robot's way: a loop, or if not `closed` a line. `ceilings` are the
    faces that a user would measure to. No drive starts near a point of `no_start`.
    """

    def __init__(self, floor: Floor, path: Sequence[Point], closed: bool = True) -> None:
        self.floor, self.path, self.closed = floor, np.array(path, float), closed
        self.faces: list[Face] = []
        self.ceilings: list[Face] = []
        self.lamps: list[Vector] = []
        self.no_start: list[Point] = list(path)

    def face(self, corner: Vector, u: Vector, v: Vector, away: Vector, material: Material) -> Face:
        """Add the rectangle with sides `u` and `v`, seen by those who look roughly along `away`."""
        size = (math.hypot(*u), math.hypot(*v))
        (ux, uy, uz), (vx, vy, vz) = sides = np.divide(u, size[0]), np.divide(v, size[1])
        normal = np.array((uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx))
        axes = np.array((*sides, normal if normal @ np.asarray(away) > 0 else -normal))
        self.faces.append(Face(np.array(corner, float), axes, size, material))
        return self.faces[-1]

    def box(
        self, low: Vector, high: Vector, sides: Material, under: Material | None = None
    ) -> None:
        """Add an upright box. It has no top, which a camera below it cannot see."""
        x, y, z = np.diag(np.subtract(high, low))
        self.face(low, x, y, z, under or sides)
        for along, across in ((x, y), (y, x)):
            self.face(low, along, z, across, sides)
            self.face(low + across, along, z, -across, sides)

    def bar(
        self, start: Vector, end: Vector, width: float, depth: float, material: Material
    ) -> None:
        """Add a bar of rectangular section with open ends. Its `width` is level."""
        section = np.array(((-1, -1), (1, -1), (1, 1), (-1, 1))) * (width / 2, depth / 2)
        self._extrude(start, end, section, material)

    def pipe(self, start: Vector, end: Vector, radius: float, material: Material) -> None:
        """Add a round pipe with open ends, in facets about 10 cm wide."""
        angles = np.linspace(0.0, 2 * math.pi, max(6, round(63 * radius)), endpoint=False)
        self._extrude(
            start, end, radius * np.column_stack((np.cos(angles), np.sin(angles))), material
        )

    def ceiling_height(self, position: Floats) -> float:
        """From a position straight up to the first ceiling, past whatever hangs from it."""
        heights = []
        for face in self.ceilings:
            rise = face.axes[2] @ (face.corner - position) / face.axes[2, 2]
            hit = face.axes[:2] @ (position - face.corner) + rise * face.axes[:2, 2]
            if rise > 0 and np.all((hit >= 0) & (hit <= face.size)):
                heights.append(float(rise))
        return min(heights)

    def waypoints(self, random: np.random.Generator) -> tuple[Point, ...]:
        """The path in either direction: a loop from anywhere on it, round and past its start."""
        path = self.path[:: random.choice((1, -1))]
        if self.closed:
            laps = np.concatenate((path, path, path, path[:1]))
            along = arc_lengths(laps)
            lap = along[len(path)]
            starts = np.arange(0.0, lap, 0.05)
            places = points_along(laps, starts)
            gaps = np.linalg.norm(places[:, None] - np.array(self.no_start), axis=2)
            start = random.choice(starts[gaps.min(axis=1) > _CLEARANCE])
            end = start + (1.0 + _OVERLAP) * lap
            corners = along[(start < along) & (along < end)]
            path = points_along(laps, np.array((start, *corners, end)))
        return tuple((x, y) for x, y in path.tolist())

    def paint(self, focal_length: float, camera_z: float, random: np.random.Generator) -> Mesh:
        """Light and texture every face, as finely as a camera at this height can resolve."""
        lamps = np.array(self.lamps, float).reshape(-1, 3)
        panels = []
        for face in self.faces:
            material, shading = face.material, 0.8 + _SHADING @ face.axes[2]
            surface: Texture | float
            if material.finish:
                brush = Brush.blank(
                    *face.size, material.shade, _texel(face, focal_length, camera_z)
                )
                material.finish(brush, random)
                radiance = brush.picture * _light_map(face, brush, lamps) * np.float32(shading)
                surface = Texture(store(radiance), brush.texel)
            else:
                middle = face.at(face.size[0] / 2, face.size[1] / 2)
                surface = float(material.shade * shading * _light(middle, lamps))
            panels.append(Panel(face.corner, face.axes, face.size, surface))
        return Mesh(panels)

    def _extrude(self, start: Vector, end: Vector, section: Floats, material: Material) -> None:
        """Sweep a convex polygon, given as rows of metres sideways and upwards, along a line."""
        along = np.subtract(end, start)
        level = math.hypot(along[0], along[1])
        sideways = np.array((-along[1], along[0], 0.0)) / level if level else np.eye(3)[0]
        ring = section @ (sideways, np.cross(along, sideways) / np.linalg.norm(along))
        for first, second in zip(ring, np.roll(ring, -1, axis=0), strict=True):
            self.face(start + first, along, second - first, -first - second, material)


def _texel(face: Face, focal_length: float, camera_z: float) -> float:
    """A texel that suits a face's height, and divides a ceiling tile.

    Upright faces are seen at a slant, so theirs is coarser.
    """
    top = face.corner[2] + np.maximum(face.axes[:2, 2] * face.size, 0.0).sum()
    distance = max(top - camera_z, 1.0) * (1.6 - 0.6 * abs(face.axes[2, 2]))
    return TILE / round(TILE / texel_size(focal_length, distance))


def _light(points: Floats, lamps: Floats) -> Floats:
    """The light at points (..., 3). It falls off with distance, and casts no shadows."""
    squares = (points**2).sum(axis=-1)[..., None] - 2.0 * points @ lamps.T + (lamps**2).sum(axis=1)
    light: Floats = _AMBIENT + _GLOW * (1.0 / (1.0 + squares) ** 2).sum(axis=-1)
    return light


def _light_map(face: Face, brush: Brush, lamps: Floats) -> Floats:
    """The light on each texel. Samples run past the edges, so that faces in line show no join."""
    rows, columns = brush.picture.shape
    v, u = (np.indices((rows // _LIGHT_STEP + 3, columns // _LIGHT_STEP + 3)) - 0.5) * _LIGHT_STEP
    samples = _light(face.at(u * brush.texel, v * brush.texel), lamps).astype(np.float32)
    spread = cv2.resize(samples, None, fx=_LIGHT_STEP, fy=_LIGHT_STEP)
    return np.asarray(spread[_LIGHT_STEP:, _LIGHT_STEP:][:rows, :columns], np.float32)
