"""The map in memory: keyframes, their landmarks, and who has seen what."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from dun_slam.arrays import Bools, Floats, Grey, Ints
from dun_slam.config.rig import Rig
from dun_slam.inference.blocks import set_row
from dun_slam.inference.growing import Growing
from dun_slam.jit import kernel
from dun_slam.mapping import projection as model
from dun_slam.mapping.adjustment.floor import Floor
from dun_slam.mapping.calibration.state import READOUT, Calibration
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.pictures.appearance import Patches, Picture
from dun_slam.mapping.poses import Similarity, matrices, planar, rotation
from dun_slam.mapping.tables import (
    KEYFRAME,
    LANDMARK,
    LINK,
    MEASURED,
    OBSERVATION,
    REJECTED,
    TRAIL,
    YAW,
    Table,
    joined,
)
from dun_slam.records import Pose
from dun_slam.vision.descriptors import Descriptors
from dun_slam.vision.patches import CUT
from dun_slam.vision.pyramid import LEVELS

MAP = 0
"""The first submap, whose frame is `map`."""

_NEAR = 0.03  # metres of sigma. Past a vaguer bridge, a landmark may be taken for its look-alike.


@dataclass(frozen=True)
class Drive:
    """One run that has made or extended the map. `date` is in ISO 8601. Either may be empty."""

    name: str = ""
    date: str = ""


@dataclass(eq=False)
class Keyframe:
    """What a keyframe has besides its row of the table.

    `picture` has half the working size, and was taken at `stamp` on the clock of its `drive`.
    `hosted` are the landmarks that the `patches` show. `bases` maps the keyframes that its pose
    changes are told against to their covariances. A stored keyframe has a `signature` in place of
    its `descriptors`, until those are needed.
    """

    picture: Picture
    patches: Patches
    drive: int
    stamp: int
    hosted: range = range(0)
    observations: Table = field(default_factory=lambda: np.empty(0, OBSERVATION))
    bases: dict[int, Floats] = field(default_factory=dict)
    signature: Ints | None = None
    descriptors: Descriptors | None = None


class Atlas:
    """All submaps, each in its own frame. Keyframes and landmarks are named by their rows.

    `version` counts the changes, for those who keep something derived. `ceiling` is the z in `map`
    of the level ceiling over the start, or NaN. `rigs` are the cameras on their mounts that have
    seen keyframes. The last is the running one, and `calibration` is what is known about it.
    Likewise the last of the `drives` is the running one. The `trail` is where they all went.
    """

    def __init__(self, floor: Floor, optics: Optics) -> None:
        self.states, self.landmarks = Growing(dtype=KEYFRAME), Growing(dtype=LANDMARK)
        self.links, self.trail = Growing(dtype=LINK), Growing(dtype=TRAIL)
        self.keyframes: list[Keyframe] = []
        self.neighbours: list[set[int]] = []
        """For each keyframe, its sure bases and the hosts of what it sees, and the reverse."""
        self.floor, self.ceiling = floor, np.nan
        self.rigs, self.calibration = [optics], Calibration(optics.lens, optics.mount)
        self.known: dict[int, Calibration] = {}
        """For each rig that an earlier drive ended with, what was known about it."""
        self.drives = [Drive()]
        self.young: set[int] = set()
        """The submaps whose scale is still being set."""
        self.scale_sigma = 0.0
        """The relative sigma of the map's scale as a whole; 0 if it is unknown."""
        self.version = 0

    def __len__(self) -> int:
        return len(self.keyframes)

    @property
    def poses(self) -> Floats:
        """Every keyframe's body pose (N, 6) in its submap. It is a view."""
        poses: Floats = self.states.rows["pose"]
        return poses

    @property
    def submaps(self) -> Ints:
        """The submap of every keyframe, which is named for its first keyframe."""
        submaps: Ints = self.states.rows["submap"]
        return submaps

    @property
    def optics(self) -> Optics:
        """The running camera on its mount. Self-calibration replaces it."""
        return self.rigs[-1]

    @property
    def readout(self) -> float:
        """The seconds that its shutter takes from the first row to the last."""
        return float(self.calibration.vector[READOUT])

    @property
    def rig(self) -> Rig:
        """The running rig as it is known, with a ceiling height of 0 if that is not."""
        return self.calibration.rig(self.optics.mount)

    def planar(self, index: int) -> Pose:
        """A keyframe's x, y and yaw."""
        return planar(self.states.rows["pose"][index])

    def optics_of(self, index: int) -> Optics:
        """The camera that saw a keyframe."""
        return self.rigs[int(self.states.rows["rig"][index])]

    def cameras(self, indices: Ints) -> Floats:
        """The poses (N, 4, 4) of keyframes' cameras in their submaps."""
        states, mounts = (
            self.states.rows.take(indices),
            np.array([r.base_T_camera for r in self.rigs]),
        )
        cameras: Floats = matrices(states["pose"]) @ mounts[states["rig"]]
        return cameras

    def emptied(self) -> "Atlas":
        """A copy of all but the keyframes and what belongs to them."""
        other = Atlas(self.floor, self.optics)
        other.rigs, other.known, other.drives = list(self.rigs), dict(self.known), list(self.drives)
        other.ceiling, other.calibration = self.ceiling, self.calibration.copy()
        other.young, other.scale_sigma = set(self.young), self.scale_sigma
        return other

    def copy(self) -> "Atlas":
        """One that shares only what is never changed in place."""
        other = self.emptied()
        for name in ("states", "landmarks", "links", "trail"):
            getattr(other, name).replace(getattr(self, name).rows)
        other.keyframes = [replace(keyframe) for keyframe in self.keyframes]
        other.neighbours, other.version = [set(near) for near in self.neighbours], self.version
        return other

    def state(self, stamp: int, submap: int, pose: Floats, twist: Floats) -> Table:
        """The row of a keyframe that the running camera sees."""
        camera, rig = self.optics.position, len(self.rigs) - 1
        return np.array((stamp, submap, pose, twist, camera, self.readout, rig), KEYFRAME)

    def reject(self, landmarks: range) -> None:
        """Never look for these again."""
        self.landmarks.rows["level"][landmarks] = REJECTED
        self.version += 1

    def add(self, state: Table, keyframe: Keyframe, landmarks: Table) -> int:
        """Add a keyframe with the landmarks that it hosts, and return its index.

        Its observations and bases are left to `observe`.
        """
        index, first = len(self), len(self.landmarks)
        self.states.append(state)
        self.landmarks.extend(landmarks)
        self.landmarks.rows["host"][first:] = index
        hosted, seen = range(first, len(self.landmarks)), np.empty(0, OBSERVATION)
        self.keyframes.append(replace(keyframe, hosted=hosted, observations=seen, bases={}))
        self.neighbours.append(set())
        self.version += 1
        return index

    def observe(self, index: int, observations: Table, bases: dict[int, Floats]) -> None:
        """Give a keyframe more observations and more bases."""
        keyframe = self.keyframes[index]
        keyframe.observations = joined([keyframe.observations, observations])
        keyframe.observations["keyframe"] = index
        keyframe.bases = keyframe.bases | bases
        near = (base for base, covariance in bases.items() if covariance[0, 0] < _NEAR**2)
        for other in {*near, *self.landmarks.rows["host"][observations["landmark"]].tolist()}:
            self.neighbours[index].add(other)
            self.neighbours[other].add(index)
        self.version += 1

    def move(self, indices: Ints, correction: Similarity) -> None:
        """Move keyframes, with their landmarks."""
        states, landmarks = self.states.rows, self.landmarks.rows
        self.poses[indices] = correction.apply(self.poses[indices], states["camera"][indices])
        if correction.scale != 1.0:
            hosted = np.isin(landmarks["host"], indices)
            states["twist"][indices, :3] *= correction.scale
            self.links.rows["change"][np.isin(self.links.rows["second"], indices), :2] *= (
                correction.scale
            )
            self.trail.rows["offset"][np.isin(self.trail.rows["keyframe"], indices)] *= (
                correction.scale
            )
            for column, power in (("inverse_height", 1), ("prior", 1), ("variance", 2)):
                landmarks[column][hosted] /= correction.scale**power
        self.version += 1

    def covisible(self, index: int) -> set[int]:
        """The keyframes that may share landmarks with this one. Seeing any other closes a loop."""
        near = self.neighbours[index]
        return {index}.union(near, *(self.neighbours[other] for other in near))

    def seen_by(self, indices: Iterable[int]) -> Ints:
        """The landmarks that these keyframes host or observe, in order, less the rejected ones."""
        keyframes = [self.keyframes[index] for index in indices]
        is_seen = np.zeros(len(self.landmarks), bool)
        for keyframe in keyframes:
            is_seen[keyframe.hosted.start : keyframe.hosted.stop] = True
            is_seen[keyframe.observations["landmark"]] = True
        (ids,) = is_seen.nonzero()
        kept: Ints = ids[self.landmarks.rows["level"][ids] != REJECTED]
        return kept

    def points(self, ids: Ints) -> Floats:
        """Where landmarks are (N, 3), in their submaps."""
        return _points(self.landmarks.rows, self.states.rows, ids.astype(np.int64))

    def patches(self, ids: Ints) -> Grey:
        """The patches (N, LEVELS, CUT, CUT) of landmarks that are in order."""
        hosts = self.landmarks.rows["host"][ids].tolist()
        patches, start = np.empty((len(ids), LEVELS, CUT, CUT), np.uint8), 0
        for host, count in Counter(hosts).items():
            keyframe, rows = self.keyframes[host], slice(start, start := start + count)
            keyframe.patches.pixels().take(
                ids[rows] - keyframe.hosted.start, 0, patches[rows], "clip"
            )
        return patches

    def driven(self) -> Floats:
        """The points (N, 2) of the trail, in their submaps."""
        trail = self.trail.rows
        poses = self.poses[trail["keyframe"]]
        turned = (trail["offset"] @ np.array((1.0, 1j))) * np.exp(1j * poses[:, YAW])
        points: Floats = poses[:, :2] + np.column_stack((turned.real, turned.imag))
        return points

    def is_measured(self, ids: Ints) -> Bools:
        """Whether each landmark's height is known."""
        landmarks = self.landmarks.rows
        limit = (MEASURED * landmarks["inverse_height"][ids]) ** 2
        is_known: Bools = landmarks["variance"][ids] < limit
        return is_known

    def measured(self, ids: Ints) -> Ints:
        """Those of the landmarks whose heights are known."""
        known: Ints = ids[self.is_measured(ids)]
        return known

    def surface(self, index: int) -> Floats:
        """Points (N, 3) that a keyframe sees, from its camera and in its body's axes."""
        ids, state = self.seen_by([index]), self.states.rows[index]
        ids = known if len(known := self.measured(ids)) >= 5 else ids
        points: Floats = (self.points(ids) - state["pose"][:3]) @ rotation(state["pose"])
        return points - state["camera"]  # type: ignore[no-any-return]


@kernel
def _points(landmarks: Table, keyframes: Table, ids: Ints) -> Floats:
    points = np.empty((len(ids), 3))
    for i in range(len(ids)):
        landmark = landmarks[ids[i]]
        host = keyframes[landmark["host"]]
        direction, origin = model.line_of(landmark, model.keyframe_view(host), host["readout"])
        set_row(points, i, model.plus(origin, direction, 1.0 / landmark["inverse_height"]))
    return points
