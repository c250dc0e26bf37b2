"""The camera and the map as one Gaussian, and the changes that can be made to it."""

import math
from typing import NamedTuple

import numpy as np

from dun_slam.arrays import Bools, Floats, Grey, Ints
from dun_slam.estimators.monoslam.features import Features
from dun_slam.estimators.monoslam.motion import (
    CAMERA,
    LANDMARKS,
    PLANE,
    POSITION,
    READOUT,
    SPIN,
    TURN,
    VELOCITY,
    constant_velocity,
)
from dun_slam.estimators.monoslam.projection import Views, project_landmarks
from dun_slam.geometry import so3
from dun_slam.geometry.camera import Camera
from dun_slam.geometry.so3 import Quaternion
from dun_slam.inference.kalman import Kalman
from dun_slam.records import Gaussians
from dun_slam.vision.search import STORED

STEEP = 0.4
"""The sine of the elevation above which a ray is expected to meet the ceiling."""

_FIRST_FOUND_RATIO = 0.75
_FIRST_NOISE = np.array((0.1, 0.25))  # Pixels by which noise shifts a new patch, at each level.
_DENSE = np.empty((0, 0), np.int64)
_SIX = np.arange(6)


class Landmarks(NamedTuple):
    """What is kept of each landmark beside its states, one row each."""

    starts: Ints
    """Where its states begin."""
    inverse: Bools
    """Whether it is still in inverse depth."""
    bases: Floats
    """(N, 3, 3), as `projection` defines them."""
    anchors: Floats
    """(N, 3), where the camera was when it cut the patch."""
    levels: Ints
    """The image level that its patch is from."""
    patches: Grey
    found_ratio: Floats
    """The share of recent searches that found it."""
    times_found: Ints
    """How often it was found."""
    surveyed: Bools
    """Whether it is a point of the target, and so is never deleted."""
    waited: Ints
    """Frames since it was last searched for."""
    residual_squares: Floats
    """(N, 2, 2), the mean square of its recent residuals after the update."""
    on_plane: Bools
    """Whether it is tied to the ceiling plane that the filter holds."""
    ids: Ints
    """An id that stays when the rows move."""


class Belief:
    """The filter, the camera's quaternion and at most `capacity` landmarks.

    Landmarks are searched for until their ray has turned by `most_turn` from the first view.
    """

    def __init__(self, camera: Camera, capacity: int, most_turn: float) -> None:
        self.camera = camera
        self.capacity = capacity
        self._least_cosine = math.cos(most_turn)
        # While a landmark becomes a point, it briefly has nine states. One more keeps the
        # covariance a strided view at all times, so that kernels see a single layout.
        self.kalman = Kalman(
            np.zeros(LANDMARKS), np.zeros((LANDMARKS, LANDMARKS)), LANDMARKS + 9 * capacity + 1
        )
        self.map_q_camera = so3.IDENTITY
        self.added = 0
        self.landmarks = _rows(0, False, np.empty((0, 3, 3)), np.zeros(3), [], 0)

    def __len__(self) -> int:
        return len(self.landmarks.starts)

    @property
    def position(self) -> Floats:
        """The camera's, as a view of the filter's mean."""
        return self.kalman.mean[POSITION]

    def pose(self) -> Floats:
        """The camera's x, y, z, qx, qy, qz, qw."""
        return np.array((*self.position.tolist(), *self.map_q_camera))

    def replace(
        self, rows: Ints, mean: Floats, map_q_camera: Quaternion, covariance: Floats
    ) -> None:
        """Keep only the landmarks in `rows`, and replace the Gaussian, with six states for each.

        Of a point's six, the last three are dropped.
        """
        self.kalman = Kalman(mean, covariance, self.kalman.capacity)
        self.map_q_camera = map_q_camera
        landmarks = self.landmarks = Landmarks._make([field[rows] for field in self.landmarks])
        landmarks.starts[:] = LANDMARKS + 6 * np.arange(len(rows))
        landmarks.anchors[landmarks.inverse] = mean[LANDMARKS:].reshape(-1, 6)[
            landmarks.inverse, :3
        ]
        self._drop_unused()

    def place(self, position: Floats, map_q_camera: Quaternion, covariance: Floats) -> None:
        """Forget the camera, and start it at rest with this (12, 12) covariance."""
        mean = np.zeros(CAMERA)
        mean[POSITION] = position
        self.kalman.predict(np.zeros((CAMERA, CAMERA)), covariance, mean)
        self.map_q_camera = map_q_camera

    def predict(self, dt: float, linear: float, angular: float) -> None:
        """Move the camera on at constant velocity."""
        mean, self.map_q_camera, jacobian, noise = constant_velocity(
            self.kalman.mean, self.map_q_camera, dt, linear, angular
        )
        self.kalman.predict(jacobian, noise, mean)

    def rescale(self, centre: Floats, factor: float) -> None:
        """Enlarge the camera's path and the map about `centre`. No prediction changes."""
        landmarks, mean = self.landmarks, self.kalman.mean
        places = np.append(0, landmarks.starts)[:, None] + _SIX[:3]
        gains = np.ones(len(mean))
        gains[places] = gains[VELOCITY] = gains[PLANE] = factor
        gains[landmarks.starts[landmarks.inverse] + 5] = 1.0 / factor
        mean *= gains
        mean[places] += (1.0 - factor) * centre
        mean[PLANE] += (1.0 - factor) * centre[2]
        self.kalman.covariance *= np.outer(gains, gains)
        landmarks.anchors[:] = centre + factor * (landmarks.anchors - centre)

    def log_depths(self, rows: Ints) -> tuple[Floats, Ints]:
        """The Jacobian (N, 9) of the logarithms of these landmarks' distances, and its columns."""
        points, jacobian, columns = self.points(rows)
        offsets = points - self.position
        slopes = offsets / (offsets**2).sum(axis=1, keepdims=True)
        by_landmark = (slopes[:, :, None] * jacobian.reshape(-1, 3, 6)).sum(axis=1)
        by_states = np.zeros((len(rows), 9), np.int64)
        by_states[:, :3], by_states[:, 3:] = (0, 1, 2), columns[::3]
        return np.hstack((-slopes, by_landmark)), by_states

    def local_scale(self, rows: Ints) -> Floats:
        """The derivative by every state of the log of the scale that these landmarks show."""
        if not len(rows):
            return np.zeros(self.kalman.size)
        jacobian, columns = self.log_depths(rows)
        weights = 1.0 / (self.kalman.project_each(jacobian, columns, 1)[:, 0] + 1e-6)
        entries = (jacobian * weights / weights.sum()).ravel()
        return np.asarray(np.bincount(columns.ravel(), entries, self.kalman.size), float)

    def fix_scale(self, rows: Ints) -> None:
        """Fix the gauge: take the scale that these landmarks show to be exact."""
        self.correct(np.zeros(1), self.local_scale(rows)[None], np.full((1, 1), 1e-8), _DENSE)

    def correct(
        self, residual: Floats, jacobian: Floats, noise: Floats, columns: Ints
    ) -> Floats | None:
        """A Kalman update, whose turn is then moved into the quaternion.

        Returns the change of the states, or None if it failed.
        """
        before = self.kalman.mean.copy()
        if not math.isfinite(self.kalman.correct(residual, jacobian, noise, columns)):
            return None
        change = self.kalman.mean - before
        turn = self.kalman.mean[TURN]
        self.map_q_camera = so3.multiply(so3.exp(turn.tolist()), self.map_q_camera)
        turn[:] = 0.0
        return change

    def views(self, pose: tuple[Floats, Quaternion] | None = None) -> Views:
        """The landmarks that the camera should see, from its own pose or another."""
        mean, map_q_camera, camera = self.kalman.mean, self.map_q_camera, self.camera
        if pose is not None:
            mean = mean.copy()
            mean[POSITION], map_q_camera = pose
        return Views(
            *project_landmarks(
                camera.lens,
                camera.width,
                camera.height,
                mean,
                map_q_camera,
                *self.landmarks[:5],
                self._least_cosine,
            )
        )

    def add_rays(
        self, features: Features, bases: Floats, rho: tuple[Floats, Floats], views: Views
    ) -> None:
        """Add landmarks in inverse depth, first seen just now, with this mean and sigma of `rho`.

        That prior is relative to the scale of the landmarks in `views`. Taken as metres, hundreds
        of priors would add up, and pull the map's scale towards their guess.
        """
        count = len(bases)
        mean, variances = np.zeros((count, 6)), np.zeros((count, 6))
        mean[:, :3], mean[:, 5] = self.position, rho[0]
        variances[:, 3:5], variances[:, 5] = _FIRST_NOISE[features.levels, None] ** 2, rho[1] ** 2
        jacobians = np.zeros((count, 6, self.kalman.size))
        jacobians[:, :3, :3] = np.eye(3)
        # A turn moves the ray m by turn × m, which B⁻¹ takes to changes of a, b and m's length.
        crosses = np.array([so3.hat(ray) for ray in bases[:, :, 2].tolist()])
        jacobians[:, 3:, TURN] = -np.linalg.solve(bases, crosses)
        jacobians[:, 5] *= -mean[:, 5:]
        # Each was seen from where the camera was when its row was read.
        state = self.kalman.mean
        twist = np.append(state[VELOCITY], so3.to_matrix(self.map_q_camera) @ state[SPIN])
        rows = features.pixels[:, 1:] / self.camera.height - 0.5
        jacobians[:, :, READOUT] = rows * (jacobians[:, :, :6] @ twist)
        mean += state[READOUT] * jacobians[:, :, READOUT]
        jacobians[:, 5] -= mean[:, 5:] * self.local_scale(views.landmarks[views.inverse_ranges > 0])
        first = self.kalman.append(
            mean.ravel(), jacobians.reshape(6 * count, -1), np.diag(variances.ravel())
        )
        self._extend(_rows(first, True, bases, self.position, features.patches, features.levels))

    def add_surveyed(
        self, points: Floats, bases: Floats, patches: list[Grey], sigma: float
    ) -> None:
        """Add points (N, 3) whose positions in the map are known to `sigma`."""
        size = points.size
        first = self.kalman.append(points.ravel(), np.zeros((size, 1)), sigma**2 * np.eye(size))
        self._extend(_rows(first, False, bases, self.position, patches, 0))

    def _extend(self, added: Landmarks) -> None:
        added.ids[:] += self.added
        self.added += len(added.ids)
        self.landmarks = Landmarks._make(
            map(np.concatenate, zip(self.landmarks, added, strict=True))
        )

    def points(self, rows: Ints, least_rho: float = 1e-6) -> tuple[Floats, Floats, Ints]:
        """Landmarks as points (N, 3), with Jacobians (3N, 6) by the states in columns (3N, 6).

        One at or beyond infinity is clamped to `least_rho`.
        """
        inverse, bases = self.landmarks.inverse[rows], self.landmarks.bases[rows]
        columns = self.landmarks.starts[rows, None] + np.where(inverse[:, None], _SIX, _SIX % 3)
        states = self.kalman.mean[columns]
        depth = (inverse / np.maximum(states[:, 5], least_rho))[:, None]
        offsets = (bases[:, :, 0] * states[:, 3:4] + bases[:, :, 1] * states[:, 4:5]) * depth
        offsets += bases[:, :, 2] * depth
        jacobians = np.empty((len(rows), 3, 6))
        jacobians[:, :, :3] = np.eye(3)
        jacobians[:, :, 3:5] = bases[:, :, :2] * depth[:, None]
        jacobians[:, :, 5] = -offsets * depth
        return states[:, :3] + offsets, jacobians.reshape(-1, 6), columns.repeat(3, axis=0)

    def ellipsoids(self) -> Gaussians:
        """The landmarks whose ρ, if they have one, is at least a sigma above zero."""
        last = self.landmarks.starts + np.where(self.landmarks.inverse, 5, 2)
        finite = self.kalman.mean[last] > 1.001 * np.sqrt(self.kalman.covariance[last, last])
        points, jacobian, columns = self.points(np.flatnonzero(finite | ~self.landmarks.inverse))
        return Gaussians(points, self.kalman.project_each(jacobian, columns, 3))

    def rearrange(self, to_points: Ints, deleted: Bools) -> None:
        """Turn the landmarks in rows `to_points` into points, and drop those marked `deleted`."""
        landmarks, to_points = self.landmarks, to_points[~deleted[to_points]]
        if not len(to_points) and not deleted.any():
            return
        if len(to_points):
            points, jacobian, columns = self.points(to_points)
            noise = np.zeros((points.size, points.size))
            first = self.kalman.append(points.ravel(), jacobian, noise, columns)
            landmarks.starts[to_points] = first + 3 * np.arange(len(points))
            landmarks.inverse[to_points] = False
        if deleted.any():
            self.landmarks = Landmarks._make([field[~deleted] for field in landmarks])
        self._drop_unused()

    def _drop_unused(self) -> None:
        """Marginalise out the states that belong to no landmark."""
        landmarks = self.landmarks
        kept = np.zeros(self.kalman.size, bool)
        kept[:LANDMARKS] = True
        kept[landmarks.starts[:, None] + _SIX[:3]] = True
        kept[landmarks.starts[landmarks.inverse, None] + _SIX[3:]] = True
        self.kalman.keep(kept)
        landmarks.starts[:] = kept.cumsum()[landmarks.starts] - 1


def _rows(
    first: int,
    inverse: bool,
    bases: Floats,
    anchor: Floats,
    patches: list[Grey],
    levels: Ints | int,
) -> Landmarks:
    """New landmarks, whose states lie one after another from `first` on."""
    count = len(bases)
    return Landmarks(
        starts=first + (6 if inverse else 3) * np.arange(count),
        inverse=np.full(count, inverse),
        bases=np.ascontiguousarray(bases),
        anchors=np.full((count, 3), anchor),
        levels=np.full(count, levels, np.int64),
        patches=np.array(patches, np.uint8).reshape(count, STORED, STORED),
        found_ratio=np.full(count, _FIRST_FOUND_RATIO),
        times_found=np.zeros(count, np.int64),
        surveyed=np.full(count, not inverse),
        waited=np.zeros(count, np.int64),
        residual_squares=np.zeros((count, 2, 2)),
        on_plane=np.zeros(count, bool),
        ids=np.arange(count),
    )


def patch_bases(camera: Camera, map_q_camera: Quaternion, pixels: Floats, level: bool) -> Floats:
    """The bases (N, 3, 3) of patches cut at `pixels`; NaN where the lens has no ray.

    A patch is taken to face the camera or, if `level` and its ray is steep enough to meet the
    ceiling, to lie flat.
    """
    around = pixels[:, None] + np.array(((1.0, 0.0), (0.0, 1.0), (0.0, 0.0)))
    rays = (camera.unproject(around.reshape(-1, 2)) @ so3.to_matrix(map_q_camera).T).reshape(
        -1, 3, 3
    )
    normals = rays[:, 2:].copy()
    if level:
        normals[np.abs(rays[:, 2, 2]) > STEEP] = (0.0, 0.0, 1.0)
    slants = (rays * normals).sum(axis=2, keepdims=True)
    rays *= slants[:, 2:] / slants
    rays[:, :2] -= rays[:, 2:]
    return rays.transpose(0, 2, 1)
