"""How even the floor is. The robot's height and tilt get soft priors of this width."""

from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.inference.order import median
from dun_slam.mapping.tables import PITCH, ROLL

_WAVELENGTH = 0.5  # metres over which a slope of the floor becomes a height
_RECENT = 40
_USUAL_TILT = 0.004  # radians
_TO_SIGMA = 1.48  # from the median size of a Gaussian


@dataclass(frozen=True)
class Floor:
    """One sigma of the body's height in metres, and of its tilt in radians."""

    height: float
    tilt: float

    @classmethod
    def of_wobble(cls, wobble: float) -> "Floor":
        """The floor on which a body tilts by `wobble` radians."""
        return cls(_WAVELENGTH * wobble, wobble)

    @property
    def sigmas(self) -> tuple[float, float]:
        """For kernels."""
        return self.height, self.tilt

    def widened(self, poses: Floats, mean_tilt: Floats) -> "Floor":
        """This floor, or a rougher one if the recent keyframe poses show that."""
        tilts = _TO_SIGMA * abs(poses[-_RECENT:, [ROLL, PITCH]] - mean_tilt).ravel()
        # A firm prior confirms itself, so a floor is uneven until enough keyframes say otherwise.
        assumed = np.full(max(_RECENT - len(poses), 0), _USUAL_TILT)
        return Floor.of_wobble(max(self.tilt, median(np.append(tilts, assumed))))
