"""RGB-D odometry on a real desk.

python -m benchmarks.rgbd [desk] [--data ../shared/data]

These are the first 75 frames of TUM RGB-D's fr1/rpy, with a calibration that leaves out the lens's
distortion. The camera turns through 97° and most of the way back.
"""

import math
import time

import numpy as np

from benchmarks.estimating import consistency_cells, print_head, print_row, run_parts
from benchmarks.recipe import run_recipe
from dun_slam.config.context import Context
from dun_slam.estimators.rgbd import Rgbd
from dun_slam.evaluation.scoring import associate, consistency, position_errors
from dun_slam.geometry import se3
from dun_slam.io.formats.lenses import load_calibration
from dun_slam.io.formats.tum import read_tum
from dun_slam.io.sources.opening import open_recording
from dun_slam.records import Step


def timed(function, *arguments):
    start = time.thread_time()
    return function(*arguments), time.thread_time() - start


def drift(path, truth):
    """The RMS position and rotation errors in mm and degrees, with the first poses aligned."""
    covered, reference = associate(path.stamps, truth)
    ours, theirs = (
        [se3.from_row(row) for row in rows] for rows in (path.poses[covered], reference)
    )
    map_T_world = ours[0] @ se3.inverse(theirs[0])
    errors = [se3.inverse(a) @ map_T_world @ b for a, b in zip(ours, theirs, strict=True)]
    sizes = [(np.linalg.norm(e[:3, 3]), np.linalg.norm(se3.log(e)[3:])) for e in errors]
    metres, radians = np.sqrt(np.mean(np.square(sizes), axis=0))
    return 1e3 * metres, math.degrees(radians)


def desk(options):
    folder = options.data / "desk-rgbd"
    frames, camera = list(open_recording(folder)), load_calibration(folder / "camera.yaml")
    truth = read_tum(folder / "groundtruth.txt", "truth")
    cases = {
        "Defaults": ({}, frames),
        **{f"`{loss}`": ({"rgbd.loss": loss}, frames) for loss in ("huber", "laplace", "gaussian")},
        **{f"`overlap` {share}": ({"rgbd.overlap": share}, frames) for share in (0.7, 0.9)},
        "Every fourth frame": ({}, frames[::4]),
    }
    warm = Rgbd(Context(camera=camera))
    for frame in frames[:3]:
        warm.update(Step(frame.stamp, frame=frame))
    print_head(
        *("Run", "Tracked", "Position, mm", "Rotation, °", "Aligned, mm"),
        *("Inside the 95% ellipsoid", "Sigma over error", "Time over the recipe's"),
    )
    for name, (parameters, chosen) in cases.items():
        rgbd = Rgbd(Context(parameters, camera))
        results = [timed(rgbd.update, Step(frame.stamp, frame=frame)) for frame in chosen]
        estimates, times = zip(*results, strict=True)
        recipe = run_recipe([frame.image for frame in chosen], camera).tracking_time
        path = rgbd.finish()
        position, rotation = drift(path, truth)
        print_row(
            *(name, f"{len(path.stamps)} of {len(chosen)}", f"{position:.0f}", f"{rotation:.2f}"),
            f"{1e3 * position_errors(path, truth, planar=False).rms:.0f}",
            *consistency_cells(consistency(estimates, truth, planar=False)),
            f"{np.mean(times) / recipe:.2f}",
        )


if __name__ == "__main__":
    run_parts(__doc__, {desk: ["desk-rgbd"]})
