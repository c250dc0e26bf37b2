"""Faults of the camera, the robot and the wheels, laid over a recorded drive."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from dun_slam.arrays import Grey
from dun_slam.geometry import se2
from dun_slam.records import NANOSECONDS, Frame, Pose
from dun_slam.sim.routes import RATE

OF_CAMERA = (
    "dark",
    "glare",
    "blur",
    "frozen",
    "stutter",
    "covered",
    "sliding",
    "passer",
    "dropped",
)
OF_ROBOT = ("stuck", "carried")
OF_WHEELS = ("reset", "standing", "silent", "slip")

_SLIP = (0.002, 0.0, 0.013)  # a frame: one wheel counts 4 mm too much
_SLIP_FRAMES = 12
_WIPE_FRAMES = 8  # over which a cover that wipes in crosses the image


@dataclass(frozen=True)
class Fault:
    """One of the kinds above, for so many frames from the `start`.

    `carried` happens between two frames, to the drive's frame `to`. A `reset` takes no time either.
    """

    kind: str
    start: int
    frames: int = 1
    to: int = 0


@dataclass(frozen=True, eq=False)
class Reading:
    """What the robot reports at one `tick`, while it truly is at the drive's frame `index`."""

    tick: int
    index: int
    frame: Frame
    wheel: Pose | None


def random_faults(ticks: int, with_wheels: bool, random: np.random.Generator) -> list[Fault]:
    """One every ten seconds or so. With wheels, one in three has a fault of theirs inside it."""
    faults, start = [], int(random.integers(60, 300))
    while start < ticks - 150:
        kind, frames = str(random.choice(OF_CAMERA + OF_ROBOT)), int(random.integers(10, 100))
        faults.append(Fault(kind, start, frames, int(random.integers(start))))
        if with_wheels and random.random() < 1 / 3:
            later = start + int(random.integers(-30, frames))
            faults.append(Fault(str(random.choice(OF_WHEELS)), later, int(random.integers(10, 90))))
        start += frames + int(random.integers(120, 360))
    return faults


def with_faults(
    images: Sequence[Grey], wheels: Sequence[Pose], faults: Sequence[Fault], seed: int = 0
) -> Iterator[Reading]:
    """As many ticks as there are images, or fewer if the robot is carried ahead."""
    index, odom_T_base, step, shown = -1, se2.IDENTITY, se2.IDENTITY, images[0]
    image_faults = {
        fault: _ImageFault(shown, np.random.default_rng((seed, k)))
        for k, fault in enumerate(faults)
    }
    for tick in range(len(images)):
        now = {f.kind: f for f in faults if f.start <= tick < f.start + f.frames}
        ages = {kind: tick - fault.start for kind, fault in now.items()}
        if "stuck" not in now:
            index += 1
            if index == len(images):
                return
            step = se2.between(wheels[max(index - 1, 0)], wheels[index])
        if ages.get("carried") == 0:
            index = now["carried"].to
        if "standing" not in now:
            odom_T_base = se2.compose(odom_T_base, step)
        if ages.get("slip", math.inf) < _SLIP_FRAMES:
            odom_T_base = se2.compose(odom_T_base, _SLIP)
        if ages.get("reset") == 0:
            odom_T_base = se2.IDENTITY
        if "dropped" in now:
            continue
        if "frozen" not in now and not ages.get("stutter", 0) % 2:
            shown = images[index]
            for kind, fault in now.items():
                shown = image_faults[fault].apply(shown, kind, ages[kind])
        frame = Frame(round(tick * NANOSECONDS / RATE), shown)
        yield Reading(tick, index, frame, None if "silent" in now else odom_T_base)


class _ImageFault:
    """What one fault does to images. Its texture and its direction are its own."""

    def __init__(self, like: Grey, random: np.random.Generator) -> None:
        self._random, (height, width) = random, like.shape
        coarse = random.normal(0.0, 1.0, (height // 8, width // 8)).astype(np.float32)
        self._cloth = 100.0 + 35.0 * cv2.resize(
            coarse, (width, height), None, 0, 0, cv2.INTER_CUBIC
        )
        # One in three moves as the ceiling does over a robot that drives along the image's x.
        angle = math.pi if random.random() < 1 / 3 else random.uniform(0.0, 2.0 * math.pi)
        self._velocity = random.uniform(0.002, 0.012) * width * np.exp(1j * angle)
        self._wipes_in = random.random() < 0.5

    def apply(self, image: Grey, kind: str, age: int) -> Grey:
        """The image, `age` frames into a fault of this kind."""
        grey, (height, width) = image.astype(np.float32), image.shape
        if kind in ("dark", "glare"):
            grey = grey * 0.01 + (2.0 if kind == "dark" else 253.0)
        elif kind == "blur":
            grey[:] = cv2.blur(grey, (width // 20, width // 20))
        elif kind in ("covered", "sliding"):
            shift = self._velocity * age * (kind == "sliding")
            cloth = np.roll(self._cloth, (round(shift.imag), round(shift.real)), (0, 1))
            edge = width * (age + 1) // _WIPE_FRAMES if self._wipes_in else width
            grey[:, :edge] = cloth[:, :edge]
        elif kind == "passer":
            rows, columns = np.ogrid[:height, :width]
            shift = 2.0 * abs(self._velocity) * age - 0.3 * width
            inside = np.hypot(rows - 0.3 * height, columns - shift) < 0.3 * width
            grey[inside] = 0.6 * np.roll(self._cloth, round(shift), 1)[inside]
        elif kind != "stuck":
            return image
        noisy = grey + 1.5 * self._random.standard_normal(grey.shape, np.float32)
        return np.asarray(np.clip(noisy, 0, 255), np.uint8)
