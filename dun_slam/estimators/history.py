"""A filter's path, the tracked frames so far, and the estimators that answer from one."""

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.config.context import Context
from dun_slam.errors import InputError
from dun_slam.estimators.base import Estimator
from dun_slam.inference.growing import Growing
from dun_slam.records import Frame, Gaussians, Step, Trajectory

LIVE_FRAMES = 4096
"""A live path is thinned by half whenever it reaches this length."""
_LEAST_SIDE = 64  # pixels


class History:
    """Each tracked frame's stamp, time, pose and position covariance. Bounded if `live`."""

    def __init__(self, live: bool, dimensions: int = 3) -> None:
        self._live = live
        self._stamps, self._times = Growing(dtype=np.int64), Growing()
        self._poses, self._covariances = Growing(7), Growing(dimensions, dimensions)
        self._columns = (self._stamps, self._times, self._poses, self._covariances)
        self._count, self._stride = 0, 1

    def add(self, stamp: int, pose: Floats, covariance: Floats, time: float = 0.0) -> None:
        """The newest frame is always held, but stays only if it falls on the stride.

        `time` is in seconds and must rise, if the path is to be revised.
        """
        is_between = (self._count - 1) % self._stride != 0
        full = self._live and not is_between and len(self._stamps) >= LIVE_FRAMES
        values: tuple[float | Floats, ...] = (stamp, time, pose, covariance)
        for column, value in zip(self._columns, values, strict=True):
            if is_between:
                column.rows[-1] = value
                continue
            if full:
                column.replace(column.rows[::2].copy())
            column.append(value)
        self._stride *= 2 if full else 1
        self._count += 1

    def replace(self, poses: Floats) -> None:
        """Give every frame a better pose."""
        self._poses.rows[:] = poses

    def revise(self, times: Floats, poses: Floats) -> None:
        """Bend the path from `times[0]` on so that it passes through these better `poses`."""
        first = np.searchsorted(self._times.rows, times[0])
        frame_times, revised = self._times.rows[first:], self._poses.rows[first:]

        def at(when: Floats, known: Floats, values: Floats) -> Floats:
            return np.column_stack([np.interp(when, known, column) for column in values.T])

        # The scale may have changed, and for a mirror image its sign.
        old = at(times, frame_times, revised)[:, :3] - poses[0, :3]
        new = poses[:, :3] - poses[0, :3]
        scale = (old * new).sum() / ((old * old).sum() + 1e-12)
        revised[:, :3] = poses[0, :3] + scale * (revised[:, :3] - poses[0, :3])
        revised += at(frame_times, times, poses - at(times, frame_times, revised))
        revised[:, 3:] /= np.linalg.norm(revised[:, 3:], axis=1, keepdims=True)

    def rescale(self, centre: Floats, factor: float, arm: Floats) -> None:
        """Enlarge about `centre` the path of the point at `arm` in each pose."""
        poses = self._poses.rows
        axis, w = poses[:, 3:6], poses[:, 6:]
        turned = arm + 2.0 * np.cross(axis, np.cross(axis, arm) + w * arm)
        poses[:, :3] += (factor - 1.0) * (poses[:, :3] + turned - centre)
        self._covariances.rows[:] *= factor**2

    def path(self, limit: int | None) -> Trajectory:
        """The frames, evenly thinned to `limit` and ending with the newest."""
        rows = self._rows(limit)
        return Trajectory(self._stamps.rows[rows], self._poses.rows[rows])

    def ellipsoids(self, limit: int | None) -> Gaussians:
        """The positions of `path`, each with the covariance that the filter gave at the time."""
        rows, covariances = self._rows(limit), self._covariances.rows
        return Gaussians(self._poses.rows[rows, : covariances.shape[1]], covariances[rows])

    def _rows(self, limit: int | None) -> Ints:
        count = len(self._stamps)
        spread = np.linspace(count - 1, 0, count if limit is None else min(count, limit))
        return np.rint(spread[::-1]).astype(np.int64)


class FilterEstimator(Estimator):
    """Adds each tracked frame to its `History`, with the uncertainty that it had at the time."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._history = History(context.live, 2 if self.planar else 3)

    def path(self, limit: int | None = None) -> Trajectory:
        return self._history.path(limit)

    def pose_ellipses(self, limit: int | None = None) -> Gaussians:
        return self._history.ellipsoids(limit)


class ImageEstimator(FilterEstimator):
    """Reads the images itself, and has six degrees of freedom. `name` is for messages."""

    planar = False

    def __init__(self, context: Context, name: str) -> None:
        super().__init__(context)
        if context.camera is None:
            raise InputError(f"{name} needs the lens's calibration. Give it with --calibration.")
        self._name, self._camera = name, context.camera
        if min(self._camera.width, self._camera.height) < _LEAST_SIDE:
            raise InputError(
                f"The images are {self._camera.width}x{self._camera.height}, too small for {name}. "
                f"Use at least {_LEAST_SIDE} pixels each way."
            )

    def _frame_of(self, step: Step) -> Frame:
        """The step's frame. Refused unless it has one, of the camera's size."""
        frame, camera = step.frame, self._camera
        if frame is None:
            raise InputError(f"{self._name} needs images, and the input has none. Use a recording.")
        depth = frame.depth if self.reads == "depth" else None
        for what, array in (("An image", frame.image), ("A depth image", depth)):
            if array is not None and array.shape != (camera.height, camera.width):
                raise InputError(
                    f"{what} is {array.shape[1]}x{array.shape[0]}, but the calibration is for "
                    f"{camera.width}x{camera.height}. Give images of one size, and their lens."
                )
        return frame
