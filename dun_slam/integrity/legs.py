"""A stretch of the drive, as the camera saw it and as the wheels rolled it."""

import math
from dataclasses import dataclass, field

from dun_slam.geometry import se2
from dun_slam.graph.reckoning import Reckoning
from dun_slam.records import Pose

GATE = 25.9
"""The chi² of three degrees of freedom that healthy sources pass once in 100,000 tests."""

_FLOOR = 0.012, 0.02
"""Metres and radians that the camera's own noise and the wheels' latency add to any leg."""


@dataclass
class Leg:
    """Both motions since its start. `wheels` holds how far theirs may be off."""

    seen: Pose = se2.IDENTITY
    wheels: Reckoning = field(default_factory=Reckoning)
    seconds: float = 0.0

    @property
    def rolled(self) -> Pose:
        """The wheels' motion."""
        return self.wheels.motion

    def add(self, seen: Pose, rolled: Pose, seconds: float) -> None:
        """One more frame."""
        self.seen, self.seconds = se2.compose(self.seen, seen), self.seconds + seconds
        self.wheels.add(rolled)

    def then(self, seen: Pose, wheels: Reckoning) -> "Leg":
        """Another leg, which goes so much further."""
        return Leg(se2.compose(self.seen, seen), self.wheels.then(wheels), self.seconds)

    def gap(self) -> tuple[float, float]:
        """The metres and radians between the two."""
        return size(se2.between(self.rolled, self.seen))

    def chi2(self, sigmas: tuple[float, float]) -> float:
        """How surprising the gap is, for wheels with these sigmas."""
        parts = zip(self.gap(), sigmas, _FLOOR, strict=True)
        return sum(gap**2 / (sigma**2 + floor**2) for gap, sigma, floor in parts)


def size(motion: Pose) -> tuple[float, float]:
    """Its metres and its radians."""
    return math.hypot(motion[0], motion[1]), abs(motion[2])


def exceeds(motion: Pose, limits: tuple[float, float]) -> bool:
    """Whether it is longer, or turns further, than so many metres or radians."""
    return math.hypot(motion[0], motion[1]) > limits[0] or abs(motion[2]) > limits[1]
