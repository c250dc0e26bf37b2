"""The yardstick for speed: what a user would write with OpenCV instead of this package.

python -m benchmarks.recipe FOLDER        a folder made by `dun-slam simulate`
"""

import argparse
import math
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from dun_slam.arrays import Floats, Grey
from dun_slam.config.parameter_files import load_config
from dun_slam.config.rig import Rig
from dun_slam.evaluation.scoring import position_errors
from dun_slam.geometry import se2
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import load_calibration
from dun_slam.io.formats.tum import read_tum
from dun_slam.records import Pose, Trajectory


class Recipe:
    """Undistort, find corners, follow them with Lucas-Kanade, fit a similarity, and chain.

    Like its usual author, it takes the camera to sit on the robot's axis and look straight up.
    """

    def __init__(self, camera: Camera, ceiling_height: float) -> None:
        focal = math.sqrt(camera.fx * camera.fy)
        v, u = np.indices((camera.height, camera.width)).reshape(2, -1)
        rays = np.column_stack((u - camera.cx, v - camera.cy, np.full(len(u), focal)))
        pixels = np.nan_to_num(camera.project(rays), nan=-1.0).astype(np.float32)
        table = pixels.reshape(camera.height, camera.width, 2)
        self._maps = cv2.convertMaps(table[..., 0], table[..., 1], cv2.CV_16SC2)
        self._centre = np.array((camera.cx, camera.cy))
        self._metres_a_pixel = ceiling_height / focal
        self._previous: Grey | None = None
        self._map_T_base = se2.IDENTITY

    def track(self, image: Grey) -> Pose:
        """`map_T_base` at this image. Where the fit fails, the robot is taken to stand still."""
        current = np.asarray(cv2.remap(image, *self._maps, cv2.INTER_LINEAR), np.uint8)
        if self._previous is not None:
            self._map_T_base = se2.compose(self._map_T_base, self._step(self._previous, current))
        self._previous = current
        return self._map_T_base

    def _step(self, previous: Grey, current: Grey) -> Pose:
        corners = cv2.goodFeaturesToTrack(previous, 200, 0.01, 10)
        if corners is None:
            return se2.IDENTITY
        moved, found, _ = cv2.calcOpticalFlowPyrLK(previous, current, corners, corners.copy())
        if found.sum() < 3:
            return se2.IDENTITY
        now, before = (points[found == 1] - self._centre for points in (moved, corners))
        fit, _ = cv2.estimateAffinePartial2D(now, before)
        if fit is None:
            return se2.IDENTITY
        x, y = fit[:, 2] * self._metres_a_pixel
        return (x, y, math.atan2(fit[1, 0], fit[0, 0]))


@dataclass(frozen=True, eq=False)
class RecipeRun:
    """Rows of x, y, yaw, and the CPU seconds a frame without and with reading and decoding."""

    poses: Floats
    tracking_time: float
    total_time: float


def run_recipe(
    images: Iterable[Path | Grey], camera: Camera, ceiling_height: float = 1.0
) -> RecipeRun:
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


def main() -> None:
    """Print the recipe's error and speed on a simulated recording."""
    parser = argparse.ArgumentParser(description=main.__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    rig = Rig.from_parameters(load_config(folder / "rig.yaml"))
    camera, truth = load_calibration(folder / "camera.yaml"), read_tum(folder / "truth.tum")
    run = run_recipe(sorted((folder / "images").iterdir()), camera, rig.ceiling_height)
    errors = position_errors(Trajectory(truth.stamps, se2.to_spatial(run.poses)), truth)
    assert errors is not None  # the stamps are the truth's own
    print(
        f"{len(run.poses)} frames, error {errors.rms * 1e3:.0f} mm, "
        f"{run.tracking_time * 1e3:.1f} ms a frame, {run.total_time * 1e3:.1f} ms with decoding"
    )


if __name__ == "__main__":
    main()
