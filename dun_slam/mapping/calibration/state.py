"""The calibration state: all that is known of the running camera, its mount and the wheels.

What the user gave is a prior with two parts. Most likely it is right, so it is kept exactly. Once
the drive contradicts it, that `Part` is learned, under a wide Gaussian around what was given.
"""

import math
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.config.rig import Rig
from dun_slam.config.tree import Settings
from dun_slam.geometry.camera import Camera, UnknownCamera

SIZE = 12
"""The length of the vector that bundle adjustment solves for: two blocks of the size of a pose."""
READOUT = 0
"""Seconds that the shutter takes from the first row to the last."""
LENS, FOCAL, SHAPE = slice(1, 10), 1, slice(2, 10)
"""What is added to the log of the focal length; and to the log of fy / fx, the principal point in
image widths, and the first five distortion coefficients."""
TILT = slice(10, 12)
"""The body's roll and pitch on a level floor, which are what the mount's are still off by."""

CORRELATED = 16.0
"""Observations share their patches' biases, so they tell this many times less than they claim."""


class Part(str, Enum):
    """What is kept or learned as one."""

    SHAPE = "shape"
    FOCAL = "focal"
    TILT = "tilt"
    YAW = "yaw"
    OFFSET = "offset"
    CLOCK = "clock"


_SURE = 4.0  # sigmas
_LEEWAY = {Part.TILT: 0.002, Part.YAW: 0.008, Part.OFFSET: 0.01, Part.CLOCK: 0.002}
"""Radians, metres and seconds by which a right value may seem off, however long the drive."""
USELESS = {Part.YAW: 0.02, Part.OFFSET: 0.02, Part.CLOCK: 0.03}
"""The sigmas beyond which a value does not count as measured."""


@dataclass(eq=False)
class Calibration:
    """`lens` and `mount` are as they were given. The mount in force is that of `Atlas.optics`.

    `vector` is indexed as above, and `sigmas` holds one sigma of each named value that has been
    measured. `wheel_scale` is a factor on the wheels' distances, and `clock` the seconds to add
    to their stamps. `height` is the ceiling's over the map's start, or 0.
    The rigs of the atlas from `first_rig` on are this camera's: one more after each knock.
    """

    lens: Camera
    mount: tuple[float, ...]
    vector: Floats = field(default_factory=lambda: np.zeros(SIZE))
    learned: set[Part] = field(default_factory=set)
    sigmas: dict[str, float] = field(default_factory=dict)
    wheel_scale: float = 1.0
    clock: float = 0.0
    height: float = 0.0
    first_rig: int = 0

    def __post_init__(self) -> None:
        if isinstance(self.lens, UnknownCamera):
            self.learned |= {Part.SHAPE, Part.FOCAL}

    def start_from(self, settings: Settings) -> None:
        """Take what the settings say of the shutter, the wheels and the height."""
        self.vector[READOUT], self.height = settings.rig.readout, settings.rig.ceiling_height
        self.wheel_scale = settings.wheels.wheel_scale
        self.clock = settings.wheels.wheel_time_offset

    def copy(self) -> "Calibration":
        """One that shares nothing that changes."""
        vector, learned, sigmas = self.vector.copy(), set(self.learned), dict(self.sigmas)
        return replace(self, vector=vector, learned=learned, sigmas=sigmas)

    def rig(self, mount: tuple[float, ...]) -> Rig:
        """As settings, with the mount in force, and a ceiling height of 0 if that is unknown."""
        return Rig(min(self.height, 100.0), mount, min(max(float(self.vector[READOUT]), -0.2), 0.2))

    def sigma(self, name: str) -> float:
        """Infinite if it has not been measured."""
        return self.sigmas.get(name, math.inf)

    def contradicts(self, part: Part, error: float, sigma: float) -> bool:
        """Whether this `error` shows a part to be wrong. If so, it is learned from now on."""
        if is_wrong := abs(error) > _SURE * sigma + _LEEWAY[part]:
            self.learned.add(part)
        return is_wrong

    def takes(self, part: Part, error: float, sigma: float) -> bool:
        """Whether a measurement should replace a part's value. Its sigma is noted either way."""
        is_taken = self.contradicts(part, error, sigma)
        if sigma < USELESS[part] and (is_taken or sigma < 1.5 * self.sigma(part.value)):
            is_taken = part in self.learned
            self.sigmas[part.value] = sigma if is_taken else math.hypot(sigma, error)
        return is_taken

    def note_lens(self, sigmas: Floats, with_focal: bool) -> None:
        """Keep the vector's sigmas of a lens that is learned: relative, or in pixels."""
        if Part.SHAPE in self.learned:
            focal, _, right, down, k1 = sigmas[LENS][:5].tolist()
            self.sigmas.update(cx=right * self.lens.width, cy=down * self.lens.width, k1=k1)
            self.sigmas.update({"focal": focal} if with_focal else {})
