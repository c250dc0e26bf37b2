"""The camera on its mount, as the tracker uses it: pixels to rays, and which pixels count."""

import math
from functools import cached_property

import cv2
import numpy as np

from dun_slam.arrays import Floats, Grey
from dun_slam.config.rig import Rig
from dun_slam.errors import InputError
from dun_slam.files.paths import expand_home
from dun_slam.geometry import se3
from dun_slam.geometry.camera import Camera

_MOST_PIXELS = 1024 * 600
_SHORTEST_SIDE = 96
_LARGEST_MASK = 64 << 20
_STEEPEST = math.radians(75.0)
"""Rays further than this from the vertical show the robot's surroundings, not what is overhead."""


class Optics:
    """`camera` has the working size: large images are reduced by a whole factor, for speed.

    `up` is 1, or -1 for a camera over a floor. `focal` is the pixels that a unit of a ray covers
    straight overhead. `lens` is the camera at its full size. It never changes once it is made.
    """

    def __init__(self, lens: Camera, mount: tuple[float, ...], mask: Grey | None = None) -> None:
        check_size(lens)
        factor = math.ceil(math.sqrt(lens.width * lens.height / _MOST_PIXELS))
        self.lens, self.mount, rig = lens, mount, Rig(mount=mount)
        self.camera = lens.resized(lens.width // factor, lens.height // factor)
        self.base_R_camera, self.position = rig.base_R_camera, rig.base_t_camera
        self.base_T_camera = se3.from_parts(self.base_R_camera, self.position)
        self.camera_T_base = se3.inverse(self.base_T_camera)
        self.up = math.copysign(1.0, self.base_R_camera[2, 2])
        self.focal = math.sqrt(self.camera.axis_fx * self.camera.axis_fy)
        self.mask = mask

    def with_lens(self, lens: Camera) -> "Optics":
        """The same mount and mask."""
        return Optics(lens, self.mount, self.mask)

    def with_mount(self, mount: tuple[float, ...]) -> "Optics":
        """The same lens and mask."""
        return Optics(self.lens, mount, self.mask)

    def zoom_to(self, other: "Optics") -> float:
        """How much larger the other shows the ceiling, to the nearest third of an octave."""
        return float(2.0 ** (round(3.0 * math.log2(other.focal / self.focal)) / 3.0))

    @cached_property
    def span(self) -> float:
        """The shorter side of the view, over the ceiling's height.

        Of a wide lens only the middle counts: further out, patches are too sheared to match.
        """
        return min(self.camera.width, self.camera.height, 1.6 * self.camera.axis_fx) / self.focal

    @property
    def half_shape(self) -> tuple[int, int]:
        """The rows and columns of a keyframe's image."""
        return (self.camera.height + 1) // 2, (self.camera.width + 1) // 2

    @cached_property
    def allowed(self) -> Grey:
        """At half size: the pixels that have a ray and are clear of the mask."""
        size = self.half_shape[::-1]
        grid = np.mgrid[0 : self.camera.width : 80j, 0 : self.camera.height : 60j].T
        sees = np.isfinite(self.rays(grid.reshape(-1, 2))[:, 0]).reshape(60, 80)
        allowed = cv2.resize(sees.astype(np.uint8), size, interpolation=cv2.INTER_NEAREST)
        if self.mask is not None:
            allowed[cv2.resize(self.mask, size, interpolation=cv2.INTER_AREA) < 128] = 0
        return np.asarray(cv2.erode(allowed, np.ones((5, 5), np.uint8)))

    def reduce(self, image: Grey) -> Grey:
        """An image at the working size."""
        if image.shape == (self.camera.height, self.camera.width):
            return image
        size = (self.camera.width, self.camera.height)
        return np.asarray(cv2.resize(image, size, interpolation=cv2.INTER_AREA))

    def rays(self, pixels: Floats) -> Floats:
        """The rays (N, 3) of pixels (N, 2); NaN where there is none, or it is nearly level."""
        rays: Floats = self.camera.unproject(pixels) @ self.base_R_camera.T
        rays[rays[:, 2] * self.up < math.cos(_STEEPEST)] = np.nan
        return rays / abs(rays[:, 2:])

    def pixels(self, directions: Floats) -> Floats:
        """Where directions (N, 3) in the body's axes appear; NaN where the lens cannot see."""
        return self.camera.project(directions @ self.base_R_camera)


def check_size(camera: Camera) -> None:
    """Refuse images that leave no room for patches at the top of the pyramid."""
    if min(camera.width, camera.height) < _SHORTEST_SIDE:
        raise InputError(
            f"Images of {camera.width}x{camera.height} are too small to track. "
            f"Use at least {_SHORTEST_SIDE} pixels a side; 640x480 suits most rigs."
        )


def read_mask(name: str, camera: Camera) -> Grey | None:
    """The mask file as 0 where it is black and 255 elsewhere, or None if none is named."""
    if not name:
        return None
    path = expand_home(name)
    try:
        data = np.fromfile(path, np.uint8, min(path.stat().st_size, _LARGEST_MASK))
    except OSError as error:
        raise InputError(f"The mask {name} cannot be read: {error.strerror}.") from error
    try:
        mask = cv2.imdecode(data, cv2.IMREAD_GRAYSCALE)
    except cv2.error:  # It is empty, or claims a size over OpenCV's limit.
        mask = None
    if mask is None:
        raise InputError(f"The mask {name} is not an image. Save it as a PNG.")
    height, width = mask.shape
    if not math.isclose(width / height, camera.width / camera.height, rel_tol=0.02):
        raise InputError(
            f"The mask {name} is {width}x{height}, but the images are "
            f"{camera.width}x{camera.height}. Paint it over one of the camera's images."
        )
    if not mask.any():
        raise InputError(f"The mask {name} is all black. Leave white what the camera may use.")
    return np.where(mask > mask.max() // 2, 255, 0).astype(np.uint8)
