"""Back to the map, under a roof that gives it little to hold on to."""

from dataclasses import replace

import numpy as np
from support.drives import DARK, PERIOD, Loop

from dun_slam import State
from dun_slam.geometry import se2
from dun_slam.sim.scenes import SCENES
from dun_slam.sim.simulation import Simulation


def part_of(name, indices, size=(320, 240)):
    scene = SCENES[name]
    simulation = Simulation(replace(scene, camera=scene.camera.resized(*size)))
    rows = se2.from_spatial(simulation.truth.poses).tolist()
    poses = [se2.between(rows[indices[0]], rows[index]) for index in indices]
    return Loop(simulation, [frame.image for frame in simulation.render(indices)], poses)


def test_a_submap_keeps_its_size_when_it_joins_under_a_pitched_roof():
    attic = part_of("attic", [*range(0, 270, 3), *range(420, 1020, 3)])
    driven = attic.drive([*range(90), *[DARK] * 5, *range(90, 290)])
    atlas = driven.odometry.atlas
    truth = [attic.poses[driven.order[stamp // PERIOD]][:2] for stamp in atlas.states.rows["stamp"]]
    assert (len(driven.frames(State.LOST)) > 150, atlas.submaps.any()) == (True, False)
    assert np.linalg.norm(atlas.poses[:, :2] - truth, axis=1).max() < 0.1


def test_an_unmapped_bay_is_not_taken_for_its_mapped_twin():
    """The robot is lost under a mezzanine, and wakes four joists and two lamps to the side."""
    shop = part_of("shop", [*range(0, 480, 3), *range(830, 890, 3), *range(890, 930)], (640, 480))
    driven = shop.drive([*range(160), *[DARK] * 5, *range(160, 220)])
    assert driven.frames(State.TRACKING) == [*range(160)]
