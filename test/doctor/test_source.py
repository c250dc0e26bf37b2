"""A good drive raises no alarm, and each way of spoiling it is named, and nothing else is."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from dun_slam import Frame, Simulation
from dun_slam.config.tree import Settings
from dun_slam.doctor.blur import measure_blur
from dun_slam.doctor.checks import Level
from dun_slam.doctor.sample import Sample
from dun_slam.doctor.source import check_source, judge
from dun_slam.mapping.optics import Optics
from dun_slam.sim.scenes import SCENES

SETTINGS = Settings.parse({})
ROWS = np.linspace(0.0, 0.02, 240)[:, None]  # seconds into the readout


@pytest.fixture(scope="module")
def good():
    simulation = Simulation("doorway")
    return Sample([*simulation.render(range(60, 72))], Optics(simulation.camera, (0.0,) * 6))


def alarms(checks):
    return {c.name: c for c in checks if c.level in (Level.WARNING, Level.FAULT)}


def spoiled(sample, spoil):
    """`spoil` takes an image and its time. The sensor's noise comes after it."""
    random, frames = np.random.default_rng(0), []
    for frame in sample.frames:
        image = spoil(frame.image.astype(np.float32), frame.stamp / 1e9)
        image = image + random.normal(0.0, 1.5, frame.image.shape)
        frames.append(Frame(frame.stamp, image.clip(0, 255).astype(np.uint8)))
    return replace(sample, frames=frames)


def ripple(seconds):
    return 1.0 + 0.15 * np.sin(2 * np.pi * 100.0 * seconds)


def test_a_good_drive_passes_every_check(good):
    levels = {check.name: check.level for check in judge(good, SETTINGS)}
    assert levels == dict.fromkeys(("rate", "exposure", "focus", "flicker", "texture"), Level.OK)


def test_auto_exposure_is_not_flicker(good):
    settling = spoiled(good, lambda image, t: image * 0.3 * 1.12 ** (30 * (t - 2.0)))
    assert not alarms(judge(settling, SETTINGS))


@pytest.mark.parametrize(
    ("spoil", "name", "words"),
    [
        (lambda image, t: image / 8, "exposure", "too dark"),
        (lambda image, t: image * 2.2, "exposure", "too bright"),
        (lambda image, t: cv2.GaussianBlur(image, (0, 0), 3.0), "focus", "device.focus"),
        (lambda image, t: image * ripple(t + ROWS), "flicker", "frame, in bands."),
        (lambda image, t: image * ripple(t), "flicker", "from frame to frame. That"),
        (lambda image, t: 120.0, "texture", "follows 0% of the frames, on 0 landmarks. Point"),
    ],
    ids=["dark", "bright", "blurred", "bands", "pulsing", "blank"],
)
def test_spoiled_images_are_named(good, spoil, name, words):
    found = alarms(judge(spoiled(good, spoil), SETTINGS))
    assert [*found] == [name]
    assert words in found[name].message


def test_a_covered_lens_is_a_fault_that_points_to_its_cause(good):
    found = alarms(judge(spoiled(good, lambda image, t: 3.0), SETTINGS))
    assert found["texture"].level is Level.FAULT
    assert found["texture"].message.endswith("See to the exposure first.")


@pytest.mark.parametrize(
    ("order", "seconds", "others", "words"),
    [
        ((0, 1, 2, 3), (0.0, 0.2, 0.4, 0.6), {}, "5.0 Hz, with gaps of up to 200 ms. Under 10"),
        (range(8), (*np.arange(7) / 30, 0.5), {}, "300 ms. Frames are lost"),
        ((0, 0, 1, 1), np.arange(4) / 30, {}, "67% of the frames repeat"),
        ((0, 1, 2, 3), np.arange(4) / 15, {"asked_rate": 30.0}, "30 Hz was asked for"),
    ],
    ids=["slow", "gap", "repeats", "slowed"],
)
def test_a_bad_rate_is_named(good, order, seconds, others, words):
    frames = [
        Frame(round(t * 1e9), good.frames[i].image) for i, t in zip(order, seconds, strict=True)
    ]
    found = alarms(judge(replace(good, frames=frames, **others), SETTINGS))
    assert [*found] == ["rate"]
    assert words in found["rate"].message


def test_a_long_exposure_is_warned_of_before_the_robot_moves(good):
    found = alarms(judge(replace(good, frames=good.frames[:3], exposure=0.033), SETTINGS))
    assert "33 ms will smear" in found["exposure"].message


def test_neither_a_lamp_on_plaster_nor_motion_passes_for_a_bad_focus(good):
    plaster = next(Simulation(SCENES["plaster"], seed=1).render([110])).image
    smeared = cv2.blur(good.frames[0].image, (15, 1))
    for image in (plaster, smeared):
        assert measure_blur(image, np.ones(image.shape, bool)) < 1.5


def test_a_recording_is_read_at_the_working_size_and_its_bad_frames_are_told(good, tmp_path):
    for index, frame in enumerate(good.frames[:5]):
        cv2.imwrite(str(tmp_path / f"{index}.jpg"), cv2.resize(frame.image, (1280, 960)))
    (tmp_path / "2.jpg").write_bytes(b"")
    checks = [*check_source(Settings.parse({"source": str(tmp_path)}), 3)]
    assert checks[0].message.startswith("3 frames of 1280x960")
    assert "2.jpg" in alarms(checks)["source"].message
    assert checks[-1].level is Level.OK


def test_a_source_that_cannot_be_used_is_one_fault(good, tmp_path):
    cv2.imwrite(str(tmp_path / "0.png"), good.frames[0].image)
    for source, words in ((tmp_path, "only one frame"), (tmp_path / "none", "does not exist")):
        (check,) = check_source(Settings.parse({"source": str(source)}), 10)
        assert (check.level, words in check.message) == (Level.FAULT, True)


@pytest.mark.parametrize(
    ("name", "mount"), [("ceiling-office", "0,0,0,0,0,0"), ("ceiling-lights", "0,0,0,0,22,0")]
)
def test_real_ceilings_raise_no_alarm(data, name, mount):
    given = {"source": str(data / name), "calibration": str(data / name / "camera.yaml")}
    checks = [*check_source(Settings.parse(given | {"mount": mount}), 10)]
    assert (alarms(checks), checks[-1].name) == ({}, "texture")
