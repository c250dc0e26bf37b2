"""Scores a run on `ceiling-office`, by how far apart it puts the two ends of reference matches."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

from dun_slam.io.formats.lenses import load_calibration

HEIGHT = 1.6
RATE = 30.0


def median_gaps(folder, path, lens, rig):
    """The median gap in pixels on loop pairs, and on near pairs. An untracked frame misses.

    Both ends are cast with the `lens` and the `rig` that the run ended with and the full poses of
    its `path`, onto the level plane that suits the matches best.
    """
    rows, given = np.loadtxt(folder / "matches.txt"), load_calibration(folder / "camera.yaml")
    frames = rows[:, :2].astype(int).ravel()
    tracked = np.rint(path.stamps * 1e-9 * RATE).astype(int)
    which = np.minimum(np.searchsorted(tracked, frames), len(tracked) - 1)
    missed = (tracked[which] != frames).reshape(-1, 2).any(axis=1)

    pixels = given.project(np.column_stack((rows[:, 2:].reshape(-1, 2), np.ones(len(frames)))))
    bodies = Rotation.from_quat(path.poses[which, 3:])
    rays = bodies.apply(lens.unproject(pixels) @ rig.base_R_camera.T)
    eyes = path.poses[which, :3] + bodies.apply(rig.base_t_camera)

    def gaps(height):
        rises = height + np.median(eyes[:, 2]) - eyes[:, 2:]
        ends = (eyes[:, :2] + rays[:, :2] / rays[:, 2:] * rises).reshape(-1, 2, 2)
        apart = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) * given.fx / height
        return np.where(missed | np.isnan(apart), np.inf, apart)

    bounds = (0.5 * HEIGHT, 2.0 * HEIGHT)
    best = gaps(minimize_scalar(lambda h: np.median(gaps(h)), bounds=bounds, method="bounded").x)
    loop = np.abs(rows[:, 0] - rows[:, 1]) > 10
    return float(np.median(best[loop])), float(np.median(best[~loop]))
