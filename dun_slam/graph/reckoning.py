"""Dead reckoning on the wheels, with how far it can be trusted."""

import math
from dataclasses import dataclass

from dun_slam.geometry import se2
from dun_slam.records import Pose

_WHEEL_ERROR = 0.03
"""Of distance and of turn, and also the radians that a metre veers."""
_SLIP, _SLIPS_IN = 0.04, 0.3  # radians by which one wheel may have slipped, after so many metres


@dataclass
class Reckoning:
    """The wheels' `motion` since some frame. Their errors are mostly bias, so they grow linearly.

    `fault_sigmas` is the metres and radians of sigma that faults have added.
    """

    motion: Pose = se2.IDENTITY
    driven: float = 0.0
    turned: float = 0.0
    fault_sigmas: tuple[float, float] = (0.0, 0.0)

    def add(self, step: Pose, fault_sigmas: tuple[float, float] = (0.0, 0.0)) -> None:
        """One more step."""
        self.motion = se2.compose(self.motion, step)
        self.driven += math.hypot(step[0], step[1])
        self.turned += abs(step[2])
        self.fault_sigmas = (
            self.fault_sigmas[0] + fault_sigmas[0],
            self.fault_sigmas[1] + fault_sigmas[1],
        )

    def then(self, other: "Reckoning") -> "Reckoning":
        """The two in turn."""
        fault_sigmas = (
            self.fault_sigmas[0] + other.fault_sigmas[0],
            self.fault_sigmas[1] + other.fault_sigmas[1],
        )
        motion = se2.compose(self.motion, other.motion)
        return Reckoning(
            motion, self.driven + other.driven, self.turned + other.turned, fault_sigmas
        )

    @property
    def usual(self) -> tuple[float, float]:
        """The sigmas in metres and radians of wheels that have no fault."""
        sigma_yaw = _WHEEL_ERROR * (self.driven + self.turned) + 0.002
        return (_WHEEL_ERROR + sigma_yaw / 2) * self.driven + 0.005, sigma_yaw

    @property
    def sigmas(self) -> tuple[float, float]:
        """The same, with a slip that nothing has seen, and with the `fault_sigmas`."""
        (sigma, sigma_yaw), (far, turned) = self.usual, self.fault_sigmas
        turned += _SLIP * min(self.driven / _SLIPS_IN, 1.0)
        return math.hypot(sigma, far, turned * self.driven), math.hypot(sigma_yaw, turned)
