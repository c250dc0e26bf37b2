"""The fault campaign: random mixtures of faults in every building, with and without wheels.

python -m benchmarks.faults [campaign|settings|carried] [--runs N] [--first N]

Run N is the same every time: `--first N --runs 1` repeats it alone.

Up to 2% of the map's scale is taken out before a pose is judged wrong. The time to alarm runs until
the state changes or the sigma passes 0.1 m.
"""

import functools
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import cv2
import numpy as np

from benchmarks.buildings import SCENES
from benchmarks.estimating import ROOT, print_head, print_row, run_parts
from benchmarks.recordings import recording
from dun_slam.config.parameter_files import load_config
from dun_slam.geometry import se2
from dun_slam.io.formats.lenses import load_calibration
from dun_slam.io.formats.tum import read_tum
from dun_slam.pipeline.wheels import WheelBuffer
from dun_slam.records import NANOSECONDS, State
from dun_slam.sim.faults import Fault, random_faults
from dun_slam.sim.routes import RATE

sys.path.append(str(ROOT / "test"))
from support.campaign import endure

BLINDING = ("dark", "glare", "frozen", "covered", "sliding", "stuck")
CAUSES = {
    "camera_frozen": {"frozen", "stuck", "covered", "sliding", "blur", "stutter"},
    "wheels": {"reset", "standing", "slip"},
    "unplaced": {*BLINDING, "blur", "passer", "dropped", "carried"},
}
"""The faults that earn each finding. Any other finding is a false alarm."""
RECOVERY = 60  # frames after a fault that do not count towards availability


@dataclass(frozen=True)
class Drive:
    """A recording, whose images are read as they are needed."""

    files: list
    wheels: list
    truth: list
    camera: object
    settings: dict

    def __len__(self):
        return len(self.files)

    def __getitem__(self, index):
        return cv2.imread(str(self.files[index]), cv2.IMREAD_GRAYSCALE)

    def endure(self, faults, wheeled=True, stored=None, seed=0, **settings):
        wheels, settings = self.wheels if wheeled else None, self.settings | settings
        return endure(self, wheels, self.truth, self.camera, settings, faults, stored, seed)


def read_drive(folder):
    truth, wheels = read_tum(folder / "truth.tum"), WheelBuffer()
    wheels.extend(read_tum(folder / "wheels.tum"))
    first, *_ = poses = se2.from_spatial(truth.poses).tolist()
    return Drive(
        sorted((folder / "images").iterdir()),
        [wheels.at(stamp) for stamp in truth.stamps.tolist()],
        [se2.between(first, pose) for pose in poses],
        load_calibration(folder / "camera.yaml"),
        load_config(folder / "rig.yaml"),
    )


@functools.cache
def mapped(scene):
    return read_drive(recording(scene)).endure([], wheeled=False).odometry.to_map()


def one_run(number):
    """Runs take the buildings in turn, then with and without wheels, then with a stored map."""
    rounds, building = divmod(number, len(SCENES))
    scene, wheeled, localising = SCENES[building], rounds % 2 == 0, rounds % 4 >= 2
    drive = read_drive(recording(scene))
    faults = random_faults(len(drive), wheeled, np.random.default_rng(number))
    outcome = drive.endure(faults, wheeled, mapped(scene) if localising else None, number)
    fault_free, alarms = np.ones(len(outcome.ticks), bool), []
    for fault in faults:
        fault_free &= ~outcome.during(fault.start, fault.start + fault.frames + RECOVERY)
        blind = outcome.during(fault.start, fault.start + fault.frames)
        doubted = blind & (~outcome.in_state(State.TRACKING) | (outcome.sigmas > 0.1))
        if fault.kind in BLINDING and doubted.any():
            alarms.append((outcome.ticks[doubted][0] - fault.start) / RATE)
    kinds = {fault.kind for fault in faults}
    false = [code for code in outcome.codes if not kinds & CAUSES.get(code, set())]
    if len(outcome.wrong) or false:
        print(f"Run {number}, {scene}: {false}, wrong from {outcome.wrong[:1]}.", file=sys.stderr)
    title = ("Localising" if localising else "Mapping") + ", with wheels" * wheeled
    tracking, coasting = (outcome.in_state(state) for state in (State.TRACKING, State.COASTING))
    return title, {
        "frames": [len(fault_free)],
        "faults": [len(faults)],
        "wrong": [len(outcome.wrong)],
        "coasted off": (outcome.is_far_off & coasting).tolist(),
        "available": tracking[fault_free].tolist(),
        "alarms": alarms,
        "false": false,
    }


def campaign(options):
    for scene in SCENES:
        recording(scene)
    groups = defaultdict(lambda: defaultdict(list))
    with ProcessPoolExecutor(2) as pool:
        for title, lists in pool.map(one_run, range(options.first, options.first + options.runs)):
            for name, values in lists.items():
                groups[title][name] += values
    titles = "Frames", "Faults", "Wrong poses", "Coasting too far off", "Available"
    print_head("Runs", *titles, "Time to alarm: median, worst", "False alarms")
    for title, lists in groups.items():
        print_row(
            title,
            *(f"{sum(lists[name]):,}" for name in ("frames", "faults", "wrong", "coasted off")),
            f"{np.mean(lists['available']):.1%}",
            "{:.2f} s, {:.2f} s".format(*np.percentile(lists["alarms"] or [np.nan], (50, 100))),
            len(lists["false"]),
        )


def settings(options):
    """A wrong setting, with wheels. Each cell is the worst of the buildings."""
    print_head("Setting", "Findings", "Comes after", "Wrong poses after it")
    for title, factor, yaw in (
        ("Height × 1.2", 1.2, 0),
        ("Height in feet", 3.28, 0),
        ("Yaw 90° off", 1, 90),
    ):
        codes, distances, wrong = set(), [], 0
        for scene in SCENES:
            drive = read_drive(recording(scene))
            height, mount = drive.settings["ceiling_height"], drive.settings["mount"]
            outcome = drive.endure([], ceiling_height=factor * height, mount=(*mount[:5], yaw))
            stamps = [finding.stamp for finding in outcome.odometry.findings]
            tick = round(min(stamps) * RATE / NANOSECONDS) if stamps else len(drive)
            steps = np.diff(np.array(drive.truth)[: tick + 1, :2], axis=0)
            distances.append(np.linalg.norm(steps, axis=1).sum())
            codes, wrong = codes | {*outcome.codes}, wrong + np.count_nonzero(outcome.wrong >= tick)
        found = ", ".join(f"`{code}`" for code in sorted(codes))
        print_row(title, found, f"{max(distances):.1f} m", wrong)


def carried(options):
    """Twenty times between two frames, in a stored map."""
    print_head(
        "Carried 20 times", "Wrong poses", "Found within 0.5 s", "With wheels: wrong", "Found"
    )
    for scene in ("hall", *SCENES):
        drive, cells = read_drive(recording(scene)), []
        places = np.random.default_rng(0).integers(0, len(drive) - 60, 20)
        faults = [Fault("carried", 100 + 45 * k, to=int(to)) for k, to in enumerate(places)]
        for wheeled in (False, True):
            outcome = drive.endure(faults, wheeled, mapped(scene))
            is_right = outcome.in_state(State.TRACKING) & ~outcome.is_far_off
            cells += [len(outcome.wrong), sum(is_right[fault.start + 15] for fault in faults)]
        print_row(f"`{scene}`", *cells)


if __name__ == "__main__":
    run_parts(__doc__, dict.fromkeys((campaign, settings, carried), ()), runs=144, first=0)
