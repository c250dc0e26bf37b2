"""A small bundle adjustment: a dozen poses and the landmarks that they saw, in inverse depth."""

from dataclasses import dataclass, replace

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.estimators.monoslam.projection import pixel_of_ray, turn_slope
from dun_slam.geometry import so3
from dun_slam.jit import kernel

_OUTLIER = 4.0  # The squared sigmas at which a sighting's weight has halved.
_UNSEEN = 400.0  # Those charged for a sighting that falls behind the lens.


@dataclass(frozen=True, eq=False)
class Bundle:
    """The unknowns: `poses` (K, 7), and a, b, ρ as `landmarks` (L, 3).

    `anchors` (L, 3) and `bases` (L, 3, 3) are fixed, and mean what they do in `projection`. A known
    point is its own anchor and has a basis of zeros.
    """

    poses: Floats
    landmarks: Floats
    anchors: Floats
    bases: Floats

    def moved(self, changes: Floats, moves: Floats) -> "Bundle":
        """With `changes` (3L,) to the landmarks, and `moves` (6K,) of the poses."""
        landmarks = self.landmarks + changes.reshape(-1, 3)
        return replace(self, poses=_moved(self.poses, moves), landmarks=landmarks)


@dataclass(frozen=True, eq=False)
class Observations:
    """Sightings as `pairs` (N, 2) of pose and landmark, `pixels` (N, 2) and inverse covariances
    `weights` (N, 2, 2). Every ρ has the prior mean `rho`, and that sigma too. The first
    pose is `held` unless known points fix the frame."""

    lens: Floats
    pairs: Ints
    pixels: Floats
    weights: Floats
    rho: float
    held: bool

    def linearise(self, bundle: Bundle) -> tuple[float, Floats, Floats]:
        """The robust cost, and the normal equations over landmarks and then poses."""
        return _normal_equations(
            self.lens,
            bundle.poses,
            bundle.landmarks,
            bundle.anchors,
            bundle.bases,
            self.pairs,
            self.pixels,
            self.weights,
            self.rho,
            self.held,
        )


def adjust(bundle: Bundle, observations: Observations, steps: int) -> tuple[float, Bundle, Floats]:
    """Levenberg-Marquardt. Returns the cost, the bundle, and its information matrix."""
    cost, information, gradient = observations.linearise(bundle)
    damping = 1e-4
    for _ in range(steps):
        trial = _step(bundle, information, gradient, damping)
        outcome = observations.linearise(trial)
        if outcome[0] < cost:
            gain, bundle, damping = cost - outcome[0], trial, damping * 0.1
            cost, information, gradient = outcome
            if gain < 0.2:
                break
        else:
            damping = max(damping * 30.0, 1e-4)
    return cost, bundle, information


def _step(bundle: Bundle, information: Floats, gradient: Floats, damping: float) -> Bundle:
    """One damped step, with the landmarks eliminated first."""
    count, split = len(bundle.landmarks), bundle.landmarks.size
    each = np.arange(count)
    blocks = information[:split, :split].reshape(count, 3, count, 3)[each, :, each]
    coupling = np.column_stack((information[:split, split:], gradient[:split]))
    solved = np.linalg.inv(blocks * (1.0 + damping * np.eye(3))) @ coupling.reshape(count, 3, -1)
    solved = solved.reshape(split, -1)
    taken = coupling[:, :-1].T @ solved
    reduced = information[split:, split:] - taken[:, :-1]
    reduced += np.diag(damping * information.diagonal()[split:])
    moves = np.linalg.solve(reduced, gradient[split:] - taken[:, -1])
    changes = solved[:, -1] - solved[:, :-1] @ moves
    return bundle.moved(changes, moves)


@kernel
def _moved(poses: Floats, moves: Floats) -> Floats:
    """The poses, each shifted and turned by its six `moves`."""
    moved = poses.copy()
    for n in range(len(poses)):
        at, pose = 6 * n, moved[n]
        turn = so3.exp((moves[at + 3], moves[at + 4], moves[at + 5]))
        pose[3], pose[4], pose[5], pose[6] = so3.multiply(
            turn, (pose[3], pose[4], pose[5], pose[6])
        )
        for k in range(3):
            pose[k] += moves[at + k]
    return moved


@kernel
def _normal_equations(
    lens: Floats,
    poses: Floats,
    landmarks: Floats,
    anchors: Floats,
    bases: Floats,
    pairs: Ints,
    pixels: Floats,
    weights: Floats,
    rho: float,
    held: bool,
) -> tuple[float, Floats, Floats]:
    """The Cauchy cost of the sightings plus the priors', with J' W J and J' W r."""
    split = 3 * len(landmarks)
    size = split + 6 * len(poses)
    information, gradient, cost = np.zeros((size, size)), np.zeros(size), 0.0
    for n in range(len(landmarks)):
        cost += (landmarks[n, 2] / rho - 1.0) ** 2
        gradient[3 * n + 2] = (rho - landmarks[n, 2]) / rho**2
        information[3 * n + 2, 3 * n + 2] = 1.0 / rho**2
    for i in range(size):
        information[i, i] += 1e12 if held and split <= i < split + 6 else 1e-6
    slope, jacobian, h = np.zeros((2, 3)), np.zeros((2, 9)), np.zeros(3)
    for s in range(len(pairs)):
        view, n, w = pairs[s, 0], pairs[s, 1], weights[s]
        pose, basis, (a, b, inverse) = poses[view], bases[n], landmarks[n]
        for k in range(3):
            h[k] = inverse * (anchors[n, k] - pose[k]) + basis[k, 0] * a + basis[k, 1] * b
            h[k] += basis[k, 2]
        map_R_camera = so3.to_matrix((pose[3], pose[4], pose[5], pose[6]))
        u, v = pixel_of_ray(lens, map_R_camera, h, slope)
        du, dv = pixels[s, 0] - u, pixels[s, 1] - v
        squared = w[0, 0] * du * du + 2.0 * w[0, 1] * du * dv + w[1, 1] * dv * dv
        if not np.isfinite(squared + slope[0, 0] + slope[0, 1] + slope[0, 2]):
            cost += _OUTLIER * np.log1p(_UNSEEN / _OUTLIER)
            continue
        cost += _OUTLIER * np.log1p(squared / _OUTLIER)
        weight = 1.0 / (1.0 + squared / _OUTLIER)
        for i in range(2):
            row, g = jacobian[i], slope[i]
            row[0] = row[1] = row[2] = 0.0
            for k in range(3):
                row[0] += g[k] * basis[k, 0]
                row[1] += g[k] * basis[k, 1]
                row[2] += g[k] * (anchors[n, k] - pose[k])
                row[3 + k], row[6 + k] = -inverse * g[k], turn_slope(g, h, k)
        shift = split + 6 * view - 3
        for i in range(9):
            p = weight * (w[0, 0] * jacobian[0, i] + w[0, 1] * jacobian[1, i])
            q = weight * (w[1, 0] * jacobian[0, i] + w[1, 1] * jacobian[1, i])
            at = i + (3 * n if i < 3 else shift)
            gradient[at] += p * du + q * dv
            for j in range(9):
                column = j + (3 * n if j < 3 else shift)
                information[at, column] += p * jacobian[0, j] + q * jacobian[1, j]
    return cost, information, gradient
