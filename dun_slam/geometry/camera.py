"""Lenses, as ROS and OpenCV define them.

Rays are in the optical frame: x right, y down, z along the lens. Pixel (0, 0) is the centre of
the top left pixel. Kernels take a lens as the flat array `Camera.lens`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.errors import InputError
from dun_slam.jit import helper, kernel

COEFFICIENTS = {"plumb_bob": 8, "rational_polynomial": 8, "equidistant": 4, "unified": 5}
"""The most distortion coefficients that each model takes. Missing ones are zero."""

_XI, _PROJECTION, _REACH = 8, 12, 13
"""Places in `Camera.lens`."""
_PINHOLE, _FISHEYE, _UNIFIED = 0.0, 1.0, 2.0
_USUAL_FOCAL = 0.55  # of the image's diagonal
_USUAL_DISTORTION = (0.1, 0.0, 0.0, 0.0)  # between a fisheye's 0 and a pinhole's 1/3


@dataclass(frozen=True)
class Camera:
    """A calibrated camera. `distortion` is k1 k2 p1 p2 k3 k4 k5 k6, or k1..k4 if equidistant.

    If unified it is k1 k2 p1 p2 xi. That is Mei's model, with the numbers of OpenCV's omnidir and
    of Kalibr: a pinhole looks at the sphere of unit rays from xi behind its centre.
    """

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    model: str = "plumb_bob"
    distortion: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if self.model not in COEFFICIENTS:
            raise InputError(
                f"The lens model {self.model!r} is unknown. "
                f"Calibrate with one of: {', '.join(COEFFICIENTS)}."
            )
        if not all(map(math.isfinite, (self.fx, self.fy, self.cx, self.cy, *self.distortion))):
            raise InputError("The calibration holds a NaN or an infinity. Calibrate the camera.")
        if min(self.fx, self.fy) <= 0:
            raise InputError(
                f"The focal length is {min(self.fx, self.fy):g}, so the camera is uncalibrated. "
                "Calibrate it, for example with ROS's camera_calibration."
            )
        if min(self.width, self.height) <= 0:
            raise InputError(
                f"The calibration is for {self.width}x{self.height} images. Give their real size."
            )
        most = COEFFICIENTS[self.model]
        if any(self.distortion[most:]):
            raise InputError(
                f"The {self.model} lens has {len(self.distortion)} distortion coefficients, but "
                f"at most {most} are supported. Calibrate without thin prism and tilt terms."
            )
        if not -1.0 < self.xi < 100.0:
            raise InputError(f"The lens has an xi of {self.xi:g}. Correct it: most have 0 to 3.")

    @property
    def xi(self) -> float:
        """That of a unified lens, and 0 for any other."""
        return sum(self.distortion[4:5], 0.0) if self.model == "unified" else 0.0

    @property
    def axis_fx(self) -> float:
        """The pixels that a radian covers across, on the axis. It is fx, unless there is an xi."""
        return self.fx / (1.0 + self.xi)

    @property
    def axis_fy(self) -> float:
        """The same, down the image."""
        return self.fy / (1.0 + self.xi)

    @staticmethod
    def unknown(width: int, height: int) -> "Camera":
        """A camera of which only the size of its images is known. The odometry learns the rest."""
        focal, centre = (
            _USUAL_FOCAL * math.hypot(width, height),
            ((width - 1) / 2, (height - 1) / 2),
        )
        return UnknownCamera(width, height, focal, focal, *centre, "equidistant", _USUAL_DISTORTION)

    @cached_property
    def lens(self) -> Floats:
        """fx, fy, cx, cy, eight coefficients, the projection (0 for a pinhole), and the reach.

        A polynomial folds back beyond the field that it was fitted to, and would put rays from
        far outside the view into the image. The reach is the radius (for a fisheye, the angle) at
        which that starts.
        """
        k = np.zeros(8)
        k[: len(self.distortion)] = self.distortion[:8]
        projection = {"equidistant": _FISHEYE, "unified": _UNIFIED}.get(self.model, _PINHOLE)
        if projection == _FISHEYE:
            radius = np.linspace(0.0, math.pi, 2000)
            gain = np.polyval((k[3], k[2], k[1], k[0], 1.0), radius**2)
        elif projection == _UNIFIED:
            # Seen from outside, the sphere has an outline, and no ray lands beyond it.
            outline = math.asin(1.0 / max(self.xi, 1.0))
            radius = np.tan(np.linspace(0.0, min(0.9999 * outline, 1.5), 2000))
            gain = np.polyval((k[1], k[0], 1.0), radius**2)
        else:
            radius = np.tan(np.linspace(0.0, 1.5, 2000))
            gain = np.polyval((k[4], k[1], k[0], 1.0), radius**2)
            gain /= np.polyval((k[7], k[6], k[5], 1.0), radius**2)
        folds = np.flatnonzero(np.diff(radius * gain) <= 0)
        reach = radius[folds[0] if len(folds) else -1]
        return np.array([self.fx, self.fy, self.cx, self.cy, *k, projection, reach], dtype=float)

    def project(self, rays: Floats) -> Floats:
        """The pixels (N, 2) of rays (N, 3); NaN where the lens cannot see."""
        return _project_all(self.lens, np.array(rays, dtype=float, order="C"))

    def unproject(self, pixels: Floats) -> Floats:
        """The unit rays (N, 3) of pixels (N, 2); NaN where no ray lands."""
        return _unproject_all(self.lens, np.array(pixels, dtype=float, order="C"))

    def resized(self, width: int, height: int) -> "Camera":
        """The same camera with its whole image scaled to another size."""
        x, y = width / self.width, height / self.height
        cx, cy = (self.cx + 0.5) * x - 0.5, (self.cy + 0.5) * y - 0.5
        return replace(
            self, width=width, height=height, fx=self.fx * x, fy=self.fy * y, cx=cx, cy=cy
        )


@dataclass(frozen=True)
class UnknownCamera(Camera):
    """Its numbers are only a guess. The equidistant model suits ordinary lenses and fisheyes."""


@helper
def _radial(lens: Floats, r2: float) -> tuple[float, float, float]:
    """The radial gain at a squared radius, its derivative by that, and its divisor's reciprocal."""
    k1, k2 = lens[4], lens[5]
    if lens[_PROJECTION] == _FISHEYE:
        k3, k4 = lens[6], lens[7]
        slope = k1 + r2 * (2.0 * k2 + r2 * (3.0 * k3 + r2 * 4.0 * k4))
        return 1.0 + r2 * (k1 + r2 * (k2 + r2 * (k3 + r2 * k4))), slope, 1.0
    k3 = 0.0 if lens[_PROJECTION] == _UNIFIED else lens[8]
    k4, k5, k6 = lens[9], lens[10], lens[11]
    share = 1.0 / (1.0 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    gain = (1.0 + r2 * (k1 + r2 * (k2 + r2 * k3))) * share
    slope = k1 + r2 * (2.0 * k2 + r2 * 3.0 * k3) - gain * (k4 + r2 * (2.0 * k5 + r2 * 3.0 * k6))
    return gain, slope * share, share


@helper
def _distort(lens: Floats, x: float, y: float) -> tuple[float, float, float, float, float]:
    """Distort a point of the unit plane, or for a fisheye one whose radius is the ray's angle.

    Its x and y are followed by their symmetric Jacobian: xx, xy and yy.
    """
    r2 = x * x + y * y
    gain, slope, _ = _radial(lens, r2)
    p1, p2 = (0.0, 0.0) if lens[_PROJECTION] == _FISHEYE else (lens[6], lens[7])
    return (
        x * gain + 2.0 * p1 * x * y + p2 * (r2 + 2.0 * x * x),
        y * gain + 2.0 * p2 * x * y + p1 * (r2 + 2.0 * y * y),
        gain + 2.0 * (slope * x * x + p1 * y + 3.0 * p2 * x),
        2.0 * (slope * x * y + p1 * x + p2 * y),
        gain + 2.0 * (slope * y * y + p2 * x + 3.0 * p1 * y),
    )


@helper
def _flattening(lens: Floats, x: float, y: float, z: float) -> tuple[float, float, float]:
    """The factor s that takes a ray's x and y to the point to be distorted; NaN if it is unseen.

    Also g and h of its derivative by the ray, which is (g x, g y, h).
    """
    r2 = x * x + y * y
    if lens[_PROJECTION] == _FISHEYE and r2 > 0.0:
        radius, h = math.sqrt(r2), -1.0 / (r2 + z * z)
        s = math.atan2(radius, z) / radius
        g, is_seen = -(z * h + s) / r2, True
    elif lens[_PROJECTION] == _UNIFIED:
        xi, length = lens[_XI], math.sqrt(r2 + z * z)
        s = 1.0 / (z + xi * length)
        g, h = -s * s * xi / length, -s * s * (1.0 + xi * z / length)
        # Otherwise it is behind the pinhole, or on the side of the sphere that faces it.
        is_seen = z + xi * length > 0.0 and length + xi * z > 0.0
    else:
        s = 1.0 / z
        g, h, is_seen = 0.0, -s * s, z > 0.0
    return s if is_seen and r2 * s * s <= lens[_REACH] ** 2 else math.nan, g, h


@helper
def project_ray(lens: Floats, x: float, y: float, z: float) -> tuple[float, float]:
    """The pixel of a ray of any length; NaN where the lens cannot see."""
    s = _flattening(lens, x, y, z)[0]
    u, v, _, _, _ = _distort(lens, x * s, y * s)
    return lens[0] * u + lens[2], lens[1] * v + lens[3]


@helper
def project_with_jacobian(
    lens: Floats, x: float, y: float, z: float
) -> tuple[float, float, tuple[float, float, float], tuple[float, float, float]]:
    """The u and v of `project_ray`, and the derivative of each by the ray."""
    s, g, h = _flattening(lens, x, y, z)
    u, v, xx, xy, yy = _distort(lens, x * s, y * s)
    fx, fy, outward_u, outward_v = lens[0], lens[1], xx * x + xy * y, xy * x + yy * y
    by_u = fx * (xx * s + outward_u * g * x), fx * (xy * s + outward_u * g * y), fx * outward_u * h
    by_v = fy * (xy * s + outward_v * g * x), fy * (yy * s + outward_v * g * y), fy * outward_v * h
    return fx * u + lens[2], fy * v + lens[3], by_u, by_v


@helper
def by_distortion(
    lens: Floats, x: float, y: float, z: float, along_u: float, along_v: float
) -> tuple[float, float, float, float, float]:
    """The derivative of `along_u` u + `along_v` v by each of the first five coefficients.

    A unified lens's are for coefficients in a pinhole's plane, which is 1 + xi times larger than
    its own. Its xi gets none.
    """
    s = _flattening(lens, x, y, z)[0]
    x, y, a, b = x * s, y * s, along_u * lens[0], along_v * lens[1]
    r2 = x * x + y * y
    k1 = (a * x + b * y) * r2 * _radial(lens, r2)[2]
    if lens[_PROJECTION] == _FISHEYE:
        return k1, k1 * r2, k1 * r2 * r2, k1 * r2 * r2 * r2, 0.0
    p1, p2 = 2.0 * a * x * y + b * (r2 + 2.0 * y * y), 2.0 * b * x * y + a * (r2 + 2.0 * x * x)
    if lens[_PROJECTION] == _UNIFIED:
        zoom = 1.0 + lens[_XI]
        return k1 * zoom**2, k1 * r2 * zoom**4, p1 * zoom, p2 * zoom, 0.0
    return k1, k1 * r2, p1, p2, k1 * r2 * r2


@helper
def unproject_pixel(lens: Floats, u: float, v: float) -> tuple[float, float, float]:
    """The unit ray of a pixel, by Newton's method run to convergence; NaN where no ray lands."""
    goal_x, goal_y = (u - lens[2]) / lens[0], (v - lens[3]) / lens[1]
    x, y = goal_x, goal_y
    for _ in range(40):
        if x * x + y * y > lens[_REACH] ** 2:
            shrink = 0.9 * lens[_REACH] / math.sqrt(x * x + y * y)
            x, y = x * shrink, y * shrink
        at_x, at_y, xx, xy, yy = _distort(lens, x, y)
        ex, ey, r2 = goal_x - at_x, goal_y - at_y, x * x + y * y
        if ex * ex + ey * ey < 1e-22:
            if lens[_PROJECTION] == _FISHEYE and r2 > 0.0:
                angle = math.sqrt(r2)
                scale = math.sin(angle) / angle
                return x * scale, y * scale, math.cos(angle)
            if lens[_PROJECTION] == _UNIFIED:
                xi = lens[_XI]
                scale = (xi + math.sqrt(1.0 + (1.0 - xi * xi) * r2)) / (1.0 + r2)
                return x * scale, y * scale, scale - xi
            scale = 1.0 / math.sqrt(1.0 + r2)
            return x * scale, y * scale, scale
        scale = 1.0 / (xx * yy - xy * xy)
        x, y = x + scale * (yy * ex - xy * ey), y + scale * (xx * ey - xy * ex)
    return math.nan, math.nan, math.nan


@kernel
def _project_all(lens: Floats, rays: Floats) -> Floats:
    """`project_ray` for each row."""
    pixels = np.empty((len(rays), 2))
    for i in range(len(rays)):
        pixels[i, 0], pixels[i, 1] = project_ray(lens, rays[i, 0], rays[i, 1], rays[i, 2])
    return pixels


@kernel
def _unproject_all(lens: Floats, pixels: Floats) -> Floats:
    """`unproject_pixel` for each row."""
    rays = np.empty((len(pixels), 3))
    for i in range(len(pixels)):
        rays[i, 0], rays[i, 1], rays[i, 2] = unproject_pixel(lens, pixels[i, 0], pixels[i, 1])
    return rays
