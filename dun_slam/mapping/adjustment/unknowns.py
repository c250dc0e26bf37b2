"""The calibration as one adjustment has it: its prior, and what is held unless contradicted."""

from dataclasses import dataclass, field

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.mapping.calibration.state import (
    CORRELATED,
    FOCAL,
    LENS,
    SHAPE,
    SIZE,
    Calibration,
    Part,
)

HELD = 1e14
"""The information that keeps an unknown where it is."""

_CONTRADICTED = 60.0  # the chi² by which a given lens must be wrong
_BIAS = 0.02
"""The chi² that patches' own bias adds for each observation. It does not average out, and a lens
that is fitted to it bends a long straight path."""
_FOCAL_SIGMAS = 4.0


@dataclass(eq=False)
class Unknowns:
    """A copy of the `calibration`, which the adjustment changes, and the prior of its vector.

    Afterwards, `covariance` is the vector's as the adjustment counts its observations. `untaken` is
    the step that would have been taken with nothing trusted.
    """

    calibration: Calibration
    mean: Floats
    information: Floats
    covariance: Floats = field(default_factory=lambda: np.zeros((SIZE, SIZE)))
    untaken: Floats = field(default_factory=lambda: np.zeros(SIZE))

    @classmethod
    def held(cls, calibration: Calibration) -> "Unknowns":
        """With nothing free."""
        return cls(calibration.copy(), calibration.vector.copy(), np.full(SIZE, HELD))

    @property
    def has_lens(self) -> bool:
        """Whether the lens is adjusted, or at least tested."""
        return bool((self.information[LENS] < HELD).any())

    @property
    def errors(self) -> Floats:
        """The vector's honest covariance. A value may be off by as much as it was held back."""
        return CORRELATED * self.covariance + np.outer(self.untaken, self.untaken)

    @property
    def sigmas(self) -> Floats:
        """Those of `errors`."""
        return np.sqrt(abs(self.errors.diagonal()))

    def free(self, which: int | slice, mean: Floats | float, sigma: Floats | float) -> None:
        """Give some of the vector a Gaussian prior."""
        self.mean[which], self.information[which] = mean, CORRELATED / np.square(sigma)

    def constrain(self, step: Floats, columns: Floats, observations: int) -> Floats:
        """The step of the whole system, given that what is still trusted of the lens is right.

        `columns` are the system's covariances with the vector, which is the end of `step`.
        """
        learned, own = self.calibration.learned, step[-SIZE:]
        self.covariance = covariance = columns[-SIZE:]
        own[self.information >= HELD] = 0.0
        if not self.has_lens:
            return step
        chi2 = own[LENS] @ np.linalg.solve(covariance[LENS, LENS], own[LENS])
        if chi2 > _CONTRADICTED + _BIAS * observations:
            learned.add(Part.SHAPE)
        limit = _FOCAL_SIGMAS**2 * CORRELATED * covariance[FOCAL, FOCAL]
        if Part.SHAPE in learned and own[FOCAL] ** 2 > limit:
            learned.add(Part.FOCAL)
        trusted = np.zeros(SIZE, bool)
        trusted[FOCAL], trusted[SHAPE] = Part.FOCAL not in learned, Part.SHAPE not in learned
        gain = np.linalg.solve(covariance[np.ix_(trusted, trusted)], columns[:, trusted].T).T
        change = gain @ own[trusted]
        step, self.untaken = step - change, change[-SIZE:]
        if Part.SHAPE not in learned:  # A lens that the images agree with is taken to be right.
            self.covariance = covariance - gain[-SIZE:] @ covariance[trusted]
            self.untaken = np.zeros(SIZE)
        step[-SIZE:][self.information >= HELD] = step[-SIZE:][trusted] = 0.0
        return step
