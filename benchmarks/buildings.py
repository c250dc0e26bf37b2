"""Accuracy through whole buildings, with default settings. Each seed is another building.

python -m benchmarks.buildings [images|wheels] [--seeds N]
"""

from benchmarks.estimating import print_head, print_row, run_parts
from benchmarks.recordings import recording, run_process

SCENES = (
    "tiled_room", "ramp", "flat", "office_floor", "loft", "depot", "attic", "car_park", "shop",
)  # fmt: skip


def images(options):
    """With the ceiling height, and no wheels."""
    table("Images alone", options.seeds, lambda folder: ())


def wheels(options):
    """With wheels, and no ceiling height."""

    def given(folder):
        return "--ceiling-height", "0", "--wheel-odometry", folder / "wheels.tum"

    table("Wheels, no height", options.seeds, given)


def table(title, seeds, given):
    """Each cell is the worst of the seeds."""
    titles = "Shape", "Scale", "Tracked", "Wrong poses", "In the 95% ellipse", "Sigma / error"
    print_head(title, *titles)
    for scene in SCENES:
        folders = [recording(scene, seed) for seed in range(seeds)]
        runs = [run_process(folder, *given(folder)) for folder in folders]
        errors, stated = ([run.dun[key] for run in runs] for key in ("error", "covariance"))
        print_row(
            f"`{scene}`",
            f"{1e3 * max(one['rms_with_scale_m'] for one in errors):.1f} mm",
            f"{max(abs(one['scale'] - 1.0) for one in errors):.1%}",
            f"{min(run.dun['states']['tracking'] / len(run.rows) for run in runs):.1%}",
            str(sum(one["wrong_poses"] for one in stated)),
            f"{min(one['inside_95'] for one in stated):.0%}",
            f"{max(one['rms_sigma_m'] / one['rms_error_m'] for one in stated):.1f}",
        )


if __name__ == "__main__":
    run_parts(__doc__, dict.fromkeys((images, wheels), ()), seeds=2)
