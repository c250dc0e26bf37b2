"""Map initialisation by bundle adjustment over the first frames with parallax.

With no depth known, the filter linearises its first frames about a guess, and often settles on the
scene's mirror image in depth, or takes a shift for a turn. So the first sightings are also kept
here. Each time that their parallax has doubled, they are adjusted from several starts, and the
best solution replaces the filter's belief.
"""

from dataclasses import dataclass, replace

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.estimators.monoslam.belief import Belief
from dun_slam.estimators.monoslam.bundle import Bundle, Observations, adjust
from dun_slam.estimators.monoslam.motion import CAMERA, LANDMARKS, SPIN, VELOCITY, camera_covariance
from dun_slam.geometry import so3

_VIEWS = 10
_FIRST_PARALLAX = 1.5  # pixels
_LAST_PARALLAX = 8.0
_LEAST_SHARED = 7
_DIRECTIONS = np.vstack((np.eye(3), -np.eye(3)))


@dataclass(frozen=True, eq=False)
class _View:
    time: float
    pose: Floats
    ids: Ints
    pixels: Floats
    noise: Floats


class Bootstrap:
    """Keeps a few keyframes until they have enough parallax. The scene is about `depth` away."""

    def __init__(self, belief: Belief, depth: float) -> None:
        self.done = False
        self._belief, self._depth = belief, depth
        self._views: list[_View] = []
        self._due = _FIRST_PARALLAX

    def record(self, time: float, rows: Ints, pixels: Floats, noise: Floats) -> None:
        """Note that the landmarks in `rows` were seen at `pixels`, from the belief's pose."""
        views, ids = self._views, self._belief.landmarks.ids[rows]
        if views and views[-1].time == time:
            last = views.pop()
            ids, pixels = np.append(last.ids, ids), np.vstack((last.pixels, pixels))
            noise = np.vstack((last.noise, noise))
        views.append(_View(time, self._belief.pose(), ids, pixels, noise))
        if len(views) > _VIEWS:
            del views[self._most_redundant()]

    def _most_redundant(self) -> int:
        """The view, not the first or the last two, that lies closest to steady motion."""
        times = np.array([view.time for view in self._views])
        poses = np.array([view.pose for view in self._views])
        poses[:, :3] /= 2.0 * self._depth  # A quaternion also moves by half of its angle.
        steps, spans = np.diff(poses, axis=0), np.diff(times)[:, None]
        accelerations = np.linalg.norm(steps[1:] * spans[:-1] - steps[:-1] * spans[1:], axis=1)
        # Between equals, the one that leaves the shortest gap goes.
        gaps = np.linalg.norm(steps[1:] + steps[:-1], axis=1) * (spans[1:] + spans[:-1])[:, 0]
        return 1 + int((accelerations + 0.1 * gaps)[:-1].argmin())

    def revise(self) -> tuple[Floats, Floats] | None:
        """Solve if it is time. That replaces the belief, and gives the views' times and poses."""
        parallax = self._parallax()
        if parallax < self._due:
            return None
        self._due, self.done = 2.0 * parallax, parallax > _LAST_PARALLAX
        rows, observations = self._observations()
        if len(rows) < _LEAST_SHARED:
            return None
        poses = np.array([view.pose for view in self._views])
        times = np.array([view.time for view in self._views])
        travelled = np.linalg.norm(np.diff(poses, axis=0, prepend=poses[:1]), axis=1).cumsum()
        baseline = 4.0 * parallax / self._belief.camera.axis_fx * self._depth
        starts = [poses]
        for direction in _DIRECTIONS @ so3.to_matrix(poses[0, 3:]).T:
            starts.append(
                self._shifted(poses, np.outer(travelled / travelled[-1], baseline * direction))
            )
        trials = [
            adjust(self._bundle(start, rows, observations), observations, 8) for start in starts
        ]
        _, best, _ = min(trials, key=lambda trial: trial[0])
        best = self._bundle(best.poses, rows, observations, best.landmarks[:, 2])
        _, best, information = adjust(best, observations, 15)
        covariance = np.linalg.inv(information)
        if not self._belief.landmarks.surveyed.any():
            covariance = _with_scale_held(covariance, len(rows))
        self._install(rows, best, covariance, times)
        self._views = [
            replace(view, pose=pose) for view, pose in zip(self._views, best.poses, strict=True)
        ]
        return times, best.poses

    def _parallax(self) -> float:
        """The pixels of motion since the first view that no turn explains.

        A first view that shares too little with the newest is given up.
        """
        views, camera = self._views, self._belief.camera
        while len(views) > 2:
            first, last = views[0], views[-1]
            _, then, now = np.intersect1d(first.ids, last.ids, True, True)
            if len(now) >= min(_LEAST_SHARED, len(last.ids)):
                a, b = camera.unproject(first.pixels[then]), camera.unproject(last.pixels[now])
                left, _, right = np.linalg.svd(a.T @ b)
                residuals = np.sort(np.linalg.norm(a @ left @ right - b, axis=1))
                return float(residuals[2 * len(residuals) // 3]) * camera.axis_fx
            del views[0]
        return 0.0

    def _observations(self) -> tuple[Ints, Observations]:
        """The rows of the target and of landmarks seen more than once, and their sightings."""
        views, known = self._views, self._belief.landmarks.ids
        ids = np.concatenate([view.ids for view in views])
        surveyed, sighted = self._belief.landmarks.surveyed, (known[:, None] == ids).sum(axis=1)
        rows = np.flatnonzero((sighted > 1) | surveyed)
        sightings, landmarks = np.nonzero(ids[:, None] == known[rows])
        seen_from = np.repeat(np.arange(len(views)), [len(view.ids) for view in views])
        return rows, Observations(
            self._belief.camera.lens,
            np.column_stack((seen_from[sightings], landmarks)),
            np.vstack([view.pixels for view in views])[sightings],
            np.linalg.inv(np.vstack([view.noise for view in views])[sightings]),
            1.0 / self._depth,
            held=bool(np.count_nonzero(sighted[surveyed]) < 3),
        )

    def _shifted(self, poses: Floats, shifts: Floats) -> Floats:
        """Poses at the first one plus `shifts`, turned to keep the middle of their views."""
        shifted = poses.copy()
        shifted[:, :3] = poses[0, :3] + shifts
        for pose, move in zip(shifted, shifted[:, :3] - poses[:, :3], strict=True):
            ahead = so3.to_matrix(pose[3:].tolist())[:, 2]
            turn = so3.hat(move.tolist()) @ ahead / self._depth
            pose[3:] = so3.multiply(so3.exp(turn.tolist()), pose[3:].tolist())
        return shifted

    def _bundle(
        self, poses: Floats, rows: Ints, observations: Observations, rho: Floats | None = None
    ) -> Bundle:
        """A start in which each landmark lies along its first sighting."""
        belief = self._belief
        sighted, first = np.unique(observations.pairs[:, 1], return_index=True)
        seen_from, bases = observations.pairs[first, 0], belief.landmarks.bases[rows]
        rotations = np.array([so3.to_matrix(q) for q in poses[:, 3:].tolist()])[seen_from]
        rays = rotations @ belief.camera.unproject(observations.pixels[first])[:, :, None]
        landmarks, anchors = np.ones((len(rows), 3)), np.zeros((len(rows), 3))
        landmarks[sighted] = np.linalg.solve(bases[sighted], rays)[:, :, 0]
        landmarks /= landmarks[:, 2:]
        landmarks[:, 2] = observations.rho if rho is None else rho
        anchors[sighted] = poses[seen_from, :3]
        surveyed = belief.landmarks.surveyed[rows]
        anchors[surveyed], bases[surveyed] = belief.points(rows[surveyed])[0], 0.0
        return Bundle(poses, landmarks, anchors, bases)

    def _install(self, rows: Ints, bundle: Bundle, covariance: Floats, times: Floats) -> None:
        """Make the belief the bundle's marginal over the landmarks and the newest pose."""
        count = len(rows)
        (before, now), dt = bundle.poses[-2:], times[-1] - times[-2]
        mean = np.zeros(LANDMARKS + 6 * count)
        mean[:3], mean[VELOCITY] = now[:3], (now[:3] - before[:3]) / dt
        mean[SPIN] = np.array(so3.log(so3.multiply(so3.inverse(before[3:]), now[3:]))) / dt
        mean[LANDMARKS:] = np.hstack((bundle.anchors, bundle.landmarks)).ravel()
        states = np.append(LANDMARKS + 6 * np.arange(count)[:, None] + (3, 4, 5), np.arange(6))
        solved = np.append(np.arange(3 * count), np.arange(-6, 0))
        joint = np.zeros((len(mean), len(mean)))
        joint[:CAMERA, :CAMERA] = camera_covariance(0.0, 0.0, self._depth) * 0.25
        joint[np.ix_(states, states)] = covariance[np.ix_(solved, solved)]
        x, y, z, w = now[3:].tolist()
        self._belief.replace(rows, mean, (x, y, z, w), 0.5 * (joint + joint.T))


def _with_scale_held(covariance: Floats, count: int) -> Floats:
    """A bundle's covariance given the mean ρ of its `count` landmarks.

    This fixes the gauge: a free, unobservable scale would drift with linearisation errors.
    """
    depths = 3 * np.arange(count) + 2
    weights = 1.0 / covariance[depths, depths]
    along = covariance[:, depths] @ weights
    held: Floats = covariance - np.outer(along, along) / (along[depths] @ weights)
    return held
