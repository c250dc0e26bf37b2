"""The pictures agree with the truth, and have the faults that each scene claims."""

from dataclasses import replace
from itertools import islice

import cv2
import numpy as np
import pytest
from support.plane import CeilingView

from dun_slam.errors import InputError
from dun_slam.geometry import se2
from dun_slam.sim.render.renderer import Renderer, ray_table
from dun_slam.sim.routes import Route
from dun_slam.sim.scenes import SCENES
from dun_slam.sim.sensor import Sensor, SensorModel
from dun_slam.sim.simulation import Simulation
from dun_slam.sim.world.plane import Plane

DASH = Route(((0, 0), (1, 0), (1, 1)), 1.0, 48, top_speed=2.0, turn_rate=200.0)


def images(simulation):
    return np.array([frame.image for frame in simulation])


def flattened(simulation, index, image, centre):
    """The 0.8 m of ceiling round `centre`, by the truth and the rig, at 5 mm a pixel."""
    base_T_world = se2.inverse(se2.from_spatial(simulation.truth.poses)[index])
    points = centre + 0.005 * (np.indices((160, 160))[::-1].reshape(2, -1).T - 80.0)
    view = CeilingView(simulation.camera, simulation.rig)
    u, v = view.to_pixels(se2.transform(base_T_world, points)).T.reshape(2, 160, 160)
    flat = cv2.remap(np.float32(image), np.float32(u), np.float32(v), cv2.INTER_CUBIC)
    return flat / cv2.GaussianBlur(flat, (0, 0), 6)


def disagreement(simulation, first, second):
    """How far, in metres, two frames put the same ceiling apart."""
    frames, centre = images(simulation), simulation.truth.poses[[first, second], :2].mean(axis=0)
    a, b = (flattened(simulation, i, frames[i], centre) for i in (first, second))
    likeness, shift = cv2.findTransformECC(a, b, np.eye(2, 3, dtype="f"), cv2.MOTION_TRANSLATION)
    assert likeness > 0.9
    return 0.005 * np.hypot(*shift[:, 2])


@pytest.mark.parametrize("name", ["office", "calibration"])
def test_the_truth_explains_the_pictures(name):
    scene = replace(SCENES[name], route=DASH, wobble=0.0)
    assert disagreement(Simulation(scene), 10, 36) < 0.0003


@pytest.mark.parametrize("fault", [{"hidden_tilt": (0.06, 0.08)}, {"wobble": 0.08}])
def test_tilt_and_wobble_are_in_the_pictures_but_not_the_truth(fault):
    steady = replace(SCENES["office"], route=DASH, wobble=0.0)
    faulty = Simulation(replace(steady, **fault))
    assert disagreement(faulty, 10, 36) > 0.001
    assert np.array_equal(faulty.truth.poses, Simulation(steady).truth.poses)


def test_a_knock_turns_the_camera_from_its_time_on_and_the_owner_does_not_know():
    steady = replace(SCENES["doorway"], hidden_tilt=(0.5, 0.0))
    knocks = ((0.05, (2.0, -2.0, 0.5)), (0.06, (0.0, 0.0, 0.5)))
    knocked, before = Simulation(replace(steady, knocks=knocks)), Simulation(steady)
    assert knocked.rig == before.rig
    assert knocked.true_rig(0.04).mount == (0.0, 0.0, 0.4, 0.5, 0.0, 0.0)
    assert knocked.true_rig(0.06).mount == (0.0, 0.0, 0.4, 2.5, -2.0, 1.0)
    assert knocked.true_rig(0.0).readout == 0.02
    after = Simulation(replace(SCENES["doorway"], rig=knocked.true_rig(1.0)))
    for index, same in ((1, before), (2, after)):
        ours, theirs = (next(simulation.render([index])) for simulation in (knocked, same))
        assert np.array_equal(ours.image, theirs.image)


def test_a_rolling_shutter_reads_from_the_top_and_stamps_the_middle():
    straight = Route(((0, 0), (1, 0)), 0.6, 40, top_speed=2.0, weave=0.0)
    scene = replace(SCENES["office"], route=straight, wobble=0.0)
    level, rolling = (
        Simulation(replace(scene, sensor=Sensor(readout=r, flicker=0.0)), frames=21)
        for r in (0, 0.02)
    )
    speed = 30 * np.diff(level.truth.poses[-2:, 0])[0]
    a, b = (np.float32(images(simulation)[-1]) for simulation in (level, rolling))
    for row in (120, 240, 360):
        band = np.s_[row - 20 : row + 20, 270:370]
        _, shift = cv2.findTransformECC(
            a[band], b[band], np.eye(2, 3, dtype="f"), cv2.MOTION_TRANSLATION
        )
        delay = 0.02 * (row / 480 - 0.5)
        assert shift[0, 2] == pytest.approx(-speed * delay * 430 / 2.0, abs=0.07)


def test_fewer_frames_are_the_start_of_the_same_drive():
    short, longer = Simulation("demo", 1, 3), Simulation("demo", 1, 5)
    assert np.array_equal(images(short), images(longer)[:3])
    assert np.array_equal(short.wheels.poses, longer.wheels.poses[: len(short.wheels.poses)])
    assert [frame.stamp for frame in short] == [0, 33_333_333, 66_666_667]
    assert np.std(images(Simulation("demo", 2, 1))[0] - images(short)[0].astype(float)) > 8


@pytest.mark.parametrize("name", [name for name, scene in SCENES.items() if not scene.building])
def test_every_scene_is_well_exposed(name):
    (image,) = images(Simulation(name, frames=1))
    assert (image.shape, image.dtype) == ((480, 640), np.uint8)
    assert 85 < image.mean() < 175


def test_plaster_has_less_texture_than_noise():
    still = replace(SCENES["plaster"], wobble=0.0, route=replace(DASH, length=0.01, frames=9000))
    a, b = np.float32(images(Simulation(still, frames=2))[:, 180:300, 260:380])
    a, b = (image - cv2.GaussianBlur(image, (0, 0), 12) for image in (a, b))
    assert 1.0 < np.sqrt(np.mean(a * b)) < 2.0
    assert np.std(a - b) / np.sqrt(2) == pytest.approx(2.0, abs=0.2)


def test_walls_fill_up_to_half_of_the_cluttered_view():
    simulation = Simulation("cluttered")
    renderer, upward = Renderer(simulation.camera), ray_table(simulation.camera)[:, 2]
    plane = Plane(simulation.scene.ceiling, simulation.scene.room, 2.0, 0.02, 3.0, seed=0)
    shares = []
    for x, y, yaw in se2.from_spatial(simulation.truth.poses)[:1200:40]:
        camera = np.column_stack((se2.adjoint((0.0, 0.0, yaw)), (x, y, 0.0)))
        _, ranges = renderer.render(plane.mesh(camera[:, 3]), np.array((camera, camera)))
        shares.append(np.mean(ranges * upward < 1.99))
    assert 0.45 < max(shares) < 0.65
    assert np.median(shares) > 0.3


def test_darkness_hides_the_ceiling_and_ends():
    scene = replace(SCENES["dark"], route=DASH, darkness=((0.2, 0.6),))
    means = images(Simulation(scene)).mean(axis=(1, 2))
    assert np.flatnonzero(means < 5).tolist() == list(range(6, 18))
    assert means[18] > 240
    assert means[-1] == pytest.approx(128, abs=5)


def test_no_noise_pattern_stays_in_the_image():
    model = SensorModel(Sensor(vignetting=0.0), (480, 640), np.random.default_rng(0))
    grey = np.ones((480, 640), np.float32)
    frames = np.array([model.capture(grey, 0.0, 1.0) for _ in range(16)], float)
    assert frames[0].std() == pytest.approx(2.0, rel=0.05)
    assert frames.mean(axis=0).std() == pytest.approx(2.0 / 4, rel=0.05)


def test_flicker_makes_bands_only_under_a_rolling_shutter():
    def band_depth(readout):
        sensor = Sensor(readout=readout, vignetting=0.0, flicker=0.03)
        model = SensorModel(sensor, (480, 640), np.random.default_rng(0))
        return np.ptp(model.capture(np.ones((480, 640), np.float32), 0.0, 1.0).mean(axis=1))

    assert band_depth(0.02) == pytest.approx(2 * 0.03 * 128, abs=0.7)
    assert band_depth(0.0) < 0.7


def test_a_long_exposure_blurs_a_moving_image():
    def sharpness(exposure):
        scene = replace(SCENES["office"], route=DASH, sensor=Sensor(exposure, noise=0.0))
        return cv2.Laplacian(next(islice(Simulation(scene), 24, None)).image, cv2.CV_32F).std()

    assert sharpness(0.008) < 0.8 * sharpness(0.0)


def test_a_tile_looks_the_same_however_it_was_reached():
    def window(*visits):
        plane = Plane(SCENES["office"].ceiling, None, 2.0, 0.02, 1.0, seed=0)
        return [plane.mesh(np.array((x, -3.0))) for x in visits][-1].atlas

    assert np.array_equal(window(-5.0), window(40.0, 20.0, -5.0))
    assert not np.array_equal(window(-5.0), window(-5.0 + 4 * 0.6))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("cellar",), "There is no scene 'cellar'. Use one of: demo, office,"),
        (("demo", -1), "The seed is -1. Use a whole number from 0 up."),
        (("demo", 0, 0), "frames is 0. This scene has from 1 to 750."),
        (("demo", 0, 751), "frames is 751. This scene has from 1 to 750."),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        Simulation(*arguments)
