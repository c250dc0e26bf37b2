"""Judges a source by what the odometry needs of it.

The tracker itself says whether the images can be tracked. The other checks name the cause, and
warn of what still tracks, but keeps a saved map from being recognised.

The limits come from simulated drives and a few real recordings, never from a physical camera:

- At 5 Hz frames are lost in a flat, and at 2 Hz its path is wrong.
- Beyond the limits of exposure, a saved map is often not recognised. At a grey level of 5, nothing
  is tracked.
- At a blur of 3 pixels tracking goes on, but a map that was made in focus is seldom recognised.
- Under bare plaster, flicker bands of 50% add half to the error.
"""

import logging
import math
from collections.abc import Iterator
from itertools import pairwise

import cv2
import numpy as np

from dun_slam.arrays import Bools, Grey, Ints
from dun_slam.config.context import Context
from dun_slam.config.tree import Settings
from dun_slam.doctor.blur import measure_blur
from dun_slam.doctor.checks import Check, Level
from dun_slam.doctor.flicker import measure_flicker
from dun_slam.doctor.sample import Sample, take_sample
from dun_slam.errors import InputError
from dun_slam.pipeline.defaults import LogRelay
from dun_slam.pipeline.front_end import bare_odometry
from dun_slam.pipeline.lenses import is_known
from dun_slam.records import NANOSECONDS

_MIN_RATE = 9.5  # Hz
_MAX_GAP = 0.25  # seconds
_MIN_SHARE_OF_RATE = 0.8  # that was asked for
_MAX_REPEATED = 0.25  # of the frames
_DARKEST, _BLACK, _WHITE = 20, 2, 250  # grey levels
_MAX_WHITE = 1 / 3  # of the view
_MAX_EXPOSURE = 0.02  # seconds
_MAX_BLUR = 1.8  # pixels
_MAX_FLICKER = 0.1  # of the brightness
_MIN_LANDMARKS = 40
_GOOD_TRACKED, _MIN_TRACKED = 0.75, 0.5  # of the frames: under these, a warning and a fault
_STILLS = 8  # frames that exposure and focus are measured on
_FLICKER_FRAMES = 45  # in a row
_NOMINAL_HEIGHT = 2.5  # metres: the scale has little bearing on what is tracked


def check_source(settings: Settings, count: int) -> Iterator[Check]:
    """Take `count` frames and judge them. What the driver or the reader warns of is a check too."""
    warnings: list[str] = []
    relay = LogRelay(lambda record: warnings.append(record.getMessage()))
    try:
        sample = take_sample(settings, count)
    except InputError as error:
        yield Check("source", Level.FAULT, str(error))
        return
    finally:
        logging.getLogger("dun_slam").removeHandler(relay)
    lens = sample.optics.lens
    origin = (
        "with a calibration" if is_known(lens) else "with no calibration, so the lens is learned"
    )
    yield Check(
        "source", Level.OK, f"{len(sample.frames)} frames of {lens.width}x{lens.height}, {origin}."
    )
    yield from (Check("source", Level.WARNING, warning) for warning in warnings)
    yield from judge(sample, settings)


def judge(sample: Sample, settings: Settings) -> list[Check]:
    """The rate, the exposure, the focus, the flicker and the texture."""
    landmarks = _inliers(sample, settings)
    size = sample.frames[0].image.shape[::-1]
    allowed = cv2.resize(sample.optics.allowed, size, interpolation=cv2.INTER_NEAREST) > 0
    if not allowed.any():
        message = "The mount and the mask leave no view of a ceiling or a floor. Correct them."
        return [Check("texture", Level.FAULT, message)]
    is_tracked = bool(np.mean(landmarks > 0) >= _GOOD_TRACKED)
    checks = [
        _rate(sample),
        _exposure(sample, allowed, is_tracked),
        _focus(sample, allowed),
        _flicker(sample),
    ]
    causes = [check.name for check in checks if check.level in (Level.WARNING, Level.FAULT)]
    return [*checks, _texture(landmarks, causes)]


def _inliers(sample: Sample, settings: Settings) -> Ints:
    """The number of inliers in each frame after the first; 0 for one that is not tracked."""
    height = settings.rig.ceiling_height or _NOMINAL_HEIGHT
    settings = settings.overridden({"ceiling_height": height, "odometry.method": "keyframes"})
    odometry, landmarks = bare_odometry(Context.of(settings, camera=sample.optics.lens)), []
    for frame in sample.frames:
        odometry.track(frame)
        landmarks.append(odometry.counts()["inliers"])
    odometry.close()
    return np.array(landmarks[1:])


def _rate(sample: Sample) -> Check:
    frames, asked = sample.frames, sample.asked_rate
    gaps = np.diff([frame.stamp for frame in frames]) / NANOSECONDS
    rate = 1.0 / max(float(gaps.mean()), 1e-9)
    found = f"{rate:.1f} Hz, with gaps of up to {1000 * gaps.max():.0f} ms."
    repeats = np.mean(
        [np.array_equal(a.image, b.image) and a.image.std() > 1.0 for a, b in pairwise(frames)]
    )
    if repeats > _MAX_REPEATED:
        advice = (
            f"But {repeats:.0%} of the frames repeat the one before, which a sensor's noise never "
            "does. Ask for no higher rate than the camera has, or restart its driver. A video "
            "codec does the same while nothing moves: try again while driving."
        )
    elif asked and rate < _MIN_SHARE_OF_RATE * asked:
        advice = (
            f"{asked:g} Hz was asked for. In dim light, auto exposure slows a camera: set "
            "device.exposure. Otherwise try device.format MJPG, or a smaller size."
        )
    elif rate < _MIN_RATE:
        advice = "Under 10 Hz, turns and low ceilings lose frames. Raise the rate, or drive slowly."
    elif gaps.max() > _MAX_GAP:
        advice = (
            "Frames are lost on the way. Use a smaller size or compressed images, a cable in place "
            "of Wi-Fi, or a faster disk to record to."
        )
    else:
        is_assumed = frames[0].stamp == 0 and np.ptp(gaps) < 1e-6
        note = " Images with no time get --rate." if is_assumed else ""
        return Check("rate", Level.OK, found + note)
    return Check("rate", Level.WARNING, f"{found} {advice}")


def _exposure(sample: Sample, allowed: Bools, is_tracked: bool) -> Check:
    greys = [image[allowed] for image in _stills(sample)]
    grey = np.median([np.median(each) for each in greys])
    white = np.median([np.mean(each >= _WHITE) for each in greys])
    found = f"The median grey level is {grey:.0f} of 255, and {white:.0%} of the view is white."
    if grey <= _BLACK and white > 0.0 and is_tracked:
        return Check("exposure", Level.OK, f"{found} Only the lamps show, and they are tracked.")
    if grey < _DARKEST:
        advice = (
            "That is too dark. Uncover the lens, turn on the lights, raise device.gain, or set "
            "device.exposure to 0 for automatic."
        )
    elif white > _MAX_WHITE:
        advice = "That is too bright. Lower device.gain or device.exposure, where 0 is automatic."
    elif sample.exposure is not None and sample.exposure > _MAX_EXPOSURE:
        advice = (
            f"But {1000 * sample.exposure:g} ms will smear the turns. Set device.exposure to 0.01, "
            "or to 0.0083 under 60 Hz mains, and raise device.gain."
        )
    else:
        return Check("exposure", Level.OK, found)
    return Check("exposure", Level.WARNING, f"{found} {advice}")


def _focus(sample: Sample, allowed: Bools) -> Check:
    blurs = [measure_blur(image, allowed) for image in _stills(sample)]
    known = [blur for blur in blurs if not math.isnan(blur)]
    if 2 * len(known) < len(blurs):
        message = "Nothing in view shows it. Try again under a vent, a beam or a door's frame."
        return Check("focus", Level.SKIPPED, message)
    blur = float(np.quantile(known, 0.25))  # Motion blurs some frames, and a lens blurs them all.
    if blur <= _MAX_BLUR:
        return Check("focus", Level.OK, f"The blur's sigma is under {_MAX_BLUR:g} pixels.")
    message = (
        f"The blur's sigma is about {blur:.1f} pixels, so a map that was made in focus may not be "
        "recognised. Clean the lens, and focus it on the ceiling, by its ring or by "
        "device.focus. If it is sharp at rest, shorten device.exposure."
    )
    return Check("focus", Level.WARNING, message)


def _flicker(sample: Sample) -> Check:
    whole, bands = measure_flicker([frame.image for frame in sample.frames[-_FLICKER_FRAMES:]])
    if math.isnan(flicker := np.fmax(whole, bands)):
        message = "The frames are too dark, too bright or too far apart to compare their light."
        return Check("flicker", Level.SKIPPED, message)
    found = f"The light changes by {flicker:.0%} from frame to frame"
    if flicker <= _MAX_FLICKER:
        return Check("flicker", Level.OK, f"{found}.")
    where = ", in bands" if flicker == bands else ""
    message = (
        f"{found}{where}. That costs accuracy under bare plaster. "
        "Set device.mains_frequency to 50 or 60, or device.exposure to one period of the lamps: "
        "0.01 under 50 Hz mains, and 0.0083 under 60 Hz."
    )
    return Check("flicker", Level.WARNING, message)


def _texture(landmarks: Ints, causes: list[str]) -> Check:
    share = np.mean(landmarks > 0)
    usual = np.median(landmarks[landmarks > 0]) if share else 0
    found = f"The tracker follows {share:.0%} of the frames, on {usual:.0f} landmarks."
    if share >= _GOOD_TRACKED and usual >= _MIN_LANDMARKS:
        return Check("texture", Level.OK, found)
    remedy = (
        "Point the camera at the ceiling, or give its --mount. Under a blank ceiling, use a wider "
        "lens or stick marks on it. If the robot was moving, drive more slowly."
    )
    if causes:
        remedy = f"See to the {' and the '.join(causes)} first."
    return Check(
        "texture", Level.WARNING if share >= _MIN_TRACKED else Level.FAULT, f"{found} {remedy}"
    )


def _stills(sample: Sample) -> list[Grey]:
    return [frame.image for frame in sample.frames[:: max(len(sample.frames) // _STILLS, 1)]]
