"""The noise models, against SciPy's."""

import numpy as np
import pytest
from scipy import special, stats

from dun_slam.inference.losses import HUBER_KNEE, STUDENT_FREEDOM, Loss, robust_scale, weight

RESIDUALS = np.array((-40.0, -1.4, -0.3, 0.1, 1.0, 1.3, 2.0, 7.0))
COSTS = {
    Loss.GAUSSIAN: lambda r: -stats.norm.logpdf(r),
    Loss.LAPLACE: lambda r: special.huber(0.05, r) / 0.05,  # |r|, with a parabola at its tip
    Loss.HUBER: lambda r: special.huber(HUBER_KNEE, r),
    Loss.STUDENT_T: lambda r: -stats.t.logpdf(r, STUDENT_FREEDOM),
}


@pytest.mark.parametrize("loss", Loss)
def test_weight_is_the_costs_slope_over_the_residual(loss):
    for r in (*RESIDUALS, 0.0, 0.01):
        slope = (COSTS[loss](r + 1e-6) - COSTS[loss](r - 1e-6)) / 2e-6
        assert weight(loss, r) * r == pytest.approx(slope, rel=1e-5, abs=1e-9)


def test_the_scale_ignores_outliers_and_gaps():
    residuals = np.random.default_rng(0).normal(0.0, 3.0, 5000).astype(np.float32)
    residuals[:200], residuals[3000:] = 1e4, np.nan
    assert robust_scale(residuals) == pytest.approx(3.0, rel=0.2)
    assert np.isnan(robust_scale(residuals[3000:]))
