"""The terms of the bundle adjustment, added to its normal equations.

A `System` is the row starts and columns of its 6x6 blocks, the blocks, and the gradient. Only the
lower triangle is filled until `complete`. The last two block rows are the calibration's.
"""

import math

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.geometry import se2
from dun_slam.inference.blocks import apply, dot, load, store, transpose
from dun_slam.jit import helper, kernel, vector_kernel
from dun_slam.mapping import projection as model
from dun_slam.mapping.adjustment.lens import by_lens
from dun_slam.mapping.calibration.state import LENS, READOUT, TILT
from dun_slam.mapping.tables import PITCH, ROLL, YAW, Table, Z

System = tuple[Ints, Ints, Floats, Floats]
Eliminated = tuple[Floats, Floats]
"""For each landmark, its curvature, its gradient, and its cross terms with its host and with the
calibration; for each observation, the landmark's cross term with that keyframe."""

CAUCHY = 5.0
"""The chi² at which a measurement has half of its weight."""
INVERSE_HEIGHTS = (0.005, 200.0)
"""Landmarks lie from 5 mm to 200 m from the camera."""

_TILT, _OF_LENS = TILT.start, LENS.stop - LENS.start
_LEAST_PARALLAX = 0.01
"""Radians. With less, as in a spin on the spot, a patch's own bias would pass for its height."""
_ASKEW = 0.04
"""Radians by which a patch's axes may miss its edge's. An edge along the path shows no height."""
_CORRELATED = 3.0  # a landmark's observations share the errors of its one patch
_ON_CEILING = 0.001  # how far a level ceiling strays from its plane, as a share of its height
_MEASURED = 0.015  # the relative sigma of a height that can tell one ceiling from another


@helper
def prior_sigma(inverse_height: float) -> float:
    """How far a new landmark's inverse height may be from that of its neighbours."""
    return 0.4 * inverse_height + 0.05


@helper
def cauchy(chi2: float) -> float:
    """The weight of a measurement."""
    return 1.0 / (1.0 + chi2 / CAUCHY)


@kernel
def _slot(starts: Ints, columns: Ints, row: int, column: int) -> int:
    """The index of a block, by bisection."""
    low, high = starts[row], starts[row + 1] - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if columns[middle] < column else (low, middle)
    return int(low)


@vector_kernel
def _add_row(
    system: System, nodes: Ints, rows: Floats, count: int, error: float, weight: float
) -> None:
    """Add one residual, whose derivative by block `nodes[i]` is `rows[i]`; -1 is held."""
    starts, columns, blocks, gradient = system
    for i in range(count):
        if nodes[i] < 0:
            continue
        for a in range(6):
            gradient[nodes[i], a] += weight * error * rows[i, a]
        for j in range(count):
            if 0 <= nodes[j] <= nodes[i]:
                slot = _slot(starts, columns, nodes[i], nodes[j])
                for a in range(6):
                    for b in range(6):
                        blocks[slot, a, b] += weight * rows[i, a] * rows[j, b]


@helper
def _view(keyframes: Table, rotations: Floats, k: int) -> model.View:
    keyframe = keyframes[k]
    return model.view_of(
        load(rotations, k), keyframe["pose"], keyframe["twist"], keyframe["camera"]
    )


@kernel
def add_landmarks(
    system: System,
    keyframes: Table,
    landmarks: Table,
    observations: Table,
    starts: Ints,
    optics: tuple[Floats, Floats, int],
    ceiling: float,
    width: float,
    errors: Floats,
) -> Eliminated:
    """Add each landmark's observations and priors, and eliminate it. Fills in their `errors`.

    `optics` are the lenses that `by_lens` takes, or none if the lens is held; each rig's
    `base_R_camera`; and the first rig that the calibration is of.
    The observations' loss is `width` times as wide as usual.
    """
    free = len(system[3]) - 2
    rotations = np.empty((len(keyframes), 3, 3))
    for k in range(len(keyframes)):
        store(rotations, k, model.rotation_of(keyframes[k]["pose"]))
    own, crossed = np.zeros((len(landmarks), 20)), np.zeros((len(observations), 6))
    # Host, calibration twice and then the observers: of one residual, and of the whole landmark.
    nodes, rows = np.full(4, free), np.zeros((4, 6))
    all_nodes, cross = np.full(len(keyframes) + 3, free), np.zeros((len(keyframes) + 3, 6))
    lenses, mounts, first_rig = optics
    nodes[2] = all_nodes[2] = free + 1 if len(lenses) else -1
    by_vector = rows[1:3].reshape(-1)
    host_by_lens, seen_by_lens = np.zeros((2, _OF_LENS)), np.zeros((2, _OF_LENS))
    for n in range(len(landmarks)):
        landmark = landmarks[n]
        rig, readout = keyframes[landmark["host"]]["rig"], keyframes[landmark["host"]]["readout"]
        host_time = landmark["row_time"] * (rig >= first_rig)
        if len(lenses):
            by_lens(
                lenses, transpose(load(mounts, rig)), model.vector(landmark["ray"]), host_by_lens
            )
            host_by_lens *= rig >= first_rig
        r, host = landmark["inverse_height"], _view(keyframes, rotations, landmark["host"])
        direction, origin = model.line_of(landmark, host, readout)
        from_host = model.plus(direction, model.plus(origin, host[1], -1.0), r)
        host_drift = apply(host[0], model.drift(host, apply(transpose(host[0]), from_host), r))
        nodes[0] = all_nodes[0] = landmark["host"] if landmark["host"] < free else -1
        count, curvature, gradient = 3 + starts[n + 1] - starts[n], 0.0, 0.0
        shown = 0.0  # the curvature that an askew patch could not feign
        for i in range(count):
            for a in range(6):
                cross[i, a] = 0.0

        for m in range(starts[n], starts[n + 1]):
            seen, place = observations[m], 3 + m - starts[n]
            view, W = _view(keyframes, rotations, seen["keyframe"]), seen["whitening"]
            nodes[3] = all_nodes[place] = seen["keyframe"] if seen["keyframe"] < free else -1
            rig, readout = (
                keyframes[seen["keyframe"]]["rig"],
                keyframes[seen["keyframe"]]["readout"],
            )
            q, lever = model.sight(view, direction, origin, r, readout * seen["row_time"])
            x, y = q[0] / abs(q[2]) - seen["ray"][0], q[1] / abs(q[2]) - seen["ray"][1]
            errors[m] = (W[0] * x + W[1] * y) ** 2 + (W[2] * x + W[3] * y) ** 2
            if not (q[2] * landmark["ray"][2] > 0.0 and errors[m] < math.inf):
                errors[m] = math.inf
                continue
            weight, baseline = cauchy(errors[m] / width), model.baseline_of(view, origin)
            has_parallax = dot(baseline, baseline) * landmark["prior"] ** 2 > _LEAST_PARALLAX**2
            if len(lenses):  # At the predicted ray: the measured one would bias it with its noise.
                by_lens(lenses, transpose(load(mounts, rig)), q, seen_by_lens)
                seen_by_lens *= rig >= first_rig
            for axis in (0, 2):
                error = W[axis] * x + W[axis + 1] * y
                in_body = model.gradient_of(q, float(W[axis]), float(W[axis + 1]))
                in_map = apply(view[0], in_body)
                by_host = model.by_pose(in_map, from_host, r, host[0])
                by_view = model.by_pose(in_map, lever, r, view[0])
                by_height = dot(in_body, baseline) if has_parallax else 0.0
                smear = dot(in_body, model.drift(view, model.plus(q, view[4], r), r))
                smear *= seen["row_time"] * (rig >= first_rig)
                by_vector[READOUT] = host_time * dot(in_map, host_drift) - smear
                for k in range(_OF_LENS if len(lenses) else 0):
                    turned = apply(host[0], (host_by_lens[0, k], host_by_lens[1, k], 0.0))
                    moved = W[axis] * seen_by_lens[0, k] + W[axis + 1] * seen_by_lens[1, k]
                    by_vector[READOUT + 1 + k] = dot(in_map, turned) - moved
                for a in range(6):
                    rows[0, a], rows[3, a] = by_host[a], -by_view[a]
                    cross[place, a] += weight * by_height * rows[3, a]
                    for i in range(3):
                        cross[i, a] += weight * by_height * rows[i, a]
                curvature += weight * by_height**2
                feigned = _ASKEW**2 * dot(in_body, in_body) * dot(baseline, baseline)
                shown += weight * max(by_height**2 - feigned, 0.0)
                gradient += weight * by_height * error
                _add_row(system, nodes, rows, 4, error, weight)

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
            weight = cauchy(error**2 / _ON_CEILING**2) / _ON_CEILING**2
            by_host = model.by_pose((0.0, 0.0, 1.0), from_host, r, host[0])
            for a in range(6):
                rows[0, a] = by_host[a]
                cross[0, a] += weight * by_height * by_host[a]
            curvature += weight * by_height**2
            gradient += weight * by_height * error
            landmark["variance"] = _CORRELATED / curvature
            _add_row(system, nodes, rows, 1, error, weight)

        _add_row(system, all_nodes, cross, count, gradient, -1.0 / curvature)
        own[n, 0], own[n, 1] = curvature, gradient
        for a in range(6):
            own[n, 2 + a], own[n, 8 + a], own[n, 14 + a] = cross[0, a], cross[1, a], cross[2, a]
            for m in range(starts[n], starts[n + 1]):
                crossed[m, a] = cross[3 + m - starts[n], a]
    return own, crossed


@kernel
def move_landmarks(
    landmarks: Table, observations: Table, starts: Ints, eliminated: Eliminated, step: Floats
) -> None:
    """Back-substitute the step of the poses and the calibration."""
    (own, crossed), free = eliminated, len(step) - 2
    for n in range(len(landmarks)):
        landmark = landmarks[n]
        gradient = own[n, 1]
        for a in range(6):
            gradient += own[n, 8 + a] * step[free, a] + own[n, 14 + a] * step[free + 1, a]
            if landmark["host"] < free:
                gradient += own[n, 2 + a] * step[landmark["host"], a]
            for m in range(starts[n], starts[n + 1]):
                if observations[m]["keyframe"] < free:
                    gradient += crossed[m, a] * step[observations[m]["keyframe"], a]
        moved = landmark["inverse_height"] - gradient / own[n, 0]
        landmark["inverse_height"] = min(max(moved, INVERSE_HEIGHTS[0]), INVERSE_HEIGHTS[1])


@kernel
def add_floor(
    system: System, keyframes: Table, vector: Floats, rig: int, sigmas: tuple[float, float]
) -> None:
    """The robot rides on a floor: its height and its tilt are about zero.

    Keyframes of the running `rig` tilt as well by the error of its mount, which is in `vector`.
    """
    free = len(system[3]) - 2
    nodes, rows = np.full(2, free + 1), np.zeros((2, 6))
    for k in range(free):
        nodes[0] = k
        for axis in (Z, ROLL, PITCH):
            error, sigma = keyframes[k]["pose"][axis], sigmas[0] if axis == Z else sigmas[1]
            rows.fill(0.0)
            rows[0, axis] = 1.0
            if axis != Z and keyframes[k]["rig"] == rig:
                error -= vector[_TILT + axis - ROLL]
                rows[1, _TILT - 6 + axis - ROLL] = -1.0
            _add_row(system, nodes, rows, 2, error, cauchy((error / sigma) ** 2) / sigma**2)


@kernel
def add_links(system: System, keyframes: Table, links: Table, robust: bool) -> None:
    """Changes of pose that were measured without landmarks."""
    free = len(system[3]) - 2
    nodes, rows = np.zeros(2, np.int64), np.zeros((2, 6))
    for link in links:
        a, b = keyframes[link["first"]]["pose"], keyframes[link["second"]]["pose"]
        nodes[0] = link["first"] if link["first"] < free else -1
        nodes[1] = link["second"] if link["second"] < free else -1
        expected = se2.compose((a[0], a[1], a[YAW]), model.vector(link["change"]))
        offset = se2.between(expected, (b[0], b[1], b[YAW]))
        c, s = math.cos(expected[2]), math.sin(expected[2])
        for i in range(4):
            w, by_z = model.vector(link["whitening"][i]), link["whitening"][i, 3]
            error, by_x, by_y = dot(w, offset), c * w[0] - s * w[1], s * w[0] + c * w[1]
            error += by_z * (b[Z] - a[Z] - link["change"][3])
            rows[0, Z], rows[1, Z] = -by_z, by_z
            rows[1, 0], rows[1, 1], rows[1, YAW] = by_x, by_y, w[2]
            rows[0, 0], rows[0, 1] = -by_x, -by_y
            rows[0, YAW] = by_x * (b[1] - a[1]) - by_y * (b[0] - a[0]) - w[2]
            _add_row(system, nodes, rows, 2, error, cauchy(error**2) if robust else 1.0)


@kernel
def complete(system: System, diagonal: Floats) -> None:
    """Add to the diagonal, and mirror the lower triangle."""
    starts, columns, blocks, _ = system
    for row in range(len(diagonal)):
        for slot in range(starts[row], starts[row + 1]):
            mirror = _slot(starts, columns, columns[slot], row)
            for a in range(6):
                if columns[slot] == row:
                    blocks[slot, a, a] += diagonal[row, a]
                elif columns[slot] > row:
                    for b in range(6):
                        blocks[slot, a, b] = blocks[mirror, b, a]
