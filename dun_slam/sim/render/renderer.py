"""The radiance that a moving camera sees."""

import math

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.geometry.camera import Camera
from dun_slam.sim.render.panels import Mesh
from dun_slam.sim.render.rasteriser import cut_into_runs, rasterise

_MARGIN = math.radians(1.0)  # round the field of view, for the lens's blur
_NEARER = 0.95  # keeps a panel's distance below the biased range of any of its fragments


class Renderer:
    """One camera's rays, and what they meet."""

    def __init__(self, camera: Camera) -> None:
        self._rays = ray_table(camera)
        self._runs = cut_into_runs(self._rays)
        self._half_angle = math.acos(self._rays[:, 2].min())

    def zenith_angle(self, world_R_camera: Floats) -> float:
        """The largest angle between a ray and the vertical, with a margin."""
        return math.acos((world_R_camera[2] @ self._rays[:, :3]).min()) + _MARGIN

    def render(self, mesh: Mesh, world_T_camera: Floats) -> tuple[Floats, Floats]:
        """Radiance and range of each pixel.

        `world_T_camera` (K, 3, 4) is the camera at two or more even steps, from the exposure of
        the first row to that of the last.
        """
        seen, distances = self._in_view(mesh, world_T_camera)
        axes, texels = mesh.axes[seen], mesh.texels[seen]
        panel_T_camera = axes[:, None] @ world_T_camera
        panel_T_camera[..., 3] -= (axes @ mesh.corners[seen, :, None]).transpose(0, 2, 1)
        panel_T_camera[..., 3] /= texels[:, None, None]
        sizes = mesh.sizes[seen, :2] / texels[:, None]
        panels = np.column_stack((sizes, texels, mesh.radiances[seen], distances))
        radiance, depth = np.empty((2, self._rays.shape[0], self._rays.shape[2]), np.float32)
        levels = mesh.levels[seen]
        rasterise(self._runs, panel_T_camera, panels, levels, mesh.atlas, radiance, depth)
        return radiance, depth

    def _in_view(self, mesh: Mesh, world_T_camera: Floats) -> tuple[Ints, Floats]:
        """The panels that face the camera within its cone of view, nearest first, and how near."""
        positions = world_T_camera[:, :, 3]
        position = positions.mean(axis=0)
        travel = np.linalg.norm(positions - position, axis=1).max()
        local = np.einsum("nij,nj->ni", mesh.axes, position - mesh.corners)
        seen = local[:, 2] < travel
        widest = math.acos(min(world_T_camera[:, 2, 2].min(), 1.0)) + self._half_angle + _MARGIN
        if widest < math.pi / 2:
            aside = np.clip(position, mesh.low, mesh.high) - position
            reach = (mesh.high[:, 2] - position[2] + travel) * math.tan(widest)
            seen &= np.hypot(aside[:, 0], aside[:, 1]) < reach + travel
        indices, local = np.flatnonzero(seen), local[seen]
        distances = np.linalg.norm(np.clip(local, 0.0, mesh.sizes[seen]) - local, axis=1)
        order = np.argsort(distances, kind="stable")
        return indices[order], _NEARER * (distances[order] - travel)


def ray_table(camera: Camera) -> Floats:
    """For each row: the x, y and z of its pixels' unit rays, and their widths in radians."""
    v, u = np.indices((camera.height, camera.width))
    rays = camera.unproject(np.column_stack((u.ravel(), v.ravel()))).reshape(*u.shape, 3)
    down, across = (np.linalg.norm(np.gradient(rays, axis=axis), axis=2) for axis in (0, 1))
    table = np.dstack((rays, np.sqrt(down * across)))
    return np.ascontiguousarray(table.transpose(0, 2, 1), np.float32)
