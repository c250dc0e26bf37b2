"""Buildings are whole and can be driven through, and their pictures agree with the truth."""

import functools
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from dun_slam.config.rig import Rig
from dun_slam.sim.render.renderer import Renderer
from dun_slam.sim.routes import Halt
from dun_slam.sim.scenes import SCENES
from dun_slam.sim.sensor import Sensor
from dun_slam.sim.simulation import Simulation

BUILDINGS = [name for name, scene in SCENES.items() if scene.building]
SHORT = ["doorway", "flat_doorway"]
LOOPS = [name for name in BUILDINGS if name not in (*SHORT, "eight")]
SEEDS = range(3)
UP = np.array((0.0, 0.0, 1.0))

simulation_of = functools.cache(Simulation)


def arrays(faces):
    return (
        np.array([getattr(face, name) for face in faces]) for name in ("corner", "axes", "size")
    )


def cast(faces, origins, rays):
    """The range to the first face along each ray, by trying every one."""
    corners, axes, sizes = arrays(faces)
    origins, rays = np.broadcast_arrays(origins, rays)
    starts = np.einsum("fij,rfj->rfi", axes, origins[:, None] - corners)
    directions = np.einsum("fij,rj->rfi", axes, rays)
    with np.errstate(all="ignore"):
        ranges = -starts[..., 2] / directions[..., 2]
        hits = starts[..., :2] + ranges[..., None] * directions[..., :2]
    inside = (ranges > 0) & ((hits >= 0) & (hits <= sizes)).all(axis=2)
    return np.where(inside, ranges, np.inf).min(axis=1)


def cameras(simulation, frames):
    """The camera's rotations and positions at fractional frames, from `truth` and `rig` alone."""
    poses, rig = simulation.truth.poses, simulation.rig
    known = np.arange(len(poses))
    bodies = Slerp(known, Rotation.from_quat(poses[:, 3:]))(frames).as_matrix()
    places = np.column_stack([np.interp(frames, known, axis) for axis in poses[:, :3].T])
    return bodies @ rig.base_R_camera, places + bodies @ rig.base_t_camera


def overhead(simulation, faces):
    """The z of the first of these faces above the camera, at every fifth frame."""
    _, positions = cameras(simulation, np.arange(0, len(simulation), 5))
    return positions[:, 2] + cast(faces, positions, UP)


@pytest.mark.parametrize("name", BUILDINGS)
def test_the_robot_touches_nothing(name):
    for seed in SEEDS:
        simulation = simulation_of(name, seed)
        corners, axes, sizes = arrays(simulation.building.faces)
        middles = simulation.truth.poses[::6, None, :3] + 0.25 * UP
        local = np.einsum("fij,rfj->rfi", axes, middles - corners)
        local[..., :2] -= np.clip(local[..., :2], 0.0, sizes)
        assert np.linalg.norm(local, axis=2).min() > 0.25


@pytest.mark.parametrize("name", LOOPS)
def test_the_drive_closes_a_loop_and_ends_at_rest(name):
    for seed in SEEDS:
        points = simulation_of(name, seed).truth.poses[:, :2]
        steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
        assert 1200 <= len(points) <= 2000
        assert steps[-1] < 0.002
        first, last = (
            points[: len(points) // 3],
            points[steps.cumsum().searchsorted(steps.sum() - 2) :],
        )
        assert np.linalg.norm(last[:, None] - first, axis=2).min(axis=1).max() < 0.3


@pytest.mark.parametrize("seed", SEEDS)
def test_the_eight_turns_both_ways_and_changes_speed_from_rest_to_rest(seed):
    poses = simulation_of("eight", seed).truth.poses
    speeds = 30 * np.linalg.norm(np.diff(poses[:, :2], axis=0), axis=1)
    yaw = np.unwrap(Rotation.from_quat(poses[:, 3:]).as_euler("ZYX")[:, 0])
    assert speeds.sum() / 30 == pytest.approx(12.0, abs=0.7)
    assert max(speeds[0], speeds[-1]) < 0.06
    assert np.ptp(speeds[60:-60]) > 0.2
    assert np.ptp(yaw) > 4.0
    assert abs(yaw[-1] - yaw[0]) < 0.3


@pytest.mark.parametrize("name", BUILDINGS)
def test_the_ceiling_height_is_measured_at_the_start(name):
    for seed in SEEDS:
        simulation = simulation_of(name, seed)
        (height,) = cast(simulation.building.ceilings, cameras(simulation, [0])[1], UP)
        assert simulation.rig.ceiling_height == pytest.approx(height, abs=0.0006)


@pytest.mark.parametrize("name", BUILDINGS)
def test_each_pixel_shows_the_nearest_face_and_there_is_no_hole(name):
    simulation, random = simulation_of(name, 0), np.random.default_rng(0)
    camera, building = simulation.camera.resized(320, 240), simulation.building
    renderer, mesh = Renderer(camera), building.paint(30.0, 0.4, random)
    errors = []
    frames = np.linspace(0, len(simulation) - 1, 8)
    for rotation, position in zip(*cameras(simulation, frames), strict=True):
        _, ranges = renderer.render(mesh, np.array([np.column_stack((rotation, position))] * 2))
        assert np.isfinite(ranges).all()
        pixels = random.integers((320, 240), size=(100, 2))
        expected = cast(building.faces, position, camera.unproject(pixels) @ rotation.T)
        errors += list(ranges[pixels[:, 1], pixels[:, 0]] / expected - 1.0)
    # A pixel that several thin faces share may belong mostly to one that misses its centre.
    assert np.mean(np.abs(errors) < 1e-4) > 0.93
    assert np.median(np.abs(errors)) < 1e-6


@pytest.mark.parametrize("name", BUILDINGS)
def test_a_building_is_well_exposed(name):
    small = replace(SCENES[name], camera=SCENES[name].camera.resized(80, 60))
    (frame,) = Simulation(small, frames=1)
    assert frame.image.mean() == pytest.approx(128, abs=15)
    assert frame.image.std() > 15


def test_the_truth_and_the_mount_explain_the_pictures_over_a_sill():
    def bumpy(random):
        building = SCENES["doorway"].building(random)
        building.floor.sills = [(*building.floor.sills[0][:2], 0.012)]
        return building

    rig = Rig(mount=(0.15, -0.05, 0.4, 4.0, -6.0, 35.0))
    # A global shutter: the truth, at 30 Hz, is too coarse to follow a jolt row by row.
    sensor = Sensor(noise=0.0, vignetting=0.0, flicker=0.0)
    simulation = Simulation(replace(SCENES["doorway"], building=bumpy, rig=rig, sensor=sensor))
    ((middle, _, _),) = simulation.building.floor.sills
    over = int(np.linalg.norm(simulation.truth.poses[:, :2] - middle, axis=1).argmin())
    camera, building, first, second = simulation.camera, simulation.building, over - 10, over - 2
    a, b = (frame.image for frame in simulation.render((first, second)))
    (first_R, second_R), (here, there) = cameras(simulation, (first, second))
    before = cv2.goodFeaturesToTrack(a, 150, 0.01, 6)[:, 0]
    rays = camera.unproject(before) @ first_R.T
    ranges = cast(building.faces, here, rays)
    on_ceiling = ranges == cast(building.ceilings, here, rays)
    expected = camera.project((here + rays * ranges[:, None] - there) @ second_R)
    start = np.float32(expected + 1.0)
    after, found, _ = cv2.calcOpticalFlowPyrLK(
        a, b, before, start, winSize=(9, 9), maxLevel=0, flags=cv2.OPTFLOW_USE_INITIAL_FLOW
    )
    used = on_ceiling & (found.ravel() == 1)
    assert used.sum() > 40
    assert np.median(np.linalg.norm(after - before, axis=1)[used]) > 5.0
    assert np.median(np.linalg.norm(after - expected, axis=1)[used]) < 0.15


def test_a_seed_gives_the_same_drive_and_pixels_every_time():
    short, longer = Simulation("doorway", 1, 2), Simulation("doorway", 1, 3)
    assert short.rig == longer.rig
    assert np.array_equal(short.truth.poses, longer.truth.poses[:2])
    for ours, theirs in zip(short, longer, strict=False):
        assert np.array_equal(ours.image, theirs.image)


def test_seeds_vary_the_plan_the_start_and_the_direction():
    simulations = [simulation_of("flat", seed) for seed in range(6)]
    paths = [simulation.truth.poses[:, :2] for simulation in simulations]
    areas = [cv2.contourArea(np.float32(path), oriented=True) for path in paths]
    assert min(areas) < 0 < max(areas)
    assert np.ptp([path[0] for path in paths], axis=0).min() > 2.0
    assert len({simulation.building.ceilings[0].size for simulation in simulations}) == 6


@pytest.mark.parametrize(
    ("name", "count"),
    [("tiled_room", 1), ("flat", 3), ("office_floor", 4), ("shop", 2), *((n, 2) for n in SHORT)],
)
def test_the_drive_passes_under_so_many_heights(name, count):
    simulation = simulation_of(name, 0)
    heights = overhead(simulation, simulation.building.ceilings)
    assert len(np.unique(heights[np.isfinite(heights)].round(6))) == count


def test_the_robot_climbs_the_ramp_and_drives_under_the_table():
    assert 0.2 < np.ptp(simulation_of("ramp", 0).truth.poses[:, 2]) < 0.31
    flat = simulation_of("flat", 0)
    assert np.sum(overhead(flat, flat.building.faces) < 0.75) > 8


def test_most_of_the_loft_slab_is_hidden():
    simulation, random = simulation_of("loft", 0), np.random.default_rng(0)
    rotations, positions = cameras(simulation, random.uniform(0, len(simulation) - 1, 500))
    rays = simulation.camera.unproject(random.uniform((0, 0), (640, 480), (500, 2)))
    rays, building = np.einsum("nij,nj->ni", rotations, rays), simulation.building
    bare = np.isclose(
        cast(building.faces, positions, rays), cast(building.ceilings, positions, rays)
    )
    assert 0.05 < bare.mean() < 0.3


def test_a_route_in_a_building_can_have_halts():
    scene = SCENES["doorway"]
    route = replace(scene.route, frames=400, halts=(Halt(0.02, "spin", 4.0, 360.0),))
    poses = Simulation(replace(scene, route=route)).truth.poses[20:120]
    assert np.ptp(poses[:, :2], axis=0).max() < 1e-6
    assert np.ptp(np.unwrap(Rotation.from_quat(poses[:, 3:]).as_euler("ZYX")[:, 0])) > 5.5
