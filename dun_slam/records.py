"""What flows from cameras to odometry to estimators. Stamps are whole nanoseconds."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from dun_slam.arrays import Bools, Floats, Grey, Ints

Pose = tuple[float, float, float]
"""A pose in the plane: x, y, yaw. `a_T_b` is the pose of b in a, and maps b's points into a."""

Attitude = tuple[float, float, float]
"""What a pose in the plane leaves out: z, roll and pitch, with R = Rz(yaw) Ry(pitch) Rx(roll)."""

NANOSECONDS = 1_000_000_000

CHI_SQUARED_95 = {2: 5.991464547, 3: 7.814727903}
"""The squared Mahalanobis radius that holds 95% of a Gaussian, by its dimension."""

STORED = -(10**18)
"""A loaded map's keyframes are stamped from here up, so that they come before any frame."""


def is_stored(stamp: int) -> bool:
    """Whether the stamp names a keyframe of a loaded map, rather than a time."""
    return stamp < STORED // 2


class State(str, Enum):
    """How far a frame's pose can be trusted."""

    TRACKING = "tracking"
    COASTING = "coasting"
    LOST = "lost"


@dataclass(frozen=True, eq=False)
class Frame:
    """One camera image, with its depth in metres (float32, 0 for none) if it has one."""

    stamp: int
    image: Grey
    depth: Floats | None = None


@dataclass(frozen=True, eq=False)
class PoseChange:
    """A frame's pose in the keyframe stamped `base`.

    The 3x3 covariance is in the frame's own tangent space: truth = measured * Exp(noise).
    """

    base: int
    base_T_frame: Pose
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Sightings:
    """Landmarks seen in one frame: ids (N,), -1 where unknown, with values (N, 2) and (N, 2, 2).

    The values are range and bearing if `polar`, and otherwise x and y in `base_link`, with the
    body's tilt taken out. `heights` (N,) are the landmarks' z in `map`, where that is known.
    """

    ids: Ints
    values: Floats
    covariances: Floats
    polar: bool = False
    heights: Floats | None = None


class Guess(NamedTuple):
    """A pose in `map` that no measurement backs, with its 3x3 covariance in the map's axes."""

    pose: Pose
    covariance: Floats


@dataclass(frozen=True, eq=False)
class Step:
    """Everything measured at one frame. Each estimator reads the parts that it needs.

    Only a `keyframe` is ever a base. A keyframe without `changes` starts a submap; the first
    submap is the map, and a later one is lost until a step has changes against both. Any other
    step without `changes` is coasting on `odom_T_base`, unless it is `lost`.

    `odom_T_base` is the dead-reckoned pose, which never jumps. `odom_covariance` is in the odom
    frame's axes. `velocity` is the forward speed and turn rate held since the step before.

    `attitude` is the body's height, roll and pitch in its submap. `revised` holds earlier keyframes
    whose changes and attitude replace the earlier ones; they are taken in first. A change replaces
    the one with the same base, or is added. What a revision leaves out stays as it was.

    A step with a `guess` is coasting there, unless it is measured against the map. A `silent`
    one is no frame: it stands in for images that have stopped coming.
    """

    stamp: int
    keyframe: bool = False
    changes: tuple[PoseChange, ...] = ()
    lost: bool = False
    odom_T_base: Pose | None = None
    odom_covariance: Floats | None = None
    velocity: tuple[float, float] | None = None
    sightings: Sightings | None = None
    frame: Frame | None = None
    attitude: Attitude | None = None
    revised: "tuple[Step, ...]" = ()
    guess: Guess | None = None
    silent: bool = False

    def amended(self, **fields: object) -> "Step":
        """A copy with other values, in a tenth of the time of `dataclasses.replace`."""
        step = object.__new__(Step)
        vars(step).update(vars(self), **fields)
        return step


@dataclass(frozen=True, eq=False, slots=True)
class Estimate:
    """The pose of `base_link` in `map` at one frame, as it was known at that moment.

    The covariance of x, y, yaw is in the map's axes. A lost frame holds the last good pose. An
    estimator with six degrees of freedom also gives `spatial` (x, y, z, qx, qy, qz, qw) and
    `spatial_covariance` (6x6: position, then rotation about the map's axes).
    """

    stamp: int
    state: State
    pose: Pose
    covariance: Floats
    spatial: Floats | None = None
    spatial_covariance: Floats | None = None


@dataclass(frozen=True)
class Finding:
    """Something amiss that was noticed at the frame of this stamp. `message` gives the remedy."""

    code: str
    stamp: int
    message: str


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Poses in `map`: stamps (N,) and rows (N, 7) of x, y, z, qx, qy, qz, qw."""

    stamps: Ints
    poses: Floats


@dataclass(frozen=True, eq=False)
class Gaussians:
    """Uncertain points in `map`: means (N, D) and covariances (N, D, D), where D is 2 or 3."""

    means: Floats
    covariances: Floats

    def lifted(self) -> "Gaussians":
        """In three dimensions. Points of the plane are exactly at z = 0."""
        more = (0, 3 - self.means.shape[1])
        return Gaussians(
            np.pad(self.means, ((0, 0), more)), np.pad(self.covariances, ((0, 0), more, more))
        )

    def __getitem__(self, rows: Ints | Bools | slice) -> "Gaussians":
        return Gaussians(self.means[rows], self.covariances[rows])

    def finite(self) -> "Gaussians":
        """Those with no NaN or infinity."""
        return self[np.isfinite(self.means.sum(axis=1) + self.covariances.sum(axis=(1, 2)))]

    def semi_axes(self) -> Floats:
        """The semi-axes of each 95% ellipse or ellipsoid, as columns (N, D, D), longest last."""
        variances, directions = np.linalg.eigh(self.covariances)
        radii = np.sqrt(CHI_SQUARED_95[self.means.shape[1]] * np.maximum(variances, 0.0))
        return np.asarray(directions * radii[:, None, :])
