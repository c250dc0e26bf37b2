"""Drives: where `base_link` truly is at every moment."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import cv2
import numpy as np

from dun_slam.arrays import Floats

RATE = 30
"""Frames a second."""

TICKS = 10
"""Rows of a `Drive` to a frame."""

_TICK = 1.0 / (RATE * TICKS)
_SPACING = 0.002  # metres between the samples of a path
_DRAFT = 0.02  # the same, while its corners are rounded


@dataclass(frozen=True)
class Halt:
    """A stop after `at` metres of the route, and what happens in its `seconds`.

    The robot waits, spins by `amount` degrees, backs up `amount` metres and returns, or is carried
    `amount` metres further along the route with its lens covered.
    """

    at: float
    kind: Literal["wait", "spin", "reverse", "carry"]
    seconds: float
    amount: float = 0.0


@dataclass(frozen=True)
class Route:
    """Straights between `waypoints`, with rounded corners, scaled to `length` metres if given.

    The robot weaves by about `weave` metres, so that no lap repeats another. With a `stride`
    (least and most metres) it takes stills instead, and `turn_rate` is in degrees a still.
    """

    waypoints: tuple[tuple[float, float], ...]
    length: float | None
    frames: int
    top_speed: float = 1.2
    turn_rate: float = 110.0
    rounding: float = 0.25
    weave: float = 0.08
    halts: tuple[Halt, ...] = ()
    stride: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Drive:
    """Rows of x, y, unwrapped yaw, `TICKS` to a frame, and the spans (seconds) spent carried."""

    poses: Floats
    carried: tuple[tuple[float, float], ...] = ()

    def at(self, times: Floats) -> Floats:
        """The poses (N, 3) at times in seconds. The robot stands still before and after."""
        return interpolate(self.poses, times / _TICK)


def interpolate(rows: Floats, places: Floats) -> Floats:
    """Rows at fractional indices, held at both ends."""
    places = np.clip(places, 0, len(rows) - 1)
    before = np.minimum(places.astype(int), len(rows) - 2)
    share = (places - before)[:, None]
    mixed: Floats = rows[before] * (1.0 - share) + rows[before + 1] * share
    return mixed


def arc_lengths(line: Floats) -> Floats:
    """The distance along a polyline to each of its points."""
    return np.concatenate(([0.0], np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()))


def points_along(line: Floats, distances: Floats) -> Floats:
    """The points at these distances along a polyline."""
    return np.column_stack([np.interp(distances, arc_lengths(line), axis) for axis in line.T])


def smooth(rows: Floats, sigma: float) -> Floats:
    """Each column blurred over `sigma` rows, as if zeros lay beyond both ends."""
    size = (1, 2 * round(4 * sigma) + 1)
    blurred = cv2.GaussianBlur(rows, size, 0, sigmaY=sigma, borderType=cv2.BORDER_CONSTANT)
    return np.asarray(blurred, float)


def plan_drive(route: Route, random: np.random.Generator) -> Drive:
    """Drive a route in exactly its number of frames, as fast as that takes."""
    path = _sample_path(route, random)
    if route.stride:
        return _take_stills(route, route.stride, path, random)
    starts = [0.0, *(h.at + (h.amount if h.kind == "carry" else 0.0) for h in route.halts)]
    ends = [*(halt.at for halt in route.halts), route.length or _SPACING * len(path)]
    legs = [
        slice(round(a / _SPACING), round(b / _SPACING)) for a, b in zip(starts, ends, strict=True)
    ]
    driving = (route.frames - 1) / RATE - sum(halt.seconds for halt in route.halts)
    profiles = _pace_legs(route, path, legs, driving, random)

    parts: list[Floats] = []
    carried = []
    for leg, speeds, halt in zip(legs, profiles, (*route.halts, None), strict=True):
        parts.append(interpolate(path, leg.start + _progress(speeds)))
        if halt is None:
            break
        # Start between two exposures, so that a carry of no duration is a clean cut.
        parts.append(
            np.repeat(parts[-1][-1:], (TICKS // 2 - sum(map(len, parts))) % TICKS + TICKS, 0)
        )
        if halt.kind == "carry":
            start = (sum(map(len, parts)) - 1) * _TICK
            carried.append((start, start + halt.seconds + _TICK))
        parts.append(_manoeuvre(halt, path, leg.stop - 1))
    poses = np.concatenate(parts)
    poses[:, 2] = np.unwrap(poses[:, 2])
    return Drive(poses, tuple(carried))


def _sample_path(route: Route, random: np.random.Generator) -> Floats:
    """The route as rows of x, y, heading, `_SPACING` apart."""
    corners = np.array(route.waypoints, dtype=float)
    line = _resample(corners, _DRAFT)
    margin = round(4 * route.rounding / _DRAFT)
    padded = np.pad(line, ((margin, margin), (0, 0)), "reflect", reflect_type="odd")
    line = smooth(padded, route.rounding / _DRAFT)[margin:-margin]
    along = _DRAFT * np.arange(len(line))
    fade = _ease(along / 2.0 - 0.05)[:, None]
    line += route.weave * fade * np.column_stack([_waves(along, 5.0, random) for _ in "xy"])
    if route.length:
        scale = route.length / np.linalg.norm(np.diff(line, axis=0), axis=1).sum()
        line = corners[0] + scale * (line - line[0])
    slope = np.gradient(line, axis=0)
    heading = np.unwrap(np.arctan2(slope[:, 1], slope[:, 0]))
    return _resample(np.column_stack((line, heading)), _SPACING)


def _resample(rows: Floats, spacing: float) -> Floats:
    """Rows that start with x and y, at even distances along their line."""
    along = arc_lengths(rows[:, :2])
    even = np.arange(0.0, along[-1] + spacing / 2, spacing)
    return interpolate(rows, np.interp(even, along, np.arange(len(rows))))


def _waves(along: Floats, wavelength: float, random: np.random.Generator) -> Floats:
    """A smooth signal of unit variance that does not repeat."""
    lengths = wavelength * random.uniform(0.7, 2.0, 3)
    phases = 2 * math.pi * (along[:, None] / lengths + random.random(3))
    signal: Floats = np.sin(phases).sum(axis=1) / math.sqrt(1.5)
    return signal


def _ease(share: Floats) -> Floats:
    """From 0 to 1, at rest at both ends."""
    eased: Floats = 0.5 - 0.5 * np.cos(math.pi * np.clip(share, 0.0, 1.0))
    return eased


def _pace_legs(
    route: Route, path: Floats, legs: list[slice], seconds: float, random: np.random.Generator
) -> list[Floats]:
    """The speed at each sample of each leg, at a pace that bisection fits to `seconds`."""
    along = _SPACING * np.arange(len(path))
    curvature = np.abs(np.gradient(path[:, 2], _SPACING)) + 1e-9
    limit = np.minimum(route.top_speed, math.radians(route.turn_rate) / curvature)
    variation = np.exp(0.35 * _waves(along, 7.0, random))
    slow, fast = 0.0, 4.0 * route.top_speed
    for _ in range(22):
        pace = (slow + fast) / 2
        targets = np.minimum(limit, pace * variation)
        profiles = [_rest_to_rest(targets[leg], route.top_speed) for leg in legs]
        late = sum(_arrival_times(speeds)[-1] for speeds in profiles) > seconds
        slow, fast = (pace, fast) if late else (slow, pace)
    return profiles


def _rest_to_rest(limits: Floats, acceleration: float) -> Floats:
    """The highest speeds under the limits, given that v² changes by at most 2a over a metre."""
    squares = limits**2
    squares[[0, -1]] = 0.0
    ramp = 2.0 * acceleration * _SPACING * np.arange(len(limits))
    squares = np.minimum.accumulate(squares - ramp) + ramp
    squares = np.minimum.accumulate((squares + ramp)[::-1])[::-1] - ramp
    speeds: Floats = np.sqrt(np.maximum(squares, 0.0))
    return speeds


def _arrival_times(speeds: Floats) -> Floats:
    """When each sample is reached."""
    return np.concatenate(([0.0], np.cumsum(2.0 * _SPACING / (speeds[1:] + speeds[:-1]))))


def _progress(speeds: Floats) -> Floats:
    """The fractional sample at each tick, with a steady acceleration from one to the next."""
    arrivals = _arrival_times(speeds)
    ticks = np.arange(0.0, arrivals[-1], _TICK)
    passed = np.searchsorted(arrivals, ticks, "right") - 1
    mean_speeds = (speeds[passed] + np.interp(ticks, arrivals, speeds)) / 2
    places: Floats = passed + mean_speeds * (ticks - arrivals[passed]) / _SPACING
    return places


def _manoeuvre(halt: Halt, path: Floats, here: int) -> Floats:
    """The poses during a halt. Spins are out and back, unless they are whole turns."""
    count = round(halt.seconds / _TICK)
    progress = _ease(np.arange(count) / max(count, 1))
    out_and_back = _ease(1.0 - np.abs(np.linspace(-1.0, 1.0, count)))
    if halt.kind == "reverse":
        return interpolate(path, here - out_and_back * halt.amount / _SPACING)
    if halt.kind == "carry":
        return interpolate(path[[here, here + round(halt.amount / _SPACING)]], progress)
    poses = np.repeat(path[here : here + 1], count, axis=0)
    poses[:, 2] += math.radians(halt.amount) * (out_and_back if halt.amount % 360 else progress)
    return poses


def _take_stills(
    route: Route, stride: tuple[float, float], path: Floats, random: np.random.Generator
) -> Drive:
    """A cart pushed by hand: uneven strides, and a heading that only roughly follows the path."""
    strides = random.permutation(np.linspace(*stride, route.frames - 1))
    stills = interpolate(path, np.concatenate(([0.0], strides.cumsum())) / _SPACING)
    most = math.radians(route.turn_rate)
    for before, still in pairwise(stills):
        target = still[2] + random.normal(0.0, most / 4)
        still[2] = before[2] + np.clip(target - before[2], -most, most)
    return Drive(interpolate(stills, np.arange(route.frames * TICKS) / TICKS))
