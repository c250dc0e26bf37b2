"""Which points are the ceiling, and what the wheels say."""

import numpy as np
import pytest

from dun_slam.mapping.calibration.scale.sources import Rescaling, combine, find_ceiling


def ceiling_of(height_of, seed=0, sigma=0.004):
    """`height_of` gives the height at which each ray ends."""
    rng = np.random.default_rng(seed)
    rays = rng.uniform((-0.8, -0.6), (0.8, 0.6), (160, 2))
    heights = height_of(*rays.T, rng) * rng.normal(1.0, sigma, len(rays))
    return find_ceiling(np.column_stack((rays * heights[:, None], heights)), sigma * heights)


@pytest.mark.parametrize("seed", range(5))
def test_a_slab_wins_over_the_ducts_and_the_baffle_that_hide_most_of_it(seed):
    def loft(x, y, rng):
        clutter = np.where(rng.random(len(x)) < 0.3, 3.4, rng.uniform(2.3, 3.0, len(x)))
        return np.where(np.hypot(x, y) < 0.22, 2.2, clutter)

    ceiling = ceiling_of(loft, seed)
    assert (ceiling.height, ceiling.is_level) == (pytest.approx(3.4, rel=0.003), True)


def test_a_pitched_roof_is_measured_straight_overhead():
    ceiling = ceiling_of(lambda x, y, rng: 8.0 / (1.0 - 0.26 * y) - (rng.random(len(x)) < 0.3))
    assert (ceiling.height, ceiling.is_level) == (pytest.approx(8.0, rel=0.005), False)


@pytest.mark.parametrize("degrees", [42, 50, 58])
def test_a_steep_roof_is_not_taken_for_a_level_ceiling_at_its_ridge(degrees):
    def attic(x, y, rng):
        near, far = (1.0 + side * np.tan(np.radians(degrees)) * y for side in (-1.0, 1.0))
        return 1.0 / np.maximum(near / 2.0, far / 5.0)

    ceiling = ceiling_of(attic)
    assert (ceiling.height, ceiling.is_level) == (pytest.approx(2.0, rel=0.005), False)


def test_a_higher_room_beyond_a_door_is_not_the_ceiling_here():
    ceiling = ceiling_of(lambda x, y, rng: np.where((x > 0.35) & (abs(y) < 0.3), 4.7, 1.9))
    assert ceiling.height == pytest.approx(1.9, rel=0.003)


def test_vague_heights_give_no_ceiling():
    assert ceiling_of(lambda x, y, rng: 2.0 + 0 * x, sigma=0.2) is None


def test_the_surer_source_leads_and_wheels_overrule_a_height_that_contradicts_them():
    wheels = Rescaling(1.004, 0.01)
    assert combine(Rescaling(1.0, 0.002), wheels).factor == pytest.approx(1.0, abs=3e-4)
    assert combine(Rescaling(1.3, 0.002), wheels) == combine(None, wheels) == wheels
