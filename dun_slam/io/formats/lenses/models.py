"""A lens as a file states it, the names that tools give their models, and the way to a `Camera`."""

import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, field, replace

from dun_slam.errors import InputError
from dun_slam.files.limits import IMAGE_SIDE, check_image_size
from dun_slam.files.text import excerpt
from dun_slam.geometry.camera import COEFFICIENTS, Camera
from dun_slam.geometry.foreign_lenses import FOREIGN, convert
from dun_slam.io.formats.lenses.fields import Fields, normalised
from dun_slam.io.formats.lenses.sizes import UnsizedCamera, cropped_and_binned
from dun_slam.io.formats.lenses.topics import is_rectified, same_images

log = logging.getLogger(__name__)

Pinhole = tuple[float, float, float, float]
"""fx, fy, cx and cy."""

_SPELLINGS = {
    "plumb_bob": "none pinhole perspective rectified radtan radialtangential opencv brownconrady "
    "pinholefull pinholeradtan pinholeradtan8",
    "rational_polynomial": "rational",
    "equidistant": "equi fisheye kannalabrandt kannalabrandt4 kannalabrandt8 kb4 opencvfisheye "
    "pinholeequi",
    "unified": "omni omnidir omnidirectional mei omniradtan",
    "ucm": "",
    "eucm": "extendedunified",
    "double_sphere": "ds",
    "fov": "",
    "division": "radialdivision",
    "scaramuzza": "",
}
_MODELS = {
    spelling: model
    for model, others in _SPELLINGS.items()
    for spelling in (normalised(model), *others.split())
}
PINHOLES = ("plumb_bob", "rational_polynomial")


@dataclass(frozen=True)
class Lens:
    """A lens before it is checked and converted. Its `size` is empty if the file gives none.

    `terms` are the model's coefficients, in the order of `Camera.distortion` or of `FOREIGN`.
    `rectified` is the pinhole that rectified images follow, and `topic` the images that it was made
    on, if they are stated. `binning_and_roi` holds those keys of a CameraInfo. `warnings` are
    sentences without their subject, and are logged only if the lens is used.
    """

    model: str
    pinhole: Pinhole
    terms: Sequence[float]
    size: Sequence[int]
    rectified: Pinhole | None = None
    topic: str = ""
    binning_and_roi: Fields = field(default_factory=lambda: Fields({}))
    warnings: tuple[str, ...] = ()

    def with_warning(self, warning: str) -> "Lens":
        """With one more warning."""
        return replace(self, warnings=(*self.warnings, warning))

    def first_of(self, count: float, name: str) -> "Lens":
        """With a warning, if it was taken only for being the first of `count` cameras."""
        warning = f"holds {count:.0f} cameras: using {name}."
        return self.with_warning(warning) if count > 1 else self

    def for_images(self, topic: str, subject: str) -> Camera:
        """The camera of the images on `topic`, or of any if it is empty. `subject` starts warnings.

        Rectified images have had their distortion taken out, and must not lose it twice.
        """
        lens, already = self, f"The images on {topic} are rectified already"
        needs_rectified_lens = is_rectified(topic) and not same_images(self.topic, topic)
        if needs_rectified_lens and self.rectified is not None:
            lens = replace(self, model="plumb_bob", pinhole=self.rectified, terms=())
            if any(self.terms) or self.model not in PINHOLES or self.pinhole != self.rectified:
                lens = lens.with_warning(
                    f"is for raw images. {already}, so its projection is used."
                )
        camera = lens._camera()
        if needs_rectified_lens and _is_distorted(camera):
            lens = lens.with_warning(
                f"has distortion, and no projection_matrix. {already}, so they are undistorted "
                "twice. Unless it was made on them, use the raw topic, or let a CameraInfo serve."
            )
        for warning in lens.warnings:
            log.warning("%s %s", subject, warning)
        return camera

    def _camera(self) -> Camera:
        """Refuses numbers that no lens has, and a model that none of ours can follow."""
        # Check the intrinsics before the size, so that all zeros are reported as "uncalibrated".
        camera = Camera(1, 1, *self.pinhole)
        if len(self.size) not in (0, 2):
            raise InputError(
                f"The image size is {excerpt(self.size)}. Give one width and one height."
            )
        guess = (round(min(max(2 * centre, 1), IMAGE_SIDE)) for centre in (camera.cx, camera.cy))
        width, height = self.size or guess
        camera = replace(camera, width=width, height=height)
        if self.size:
            check_image_size(width, height)
        if self.model in FOREIGN:
            camera = convert(camera, self.model, self.terms)
        else:
            model = "rational_polynomial" if self._is_rational() else self.model
            camera = replace(camera, model=model, distortion=tuple(self.terms))
        if not self.size:
            return UnsizedCamera(*astuple(camera))
        return cropped_and_binned(camera, self.binning_and_roi)

    def _is_rational(self) -> bool:
        return self.model == "plumb_bob" and len(self.terms) > 5


def _is_distorted(camera: Camera) -> bool:
    """Whether it bends the image by over 1%, more than a calibration of rectified images does."""
    if camera.model not in PINHOLES:
        return True
    k1, k2, _, _, k3, k4, k5, k6 = (*camera.distortion, *[0.0] * 8)[:8]
    # Two thirds of the way to a corner, where the radial factor less 1 is about this polynomial.
    radius = math.hypot(camera.width / camera.fx, camera.height / camera.fy) / 3.0
    r2 = radius * radius
    return abs(r2 * (k1 - k4 + r2 * (k2 - k5 + r2 * (k3 - k6)))) > 0.01


def unknown_model(name: str) -> InputError:
    """The error for a model that cannot be used."""
    return InputError(
        f"The lens model {excerpt(name)} is unknown. "
        f"Calibrate with one of: {', '.join(COEFFICIENTS)}."
    )


def is_model(name: object) -> bool:
    """Whether some tool calls a lens model so."""
    return isinstance(name, str) and normalised(name) in _MODELS


def model_named(names: Iterable[str]) -> str:
    """Our name for a projection with a distortion, such as `omni` and `radtan`; empty for none."""
    models = []
    for name in filter(None, names):
        if not is_model(name):
            raise unknown_model(name)
        models.append(_MODELS[normalised(name)])
    special = sorted(set(models).difference(PINHOLES))
    if len(special) > 1:
        raise InputError(f"It is both {' and '.join(special)}. Calibrate with one of the two.")
    if special:
        return special[0]
    return next((model for model in ("rational_polynomial", "plumb_bob") if model in models), "")
