"""Lens models that other tools calibrate, and the `Camera` that follows each most closely.

A model here takes a ray's angle from the axis, and its direction about the axis as a complex number
of length 1. It gives the point x + iy that fx, fy, cx and cy then make a pixel.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera

TOLERANCE = 0.2
"""The most pixels by which a converted lens may differ, for any ray in the image up to `WIDEST`."""
WIDEST = np.radians(90.0)

_WIDEST_PINHOLE = np.radians(80.0)
_ANGLES = np.linspace(0.0, WIDEST, 451)[1:, None]
_DIRECTIONS = np.exp(2j * np.pi * (np.arange(8) + 0.3) / 8)
_ROUNDS = 20

Points = np.ndarray[Any, np.dtype[np.complex128]]


def _extended_unified(angle: Floats, direction: Points, alpha: float, beta: float) -> Any:
    """Khomutenko's: the unified model's sphere is an ellipsoid."""
    r, z = np.sin(angle), np.cos(angle)
    return direction * r / (alpha * np.sqrt(beta * r * r + z * z) + (1.0 - alpha) * z)


def _double_sphere(angle: Floats, direction: Points, xi: float, alpha: float) -> Any:
    """Usenko's: a unified lens looks at the unit sphere from xi behind its centre."""
    return _extended_unified(np.arctan2(np.sin(angle), np.cos(angle) + xi), direction, alpha, 1.0)


def _field_of_view(angle: Floats, direction: Points, omega: float) -> Any:
    """Devernay and Faugeras's. It tends to a pinhole as omega goes to 0."""
    omega = omega or 1e-9
    return direction * np.arctan2(2 * np.tan(omega / 2) * np.sin(angle), np.cos(angle)) / omega


def _division(angle: Floats, direction: Points, k: float) -> Any:
    """Fitzgibbon's: the ray of a point at radius r is (r, 1 + k r²)."""
    r, z = np.sin(angle), np.cos(angle)
    return direction * 2 * r / (z + np.sqrt(z * z - 4 * k * r * r))


def _thin_prism_fisheye(angle: Floats, direction: Points, *terms: float) -> Any:
    """COLMAP's: an equidistant lens, with tangential and prism terms."""
    k1, k2, p1, p2, k3, k4, sx, sy = terms
    point, r2 = angle * direction, angle * angle
    radial = point * np.polyval((k4, k3, k2, k1, 1.0), r2)
    tangential = p1 * _tangential(point, 1j) + p2 * _tangential(point, 1.0)
    return radial + tangential + r2 * complex(sx, sy)


def _scaramuzza(angle: Floats, direction: Points, d: float, e: float, *terms: float) -> Any:
    """The radius is a polynomial of the angle from the image's plane. d and e shear the image."""
    point = direction * np.polyval(terms[::-1], angle - np.pi / 2)
    return point + d * point.imag + 1j * e * point.real


def _tangential(point: Any, axis: complex) -> Any:
    """What a tangential coefficient of 1 adds: p2 along the `axis` 1, and p1 along i."""
    return abs(point) ** 2 * axis + 2 * point * (point / axis).real


@dataclass(frozen=True)
class Foreign:
    """A model, and the names of the terms that it takes after the angle and the direction."""

    project: Callable[..., Any]
    terms: tuple[str, ...]


FOREIGN = {
    "ucm": Foreign(partial(_extended_unified, beta=1.0), ("alpha",)),
    "eucm": Foreign(_extended_unified, ("alpha", "beta")),
    "double_sphere": Foreign(_double_sphere, ("xi", "alpha")),
    "fov": Foreign(_field_of_view, ("omega",)),
    "division": Foreign(_division, ("k",)),
    "thin_prism_fisheye": Foreign(
        _thin_prism_fisheye, ("k1", "k2", "p1", "p2", "k3", "k4", "sx1", "sy1")
    ),
    "scaramuzza": Foreign(_scaramuzza, ("d", "e", "p0")),
}


def convert(pinhole: Camera, model: str, terms: Sequence[float]) -> Camera:
    """The camera that has this size and pinhole under a `FOREIGN` model, within `TOLERANCE`."""
    if model == "ucm" and 0.0 <= terms[0] < 1.0:  # It is the unified model, in other numbers.
        gain = 1.0 / (1.0 - terms[0])
        unified = replace(pinhole, model="unified", distortion=(0, 0, 0, 0, terms[0] * gain))
        return replace(unified, fx=pinhole.fx * gain, fy=pinhole.fy * gain)
    with np.errstate(all="ignore"):
        points = FOREIGN[model].project(_ANGLES, _DIRECTIONS, *terms)
        inside = _in_image(pinhole, points)
    if np.count_nonzero(inside.any(axis=1)) < 10:
        raise InputError(f"Its {model} lens puts next to no ray in the image. Check its numbers.")
    angles, directions = (part[inside] for part in np.broadcast_arrays(_ANGLES, _DIRECTIONS))
    powers = {"equidistant": [directions * angles**n for n in (1, 3, 5, 7, 9)]}
    if angles.max() < _WIDEST_PINHOLE:
        flat = directions * np.tan(angles)
        first, k1, k2, k3 = (flat * abs(flat) ** n for n in (0, 2, 4, 6))
        powers["plumb_bob"] = [first, k1, k2, _tangential(flat, 1j), _tangential(flat, 1.0), k3]
    fits = {name: _fit(np.array(rows).T, points[inside]) for name, rows in powers.items()}
    name = min(fits, key=lambda name: fits[name][1])
    (gain, *others), error = fits[name][0].tolist(), fits[name][1] * max(pinhole.fx, pinhole.fy)
    if not (error <= TOLERANCE and gain > 0.0):
        raise InputError(
            f"Its lens model is {model}, and the nearest of ours is {error:.2g} px off this lens, "
            f"over the limit of {TOLERANCE} px. Calibrate as equidistant or unified."
        )
    camera = replace(pinhole, fx=pinhole.fx * gain, fy=pinhole.fy * gain, model=name)
    return replace(camera, distortion=tuple(term / gain for term in others))


def _in_image(camera: Camera, points: Points) -> Any:
    """Which rays land no further out than the image's corners, before the model folds back."""
    across = max(camera.cx, camera.width - camera.cx) / camera.fx
    down = max(camera.cy, camera.height - camera.cy) / camera.fy
    grows = np.diff((points / _DIRECTIONS).real, axis=0, prepend=-np.inf) > 0
    return np.logical_and.accumulate(grows) & (abs(points) < min(np.hypot(across, down), 1e9))


def _fit(columns: Points, points: Points) -> tuple[Floats, float]:
    """The real factors of the columns that keep the largest error small, and that error.

    This is Lawson's method: least squares, with ever more weight where the errors are large.
    """
    weights = np.ones(len(points))
    for _ in range(_ROUNDS):
        weighted = columns.conj().T * weights
        factors = np.linalg.lstsq((weighted @ columns).real, (weighted @ points).real, 1e-15)[0]
        errors = abs(columns @ factors - points)
        weights *= errors + 1e-12
        weights /= weights.max()
    return factors, float(errors.max())
