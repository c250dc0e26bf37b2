"""Looks for landmarks where a pose predicts them. Only points are undistorted, never an image."""

import math

import numpy as np

from dun_slam.arrays import Bools, Floats, Grey
from dun_slam.inference.blocks import Block, Vector, apply, dot, of_matrix, transpose
from dun_slam.jit import helper, lean_kernel
from dun_slam.mapping import projection as model
from dun_slam.mapping.tables import MEASURED, REJECTED, UNTRIED, Row, Table
from dun_slam.vision.patches import BLIND, REACH, Warp, make_scratch, search_patch
from dun_slam.vision.pyramid import LEVELS, Pyramid

MATCH = np.dtype(
    [
        ("track", "<i8"),
        ("landmark", "<i4"),  # that track's
        ("host", "<i4"),  # that landmark's
        ("level", "<i4"),  # negative if it was not found
        ("count", "<i4"),  # the landmarks that it stands for: itself, and those left out
        ("pixel", "<f8", 2),
        ("ray", "<f8", 2),
        ("row_time", "<f8"),
        ("axes", "<f8", 4),  # by rows: from an error of the ray to pixels along the patch's axes
        ("variance", "<f8", 2),  # along those axes
        ("chi2", "<f8"),  # of the pose fit
    ]
)

PATIENCE = 3
"""Frames in a row that a landmark is looked for in vain, before it is only tried now and then."""
STRIDE = 3
"""Where landmarks abound, one in so many of the minor ones is looked for."""

_RETRY = 8
_STREAK = 3  # frames
_MARGIN = 6.0  # pixels
_NEWTON_STEPS, _LINEAR = 8, 0.5  # and pixels within which any lens is linear to 1%
_SHARP = 0.15**2  # px²: a first match this good need not be tried on coarser levels

Lens = tuple[Floats, Floats, Floats, Grey]
"""`Camera.lens`, `base_R_camera`, the camera's position on the body, and `Optics.allowed`."""


@helper
def is_converged(landmark: Row) -> bool:
    """Whether it has stood still in the world for long enough to show its height."""
    return bool(landmark["variance"] < (MEASURED * landmark["inverse_height"]) ** 2)


@helper
def _ray_change(seen: Vector, change: Vector) -> tuple[float, float]:
    """How the ray of a direction follows a small change of that direction."""
    by_x, by_y = model.gradient_of(seen, 1.0, 0.0), model.gradient_of(seen, 0.0, 1.0)
    return dot(by_x, change), dot(by_y, change)


@helper
def _product(m: Warp, n: Warp) -> Warp:
    return (m[0] * n[0] + m[1] * n[2], m[0] * n[1] + m[1] * n[3],
            m[2] * n[0] + m[3] * n[2], m[2] * n[1] + m[3] * n[3])  # fmt: skip


@helper
def _inverse(m: Warp) -> Warp:
    scale = 1.0 / (m[0] * m[3] - m[1] * m[2])
    return m[3] * scale, -m[1] * scale, -m[2] * scale, m[0] * scale


@helper
def _ray_at(
    lens: Floats, camera_R_base: Block, found: tuple[float, float],
    seen: Vector, u: float, v: float, pixel_per_ray: Warp,
) -> tuple[float, float]:  # fmt: skip
    """The x and y of a found pixel's ray, by Newton's method from the prediction; or NaN."""
    x, y, up = seen[0] / abs(seen[2]), seen[1] / abs(seen[2]), math.copysign(1.0, seen[2])
    for _ in range(_NEWTON_STEPS):
        (a, b, c, d), du, dv = _inverse(pixel_per_ray), found[0] - u, found[1] - v
        x, y = x + a * du + b * dv, y + c * du + d * dv
        if du * du + dv * dv < _LINEAR**2:
            return x, y
        u, v, pixel_per_ray = model.pixel_and_jacobian(lens, camera_R_base, (x, y, up))
    return math.nan, math.nan


@helper
def _level_for(pixel_sigma: float) -> int:
    """The level on which alignment reaches over two sigmas of `pixel_sigma` pixels."""
    level = 0
    while level < LEVELS - 1 and 2.0 * pixel_sigma > 0.7 * REACH * (1 << level):
        level += 1
    return level


def match_landmarks(
    optics: Lens,
    pyramid: Pyramid,
    landmarks: Table,
    patches: Grey,
    tracks: Table,
    pose: Floats,
    twist: Floats,
    readout: float,
    pixel_sigma: float,
    cells: int,
    stride: int,
) -> Table:
    """A row for each landmark that is looked for: the first in each of about `cells` of the view.

    `patches` has a row for each track. `pixel_sigma` is that of what the pose predicts.
    A landmark is minor if its height is known, and it has been found with little information. Only
    one in `stride` of those is looked for: always the same one, or the pose would jitter.
    """
    height, width = pyramid[0].shape
    cell = math.sqrt(height * width / cells)
    taken = np.zeros((int(height / cell) + 1, int(width / cell) + 1), np.bool_)
    matches = np.empty(min(len(tracks), taken.size), MATCH)
    count = _match(
        *optics, pyramid, landmarks, patches, tracks,
        pose, twist, readout, pixel_sigma, stride, cell, taken, make_scratch(), matches,
    )  # fmt: skip
    return matches[:count]


@lean_kernel
def _match(
    lens: Floats, mount: Floats, camera: Floats, allowed: Grey, pyramid: Pyramid,
    landmarks: Table, patches: Grey, tracks: Table,
    pose: Floats, twist: Floats, readout: float, pixel_sigma: float, stride: int,
    cell: float, taken: Bools, scratch: Floats, matches: Table,
) -> int:  # fmt: skip
    """Fill in `matches`, one for each `cell` that is not `taken`, and return their number."""
    view = model.view_of(model.rotation_of(pose), pose, twist, camera)
    camera_R_base, base_R_map = transpose(of_matrix(mount)), transpose(view[0])
    (height, width), count = pyramid[0].shape, 0
    for i in range(len(tracks)):
        track = tracks[i]
        landmark, r = landmarks[track["landmark"]], track["inverse_height"]
        is_resting = track["misses"] >= PATIENCE and track["misses"] % _RETRY != 0
        if is_resting or landmark["level"] == REJECTED:
            continue
        is_minor = track["streak"] >= _STREAK and is_converged(landmark)
        if is_minor and stride > 1 and track["landmark"] % stride:
            continue
        direction, origin = model.vector(track["direction"]), model.vector(track["origin"])
        u, v = model.pixel_of(
            lens, camera_R_base, model.direction_to(view, direction, origin, r, 0.0)[0]
        )
        if not (_MARGIN < u < width - _MARGIN and _MARGIN < v < height - _MARGIN):
            continue
        if taken[int(v / cell), int(u / cell)] or not allowed[int(v) // 2, int(u) // 2]:
            continue
        seen = model.direction_to(view, direction, origin, r, readout * (v / height - 0.5))[0]
        if seen[2] * landmark["ray"][2] <= 0.0:
            continue
        spot = int(v / cell), int(u / cell)

        u, v, pixel_per_ray = model.pixel_and_jacobian(lens, camera_R_base, seen)
        a, c = _ray_change(seen, apply(base_R_map, model.vector(track["axes"])))
        b, d = _ray_change(seen, apply(base_R_map, model.vector(track["axes"], 3)))
        warp = _product(pixel_per_ray, (a, b, c, d))
        x, y = _ray_change(seen, model.baseline_of(view, origin))
        parallax = _product(pixel_per_ray, (x, 0.0, y, 0.0))
        spread = math.sqrt(
            pixel_sigma**2 + (parallax[0] ** 2 + parallax[2] ** 2) * track["variance"]
        )

        own = max(landmark["level"], 0)
        border = min(u, v, width - 1.0 - u, height - 1.0 - v)
        if not border > (0.5 + 3.5 * (abs(warp[0]) + abs(warp[1]))) * (1 << own):
            continue
        source, top = (float(landmark["pixel"][0]), float(landmark["pixel"][1])), _level_for(spread)
        search = pyramid, patches[i], source, (u, v), warp
        found, level = search_patch(*search, (max(top, own), own), scratch)
        if landmark["level"] == UNTRIED and found[4] > _SHARP:
            found, level = search_patch(*search, (LEVELS - 1, own), scratch)
        elif landmark["level"] != UNTRIED and level != own and pixel_sigma < REACH / 2:
            level = -1  # A coarser patch spans other heights, so it is another point.

        match = matches[count]
        count += 1
        ray = _ray_at(lens, camera_R_base, (found[0], found[1]), seen, u, v, pixel_per_ray)
        taken[spot] = is_found = level >= 0 and not math.isnan(ray[0])
        match["track"], match["landmark"], match["host"] = i, track["landmark"], landmark["host"]
        match["level"], match["chi2"] = level if is_found else -1, math.inf
        match["count"] = stride if is_minor else 1
        match["pixel"][0], match["pixel"][1] = found[0], found[1]
        match["ray"][0], match["ray"][1] = ray
        match["row_time"] = found[1] / height - 0.5
        axes = _product((found[2], found[3], -found[3], found[2]), _inverse((a, b, c, d)))
        for k in range(4):
            match["axes"][k] = axes[k]
        match["variance"][0] = found[4] if is_found else BLIND
        match["variance"][1] = found[5] if is_found else BLIND
        if count == len(matches):
            break
    return count
