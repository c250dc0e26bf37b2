"""Lays the camera's motion on the wheels': the mount's yaw and offset, their scale and their clock.

Images fix the camera's motion far better than wheels do, so it is taken as given. With vectors as
complex numbers, a leg on which the wheels have the twist (v, turn) shows in the map as

    seen v = gain v + i (seen turn) lever
    seen turn = turn_gain turn + veer (forward distance)

With the right mount, `gain` is real and `lever` is zero. The last two unknowns are the wheels' own
faults: a wrong axle length, and unequal wheels.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.mapping.adjustment.factors import CAUCHY
from dun_slam.mapping.calibration.track import WheelTrack

# The gain and the lever, both complex; the turn's gain, the veer, and the clock.
_PRIOR = np.array((100.0, 100.0, 0.3, 0.3, 2.0, 0.1, 0.1))
_LEAST_NOISE, _USUAL_NOISE = 0.0015, 0.01  # metres or radians, and as a share of the motion
_ASSUMED = 6  # legs that the usual noise counts for, beside those that are measured
_CORRELATED = 2.0  # on the variances: wheels err alike for longer than a leg
_TIME_NUDGE = 0.05  # seconds: over less, the wheels' noise would pass for a change of speed
_ITERATIONS = 6
_MOST_UNEXPLAINED = 0.15
_TO_SIGMA = 1.48  # from the median size of a Gaussian


@dataclass(frozen=True)
class HandEye:
    """The unknowns above, with `sigmas` of scale, yaw, x, y, turn and clock.

    `unexplained` is the share of a typical leg's motion that the fit leaves over.
    """

    gain: complex
    lever: complex
    turn_gain: float
    clock: float
    sigmas: dict[str, float]
    legs: int
    unexplained: float

    @property
    def yaw(self) -> float:
        """How far the mount's yaw must be turned."""
        return -cmath.phase(self.gain)

    @property
    def is_turned_over(self) -> bool:
        """Whether the camera turns against the wheels."""
        return self.turn_gain < -0.5 and self.sigmas["turn"] < 0.2 and self.is_sound

    @property
    def is_sound(self) -> bool:
        """Whether the two saw the same drive."""
        return self.unexplained < _MOST_UNEXPLAINED


def fit_hand_eye(
    times: Floats, seen: Floats, relative_sigmas: Floats, wheels: WheelTrack, clock: float
) -> HandEye | None:
    """Fit legs with start and end `times` (N, 2) and twists `seen` (N, 3), from a rough `clock`.

    A leg on which a wheel slipped loses its weight. None if the wheels moved on none of them.
    """
    covered = wheels.covers(times)
    times, seen, relative_sigmas = times[covered], seen[covered], relative_sigmas[covered]
    if not len(times):
        return None
    rolled = wheels.twists(times - clock)
    if not (abs(rolled).max(axis=1) > 0.01).any():
        return None
    unknowns = np.append(_first_guess(seen, rolled), clock)
    mean = np.append(unknowns[:2], (0.0, 0.0, 1.0, 0.0, clock))
    lengths = np.hypot(seen[:, 0], seen[:, 1])
    motion = np.column_stack((lengths, lengths, lengths + abs(seen[:, 2])))
    usual = np.hypot(_LEAST_NOISE, motion * np.hypot(_USUAL_NOISE, relative_sigmas[:, None] / 3.0))
    for iteration in range(_ITERATIONS):
        design, early, late = (
            _design(seen, wheels.twists(times - unknowns[6] - later))
            for later in (0.0, -_TIME_NUDGE, _TIME_NUDGE)
        )
        errors = design @ unknowns[:6] - seen
        by_clock = (late - early) @ unknowns[:6] / (2.0 * _TIME_NUDGE)
        noise = usual * _noise_factors(errors / usual)
        rows, scores = np.dstack((design, by_clock)) / noise[..., None], errors / noise
        width = CAUCHY * max(4.0 ** (2 - iteration), 1.0)
        weights = 1.0 / (1.0 + (scores**2).mean(axis=1) / width)
        weighted = (rows * weights[:, None, None]).reshape(-1, 7).T / _CORRELATED
        covariance = np.linalg.inv(weighted @ rows.reshape(-1, 7) + np.diag(_PRIOR**-2))
        unknowns -= covariance @ (weighted @ scores.ravel() + (unknowns - mean) / _PRIOR**2)

    gain = complex(*unknowns[:2]) or 1e-9 + 0j
    along = np.array(((gain.real, gain.imag), (-gain.imag, gain.real))) / abs(gain)
    of_gain, of_lever = (
        np.sqrt((along @ covariance[k : k + 2, k : k + 2] @ along.T).diagonal()) for k in (0, 2)
    )
    spread = *of_gain / abs(gain), *of_lever, *np.sqrt(covariance.diagonal()[[4, 6]])
    sigmas = dict(zip(("scale", "yaw", "x", "y", "turn", "clock"), map(float, spread), strict=True))
    sigmas["clock"] /= _agreement(by_clock / noise, _speeding_up(times, seen) / noise)
    left = np.linalg.norm(errors, axis=1) / (np.linalg.norm(seen, axis=1) + _LEAST_NOISE)
    lever, (turn_gain, _, clock) = complex(*unknowns[2:4]), unknowns[4:].tolist()
    return HandEye(gain, lever, turn_gain, clock, sigmas, len(times), float(np.median(left)))


def _speeding_up(times: Floats, seen: Floats) -> Floats:
    """How much faster than each leg (N, 3) the next one is, against the one before it."""
    rates = np.pad(seen / np.diff(times), ((1, 1), (0, 0)), "edge")
    return rates[2:] - rates[:-2]


def _agreement(by_wheels: Floats, seen: Floats) -> float:
    """The correlation of two accounts of the changes of speed.

    At a steady speed, the wheels' noise alone would seem to tell their clock.
    """
    size = np.linalg.norm(by_wheels) * np.linalg.norm(seen) + 1e-300
    return max(float(abs(np.vdot(by_wheels, seen)) / size), 1e-3)


def _first_guess(seen: Floats, rolled: Floats) -> Floats:
    """The median gain of the legs that turn least, and the sign of the turns."""
    v, w = seen[:, 0] + 1j * seen[:, 1], rolled[:, 0] + 1j * rolled[:, 1]
    straightness = abs(w) / (abs(rolled[:, 2]) + 0.05)
    chosen = straightness >= max(np.median(straightness), 0.1)
    gains = v[chosen] / w[chosen] if chosen.any() else np.ones(1)
    sign = math.copysign(1.0, np.clip(seen[:, 2] * rolled[:, 2], -0.02, 0.02).sum() + 0.01)
    return np.array((np.median(gains.real), np.median(gains.imag), 0.0, 0.0, sign, 0.0))


def _design(seen: Floats, rolled: Floats) -> Floats:
    """The model's matrix (N, 3, 6) for the unknowns in which it is linear."""
    (x, y, turn), turned, o = rolled.T, seen[:, 2], np.zeros(len(seen))
    rows = ((x, -y, o, -turned, o, o), (y, x, turned, o, o, o), (o, o, o, o, turn, x))
    return np.array(rows).transpose(2, 0, 1)


def _noise_factors(scores: Floats) -> Floats:
    """For each axis, how much noisier than usual these wheels are."""
    measured = (_TO_SIGMA * np.median(abs(scores), axis=0)) ** 2
    return np.asarray(np.sqrt((len(scores) * measured + _ASSUMED) / (len(scores) + _ASSUMED)))
