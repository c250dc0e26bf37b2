"""Back to the map, under a roof that gives it little to hold on to."""

from dataclasses import replace

import numpy as np
from support.drives import DARK, PERIOD, Loop

from dun_slam import State
from dun_slam.geometry import se2
from dun_slam.mapping.poses import placed
from dun_slam.sim.scenes import SCENES
from dun_slam.sim.simulation import Simulation
from dun_slam.tracking.aligner import Aligner, Prior
from dun_slam.tracking.frame import Image
from dun_slam.tracking.search import Search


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


def test_a_search_under_ribs_finds_the_rib_that_the_wheels_expect():
    """They are 0.3 m apart, and the frames are up to two metres past their keyframe."""
    shop = part_of("shop", range(0, 480, 3), (640, 480))
    atlas = shop.drive(range(110)).odometry.atlas
    search, errors = Search(atlas, Aligner(atlas)), []
    for keyframe, made in enumerate(atlas.states.rows["stamp"] // PERIOD):
        for index in range(made + 27, made + 50, 2) if made > 35 else ():
            x, y, yaw = shop.poses[index]
            prior = Prior(placed((x + 0.03, y - 0.02, yaw + 0.05)), 0.05, 0.05)
            if fit := search.near(Image(atlas.optics, 0, shop.images[index]), [keyframe], prior):
                errors.append(np.hypot(*(fit.pose[:2] - (x, y))))
    assert len(errors) > 40
    assert max(errors) < 0.15


def test_an_unmapped_bay_is_not_taken_for_its_mapped_twin():
    """The robot is lost under a mezzanine, and wakes four joists and two lamps to the side."""
    shop = part_of("shop", [*range(0, 480, 3), *range(830, 890, 3), *range(890, 930)], (640, 480))
    driven = shop.drive([*range(160), *[DARK] * 5, *range(160, 220)])
    assert driven.frames(State.TRACKING) == [*range(160)]
