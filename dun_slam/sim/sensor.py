"""From the light that reaches the lens to the grey levels that the camera reports."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from dun_slam.arrays import Floats, Grey, Ints
from dun_slam.jit import vector_kernel

_TARGET = 128.0  # the mean grey level that auto exposure seeks
_USUAL_GAIN = 180.0  # grey levels to a unit of radiance, in ordinary light
_MAINS = 100.0  # Hz: lamps on 50 Hz mains flicker at twice that


@dataclass(frozen=True)
class Sensor:
    """A camera's faults.

    `exposure` and `readout` (first row to last) are in seconds. `noise` is in grey levels at
    mid-grey. `vignetting` is the light lost in the corners, `flicker` the lamps' ripple and `jumps`
    the spread of the exposure from frame to frame, each as a share. A `dirty` lens has a hair, a
    speck of dust and a bracket in front of it.
    """

    exposure: float = 0.002
    readout: float = 0.0
    noise: float = 2.0
    vignetting: float = 0.35
    flicker: float = 0.015
    jumps: float = 0.0
    dirty: bool = False


class SensorModel:
    """Turns one camera's radiance into images, in time order, since auto exposure has a state."""

    def __init__(self, sensor: Sensor, shape: tuple[int, int], random: np.random.Generator) -> None:
        self._sensor, self._random = sensor, random
        self._transmission = _transmission(sensor, shape)
        self._noise = random.standard_normal(1 << 20, np.float32)
        self._row_times = sensor.readout * np.linspace(-0.5, 0.5, shape[0])
        self._gain: float | None = None

    def capture(self, radiance: Floats, time: float, light: float) -> Grey:
        """The image at `time`, with the room's lights at a share `light` of their power."""
        sensor = self._sensor
        gain = self._meter(light * radiance[::8, ::8] * self._transmission[::8, ::8])
        noise = sensor.noise * math.sqrt(max(1.0, gain / (1.5 * _USUAL_GAIN)))
        gain *= light * math.exp(sensor.jumps * self._random.uniform(-1.0, 1.0))
        ripple = 1.0 + sensor.flicker * np.sin(2 * math.pi * _MAINS * (time + self._row_times))
        # Each row takes its noise from anywhere in the pool, so no pattern stays or moves as one.
        starts = self._random.integers(len(self._noise) - radiance.shape[1], size=len(radiance))
        image = np.empty(radiance.shape, np.uint8)
        _expose(radiance, self._transmission, gain * ripple, self._noise, starts, noise, image)
        return image

    def _meter(self, sample: Floats) -> float:
        """Move the gain part of the way to the target; on the first frame, all of it."""
        gain = self._gain or _USUAL_GAIN
        for _ in range(1 if self._gain else 40):
            mean = float(np.minimum(gain * sample, 255.0).mean())
            gain = min(gain * (_TARGET / max(mean, 1.0)) ** 0.25, 4.0 * _USUAL_GAIN)
        self._gain = gain
        return gain


def _transmission(sensor: Sensor, shape: tuple[int, int]) -> Floats:
    """The share of the light that reaches each pixel."""
    rows, columns = shape
    y, x = np.ogrid[-rows / 2 : rows / 2, -columns / 2 : columns / 2]
    falloff = (1.0 - sensor.vignetting) ** (4.0 * (x**2 + y**2) / (rows**2 + columns**2))
    if not sensor.dirty:
        return np.asarray(falloff, np.float32)
    clear = np.full(shape, 255, np.uint8)
    size = np.array((columns, rows))
    along = np.linspace(0.0, 1.0, 60)
    hair = np.column_stack((0.56 + 0.3 * along + 0.05 * np.sin(9 * along), 0.55 * along**0.8))
    cv2.polylines(clear, [(hair * size).astype(np.int32)], False, (70,), 2, cv2.LINE_AA)
    cv2.circle(clear, (columns // 4, rows // 3), rows // 50, (190,), -1, cv2.LINE_AA)
    bracket = np.array(((0, 0.72), (0.1, 0.72), (0.1, 0.8), (0.2, 0.84), (0.26, 1), (0, 1)))
    cv2.fillPoly(clear, [(bracket * size).astype(np.int32)], (35,), cv2.LINE_AA)
    for hole in ((0.04, 0.79), (0.06, 0.92), (0.16, 0.92)):
        cv2.circle(clear, (size * hole).astype(int).tolist(), rows // 60, (150,), -1, cv2.LINE_AA)
    return np.asarray(falloff * cv2.GaussianBlur(clear, (0, 0), 1.2) / 255.0, np.float32)


@vector_kernel
def _expose(
    radiance: Floats, transmission: Floats, gains: Floats,
    pool: Floats, starts: Ints, noise: float, image: Grey,
) -> None:  # fmt: skip
    """Scale, add noise and clip. At mid-grey, half the variance is shot noise."""
    f = np.float32
    read, shot = f(0.5 * noise**2), f(0.5 * noise**2 / _TARGET)
    for row in range(len(image)):
        gain, draws = f(gains[row]), pool[starts[row] :]
        for column in range(image.shape[1]):
            level = gain * radiance[row, column] * transmission[row, column]
            level += np.sqrt(read + shot * abs(level)) * draws[column] + f(0.5)
            image[row, column] = np.int32(min(max(level, f(0.0)), f(255.0)))
