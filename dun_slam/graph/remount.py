"""How a new idea of the camera's mount, or of the scale, changes every pose change alike.

In complex numbers, a change (t, θ) becomes t' = c t + (exp(iθ) - 1) d with the same θ.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dun_slam.arrays import Floats
from dun_slam.geometry import se2
from dun_slam.records import Pose, Step

SHORTEST = 0.02
"""Metres: the length of a change below this is mostly noise, and shows no scale."""

_LEAST_NOISE = 0.001  # metres that any adjustment may move a keyframe by
_SIGMAS, _SHARE = 5.0, 4.0  # what a fit must explain: against that noise, and against what is left
_EXACT = 100.0  # a fit that leaves this many times less is no chance, however little it explains
_LEAST_TURN = 0.1  # radians, beyond a steady arc, that show a lever arm
_FEWEST = 3  # keyframes whose agreement is no chance


class RevisedChange(NamedTuple):
    """A pose change as it was and as it is, with the sum of their headings' variances."""

    old: Pose
    new: Pose
    yaw_variance: float


class Remount(NamedTuple):
    """The `factor` c and the `shift` d. A `sign` of -1 first mirrors t to conj(t) and θ to -θ."""

    factor: complex = 1.0
    shift: complex = 0.0
    sign: float = 1.0

    @property
    def is_scale(self) -> bool:
        """Whether it changes nothing but lengths."""
        return self == Remount(abs(self.factor))

    def scaled(self, scale: float) -> "Remount":
        """This, and then an enlargement."""
        return Remount(scale * self.factor, scale * self.shift, self.sign)


def remounted(remounts: ArrayLike, changes: Floats) -> tuple[Floats, Floats]:
    """Changes (N, 3) under a `Remount` each, or one for all, and the Jacobians of their noise."""
    c, d, signs = np.array(remounts, complex).reshape(-1, 3).T
    sign = signs.real
    yaw = sign * changes[:, 2]
    t = c * (changes[:, 0] + 1j * sign * changes[:, 1]) + np.expm1(1j * yaw) * d
    by_x_y_yaw = np.column_stack((c, 1j * sign * c, 1j * sign * d))
    jacobians = np.stack((by_x_y_yaw.real, by_x_y_yaw.imag, np.outer(sign, (0, 0, 1))), axis=1)
    return np.column_stack((t.real, t.imag, yaw)), jacobians


def find_remount(
    keyframes: Mapping[int, Sequence[RevisedChange]], total: int
) -> tuple[Remount, list[int]]:
    """The remount that some of a run's `total` keyframes show, and the keys for which it holds.

    Keys rise with time. Early keyframes that clearly stayed as they were precede a knock, and are
    left out. A minority must be several and show more than a scale, or it is a local correction.
    """
    keys = sorted(keyframes)
    is_most = 2 * len(keys) >= total
    if not is_most and len(keys) < _FEWEST:
        return Remount(), keys
    remount = fit_remount([change for key in keys for change in keyframes[key]])
    if remount == Remount():
        return remount, keys
    finite = [(k, c) for k, key in enumerate(keys) for c in keyframes[key] if _is_finite(c)]
    columns = _columns([change for _, change in finite])
    losses = _weighted_errors(remount, *columns) - _weighted_errors(Remount(), *columns)
    up_to = np.bincount([k for k, _ in finite], losses.sum(axis=1)).cumsum()
    if up_to.max() > _SIGMAS**2:
        keys = keys[int(up_to.argmax()) + 1 :]
        remount = fit_remount([change for key in keys for change in keyframes[key]])
    return (Remount() if remount.is_scale and not is_most else remount), keys


def fit_remount(changes: Sequence[RevisedChange]) -> Remount:
    """A mirror, a scale, a rotation and a shift, each only if it clearly explains more.

    A heading that changes counts against them all, by what it moves a point 1 m away. The weights
    come from the headings too, since doubt about the mount widens only the positions' variances.
    """
    changes = [change for change in changes if _is_finite(change)]
    if not changes:
        return Remount()
    old, new, weights = _columns(changes)

    def errors(remount: Remount) -> Floats:
        return np.asarray(_weighted_errors(remount, old, new, weights).sum(axis=0))

    def is_clear(before: float, after: float) -> bool:
        return before - after > _SIGMAS**2 + _SHARE * after or before > _EXACT * after + 1e-6

    best, mirror = Remount(), Remount(sign=-1.0)
    along, across, turned = errors(best)
    if along + across + turned < _SIGMAS**2 and along + across <= _EXACT * turned:
        return best  # Most adjustments leave nothing to explain.
    if is_clear(errors(best)[2], errors(mirror)[2]):
        best = mirror
    for candidate in _candidates(remounted([best], old)[0], new, weights, best.sign):
        if is_clear(errors(best).sum(), errors(candidate).sum()):
            best = candidate
    return best


def _is_finite(change: RevisedChange) -> bool:
    return math.isfinite(sum(change.old) + sum(change.new) + change.yaw_variance)


def _columns(changes: Sequence[RevisedChange]) -> tuple[Floats, Floats, Floats]:
    """The old changes (N, 3), the new ones, and their weights (N,)."""
    old, new, variances = (np.array(column, float) for column in zip(*changes, strict=True))
    return old, new, 1.0 / (abs(variances) + _LEAST_NOISE**2)


def _weighted_errors(remount: Remount, old: Floats, new: Floats, weights: Floats) -> Floats:
    """The weighted squares (N, 3) of what a remount leaves unexplained."""
    gaps = remounted([remount], old)[0] - new
    gaps[:, 2] = np.angle(np.exp(1j * gaps[:, 2]))
    return weights[:, None] * gaps**2


def _candidates(old: Floats, new: Floats, weights: Floats, sign: float) -> list[Remount]:
    """The least-squares fits that the motion can show, simplest first."""
    roots = np.sqrt(weights / weights.max())
    before, after = (rows[:, 0] + 1j * rows[:, 1] for rows in (old, new))
    has_length = bool((np.minimum(abs(before), abs(after)) >= SHORTEST).any())
    before, after, turns = roots * before, roots * after, roots * np.expm1(1j * old[:, 2])
    factor, arc, fits = 1.0 + 0j, 0j, []
    if has_length:
        factor, arc = np.array((after, turns)) @ before.conj() / np.vdot(before, before)
        fits = [Remount(abs(factor), 0.0, sign), Remount(factor, 0.0, sign)]
    # Along a steady arc a shift looks like a factor, so only the rest of the turning shows it.
    turns -= arc * before
    if np.linalg.norm(turns) >= _LEAST_TURN:
        shift = np.vdot(turns, after - factor * before) / np.vdot(turns, turns)
        fits.append(Remount(factor - arc * shift, shift, sign))
    return fits


def dead_reckoned(last: Step, step: Step) -> list[RevisedChange]:
    """A step's changes, each beside what the frame before and dead reckoning lead one to expect.

    A lone keyframe has no change to revise. Dead reckoning never jumps, so it shows the remount.
    """
    if last.odom_T_base is None or step.odom_T_base is None:
        return []
    last_T_step = se2.between(last.odom_T_base, step.odom_T_base)
    return [
        RevisedChange(
            se2.compose(old.base_T_frame, last_T_step), new.base_T_frame, 2 * new.covariance[2, 2]
        )
        for old in last.changes
        for new in step.changes
        if old.base == new.base
    ]
