"""Where the camera sits on the robot, and how far away the ceiling is."""

import math
from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.config.schema import Group, setting
from dun_slam.errors import InputError

NO_CEILING_HEIGHT = (
    "The ceiling height is missing or 0. Give the distance from the camera to the ceiling in "
    "metres, as --ceiling-height or the ceiling_height parameter."
)


@dataclass(frozen=True)
class Rig(Group):
    """The mount, the ceiling height and the shutter."""

    ceiling_height: float = setting(
        0.0,
        "Metres up from the camera to the ceiling itself, where the map starts; 0 for unknown.",
        0.0,
        100.0,
    )
    mount: tuple[float, ...] = setting(
        (0.0,) * 6,
        "x,y,z (metres) and roll,pitch,yaw (degrees) of the optical frame in base_link. All "
        "zeros looks straight up, with the image's +x forward.",
        -360.0,
        360.0,
    )
    readout: float = setting(
        0.0, "Seconds that a rolling shutter takes from the first row to the last.", -0.2, 0.2
    )

    @property
    def base_R_camera(self) -> Floats:
        """Rz(yaw) Ry(pitch) Rx(roll)."""
        cr, cp, cy = (math.cos(math.radians(angle)) for angle in self.mount[3:])
        sr, sp, sy = (math.sin(math.radians(angle)) for angle in self.mount[3:])
        roll = np.array(((1, 0, 0), (0, cr, -sr), (0, sr, cr)))
        pitch = np.array(((cp, 0, sp), (0, 1, 0), (-sp, 0, cp)))
        yaw = np.array(((cy, -sy, 0), (sy, cy, 0), (0, 0, 1)))
        return np.asarray(yaw @ pitch @ roll)

    @property
    def base_t_camera(self) -> Floats:
        """The camera's position in `base_link`."""
        return np.array(self.mount[:3])

    def rise(self) -> float:
        """The signed height of the ceiling over the camera: negative for a camera over a floor."""
        if self.ceiling_height == 0.0:
            raise InputError(NO_CEILING_HEIGHT)
        return math.copysign(self.ceiling_height, self.base_R_camera[2, 2])
