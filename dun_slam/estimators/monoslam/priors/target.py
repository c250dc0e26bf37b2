"""A target of known points, which gives the map its frame and scale."""

import logging
import math

import cv2
import numpy as np

from dun_slam.arrays import Floats, Grey
from dun_slam.errors import InputError
from dun_slam.estimators.monoslam.belief import Belief, patch_bases
from dun_slam.estimators.monoslam.motion import camera_covariance
from dun_slam.estimators.monoslam.priors.scene import ScenePrior
from dun_slam.estimators.monoslam.projection import WIDTH
from dun_slam.estimators.monoslam.relocaliser import invert_extrinsics
from dun_slam.geometry import so3
from dun_slam.geometry.camera import Camera
from dun_slam.geometry.so3 import Quaternion
from dun_slam.vision.search import cut_patch

log = logging.getLogger(__name__)

_TARGET_POINTS = 8
_TARGET_NOISE = 0.3  # pixels


class TargetPrior(ScenePrior):
    """Known points in the first frame. Rows of `target` are u, v, X, Y, Z for `camera`."""

    def __init__(self, target: Floats, camera: Camera, reduced: Camera) -> None:
        self._points = np.ascontiguousarray(target[:, 2:], float)
        self._position, self._map_q_first = _resect(camera, target[:, :2], self._points)
        # A whole chessboard fixes the pose, but a few of its corners are enough to keep.
        kept = _spread(target[:, :2], _TARGET_POINTS)
        self._points = self._points[kept]
        self.known_pixels = reduced.project(camera.unproject(target[kept, :2]))
        self.depth = float(np.median(np.linalg.norm(self._points - self._position, axis=1)))
        self._frame_covariance: Floats = np.zeros((6, 6))

    def start(self, belief: Belief, image: Grey) -> None:
        vague = camera_covariance(self.depth, 1.0, self.depth)
        belief.place(self._position, self._map_q_first, vague)
        bases = patch_bases(belief.camera, self._map_q_first, self.known_pixels, False)
        patches = [cut_patch(image, u, v) for u, v in self.known_pixels]
        belief.add_surveyed(self._points, bases, patches, 1e-4 * self.depth)
        views = belief.views()
        residual = (self.known_pixels[views.landmarks] - views.pixels).ravel()
        belief.correct(
            residual,
            views.jacobians.reshape(-1, WIDTH),
            _TARGET_NOISE**2 * np.eye(len(residual)),
            views.columns.reshape(-1, WIDTH),
        )
        self._frame_covariance = belief.kalman.covariance[:6, :6].copy()

    def published(self, belief: Belief) -> tuple[Floats, Floats]:
        """The camera's pose, with the uncertainty of the whole map's pose in the target's frame.

        The filter takes each sighting of the target as independent, though all repeat the errors
        of patches cut from one image. So that image's own uncertainty is added.
        """
        pose, covariance = super().published(belief)
        lever = np.eye(6)
        lever[:3, 3:] = so3.hat((self._position - pose[:3]).tolist())
        shared = lever @ self._frame_covariance @ lever.T
        return pose, covariance + 0.5 * (shared + shared.T)


def _spread(pixels: Floats, count: int) -> list[int]:
    """At most `count` rows, each as far as can be from those before it."""
    gaps = np.linalg.norm(pixels - pixels.mean(axis=0), axis=1) + np.ptp(pixels)
    rows: list[int] = []
    for _ in range(min(count, len(pixels))):
        rows.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(pixels - pixels[rows[-1]], axis=1))
        gaps[rows] = -1.0
    return rows


def _resect(camera: Camera, pixels: Floats, points: Floats) -> tuple[Floats, Quaternion]:
    """The pose from which `points` appear at `pixels`."""
    for u, v in pixels:
        if not (0 <= u <= camera.width - 1 and 0 <= v <= camera.height - 1):
            raise InputError(
                f"The target's pixel ({u:g}, {v:g}) is outside the {camera.width}x{camera.height} "
                "image. Give rows of u v X Y Z, with pixels of the first frame."
            )
    sizes = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    if len(points) < 4 or not sizes[1] > 1e-3 * sizes[0]:
        raise InputError(
            f"The target's {len(points)} points do not fix a pose. "
            "Give at least 4 that are not on one line."
        )
    rays = camera.unproject(pixels)
    flat, pose, error = rays[:, :2] / rays[:, 2:], None, math.inf
    try:
        _, turn, shift = cv2.solvePnP(
            points, flat, np.eye(3), np.zeros(4), flags=cv2.SOLVEPNP_SQPNP
        )
        pose = invert_extrinsics(
            *cv2.solvePnPRefineLM(points, flat, np.eye(3), np.zeros(4), turn, shift)
        )
        shown = camera.project((points - pose[0]) @ so3.to_matrix(pose[1]))
        error = float(np.nan_to_num(np.linalg.norm(shown - pixels, axis=1), nan=math.inf).max())
    except cv2.error as cause:
        log.debug("The target has no pose: %s", cause)
    if pose is None or error > 0.01 * camera.width:
        raise InputError(
            f"No camera pose shows the target's points at their pixels (off by {error:.3g} px). "
            "Check that each row's u v belongs to its X Y Z, and that the calibration is this "
            "camera's."
        )
    return pose
