"""The landmarks' terms of the bundle adjustment. Each is eliminated by the Schur complement.

With curvature c, gradient g and cross terms b, a landmark's inverse height adds -b b' / c to the
normal equations and -b g / c to their gradient. After a step d of the rest, it moves by
-(g + b'd) / c.
"""

import math

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.inference import lanes
from dun_slam.inference.blocks import Block, Vector, apply, dot, load, transpose
from dun_slam.jit import helper, lean_kernel
from dun_slam.mapping import projection as model
from dun_slam.mapping.adjustment.factors import INVERSE_HEIGHTS, cauchy, prior_sigma
from dun_slam.mapping.adjustment.lens import by_lens
from dun_slam.mapping.adjustment.system import FIXED, System, add_residual
from dun_slam.mapping.calibration.state import LENS
from dun_slam.mapping.poses import rotations
from dun_slam.mapping.tables import Row, Table

_HOST, _FIRST, _SECOND, _OBSERVER = range(4)
"""A residual's nodes. `_FIRST` and `_SECOND` are the calibration's. A landmark has the same, and
then its other observers."""
_LENS_AT, _OF_LENS = LENS.start, LENS.stop - LENS.start  # after the readout
_LEAST_PARALLAX = 0.01
"""Radians. With less, as in a spin on the spot, a patch's own bias would pass for its height."""
_ASKEW = 0.04
"""Radians by which a patch's axes may miss its edge's. An edge along the path shows no height."""
_CORRELATED = 3.0  # a landmark's observations share the errors of its one patch
_ON_CEILING = 0.001  # how far a level ceiling may be off its plane, as a share of its height
_MEASURED = 0.015  # the relative sigma of a height that can tell one ceiling from another

Rigs = tuple[Floats, float, Floats, int]
"""The calibration's `Camera.lens`, or nothing if it is held, and its image's width; each rig's
`base_R_camera`; and the first rig that the calibration is of."""
Scratch = tuple[Ints, Floats, Floats]
"""A residual's nodes and its derivatives by them; and `by_lens` of the host and of the observer."""
Line = tuple[model.View, Vector, Vector, Vector]
"""A landmark's host, its direction and its origin in the map, and its lever from the host."""


class LandmarkTerms:
    """Of landmarks whose `observations` are sorted by them. The first `free` keyframes move.

    `errors` holds each observation's chi².
    """

    def __init__(self, landmarks: Table, observations: Table, free: int, has_lens: bool) -> None:
        count, seen = len(landmarks), observations["landmark"]
        self._tables, self.errors = (landmarks, observations), np.zeros(len(seen))
        self._starts = np.searchsorted(seen, np.arange(count + 1))
        self._nodes = nodes = np.empty(_OBSERVER * count + len(seen), np.int64)
        firsts, places = self._starts[:-1] + _OBSERVER * np.arange(count), _OBSERVER * (seen + 1)
        nodes[firsts + _HOST] = landmarks["host"]
        nodes[places + np.arange(len(seen))] = observations["keyframe"]
        nodes[nodes >= free] = FIXED
        nodes[firsts + _FIRST], nodes[firsts + _SECOND] = free, free + 1 if has_lens else FIXED
        self._cross, self._own = np.empty((len(nodes), lanes.WIDTH)), np.empty((count, 2))

    def add(
        self, system: System, keyframes: Table, rigs: Rigs, ceiling: float, width: float
    ) -> None:
        """Add observations and priors. The observations' loss is `width` times as wide as usual."""
        scratch = np.empty(4, np.int64), np.zeros((4, lanes.WIDTH)), np.zeros((2, 2, _OF_LENS))
        R = rotations(np.ascontiguousarray(keyframes["pose"]))
        _add_all(
            system, keyframes, R, rigs, *self._tables, self._starts, self._nodes,
            self._cross, self._own, ceiling, width, self.errors, scratch,
        )  # fmt: skip

    def move(self, step: Floats) -> None:
        """Back-substitute the step (free + 2, 6) of the poses and the calibration."""
        _move_all(self._tables[0], self._starts, self._nodes, self._cross, self._own, step)


@helper
def _view(keyframes: Table, R: Floats, k: int) -> model.View:
    keyframe = keyframes[k]
    return model.view_of(load(R, k), keyframe["pose"], keyframe["twist"], keyframe["camera"])


@helper
def _set(rows: Floats, k: int, row: model.PoseRow, factor: float) -> None:
    lanes.store(rows, (k, 0), factor * lanes.pack(row + (0.0, 0.0)))  # noqa: RUF005


@helper
def _gain(cross: Floats, place: int, rows: Floats, k: int, factor: float) -> None:
    gained = lanes.load(cross, (place, 0)) + factor * lanes.load(rows, (k, 0))
    lanes.store(cross, (place, 0), gained)


@helper
def _lens_row(
    slopes: Floats, host_R: Block, in_map: Vector, a: float, b: float, rows: Floats
) -> None:
    """The derivatives by the lens, which moves both the landmark's ray and the one observed."""
    by_x, by_y, _ = apply(transpose(host_R), in_map)
    for k in range(_OF_LENS):
        slope = by_x * slopes[0, 0, k] + by_y * slopes[0, 1, k]
        slope -= a * slopes[1, 0, k] + b * slopes[1, 1, k]
        rows[_FIRST + (_LENS_AT + k) // 6, (_LENS_AT + k) % 6] = slope


@helper
def _add_observation(
    system: System, keyframes: Table, R: Floats, rigs: Rigs, landmark: Row, line: Line,
    seen: Row, width: float, cross: Floats, place: int, scratch: Scratch,
) -> tuple[float, float, float, float]:  # fmt: skip
    """Add its two residuals, and their `cross` terms, of which its observer's are at `place`.

    Returns its chi², and for the inverse height the curvature, the gradient, and the curvature
    that an askew patch could not feign.
    """
    (lens, image_width, mounts, first_rig), (nodes, rows, slopes) = rigs, scratch
    (host, direction, origin, from_host), r = line, landmark["inverse_height"]
    observer, W = keyframes[seen["keyframe"]], seen["whitening"]
    view = _view(keyframes, R, seen["keyframe"])
    q, lever = model.direction_to(
        view, direction, origin, r, observer["readout"] * seen["row_time"]
    )
    x, y = q[0] / abs(q[2]) - seen["ray"][0], q[1] / abs(q[2]) - seen["ray"][1]
    chi2 = (W[0] * x + W[1] * y) ** 2 + (W[2] * x + W[3] * y) ** 2
    if not (q[2] * landmark["ray"][2] > 0.0 and chi2 < math.inf):
        return math.inf, 0.0, 0.0, 0.0
    weight, baseline = cauchy(chi2 / width), model.baseline_of(view, origin)
    has_parallax = dot(baseline, baseline) * landmark["prior"] ** 2 > _LEAST_PARALLAX**2
    is_own, is_host_own = (
        observer["rig"] >= first_rig,
        keyframes[landmark["host"]]["rig"] >= first_rig,
    )
    if len(lens):  # At the predicted ray: the measured one would bias it with its noise.
        by_lens(lens, image_width, load(mounts, observer["rig"]), q, is_own, slopes[1])
    host_drift = apply(host[0], model.drift(host, apply(transpose(host[0]), from_host), r))
    drift = model.drift(view, model.plus(q, view[4], r), r)

    curvature = gradient = shown = 0.0
    for axis in range(2):
        a, b = float(W[2 * axis]), float(W[2 * axis + 1])
        error, in_body = a * x + b * y, model.gradient_of(q, a, b)
        in_map = apply(view[0], in_body)
        by_height = dot(in_body, baseline) if has_parallax else 0.0
        by_readout = is_host_own * landmark["row_time"] * dot(in_map, host_drift)
        by_readout -= is_own * seen["row_time"] * dot(in_body, drift)
        _set(rows, _FIRST, (by_readout, 0.0, 0.0, 0.0, 0.0, 0.0), 1.0)
        if len(lens):
            _lens_row(slopes, host[0], in_map, a, b, rows)
        _set(rows, _HOST, model.by_pose(in_map, from_host, r, host[0]), 1.0)
        _set(rows, _OBSERVER, model.by_pose(in_map, lever, r, view[0]), -1.0)
        add_residual(system, nodes, rows, error, weight)
        for k in range(_OBSERVER + 1):
            _gain(cross, place if k == _OBSERVER else k, rows, k, weight * by_height)
        curvature += weight * by_height**2
        gradient += weight * by_height * error
        feigned = _ASKEW**2 * dot(in_body, in_body) * dot(baseline, baseline)
        shown += weight * max(by_height**2 - feigned, 0.0)
    return chi2, curvature, gradient, shown


@helper
def _add_priors(
    system: System, landmark: Row, line: Line, ceiling: float,
    curvature: float, gradient: float, shown: float, cross: Floats, scratch: Scratch,
) -> tuple[float, float]:  # fmt: skip
    """Its neighbours' height, and the level ceiling's. Sets its variance.

    Returns the curvature and the gradient with them.
    """
    (host, direction, origin, from_host), r = line, landmark["inverse_height"]
    sigma, offset = prior_sigma(landmark["prior"]), r - landmark["prior"]
    weight = cauchy((offset / sigma) ** 2) / sigma**2
    landmark["variance"] = _CORRELATED / (shown + _CORRELATED * weight)
    # The prior fades as the height is measured: thousands of them would bend the map's scale.
    gradient += weight * offset * weight / (curvature + weight)
    curvature += weight

    # Judged by where the images alone put it, is it a point of the known level ceiling?
    error = (origin[2] - ceiling) * r + direction[2]
    by_height, spread = origin[2] - ceiling, landmark["variance"] / r**2
    unheld = (error - by_height * gradient / curvature) ** 2 / (spread + _ON_CEILING**2)
    if spread < _MEASURED**2 and unheld < 9.0:
        (nodes, rows, _), weight = scratch, cauchy(error**2 / _ON_CEILING**2) / _ON_CEILING**2
        _set(rows, _HOST, model.by_pose((0.0, 0.0, 1.0), from_host, r, host[0]), 1.0)
        add_residual(system, nodes[: _HOST + 1], rows, error, weight)
        _gain(cross, _HOST, rows, _HOST, weight * by_height)
        curvature += weight * by_height**2
        gradient += weight * by_height * error
        landmark["variance"] = _CORRELATED / curvature
    return curvature, gradient


@lean_kernel
def _add_all(
    system: System, keyframes: Table, R: Floats, rigs: Rigs, landmarks: Table, observations: Table,
    starts: Ints, all_nodes: Ints, all_cross: Floats, own: Floats,
    ceiling: float, width: float, errors: Floats, scratch: Scratch,
) -> None:  # fmt: skip
    """Add each landmark and eliminate it. `own` keeps its curvature and its gradient."""
    (lens, image_width, mounts, first_rig), (nodes, _, slopes) = rigs, scratch
    for n in range(len(landmarks)):
        landmark, first = landmarks[n], starts[n] + _OBSERVER * n
        last = starts[n + 1] + _OBSERVER * (n + 1)
        its_nodes, cross = all_nodes[first:last], all_cross[first:last]
        for k in range(len(cross)):
            _set(cross, k, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0), 1.0)
        for k in range(_OBSERVER):
            nodes[k] = its_nodes[k]
        state, host = keyframes[landmark["host"]], _view(keyframes, R, landmark["host"])
        if len(lens):
            ray, is_own = model.vector(landmark["ray"]), state["rig"] >= first_rig
            by_lens(lens, image_width, load(mounts, state["rig"]), ray, is_own, slopes[0])
        direction, origin = model.line_of(landmark, host, state["readout"])
        lever = model.plus(direction, model.plus(origin, host[1], -1.0), landmark["inverse_height"])
        line, curvature, gradient, shown = (host, direction, origin, lever), 0.0, 0.0, 0.0
        for m in range(starts[n], starts[n + 1]):
            place = _OBSERVER + m - starts[n]
            nodes[_OBSERVER] = its_nodes[place]
            errors[m], c, g, s = _add_observation(
                system, keyframes, R, rigs, landmark, line,
                observations[m], width, cross, place, scratch,
            )  # fmt: skip
            curvature, gradient, shown = curvature + c, gradient + g, shown + s
        own[n, 0], own[n, 1] = curvature, gradient = _add_priors(
            system, landmark, line, ceiling, curvature, gradient, shown, cross, scratch
        )
        add_residual(system, its_nodes, cross, gradient, -1.0 / curvature)


@lean_kernel
def _move_all(
    landmarks: Table, starts: Ints, nodes: Ints, cross: Floats, own: Floats, step: Floats
) -> None:
    for n in range(len(landmarks)):
        landmark, gradient = landmarks[n], own[n, 1]
        for k in range(starts[n] + _OBSERVER * n, starts[n + 1] + _OBSERVER * (n + 1)):
            for a in range(6 if nodes[k] != FIXED else 0):
                gradient += cross[k, a] * step[nodes[k], a]
        moved = landmark["inverse_height"] - gradient / own[n, 0]
        landmark["inverse_height"] = min(max(moved, INVERSE_HEIGHTS[0]), INVERSE_HEIGHTS[1])
