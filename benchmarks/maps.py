"""Saved maps: their size, two halves merged, twenty extensions, and a large floor.

python -m benchmarks.maps [size|halves|extensions|large] [--seeds N]
"""

import math
import tempfile
from pathlib import Path

import cv2
import numpy as np

import dun_slam
from benchmarks.buildings import SCENES
from benchmarks.estimating import print_head, print_row, run_parts
from benchmarks.recordings import recording, run_process
from benchmarks.speed import context_of, frames_of
from dun_slam.evaluation.scoring import associate
from dun_slam.geometry import se2
from dun_slam.io.formats.tum import read_tum

_STATIONS = 8


def size(options):
    """The route is counted once, however often it was driven."""
    print_head("Building", "Route", "Map file", "For 100 m")
    for scene in SCENES:
        with tempfile.TemporaryDirectory() as scratch:
            run_process(folder := recording(scene), "--save-map", file := Path(scratch, "a.map"))
            megabytes = file.stat().st_size / 1e6
        metres = new_route(read_tum(folder / "truth.tum").poses[:, :2])
        cells = f"{metres:.0f} m", f"{megabytes:.1f} MB", f"{100 * megabytes / metres:.1f} MB"
        print_row(f"`{scene}`", *cells)


def halves(options):
    """The second half is given the first's ceiling height, which is wrong where it starts."""
    print_head(
        "Halves of", "Its scale in the first", "Residuals", "Localised, unaligned", "Tracked"
    )
    for scene in ("office_floor", "flat", "loft", "depot"):
        for seed in range(options.seeds):
            folder = recording(scene, seed)
            truth, context = read_tum(folder / "truth.tum"), context_of(folder)
            middle = len(truth.stamps) // 2
            parts = [mapped(context, frames_of(folder, first, middle)) for first in (0, middle)]
            merged = dun_slam.merge_maps(parts)
            stamps = np.array([keyframe.stamp for keyframe in merged.atlas.keyframes])
            reference = associate(stamps, truth)[1][:, :2]
            aligned = dun_slam.align_map(merged, merged.poses[:, :2], reference)
            with tempfile.TemporaryDirectory() as scratch:
                dun_slam.write_map(file := Path(scratch, "a.map"), aligned.map)
                rows = run_process(folder, "--map", file, "--localize").rows
            published = np.array([(float(row["x"]), float(row["y"])) for row in rows])
            tracking = np.array([row["state"] == "tracking" for row in rows])
            errors = np.linalg.norm(published - truth.poses[:, :2], axis=1)[tracking]
            second = merged.poses[len(parts[0].poses) :, :2], parts[1].poses[:, :2]
            scale = math.sqrt(second[0].var(axis=0).sum() / second[1].var(axis=0).sum())
            figures = (
                f"{1e3 * rms:.1f} mm" for rms in (aligned.rms, math.sqrt(np.mean(errors**2)))
            )
            print_row(f"`{scene}`, seed {seed}", f"{scale:.2f}", *figures, f"{tracking.mean():.1%}")


def extensions(options):
    """Each starts somewhere else, under another light. A station is where a robot finds itself."""
    print_head("Twenty extensions of", "Keyframes", "The file grows by", "A station moves by")
    for scene in ("office_floor", "flat"):
        folder, random = recording(scene), np.random.default_rng(0)
        context, truth = context_of(folder), read_tum(folder / "truth.tum")
        count, yaws = len(truth.stamps), se2.from_spatial(truth.poses)[:, 2]
        with tempfile.TemporaryDirectory() as scratch:
            file = Path(scratch, "a.map")
            dun_slam.write_map(file, first := mapped(context, frames_of(folder, 0, count)))
            before, taught = file.stat().st_size, stations(folder, count, dun_slam.read_map(file))
            for _ in range(20):
                start = int(random.integers(count // 4))
                frames = relit(frames_of(folder, start, count), yaws[start:], random)
                dun_slam.write_map(file, mapped(context, frames, dun_slam.read_map(file)))
            last, growth = dun_slam.read_map(file), file.stat().st_size / before - 1.0
        moved = np.linalg.norm(stations(folder, count, last) - taught, axis=1).max()
        keyframes = f"{len(first.poses)}, then {len(last.poses)}"
        print_row(f"`{scene}`", keyframes, f"{growth:.0%}", f"{1e3 * moved:.1f} mm")


def large(options):
    """The start is the CPU time of a whole process that localises ten frames."""
    print_head("`warehouse`", "Map file", "Start", "First fix", "Memory over the whole floor")
    folder = recording("warehouse")
    with tempfile.TemporaryDirectory() as scratch:
        run_process(folder, "--save-map", file := Path(scratch, "floor.map"))
        options = "--map", file, "--localize"
        short, whole = (run_process(recording("warehouse", frames=n), *options) for n in (10, None))
        megabytes = file.stat().st_size / 1e6
    first = [row["state"] for row in short.rows].index("tracking")
    cells = f"{short.cpu_seconds:.1f} s", f"frame {first + 1}", f"{whole.megabytes:.0f} MB"
    print_row("2,000 m²", f"{megabytes:.0f} MB", *cells)


def mapped(context, frames, stored=None):
    odometry = dun_slam.Odometry(context, stored)
    for frame in frames:
        odometry.track(frame)
    odometry.look_back()
    return odometry.to_map()


def stations(folder, count, stored):
    """Where the map puts the ends of a few short approaches."""
    places = []
    for start in np.linspace(0, count - 30, _STATIONS).astype(int).tolist():
        odometry = dun_slam.Odometry(context_of(folder), stored, localize=True)
        for frame in frames_of(folder, start, 30):
            odometry.track(frame)
        places.append((odometry.map_T_base() or (math.nan,) * 2)[:2])
    return np.array(places)


def relit(frames, yaws, random):
    """By daylight from one side of the building, with another exposure, contrast and noise."""
    side, slope, gain, gamma, noise = random.uniform((0, 0, 0.4, 0.6, 1), (7, 1.2, 1.4, 1.6, 5))
    for frame, yaw in zip(frames, yaws, strict=True):
        rows, columns = frame.image.shape
        v, u = np.ogrid[-0.5 : 0.5 : rows * 1j, -0.5 : 0.5 : columns * 1j]
        light = np.exp(slope * u * math.cos(side - yaw)) * np.exp(slope * v * math.sin(side - yaw))
        levels = np.float32(128 * gain * (np.arange(256) / 128) ** gamma)
        grey = cv2.LUT(frame.image, levels) * np.float32(light)
        grey += noise * random.standard_normal(grey.shape, np.float32)
        yield dun_slam.Frame(frame.stamp, np.clip(grey, 0, 255).astype(np.uint8))


def new_route(points, near=0.3):
    """The metres that were not within `near` of where the robot had been a while before."""
    points = points[::10]
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    along = np.append(0.0, steps.cumsum())
    is_close = np.linalg.norm(points - points[:, None], axis=2) < near
    return steps[~(is_close & (along[:, None] - along > 3 * near)).any(axis=1)[1:]].sum()


if __name__ == "__main__":
    run_parts(__doc__, dict.fromkeys((size, halves, extensions, large), ()), seeds=1)
