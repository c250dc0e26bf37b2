"""dun_slam beside the recipe and monocular ORB-SLAM3: error, share tracked, CPU time and memory.

python -m benchmarks.peers [DRIVE ...]

Each is a whole process on the same JPEG files, with the lens and no wheels. ORB-SLAM3 is tried with
each of its settings. Before each trial, dun_slam and the recipe run once more, so that all three
meet the same machine; their costs are means.
"""

import argparse
import json
import sys
import tempfile
from dataclasses import asdict, astuple, dataclass
from pathlib import Path

import numpy as np

from benchmarks.estimating import print_head, print_row
from benchmarks.peers import orb_slam3
from benchmarks.peers.drive import Drive, Result
from benchmarks.peers.scoring import LOST_ERROR, score
from benchmarks.peers.vocabulary import TRAINING_SCENES, vocabulary_file
from benchmarks.processes import Cost, measure_process
from benchmarks.recordings import available, recording, run_process

DRIVES = ("offices", "office_floor", "tiled_room")

NOTES = f"""
- Error is the RMS horizontal error of the final poses of the tracked frames, after fitting a
  rotation, a translation and a scale. The recipe never says that it is lost.
- CPU time is the whole process's, with start-up and decoding. Our pacing of ORB-SLAM3, and its
  threads' idle waking, are taken off. Its mapping and its loop closing each get a core at 30 Hz.
- ORB-SLAM3 is scored on its largest map. Its best setting has the least penalty: the mean error
  over all frames, where an untracked frame counts as {LOST_ERROR:g} m, and no frame as more.
- Its vocabulary was trained here, on {len(TRAINING_SCENES)} other simulated buildings, since its
  own is not in the wheel. Its threads race, so its figures differ from run to run."""


@dataclass(frozen=True)
class Comparison:
    """Every system on one drive."""

    ours: Result
    recipe: Result
    trials: list[orb_slam3.Trial]


def compare(drive, vocabulary):
    """With no vocabulary, ORB-SLAM3 is left out."""
    ours, recipe, trials = [], [], []
    for setting in orb_slam3.SETTINGS:
        ours.append(run_ours(drive))
        recipe.append(run_recipe(drive))
        if vocabulary:
            print(f"ORB-SLAM3 on {drive.folder.name}: {setting}.", file=sys.stderr)
            trials.append(orb_slam3.try_setting(drive, setting, vocabulary))
    return Comparison(with_mean_cost(ours), with_mean_cost(recipe), trials)


def run_ours(drive):
    run = run_process(drive.folder)
    return Result(score(run.trajectory, drive.truth), Cost(run.cpu_seconds, run.megabytes))


def run_recipe(drive):
    camera, height = asdict(drive.camera), drive.rig.ceiling_height
    with tempfile.TemporaryDirectory() as scratch:
        job, poses = Path(scratch, "job.json"), Path(scratch, "poses.txt")
        job.write_text(
            json.dumps({"images": drive.images, "camera": camera, "ceiling_height": height})
        )
        cost, _ = measure_process(
            [sys.executable, "-m", f"{__package__}.recipe_driver", job], poses
        )
        return Result(score(drive.trajectory(np.loadtxt(poses)), drive.truth), cost)


def with_mean_cost(results):
    """Of repeated runs, which give the same poses."""
    return Result(results[0].score, Cost(*np.mean([astuple(one.cost) for one in results], axis=0)))


def print_systems(name, comparison):
    def row(drive, system, result):
        print_row(drive, system, *cells(result, comparison.ours))

    row(f"`{name}`, {comparison.ours.score.frames:,} frames", "**dun_slam**", comparison.ours)
    row("", "The recipe", comparison.recipe)
    if chosen := orb_slam3.best(comparison.trials):
        row("", f"ORB-SLAM3, {chosen.setting}", chosen.result)
    elif comparison.trials:
        row("", "ORB-SLAM3", None)


def print_trials(name, comparison):
    for trial in comparison.trials:
        others = ("", "")
        if trial.result:
            others = f"{trial.tracked_in_any_map:.0%}", f"{1e3 * trial.result.score.penalty:.0f} mm"
        figures = cells(trial.result, comparison.ours)
        print_row(f"`{name}`", trial.setting, *figures, *others, trial.crashes)


TITLES = ("Error", "Tracked", "CPU time", "A frame", "Times dun_slam's", "Memory")


def cells(result, ours):
    """Those under `TITLES`."""
    if result is None:
        return ("crashed", *[""] * (len(TITLES) - 1))
    seconds, error = result.cost.cpu_seconds, 1e3 * result.score.rms
    return (
        f"{error:,.{int(error < 100)}f} mm" if result.score.tracked else "no map",
        f"{result.score.tracked:.1%}",
        f"{seconds:.1f} s",
        f"{1e3 * seconds / result.score.frames:.1f} ms",
        f"{seconds / ours.cost.cpu_seconds:.1f}",
        f"{result.cost.megabytes:,.0f} MB",
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("drives", nargs="*", default=DRIVES, help="scenes of the simulator too")
    names = parser.parse_args().drives
    for name in names:
        if not available(name):
            print(f"Skipped `{name}`: its ray caster is not in ../shared/buildings.")
    if obstacle := orb_slam3.why_unavailable():
        print(f"Skipped ORB-SLAM3: {obstacle}")
    vocabulary = None if obstacle else vocabulary_file()
    drives = {name: Drive.read(recording(name)) for name in names if available(name)}
    run_process(recording("narrow"))  # Fills Numba's cache.

    print_head("Drive", "System", *TITLES)
    comparisons = {}
    for name, drive in drives.items():
        comparisons[name] = compare(drive, vocabulary)
        print_systems(name, comparisons[name])
    if vocabulary:
        print_head("Drive", "ORB-SLAM3's setting", *TITLES, "In any map", "Penalty", "Crashes")
        for name, comparison in comparisons.items():
            print_trials(name, comparison)
    print(NOTES)


if __name__ == "__main__":
    main()
