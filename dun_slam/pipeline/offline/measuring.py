"""`calibrate`: the odometry's own self-calibration, run to convergence, and what it lacked."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from dun_slam.config.context import Context
from dun_slam.config.tree import Settings
from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.rig_file import MeasuredRig
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.calibration.calibrator import Calibrator
from dun_slam.mapping.calibration.hand_eye import HandEye
from dun_slam.mapping.calibration.scale.young import USUAL_HEIGHT
from dun_slam.mapping.calibration.state import Calibration, Part
from dun_slam.pipeline.front_end import bare_odometry
from dun_slam.records import Frame, Trajectory

_FEWEST_KEYFRAMES, _FEWEST_LEGS = 3, 5
_GOOD_TILT, _GOOD_LENGTH, _USELESS_LENGTH = math.radians(0.2), 0.015, 0.05
_USELESS_READOUT = 0.01  # seconds
_OTHER_HEIGHT = 0.015  # a share, beyond which the wheels and the tape disagree
_DRIVE_FURTHER = "Drive a figure of eight, at least 5 m long."


def measure_rig(
    frames: Iterable[Frame], camera: Camera, wheels: Trajectory | None, settings: Settings
) -> MeasuredRig:
    """Calibrate from a drive. The `settings` stand in for what it does not show.

    The wheels come in after the images, since their clock may be any other.
    """
    height = settings.rig.ceiling_height
    learning = {"odometry.self_calibration": True, "odometry.method": "keyframes"}
    tracking = settings.overridden({**learning, "ceiling_height": height or USUAL_HEIGHT})
    odometry, count = bare_odometry(Context.of(tracking, camera=camera)), 0
    for frame in frames:
        odometry.track(frame)
        count += 1
    odometry.look_back()
    atlas, calibrator = odometry.atlas, odometry.calibrator
    sizes, missed = np.bincount(atlas.submaps, minlength=1), odometry.counts()["lost"]
    missed += odometry.counts()["segments"]
    unmatched = (
        f"{min(missed, count)} of {count} frames matched no earlier one. Check that the images are "
        "lit, sharp and show texture, and that each overlaps the one before by half."
    )
    if sizes.max() < _FEWEST_KEYFRAMES:
        cause = unmatched if 2 * missed > count else f"The camera hardly moved. {_DRIVE_FURTHER}"
        raise InputError(f"The rig cannot be told from {sizes.max()} views. {cause}")

    submap = int(sizes.argmax())
    if wheels is not None:
        calibrator.scale.height = height
        calibrator.wheels.replay(wheels, submap)
        _check_wheels(calibrator.wheels.fit(submap), len(wheels.stamps))
    calibrator.measure_all(submap)
    odometry.converge(submap)

    result = _values(atlas, settings)
    result.summary = (
        f"{sizes.max()} keyframes, and {math.degrees(calibrator.track.turned):.0f} degrees of "
        "turning."
    )
    result.advice += [unmatched] * (5 * missed > count)
    result.advice += [found.message for found in odometry.findings if found.code == "lens"]
    _advise_on_images(result, calibrator, atlas.calibration, wheels is not None)
    if wheels is not None and calibrator.fit is not None:
        _advise_on_wheels(result, calibrator.fit, settings)
        if atlas.optics.up < 0.0 < settings.rig.base_R_camera[2, 2]:
            result.advice.append(
                "The camera looks down, since its images turn against the wheels. If it looks up, "
                "then its images are mirrored or the wheels report turns with the wrong sign."
            )
    return result


def _check_wheels(fit: HandEye | None, poses: int) -> None:
    if fit is None or fit.legs < _FEWEST_LEGS:
        raise InputError(
            f"The wheel odometry's {poses} poses cover fewer than {_FEWEST_LEGS} legs of the "
            "drive. Record both together for at least 5 m, with wheel poses less than 1 s apart, "
            "or give --wheel-odometry '' to do without."
        )
    if not fit.is_sound:
        raise InputError(
            f"The wheel odometry does not fit the images at any time offset: it leaves "
            f"{min(fit.unexplained, 1.0):.0%} of their motion unexplained. Check that both are "
            "from one drive and, for numbered images, --rate. Or give --wheel-odometry '' to do "
            "without."
        )


def _values(atlas: Atlas, settings: Settings) -> MeasuredRig:
    """What was given, and over it what was measured."""
    known, lens, wheels = atlas.calibration, atlas.optics.lens, settings.wheels
    rig = replace(settings.rig, mount=atlas.optics.mount)
    result = MeasuredRig.of(lens, rig, wheels.wheel_scale, wheels.wheel_time_offset)
    mount, sigma = result.values, known.sigma
    sigmas = {name: math.degrees(sigma(name)) for name in ("roll", "pitch", "yaw")}
    sigmas |= {
        name: math.hypot(sigma("offset"), mount[name] * sigma("wheel_scale")) for name in "xy"
    }
    sigmas |= {"fx": lens.fx * sigma("focal"), "cx": sigma("cx"), "cy": sigma("cy")}
    result.sigmas = {name: value for name, value in sigmas.items() if math.isfinite(value)}
    if sigma("readout") < _USELESS_READOUT:
        result.measure("readout", atlas.rig.readout, sigma("readout"))
    # With a learned lens, the height is right against the focal length however unsure both are.
    if sigma("wheel_scale") < _USELESS_LENGTH and math.isfinite(sigma("ceiling_height")):
        result.measure("ceiling_height", known.height, sigma("ceiling_height"))
        result.measure("wheel_scale", known.wheel_scale, sigma("wheel_scale"))
    if math.isfinite(sigma("clock")):
        result.measure("wheel_time_offset", known.clock, sigma("clock"))
    return result


def _advise_on_images(
    result: MeasuredRig, calibrator: Calibrator, known: Calibration, has_wheels: bool
) -> None:
    advice, height = result.advice, result.values["ceiling_height"]
    tilt = max(known.sigma("roll"), known.sigma("pitch"))
    if not calibrator.has_turned:
        advice.append(
            "The drive has too few turns to tell the tilt across its path, the shutter or the "
            f"centre of the lens. {_DRIVE_FURTHER}"
        )
    elif tilt > _GOOD_TILT and known.sigma("focal") < _GOOD_LENGTH:
        advice.append(
            f"The tilt is known only to {math.degrees(tilt):.2f}°. Drive further, with a full turn "
            "to each side."
        )
    if not (has_wheels or height):
        advice.append(
            "Images alone tell no length, so the rig has no ceiling height yet. Give "
            "--wheel-odometry to find it with the yaw and the offset, or measure it and give "
            "--ceiling-height."
        )
    if Part.FOCAL in known.learned and (focal := known.sigma("focal")) > _GOOD_LENGTH:
        effect = (
            "The height in the rig file suits it, so distances are right: keep the two together."
            if "ceiling_height" in result.sigmas
            else "Every distance is as unsure."
        )
        advice.append(
            f"The focal length is known only to {focal:.0%}: on a level floor, images trade it "
            f"against the height. {effect} Wheel odometry and a measured height together tell it."
        )


def _advise_on_wheels(result: MeasuredRig, fit: HandEye, settings: Settings) -> None:
    advice, measured = result.advice, result.sigmas
    given, height = settings.rig.ceiling_height, result.values["ceiling_height"]
    if "yaw" not in measured:
        advice.append(
            "The drive cannot tell the ceiling height, the yaw or the offset, because it has too "
            "little straight driving. Add a few metres of it: spins or one circle are not enough."
        )
    elif "x" not in measured:
        advice.append(
            "The drive cannot tell the camera's offset from the turning axis, because it has "
            "too few turns. Add tight turns to both sides, or a spin on the spot."
        )
    if "yaw" in measured and "ceiling_height" not in measured:
        advice.append("No ceiling was found over the drive's start. Begin under an open one.")
    if given and abs(height / given - 1.0) > _OTHER_HEIGHT:
        advice.append(
            f"The wheels put the ceiling at {height:.3f} m, and not at the {given:g} m that was "
            f"given. If that was measured, their distances are {height / given - 1:+.1%} off: "
            "correct wheel_scale, and calibrate again."
        )
    if "wheel_time_offset" not in measured:
        advice.append(
            "The drive cannot tell the wheels' time offset, because its speed and its turning "
            "hardly change. Add starts, stops and turns."
        )
    elif abs(offset := result.values["wheel_time_offset"]) > 1.0:
        advice.append(
            f"The wheels' clock is {-offset:+.3f} s from the images'. Such an offset usually holds "
            "for one recording only: if the robot stamps both by one clock, delete "
            "wheel_time_offset from the rig file before using it there."
        )
    if fit.sigmas["turn"] < 0.02:
        result.summary += f" The wheels count turns {1.0 / fit.turn_gain - 1.0:+.1%} off."
