"""Self-calibration: drives with little or nothing given, knocks, and the honesty of `calibrate`.

python -m benchmarks.calibration [bare|knocks|right|rigs] [--rigs N]
"""

import math
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.buildings import SCENES as BUILDINGS
from benchmarks.ceilings import SCENES as CEILINGS
from benchmarks.estimating import print_head, print_row, run_parts
from benchmarks.recordings import recording
from dun_slam.config.parameter_files import load_config
from dun_slam.geometry import se2
from dun_slam.io.formats.rig_file import MOUNT
from dun_slam.pipeline.offline.calibration import CalibrationRun
from dun_slam.pipeline.offline.run import Run, run_offline
from dun_slam.records import NANOSECONDS, State
from dun_slam.sim.rigs import random_rig
from dun_slam.sim.routes import arc_lengths
from dun_slam.sim.scenes import SCENES
from dun_slam.sim.simulation import Simulation

NEAR = 0.025  # metres


def given(folder, *names):
    """These of a recording's true settings, and its truth."""
    files = {"calibration": "camera.yaml", "wheel_odometry": "wheels.tum", "truth": "truth.tum"}
    known = load_config(folder / "rig.yaml") | {name: str(folder / f) for name, f in files.items()}
    return {name: known[name] for name in (*names, "truth")}


def cells(result):
    dun = result.estimators["dun"]
    return (
        f"{1e3 * dun.scaled_errors.rms:.1f} mm",
        f"{abs(dun.scaled_errors.alignment.scale - 1.0):.1%}",
        f"{dun.frames(State.TRACKING) / result.frames:.1%}",
        dun.consistency.wrong,
        ", ".join(f"`{finding.code}`" for finding in result.findings) or "none",
    )


def bare(options):
    print_head("Scene", "Given", "Shape", "Scale", "Tracked", "Wrong poses", "Findings")
    everything = "calibration", "ceiling_height", "mount"
    for scene in ("crooked", "fisheye"):
        folder = recording(scene)
        for title, names in (
            ("Lens, height and mount", everything),
            ("Wheels", ("wheel_odometry",)),
            ("Height and mount", everything[1:]),
        ):
            print_row(f"`{scene}`", title, *cells(run_offline(folder, given(folder, *names))))
        with tempfile.TemporaryDirectory() as out:
            known, file = given(folder, "wheel_odometry", "ceiling_height"), Path(out, "rig.yaml")
            run = CalibrationRun(str(folder), known, None, file)
            run.write(run.execute(run.frames))
            settings = load_config(file) | given(folder) | {"wheel_odometry": ""}
        title = "The file from `calibrate` with wheels and height"
        print_row(f"`{scene}`", title, *cells(run_offline(folder, settings)))


def knocks(options):
    """`knocked` is `tiled_room` with a knock, so a map of either serves the other."""
    print_head("A knock of 3°", "Findings", "Worst pose", "Within 25 mm after", "Mount afterwards")
    folder, scene = recording("knocked"), SCENES["knocked"]
    ((when, turn),) = scene.knocks
    with tempfile.TemporaryDirectory() as out:
        calm, file = recording("tiled_room"), Path(out, "room.map")
        run = Run(calm, given(calm, "calibration", "ceiling_height", "mount"), file)
        run.write(run.execute(), Path(out), False)
        for title, stored in (("Mapping", {}), ("Localising", {"map_file": str(file)})):
            for wheels in ((), ("wheel_odometry",)):
                known = given(folder, "calibration", "ceiling_height", "mount", *wheels)
                result = run_offline(folder, known | stored | {"localize": bool(stored)})
                errors, driven = published_errors(result, when)
                off = np.subtract(result.rig.mount, scene.rig.mount)[3:] - turn
                print_row(
                    title + ", with wheels" * bool(wheels),
                    cells(result)[-1],
                    f"{1e3 * errors.max():.0f} mm",
                    f"{driven[errors > NEAR].max(initial=0.0):.1f} m",
                    f"{math.hypot(*off[:2]):.2f}° in tilt, {abs(off[2]):.2f}° in yaw",
                )


def published_errors(result, since):
    """From then on: each pose's error as it was published, and the metres driven."""
    truth, dun = se2.from_spatial(result.truth.poses), result.estimators["dun"]
    places = np.array([se2.between(truth[0], pose)[:2] for pose in truth])
    later = result.truth.stamps >= since * NANOSECONDS
    found = np.array([estimate.pose[:2] for estimate in dun.estimates])
    errors = np.linalg.norm(found - places, axis=1)
    return errors[later], arc_lengths(places[later])


def right(options):
    """With the true lens, height and mount."""
    print_head("Scene", "Shape with nothing learned", "Shape", "Findings")
    for scene in (*CEILINGS, *BUILDINGS):
        folder = recording(scene)
        known = given(folder, "calibration", "ceiling_height", "mount")
        held = run_offline(folder, known | {"odometry.self_calibration": False})
        shape, *_, findings = cells(run_offline(folder, known))
        print_row(f"`{scene}`", cells(held)[0], shape, findings)


def rigs(options):
    """`calibrate` on random rigs, with images and wheels alone."""
    errors, sigmas = {}, {}
    for seed in range(options.rigs):
        folder = recording("rig", seed)
        run = CalibrationRun(str(folder), given(folder, "wheel_odometry"), None, folder / "found")
        found, truth = run.execute(run.frames), true_values(Simulation(random_rig(seed), seed))
        for name, sigma in found.sigmas.items():
            error = found.values[name] - truth[name]
            errors.setdefault(name, []).append((error + 180.0) % 360.0 - 180.0)
            sigmas.setdefault(name, []).append(sigma)
    print_head("Value", "Inside its 95% interval", "RMS error", "RMS sigma")
    for name in errors:
        inside = np.count_nonzero(np.abs(errors[name]) < 1.96 * np.array(sigmas[name]))
        sizes = (f"{np.sqrt(np.mean(np.square(each[name]))):.2g}" for each in (errors, sigmas))
        print_row(f"`{name}`", f"{inside} of {len(errors[name])}", *sizes)


def true_values(simulation):
    """By the names of `MeasuredRig`."""
    rig, lens, wheels = simulation.true_rig(0.0), simulation.camera, simulation.scene.wheels
    values = dict(zip(MOUNT, rig.mount, strict=True), fx=lens.fx, cx=lens.cx, cy=lens.cy)
    values |= {"ceiling_height": rig.ceiling_height, "readout": rig.readout}
    return values | {
        "wheel_scale": 1.0 / (1.0 + wheels.scale_error),
        "wheel_time_offset": -wheels.delay,
    }


if __name__ == "__main__":
    run_parts(__doc__, dict.fromkeys((bare, knocks, right, rigs), ()), rigs=20)
