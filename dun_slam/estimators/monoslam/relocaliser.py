"""Finding the camera again, from the landmarks' patches and positions alone."""

import cv2
import numpy as np
from numpy.typing import ArrayLike

from dun_slam.arrays import Floats, Grey
from dun_slam.estimators.monoslam.belief import Belief
from dun_slam.estimators.monoslam.features import CORNER_WINDOW, Images
from dun_slam.geometry import so3
from dun_slam.geometry.camera import Camera
from dun_slam.geometry.so3 import Quaternion
from dun_slam.vision.search import STORED, Outcome

_SPOKES = 24
_RADII = np.array((2.0, 4.0, 6.5, 9.5))  # pixels
_RINGS = _RADII * np.exp(2j * np.pi * np.arange(_SPOKES) / _SPOKES)[:, None]
_ZOOMS = (0.78, 1.0, 1.28)
_CORNERS = 400
_PAIRS = 40
_LEAST_INLIERS = 5
_TOLERANCE = 4.0  # pixels


def relocalise(
    belief: Belief, images: Images, depth: float, mount: Floats | None = None
) -> tuple[Floats, Quaternion] | None:
    """The camera's position and `map_q_camera` in a scene about `depth` away, if it is certain.

    A pose is accepted only if half of all the landmarks that it puts in view are there. On a
    level floor, give as `mount` the camera's pose (7,) in the map when the robot is at its origin.
    """
    pose = _match_and_solve(belief, images, 0.05 / depth, mount)
    if pose is None:
        return None
    views = belief.views(pose)
    patches = belief.landmarks.patches[views.landmarks]
    circles = np.tile(_TOLERANCE**2 * np.eye(2), (len(patches), 1, 1))
    levels = belief.landmarks.levels[views.landmarks]
    outcomes = images.search(
        patches, levels, views.warps, views.pixels, circles, _TOLERANCE
    ).outcomes
    found = np.count_nonzero(outcomes == Outcome.FOUND)
    return pose if found >= max(_LEAST_INLIERS + 1, 0.5 * len(patches)) else None


def _match_and_solve(
    belief: Belief, images: Images, least_rho: float, mount: Floats | None
) -> tuple[Floats, Quaternion] | None:
    """A pose that several landmarks agree on.

    Landmarks are paired with the image's corners by rings of samples, at every turn and a few
    sizes. The clearest pairs then vote in RANSAC over three-point poses, or on a floor over
    two-point ones.
    """
    levels, zooms = belief.landmarks.levels, _ZOOMS if mount is None else (1.0,)
    candidates = []
    for level in np.unique(levels).tolist():
        rows = np.flatnonzero(levels == level)
        pixels, ratios = _pair(images.at(level), belief.landmarks.patches[rows], zooms)
        candidates.append((rows[: len(ratios)], pixels * 2**level, ratios))
    if sum(len(rows) for rows, _, _ in candidates) < _LEAST_INLIERS:
        return None
    rows, pixels, ratios = map(np.concatenate, zip(*candidates, strict=True))
    # On a repeating ceiling most corners have look-alikes, so pairs are ranked by a ratio test.
    pairs = np.argsort(ratios)[:_PAIRS]
    points = belief.points(rows[pairs], least_rho)[0]
    if mount is not None:
        return _ransac_pose_on_floor(belief.camera, points, pixels[pairs], mount)
    return _ransac_pose(belief.camera, points, pixels[pairs])


def _pair(image: Grey, patches: Grey, zooms: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Each patch's likeliest corner (N, 2), and its distance over the second's. Empty if blank."""
    corners = cv2.goodFeaturesToTrack(image, _CORNERS, 0.003, 4, blockSize=CORNER_WINDOW)
    if corners is None or len(corners) < _LEAST_INLIERS:
        return np.empty((0, 2)), np.empty(0)
    pixels, count = corners.reshape(-1, 2).astype(float), len(patches)
    seen = _describe(_blur(image), pixels[:, 0] + 1j * pixels[:, 1], 1.0).reshape(len(pixels), -1)
    stack = _blur(patches.reshape(-1, STORED))
    middles = STORED // 2 + 1j * (STORED // 2 + STORED * np.arange(count))
    scores = np.full((count, len(pixels)), -1.0, np.float32)
    for zoom in zooms:
        stored = _describe(stack, middles, zoom)
        for spoke in range(_SPOKES):
            turned = np.roll(stored, spoke, axis=1).reshape(count, -1)
            np.maximum(scores, turned @ seen.T, out=scores)
    second, best = np.partition(scores, -2, axis=1)[:, -2:].T
    return pixels[scores.argmax(axis=1)], (1.01 - best) / (1.01 - second)


def _blur(image: Grey) -> Floats:
    return np.asarray(cv2.GaussianBlur(image.astype(np.float32), (5, 5), 1.0), np.float32)


def _describe(image: Floats, centres: Floats, zoom: float) -> Floats:
    """Samples (N, spokes, radii) round centres given as u + iv, of zero mean and unit length."""
    at = (centres[:, None] + zoom * _RINGS.ravel()).astype(np.complex64)
    samples = np.asarray(
        cv2.remap(
            image, at.real.copy(), at.imag.copy(), cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT
        ),
        np.float32,
    )
    samples -= samples.mean(axis=1, keepdims=True)
    samples /= np.linalg.norm(samples, axis=1, keepdims=True) + 1e-3
    return samples.reshape(len(centres), *_RINGS.shape)


def _ransac_pose(
    camera: Camera, points: Floats, pixels: Floats
) -> tuple[Floats, Quaternion] | None:
    rays = camera.unproject(pixels)
    ahead = rays[:, 2] > 0.2
    if ahead.sum() < _LEAST_INLIERS:
        return None
    points, flat = points[ahead], rays[ahead, :2] / rays[ahead, 2:]
    solved, turn, shift, inliers = cv2.solvePnPRansac(
        points,
        flat,
        np.eye(3),
        np.zeros(4),
        iterationsCount=300,
        reprojectionError=_TOLERANCE / camera.axis_fx,
        flags=cv2.SOLVEPNP_AP3P,
    )
    if not solved or len(inliers) < _LEAST_INLIERS:
        return None
    agreed = np.asarray(inliers, np.intp).ravel()
    turn, shift = cv2.solvePnPRefineLM(
        points[agreed], flat[agreed], np.eye(3), np.zeros(4), turn, shift
    )
    return invert_extrinsics(turn, shift) if np.isfinite((turn, shift)).all() else None


def _ransac_pose_on_floor(
    camera: Camera, points: Floats, pixels: Floats, mount: Floats
) -> tuple[Floats, Quaternion] | None:
    """Try the x, y and yaw of every two pairs. Points of the plane are complex numbers here."""
    rays = camera.unproject(pixels) @ so3.to_matrix(mount[3:].tolist()).T
    ranges = (points[:, 2] - mount[2]) / np.where(abs(rays[:, 2]) > 0.2, rays[:, 2], np.nan)
    usable = ranges > 0.0
    seen = (ranges * (rays[:, 0] + 1j * rays[:, 1]))[usable]
    known = (points[:, 0] + 1j * points[:, 1])[usable]
    if len(seen) < _LEAST_INLIERS:
        return None
    i, j = np.triu_indices(len(seen), 1)
    turns = np.exp(1j * np.angle((known[j] - known[i]) * (seen[j] - seen[i]).conj()))
    misses = abs(known[i, None] + turns[:, None] * (seen - seen[i, None]) - known)
    votes = misses < _TOLERANCE / camera.axis_fx * ranges[usable]
    agreed = votes[votes.sum(axis=1).argmax()]
    if len(np.unique(seen[agreed])) < _LEAST_INLIERS:
        return None
    seen, known = seen[agreed], known[agreed]
    yaw = float(np.angle(np.vdot(seen - seen.mean(), known - known.mean())))
    place = np.mean(known - np.exp(1j * yaw) * seen)
    map_q_camera = so3.multiply(so3.exp((0.0, 0.0, yaw)), mount[3:].tolist())
    return np.array((place.real, place.imag, mount[2])), map_q_camera


def invert_extrinsics(turn: ArrayLike, shift: ArrayLike) -> tuple[Floats, Quaternion]:
    """OpenCV's `rvec` and `tvec` as the camera's position and `map_q_camera`."""
    map_q_camera = so3.inverse(so3.exp(np.asarray(turn, float).ravel()))
    return -so3.to_matrix(map_q_camera) @ np.ravel(shift), map_q_camera
