"""The height of a building's floor. The camera never sees it, but the robot rides on it."""

import math
from dataclasses import dataclass, field

import numpy as np

from dun_slam.arrays import Floats

_WAVES = 12


@dataclass
class Floor:
    """Level until it is given waves, ramps or sills.

    A row of `waves` is a wave vector, a phase and an amplitude. A ramp is the x at its foot, the x
    at its head and its rise. A sill is its middle, its half sizes along x and y, and its height.
    """

    waves: Floats = field(default_factory=lambda: np.empty((0, 4)))
    ramps: list[tuple[float, float, float]] = field(default_factory=list)
    sills: list[tuple[Floats, Floats, float]] = field(default_factory=list)

    @classmethod
    def uneven(cls, slope: float, random: np.random.Generator) -> "Floor":
        """Waves 1 to 5 m long, whose slope in any one direction is `slope` degrees RMS."""
        numbers = 2 * math.pi / random.uniform(1.0, 5.0, _WAVES)
        bearings = math.pi * (np.arange(_WAVES) + random.random(_WAVES)) / _WAVES
        amplitudes = math.radians(slope) * math.sqrt(4 / _WAVES) / numbers
        vectors = numbers[:, None] * np.column_stack((np.cos(bearings), np.sin(bearings)))
        return cls(np.column_stack((vectors, random.uniform(0, 2 * math.pi, _WAVES), amplitudes)))

    def height(self, points: Floats) -> Floats:
        """The z under each x, y."""
        z: Floats = np.sin(points @ self.waves[:, :2].T + self.waves[:, 2]) @ self.waves[:, 3]
        for foot, head, rise in self.ramps:
            z += np.interp(points[:, 0], (foot, head), (0.0, rise))
        for middle, half_sizes, height in self.sills:
            z += height * np.clip(1.0 - ((points - middle) / half_sizes) ** 4, 0.0, 1.0).prod(
                axis=1
            )
        return z
