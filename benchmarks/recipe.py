"""The yardstick for speed: what a user would write with OpenCV instead of this package.

python -m benchmarks.recipe FOLDER        a folder made by `dun-slam simulate`

Importing this file brings in nothing of the package, so that the recipe's process does not pay
for our start-up. A `camera` is anything with the fields of `dun_slam.Camera`.
"""

import argparse
import math
import time
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

_UNDISTORTION = {
    "plumb_bob": cv2.initUndistortRectifyMap,
    "rational_polynomial": cv2.initUndistortRectifyMap,
    "equidistant": cv2.fisheye.initUndistortRectifyMap,
}


class Recipe:
    """Undistort, find corners, follow them with Lucas-Kanade, fit a similarity, and chain.

    Like its usual author, it takes the camera to sit on the robot's axis and look straight up.
    """

    def __init__(self, camera, ceiling_height):
        # Until a large block has been freed, glibc gives each frame's buffers back to the system,
        # and the page faults would count against the recipe.
        np.empty(30_000_000, np.uint8)
        focal = math.sqrt(camera.fx * camera.fy)
        given, square = (
            np.array(((fx, 0.0, camera.cx), (0.0, fy, camera.cy), (0.0, 0.0, 1.0)))
            for fx, fy in ((camera.fx, camera.fy), (focal, focal))
        )
        distortion = np.array(camera.distortion or (0.0,) * 4, float)
        self._maps = _UNDISTORTION[camera.model](
            given, distortion, np.eye(3), square, (camera.width, camera.height), cv2.CV_16SC2
        )
        self._centre = np.array((camera.cx, camera.cy))
        self._metres_a_pixel = ceiling_height / focal
        self._previous = None
        self._map_T_base = (0.0, 0.0, 0.0)

    def track(self, image):
        """`map_T_base` at this image. Where the fit fails, the robot is taken to stand still."""
        current = cv2.remap(image, *self._maps, cv2.INTER_LINEAR)
        if self._previous is not None and (step := self._step(self._previous, current)):
            (x, y, yaw), (forward, left, turn) = self._map_T_base, step
            c, s = math.cos(yaw), math.sin(yaw)
            yaw = math.remainder(yaw + turn, math.tau)
            self._map_T_base = (x + c * forward - s * left, y + s * forward + c * left, yaw)
        self._previous = current
        return self._map_T_base

    def _step(self, previous, current):
        """`previous_T_current`, or None."""
        corners = cv2.goodFeaturesToTrack(previous, 200, 0.01, 10)
        if corners is None:
            return None
        moved, found, _ = cv2.calcOpticalFlowPyrLK(previous, current, corners, corners.copy())
        if found.sum() < 3:
            return None
        now, before = (points[found == 1] - self._centre for points in (moved, corners))
        fit, _ = cv2.estimateAffinePartial2D(now, before)
        if fit is None:
            return None
        x, y = fit[:, 2] * self._metres_a_pixel
        return (x, y, math.atan2(fit[1, 0], fit[0, 0]))


@dataclass(frozen=True, eq=False)
class RecipeRun:
    """Rows of x, y, yaw, and the CPU seconds a frame without and with reading and decoding."""

    poses: np.ndarray
    tracking_time: float
    total_time: float


def run_recipe(images, camera, ceiling_height=1.0):
    """Run the recipe on one thread, over image files or over images."""
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        recipe, poses, tracking, decoding = Recipe(camera, ceiling_height), [], 0.0, 0.0
        for item in images:
            start = time.thread_time()
            image = cv2.imread(str(item), cv2.IMREAD_GRAYSCALE) if isinstance(item, Path) else item
            decoded = time.thread_time()
            poses.append(recipe.track(np.asarray(image, np.uint8)))
            tracking += time.thread_time() - decoded
            decoding += decoded - start
    finally:
        cv2.setNumThreads(threads)
    return RecipeRun(np.array(poses), tracking / len(poses), (tracking + decoding) / len(poses))


def main():
    """Print the recipe's error and speed on a simulated recording."""
    from benchmarks.peers.drive import Drive
    from dun_slam.evaluation.scoring import position_errors

    parser = argparse.ArgumentParser(description=main.__doc__)
    parser.add_argument("folder", type=Path)
    drive = Drive.read(parser.parse_args().folder)
    run = run_recipe(map(Path, drive.images), drive.camera, drive.rig.ceiling_height)
    errors = position_errors(drive.trajectory(run.poses), drive.truth)
    print(
        f"{len(run.poses)} frames, error {errors.rms * 1e3:.0f} mm, "
        f"{run.tracking_time * 1e3:.1f} ms a frame, {run.total_time * 1e3:.1f} ms with decoding"
    )


if __name__ == "__main__":
    main()
