"""Noise models for iteratively reweighted least squares.

A residual r is in units of its scale. Its cost is its negative log likelihood, less a constant,
and its `weight` is cost'(r) / r: least squares with these weights has the cost's own minimum.
"""

import math
from enum import IntEnum

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.jit import helper, kernel

HUBER_KNEE = 1.345
"""Keeps 95% of the efficiency of least squares where the noise is Gaussian after all."""
STUDENT_FREEDOM = 5.0

_LAPLACE_TIP = 0.05
"""Laplace's weight 1 / |r| has no bound, so its cost is a parabola this close to 0."""
_SIGMAS_A_MEDIAN = 1.4826
_SCALE_SAMPLES = 500


class Loss(IntEnum):
    """The distribution that residuals are taken to follow. Kernels take its value."""

    GAUSSIAN = 0
    LAPLACE = 1
    HUBER = 2
    STUDENT_T = 3


@helper
def weight(loss: int, r: float) -> float:
    """cost'(r) / r."""
    if loss == Loss.LAPLACE.value:
        return 1.0 / max(abs(r), _LAPLACE_TIP)
    if loss == Loss.HUBER.value:
        return HUBER_KNEE / max(abs(r), HUBER_KNEE)
    if loss == Loss.STUDENT_T.value:
        return (STUDENT_FREEDOM + 1.0) / (STUDENT_FREEDOM + r * r)
    return 1.0


@kernel
def robust_scale(residuals: Floats) -> float:
    """The sigma of the inliers, from the median size of some of the residuals that are not NaN."""
    stride = len(residuals) // _SCALE_SAMPLES + 1
    sizes, count = np.empty(_SCALE_SAMPLES), 0
    for i in range(0, len(residuals), stride):
        if not math.isnan(residuals[i]):
            sizes[count] = abs(residuals[i])
            count += 1
    return _SIGMAS_A_MEDIAN * float(np.median(sizes[:count])) if count else math.nan
