import numpy as np
import pytest

from dun_slam.mapping.calibration.scale.drift import slope_of

PLAN = np.random.default_rng(0).uniform(-2.0, 2.0, (200, 2))


def test_level_parts_at_several_heights_are_level_even_beside_a_wall():
    points = np.column_stack((PLAN, 2.5 + 0.4 * np.floor(PLAN[:, 0])))
    wall = np.column_stack((np.full(200, 2.5), PLAN[:, 0], 2.0 + PLAN[:, 1] / 4.0))
    assert slope_of(np.vstack((points, wall))) == 0.0
    assert slope_of(wall) == 1.0


@pytest.mark.parametrize("pitch", [0.2, 0.8])
def test_a_roof_counts_by_its_pitch(pitch):
    """Neighbours lie in any direction, and a quarter of them within 22.5° of the ridge's."""
    points = np.column_stack((PLAN, 4.0 - pitch * abs(PLAN[:, 1])))
    assert slope_of(points) == pytest.approx(pitch * np.sin(np.pi / 8.0), rel=0.3)


@pytest.mark.parametrize("count", [0, 1])
def test_too_few_points_show_no_slope(count):
    assert slope_of(np.ones((count, 3))) == 0.0
