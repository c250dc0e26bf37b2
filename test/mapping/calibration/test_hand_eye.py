"""The wheels against a camera's motion that is computed, not measured."""

import cmath
import math

import numpy as np
import pytest

from dun_slam.geometry import se2
from dun_slam.mapping.calibration.clock import find_offset
from dun_slam.mapping.calibration.hand_eye import fit_hand_eye
from dun_slam.mapping.calibration.state import USELESS, Part
from dun_slam.mapping.calibration.track import WheelTrack
from dun_slam.sim.routes import RATE, TICKS, Drive
from dun_slam.sim.wheels import Wheels, roll_wheels

SECONDS = 20.0
CAMERA, MAP_SCALE = (0.12, 0.05, 0.35), 1.2
"""The camera's true pose in `base_link`, and the map's metres for each true one."""
WHEELS = Wheels(scale_error=0.0, slips=(7.0,), delay=0.04)
TIMES = np.arange(1.0, SECONDS - 1.5, 0.3)[:, None] + (0.0, 0.3)
MOTIONS = {
    "ordinary": lambda t: (0.5 + 0.3 * np.sin(0.9 * t), np.sin(0.7 * t) ** 3 + 0.2 * np.sin(t)),
    "straight": lambda t: (0.5 + 0.4 * np.sin(0.9 * t), 0.0 * t),
    "steady": lambda t: (0.6 + 0.0 * t, 0.0 * t),
    "spins": lambda t: (0.0 * t, 0.7 + 0.5 * np.sin(0.9 * t)),
    "circle": lambda t: (0.5 + 0.3 * np.sin(0.9 * t), 0.5 + 0.3 * np.sin(0.9 * t)),
}
"""Speed and turn rate, by the time."""


def plan(motion):
    tick = 1.0 / (RATE * TICKS)
    speed, rate = MOTIONS[motion](np.arange(0.0, SECONDS, tick))
    yaw = np.cumsum(rate) * tick
    place = np.cumsum(speed * np.exp(1j * yaw)) * tick
    return Drive(np.column_stack((place.real, place.imag, yaw)))


def seen(motion, seed=0):
    drive = plan(motion)
    legs = ([se2.compose(pose, CAMERA) for pose in drive.at(times)] for times in TIMES)
    twists = np.array([se2.log(se2.between(*leg)) for leg in legs]) * (MAP_SCALE, MAP_SCALE, 1.0)
    return twists + np.random.default_rng(seed).normal(0.0, 3e-4, twists.shape)


def rolled(motion, wheels=WHEELS, seed=0, kept=slice(None)):
    path, track = (
        roll_wheels(wheels, plan(motion), SECONDS, np.random.default_rng(seed)),
        WheelTrack(),
    )
    for stamp, pose in zip(path.stamps[kept], se2.from_spatial(path.poses)[kept], strict=True):
        track.add(stamp, pose)
    return track


def fit(twists, track):
    return fit_hand_eye(TIMES, twists, np.zeros(len(TIMES)), track, 0.0)


def errors(found):
    lever = found.lever / found.gain
    return {
        "scale": abs(found.gain) / MAP_SCALE - 1.0,
        "yaw": found.yaw - CAMERA[2],
        "x": (lever.real - CAMERA[0]) * MAP_SCALE,
        "y": (lever.imag - CAMERA[1]) * MAP_SCALE,
        "clock": found.clock + WHEELS.delay,
    }


def check(found):
    limits = {"scale": 0.01, "yaw": math.radians(0.3), "x": 0.008, "y": 0.008, "clock": 0.005}
    assert found.is_sound
    assert {name for name, error in errors(found).items() if abs(error) > limits[name]} == set()


def test_an_ordinary_drive_tells_everything_with_sigmas_that_are_neither_too_small_nor_idle():
    scores = []
    for seed in range(8):
        check(found := fit(seen("ordinary", seed), rolled("ordinary", seed=seed)))
        scores += [error / found.sigmas[name] for name, error in errors(found).items()]
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.5
    assert np.abs(scores).max() < 4.0


def test_poor_wheels_with_a_dropout_still_serve():
    wheels = Wheels(0.0, turn_error=0.25, slips=(3.0, 9.0, 15.0), delay=0.04)
    found = fit(seen("ordinary"), rolled("ordinary", wheels, kept=np.r_[0:250, 350:1000][::2]))
    check(found)
    assert 1.0 / found.turn_gain == pytest.approx(1.25, abs=0.01)


@pytest.mark.parametrize(
    ("motion", "untold"),
    [
        ("straight", {Part.OFFSET}),
        ("steady", {Part.OFFSET, Part.CLOCK}),
        ("spins", {Part.OFFSET, Part.YAW}),
        ("circle", {Part.OFFSET, Part.YAW}),
    ],
)
def test_what_a_motion_cannot_show_has_a_useless_sigma(motion, untold):
    found = fit(seen(motion), rolled(motion))
    sigmas = found.sigmas
    offset = math.hypot(max(sigmas["x"], sigmas["y"]), abs(found.lever) * sigmas["yaw"])
    parts = {Part.OFFSET: offset, Part.YAW: sigmas["yaw"], Part.CLOCK: sigmas["clock"]}
    assert {part for part, sigma in parts.items() if not sigma < USELESS[part]} == untold


def test_a_camera_that_turns_against_the_wheels_looks_the_other_way():
    assert fit(seen("ordinary") * (1, -1, -1), rolled("ordinary")).is_turned_over
    assert not fit(seen("ordinary"), rolled("ordinary")).is_turned_over


def test_the_yaw_may_be_any():
    twists = seen("ordinary")
    turned = (twists[:, 0] + 1j * twists[:, 1]) * cmath.exp(-2.5j)
    found = fit(np.column_stack((turned.real, turned.imag, twists[:, 2])), rolled("ordinary"))
    assert found.yaw == pytest.approx(CAMERA[2] + 2.5, abs=0.005)


def test_wheels_from_another_drive_or_that_stand_still_are_no_fit():
    assert not fit(seen("ordinary"), rolled("steady")).is_sound
    standing = WheelTrack()
    for tick in range(200):
        standing.add(tick * 10**8, se2.IDENTITY)
    assert fit(seen("ordinary"), standing) is None


@pytest.mark.parametrize("late", [-0.7, 3.3, 1_700_000_000.25])
def test_any_clock_offset_is_found(late):
    offset = find_offset(TIMES - late, seen("ordinary"), rolled("ordinary"))
    assert offset == pytest.approx(-late - WHEELS.delay, abs=0.1)
