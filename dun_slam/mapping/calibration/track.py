"""The recent drive, as the camera and as the wheels saw it."""

import math

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.geometry import se2
from dun_slam.inference.growing import Growing
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.poses import matrix_between
from dun_slam.mapping.tables import Table
from dun_slam.records import NANOSECONDS, Pose

SAMPLE = np.dtype(
    [
        ("stamp", "<i8"),
        ("reference", "<i8"),  # the keyframe that it moves with
        ("offset", "<f8", (4, 4)),  # its camera's pose in that keyframe's camera
        (
            "relative_sigma",
            "<f8",
        ),  # the relative sigma of that offset, while lens or scale are unsure
        ("follows", "?"),  # whether every frame since the sample before was measured
    ]
)

_FIRST_STEP, _STEP, _TURN = 0.04, 0.15, 0.15  # metres and radians between samples
_SURE = 0.01
_MOST_SAMPLES, _MOST_READINGS = 2000, 40_000
_LONGEST_GAP = 1.0  # seconds without a reading, across which the wheels' path is unknown


class CameraTrack:
    """Samples of the camera's pose. They follow the map's adjustments, and suit any mount.

    `added` counts them and `turned` adds up their turns, in radians, since the start.
    """

    def __init__(self, atlas: Atlas) -> None:
        self._atlas, self._samples = atlas, Growing(dtype=SAMPLE)
        self._last: Pose | None = None
        self._follows = False
        self.added, self.turned = 0, 0.0

    @property
    def samples(self) -> Table:
        """Oldest first."""
        return self._samples.rows

    def note(
        self, stamp: int, pose: Floats, reference: int, relative_sigma: float, odom_T_base: Pose
    ) -> None:
        """A frame was measured at this body pose. It is kept if it has moved, or is a keyframe."""
        atlas, turn = self._atlas, 0.0
        is_keyframe = atlas.states.rows["stamp"][reference] == stamp
        if self._last is not None and self._follows:
            x, y, turn = se2.between(self._last, odom_T_base)
            step = min(_FIRST_STEP * self.added, _STEP)
            if not is_keyframe and math.hypot(x, y) < step and abs(turn) < _TURN:
                return
        if len(self._samples) >= _MOST_SAMPLES:
            self._samples.replace(self.samples[_MOST_SAMPLES // 2 :])
        reference_T_base = matrix_between(atlas.poses[reference], pose)
        offset = (
            atlas.optics_of(reference).camera_T_base @ reference_T_base @ atlas.optics.base_T_camera
        )
        relative_sigma = 0.0 if is_keyframe else relative_sigma
        self._samples.grow()[-1] = stamp, reference, offset, relative_sigma, self._follows
        self._last, self._follows = odom_T_base, True
        self.added, self.turned = self.added + 1, self.turned + abs(turn)

    def interrupt(self) -> None:
        """A frame was not measured."""
        self._follows = False

    def rescale(self, members: Ints, factor: float) -> None:
        """These keyframes have been scaled. Samples of an unsure scale are let go."""
        samples = self.samples
        moved = np.isin(samples["reference"], members)
        samples["offset"][moved, :3, 3] *= factor
        self._samples.replace(
            samples[~(moved & (samples["relative_sigma"] > _SURE) & samples["follows"])]
        )

    def forget(self, stamp: int) -> None:
        """Let go of the samples before this stamp."""
        self._samples.replace(self.samples[self.samples["stamp"] >= stamp])

    def bodies(self, samples: Table) -> Floats:
        """`map_T_base` (N, 4, 4) of some samples, on the mount that is now in force."""
        cameras: Floats = self._atlas.cameras(samples["reference"]) @ samples["offset"]
        return cameras @ self._atlas.optics.camera_T_base

    def legs(self, submap: int, most: int = _MOST_SAMPLES) -> tuple[Ints, Floats, Floats]:
        """Between successive samples of a submap: stamps (N, 2), planar twists (N, 3), and sigmas.

        A twist is in the body's own plane, so it holds on a ramp too.
        """
        samples = self.samples[-most:]
        bodies, inside = self.bodies(samples), self._atlas.submaps[samples["reference"]] == submap
        (ends,) = np.nonzero(inside[:-1] & inside[1:] & samples["follows"][1:])
        changes = np.linalg.solve(bodies[ends], bodies[ends + 1])
        turns = np.arctan2(changes[:, 1, 0] - changes[:, 0, 1], changes[:, 0, 0] + changes[:, 1, 1])
        twists = _twists(changes[:, 0, 3] + 1j * changes[:, 1, 3], turns / 2.0, turns)
        pairs = np.column_stack((ends, ends + 1))
        return samples["stamp"][pairs], twists, samples["relative_sigma"][pairs].max(axis=1)


class WheelTrack:
    """The wheels' poses, to be read at any time on their clock."""

    def __init__(self, capacity: int = _MOST_READINGS) -> None:
        self._readings, self._capacity = Growing(5), capacity  # time, x, y, yaw, gaps so far
        self._origin = 0
        self._last = (0.0, 0.0, 0.0)  # time, yaw, gaps

    def __len__(self) -> int:
        return len(self._readings)

    def add(self, stamp: int, pose: Pose) -> None:
        """The next reading."""
        self._origin = self._origin if len(self) else stamp
        if len(self) >= self._capacity:
            self._readings.replace(self._readings.rows[self._capacity // 2 :])
        now, (then, yaw, gaps) = (stamp - self._origin) / NANOSECONDS, self._last
        self._last = now, yaw + se2.wrap(pose[2] - yaw), gaps + (now - then > _LONGEST_GAP)
        self._readings.append((now, pose[0], pose[1], *self._last[1:]))

    @property
    def own(self) -> Floats:
        """The times of its readings."""
        return self._readings.rows[:, 0]

    def times(self, stamps: Ints) -> Floats:
        """Stamps as this track's seconds."""
        return (stamps - self._origin) / NANOSECONDS

    def covers(self, times: Floats) -> Bools:
        """Whether there are readings all the way between start and end times (..., 2)."""
        if len(self) < 2:
            return np.zeros(times.shape[:-1], bool)
        own, gaps = self._readings.rows[:, 0], self._readings.rows[:, 4]
        crossed = np.interp(times, own, gaps, np.nan, np.nan)
        return np.asarray(crossed[..., 0] == crossed[..., 1])

    def twists(self, times: Floats) -> Floats:
        """The planar twists (..., 3) of `base_link` between start and end times (..., 2).

        Past the newest reading, the last motion goes on.
        """
        rows = self._readings.rows
        before = rows[max(len(rows) - 3, 0)]
        rates = (rows[-1] - before) / max(rows[-1, 0] - before[0], 1e-3)
        beyond = np.maximum(times - rows[-1, 0], 0.0)
        x, y, yaw = (
            np.interp(times, rows[:, 0], rows[:, k]) + beyond * rates[k] for k in (1, 2, 3)
        )
        chords = np.diff(x + 1j * y)[..., 0]
        return _twists(chords, yaw.mean(axis=-1), np.diff(yaw)[..., 0])


def _twists(chords: Floats, headings: Floats, turns: Floats) -> Floats:
    """An arc leaves at the mean heading, and is longer than its chord by 1 / sinc."""
    arcs = chords * np.exp(-1j * headings) / np.sinc(np.clip(turns, -np.pi, np.pi) / (2.0 * np.pi))
    return np.stack((arcs.real, arcs.imag, turns), axis=-1)
