"""The ceiling as one picture: an orthophoto, stitched from the keyframes' images.

Each cell takes a height from the landmarks around it, and its grey from the keyframes that see that
point best. Walls are vertical, so they get no area.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from dun_slam.arrays import Bools, Floats, Grey
from dun_slam.mapping.pictures.appearance import Picture
from dun_slam.mapping.pictures.scenery import Snapshot
from dun_slam.mapping.poses import rotation
from dun_slam.mapping.seeding import inverse_heights_at
from dun_slam.mapping.tables import YAW

_REACH = 1.2  # the tangent of the flattest ray; further out, a wide lens sees mostly walls
_MESH = 8  # the most cells between the nodes at which geometry and brightness are worked out
_NODES = 24  # the fewest nodes across a view
_NEIGHBOURS, _UPPER = 24, 19
"""A node has the height of this one of its nearest landmarks, counted from the lowest."""
_HIDDEN = 0.6
"""A node is hidden if the keyframe sees something this much nearer along its ray, as a share. It is
then used only where no other keyframe sees it."""
_STEEPNESS = 32  # the power of a view's weight, over that of the best view
_MISFITS = (0.2, 0.05, 0.02)
"""The scale of a Cauchy loss in each round of fitting the exposures, as a share of the grey."""
_PRIOR = 0.003  # on an exposure, as a share of the information in its image
_CLIPPED = 250
_MOST_VIEWS, _MOST_SAMPLES = 600, 150_000
"""Beyond these, views and the nodes that exposures are fitted on are thinned, for memory."""


@dataclass(frozen=True, eq=False)
class Mosaic:
    """A picture in the map's axes: columns run along +x and rows along +y, as in an occupancy grid.

    `origin` is the outer corner of pixel (0, 0), and `resolution` a pixel's side, in metres.
    Where nothing was `seen`, the image is 0.
    """

    image: Grey
    seen: Bools
    origin: tuple[float, float]
    resolution: float

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Least x, most x, least y, most y."""
        (x, y), (rows, columns) = self.origin, self.image.shape
        return (x, x + columns * self.resolution, y, y + rows * self.resolution)


def stitch(snapshots: Sequence[Snapshot], max_side: int = 1600) -> Mosaic | None:
    """Blend snapshots into at most `max_side` pixels each way. None if they show nothing overhead.

    Snapshots of a place that is already covered are passed over, so the cost follows the floor's
    area and not the time driven.
    """
    views = [_View(snapshot) for snapshot in snapshots if len(snapshot.surface)]
    if not (views := _spread_out([view for view in views if len(view.outline) > 2])):
        return None
    optics = views[0].optics
    corners = np.vstack([view.outline for view in views])
    origin, size = corners.min(axis=0), np.ptp(corners, axis=0)
    rise = float(np.median([view.rise for view in views]))
    # Cells half as wide as a snapshot's pixels, so that resampling blurs it no further.
    finest = max(0.5 * optics.camera.width / views[0].picture.shape[1], 1.0) * rise / optics.focal
    resolution = max(finest, float(size.max()) / (max_side - 0.5))
    zoom = int(np.clip(rise / (_NODES * resolution), 1, _MESH))
    columns, rows = np.maximum(np.ceil(size / resolution).astype(int), 1)

    relief = _Relief(
        np.vstack([view.points for view in views]), optics.up, origin, size, zoom * resolution
    )
    layers = [layer for view in views if (layer := view.layer(relief)).weight.any()]
    if not layers:
        return None
    gains, vignetting = _even_out(layers, relief.shape)
    best = np.full(relief.shape, 1e-2)
    for layer in layers:
        best[layer.window] = np.maximum(best[layer.window], layer.weight)
    total, weights = np.zeros((2, *(zoom * side for side in relief.shape)), np.float32)
    for layer, gain in zip(layers, gains, strict=True):
        window = tuple(slice(zoom * part.start, zoom * part.stop) for part in layer.window)
        grey = layer.sample(zoom)
        factor = _enlarged(np.exp(-gain - layer.bowl() @ vignetting), zoom)
        # A clipped lamp stays white, since its true brightness is unknown.
        grey = np.where(grey > _CLIPPED, grey, np.minimum(grey * factor, 255.0))
        # The best view wins, so that what is not at the node's height is not doubled.
        share = layer.weight / best[layer.window]
        weight = _enlarged(np.where(share > 0.5, share**_STEEPNESS, 0.0), zoom)
        total[window] += weight * grey
        weights[window] += weight
    total, weights = total[:rows, :columns], weights[:rows, :columns]
    seen = weights > 0.5
    image = np.divide(total, weights, out=np.zeros_like(total), where=seen) + 0.5
    return Mosaic(image.astype(np.uint8), seen, (float(origin[0]), float(origin[1])), resolution)


_Window = tuple[slice, slice]


class _Relief:
    """The height of the ceiling at the nodes of a square mesh, worked out where it is asked for.

    Of the landmarks around a node, the upper ones count: the rest are on walls, or hang below.
    """

    def __init__(self, points: Floats, up: float, origin: Floats, size: Floats, pitch: float):
        # Each landmark comes once from every keyframe that sees it.
        points = points[np.unique(points.round(4), axis=0, return_index=True)[1]]
        self.origin, self.pitch = origin, pitch
        self.shape = (int(size[1] / pitch) + 1, int(size[0] / pitch) + 1)
        self._tree, self._up, self._rises = KDTree(points[:, :2]), up, up * points[:, 2]
        self._heights = np.full(self.shape, np.nan)

    def around(self, outline: Floats) -> _Window:
        """The rows and columns of the nodes that cover a polygon."""
        cells, size = (outline - self.origin) / self.pitch, np.array(self.shape[::-1])
        low = np.clip(np.floor(cells.min(axis=0)) - 1, 0, size - 1).astype(int)
        high = np.clip(np.ceil(cells.max(axis=0)) + 1, low + 1, size).astype(int)
        return slice(low[1], high[1]), slice(low[0], high[0])

    def nodes(self, window: _Window) -> Floats:
        """Their positions (rows, columns, 3) in the map."""
        places = self.origin + (np.moveaxis(np.mgrid[window][::-1], 0, 2) + 0.5) * self.pitch
        heights = self._heights[window]
        if (new := np.isnan(heights)).any():
            count = min(_NEIGHBOURS, len(self._rises))
            near = self._tree.query(places[new], range(1, count + 1))[1]
            heights[new] = self._up * np.sort(self._rises[near])[:, _UPPER * count // _NEIGHBOURS]
        return np.dstack((places, heights))


@dataclass(frozen=True, eq=False)
class _Layer:
    """A snapshot over a `window` of the mesh.

    `shares` (rows, columns, 2) say where each node is in the image, from 0 to 1, and `weight` how
    well it is seen. `detail` is the image's pixels between two nodes.
    """

    picture: Picture
    window: _Window
    shares: Floats
    weight: Floats
    detail: float

    def sample(self, zoom: int) -> Floats:
        """The image, with this many cells to a node. Cells average the pixels that they cover."""
        size = [max(2, round(side * zoom / self.detail)) for side in self.picture.shape[::-1]]
        size = np.minimum(size, 2 * np.array(self.picture.shape[::-1])).tolist()
        method = cv2.INTER_AREA if zoom < self.detail else cv2.INTER_CUBIC
        image = cv2.resize(self.picture.pixels(), size, interpolation=method).astype(np.float32)
        u, v = (_enlarged(self.shares[..., axis] * size[axis] - 0.5, zoom) for axis in (0, 1))
        flat = cv2.remap(image, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        return np.asarray(flat, np.float32)

    def bowl(self) -> Floats:
        """Two even powers (rows, columns, 2) of the distance from the image's middle."""
        offsets = (np.clip(self.shares, 0.0, 1.0) - 0.5) * self.picture.shape[::-1]
        squares = (offsets**2).sum(axis=2) / (0.25 * math.prod(self.picture.shape))
        return np.dstack((squares, squares**2))


class _View:
    """A snapshot in the map: its landmarks' `points`, and their median `rise` from the camera.

    `outline` is the polygon in plan that it may paint: the hull of its landmarks and its camera.
    Walls bound that hull, even where they are blank, by their edges.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self.picture, self.yaw = snapshot.picture, float(snapshot.pose[YAW])
        self.optics, self._surface = snapshot.optics, snapshot.surface
        self._map_R_base = rotation(snapshot.pose)
        self.eye = snapshot.pose[:3] + self._map_R_base @ self.optics.position
        offsets = snapshot.surface @ self._map_R_base.T
        rises = abs(offsets[:, 2:])
        self.points, self.rise = self.eye + offsets, float(np.median(rises))
        slopes = np.hypot(offsets[:, :1], offsets[:, 1:2]) / rises
        # A few mismatched landmarks lie far behind the ceiling, and would stretch the picture.
        heights = np.minimum(rises, np.quantile(rises, 0.9))
        near = offsets[:, :2] / rises * heights / np.maximum(slopes / _REACH, 1.0)
        hull = cv2.convexHull(np.vstack((near, (0.0, 0.0))).astype(np.float32))
        self.outline: Floats = self.eye[:2] + np.reshape(hull, (-1, 2))

    def layer(self, relief: _Relief) -> _Layer:
        """Project the nodes within the outline into the image."""
        optics, window = self.optics, relief.around(self.outline)
        nodes = relief.nodes(window)
        shape = nodes.shape[:2]
        offsets = (nodes.reshape(-1, 3) - self.eye) @ self._map_R_base
        rises = np.maximum(optics.up * offsets[:, 2], 1e-6)
        pixels = optics.pixels(offsets) + 0.5
        shares = np.nan_to_num(pixels / (optics.camera.width, optics.camera.height), nan=-1.0)
        rays = offsets / rises[:, None]

        weight = np.clip(4.0 * shares * (1.0 - shares), 0.0, 1.0).prod(axis=1)
        weight *= np.clip(1.0 - (rays[:, 0] ** 2 + rays[:, 1] ** 2) / _REACH**2, 0.0, 1.0)
        weight *= self._inside(relief, window, shape).ravel()
        lit = np.flatnonzero(weight)
        nearer = 1.0 - 1.0 / (inverse_heights_at(rays[lit], self._surface, 3) * rises[lit])
        weight[lit] *= np.clip(2.0 - 2.0 * nearer / _HIDDEN, 0.0, 1.0) * 0.8 + 0.2
        focal = optics.focal * self.picture.shape[1] / optics.camera.width
        detail = relief.pitch / self.rise * focal
        shares, weight = shares.reshape(*shape, 2), weight.reshape(shape)
        return _Layer(self.picture, window, shares.astype("f4"), weight.astype("f4"), detail)

    def _inside(self, relief: _Relief, window: _Window, shape: tuple[int, ...]) -> Floats:
        """1 at the nodes within the outline, with a soft edge."""
        corners = (self.outline - relief.origin) / relief.pitch - 0.5
        corners -= (window[1].start, window[0].start)
        mask = np.zeros(shape, np.float32)
        cv2.fillConvexPoly(mask, np.rint(16 * corners).astype(np.int32), (1.0,), shift=4)
        return mask * np.asarray(cv2.blur(mask, (5, 5)), np.float32)


def _enlarged(values: Floats, zoom: int) -> Floats:
    """Values at the nodes, interpolated to the cells."""
    return np.asarray(cv2.resize(values.astype(np.float32), None, fx=zoom, fy=zoom), np.float32)


def _spread_out(views: list[_View]) -> list[_View]:
    """The newest view in each square of the floor, for each quarter turn."""
    rise = float(np.median([view.rise for view in views])) if views else 1.0
    cell = rise * (0.15 if len(views) <= _MOST_VIEWS else 0.4)
    return list(
        {
            (*np.rint(view.eye[:2] / cell).tolist(), round(view.yaw / (math.pi / 2)) % 4): view
            for view in views
        }.values()
    )


def _even_out(layers: list[_Layer], shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """Each layer's exposure as a logarithm, and the terms of the vignetting that they share.

    The model is log(pixel) = ceiling(node) + gain(layer) + bowl(place in the image), with the
    ceiling eliminated by its Schur complement. Clipped pixels say nothing.
    """
    count = sum(np.count_nonzero(layer.weight) for layer in layers)
    samples, stride = [], math.ceil(math.sqrt(count / _MOST_SAMPLES))
    for index, layer in enumerate(layers):
        places = np.mgrid[layer.window]
        lit = (layer.weight > 0.0) & ~(places % stride).any(axis=0)
        lit.flat[layer.weight.argmax()] = True
        nodes = np.ravel_multi_index(tuple(places), shape)[lit]
        owner = np.full(len(nodes), index)
        samples.append((owner, nodes, layer.sample(1)[lit], layer.weight[lit], layer.bowl()[lit]))
    owner, node, grey, weight, bowl = map(np.concatenate, zip(*samples, strict=True))
    node = np.unique(node, return_inverse=True)[1]
    logs, weight = np.log(np.maximum(grey, 1.0)), weight**2 * (grey < _CLIPPED) + 1e-9
    of_layer, of_node = (
        sparse.csr_matrix((np.ones(len(logs)), (np.arange(len(logs)), k))) for k in (owner, node)
    )
    design = sparse.hstack((of_layer, bowl), format="csr")
    # A weak prior holds what overlaps leave free: rooms that share no view get one brightness.
    typical = np.log(np.maximum([np.median(sample[2]) for sample in samples], 1.0))
    prior = sparse.diags(np.append(_PRIOR * np.bincount(owner, weight) + 1e-6, (0.1, 0.1)))
    logs, trust, found = logs - typical[owner], weight, np.zeros(design.shape[1])
    for scale in _MISFITS:
        rest = logs - design @ found
        rest -= (np.bincount(node, trust * rest) / np.bincount(node, trust))[node]
        trust = weight / (1.0 + (rest / scale) ** 2)
        weighted, totals = sparse.diags(trust) @ design, np.bincount(node, trust)
        shared, ceiling = of_node.T @ weighted, np.bincount(node, trust * logs) / totals
        normal = design.T @ weighted - shared.T @ sparse.diags(1.0 / totals) @ shared + prior
        found = spsolve(normal.tocsc(), weighted.T @ (logs - ceiling[node]))
    gains = typical + found[: len(layers)]
    return gains - np.median(gains), found[len(layers) :]
