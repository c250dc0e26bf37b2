"""The lens as one line, which serves wherever a calibration's file name does."""

import os
import re

from dun_slam.errors import InputError
from dun_slam.files.text import excerpt, plain_number
from dun_slam.geometry.camera import COEFFICIENTS, Camera
from dun_slam.io.formats.lenses.keys import pinhole_of
from dun_slam.io.formats.lenses.models import Lens, model_named, unknown_model

_SIZE = r"(\d{1,9})\s*[x×]\s*(\d{1,9})"
_INLINE_START = re.compile(rf"\s*({_SIZE}|{'|'.join(COEFFICIENTS)})([\s,]|$)", re.IGNORECASE)
_INLINE_FORM = (
    'Give the size, the model, fx fy cx cy and the distortion, as in "640x480 plumb_bob 400 400 '
    '319.5 239.5 -0.2 0.05 0 0".'
)


def is_inline(calibration: str) -> bool:
    """Whether a setting is meant as the lens itself. A file may be called `640x480 lens.yaml`."""
    is_file = re.search(r"\.[A-Za-z]{2,}$", calibration) or os.path.isfile(calibration)
    return bool(_INLINE_START.match(calibration)) and not is_file


def inline_lens(camera: Camera) -> str:
    """The inverse of `read_line`."""
    numbers = (camera.fx, camera.fy, camera.cx, camera.cy, *camera.distortion)
    words = (f"{number + 0.0:.9g}" for number in numbers)  # Adding 0.0 turns -0.0 into 0.0.
    return " ".join((f"{camera.width}x{camera.height}", camera.model, *words))


def read_line(line: str) -> Lens:
    """The size, the model, fx fy cx cy, and the distortion in the order of `Camera`."""
    # A comma may follow a number, but one inside it could be meant as its decimal point.
    size, *rest = re.split(r",?\s+", re.sub(_SIZE, r"\1x\2", plain_number(line).lower().strip()))
    if not (sides := re.fullmatch(_SIZE, size)):
        raise InputError(f"It starts with {excerpt(size)}, not with a size. {_INLINE_FORM}")
    if not rest or not rest[0][:1].isalpha():
        raise InputError(f"It names no lens model. {_INLINE_FORM}")
    numbers = []
    for word in rest[1:]:
        try:
            numbers.append(float(word))
        except ValueError as error:
            raise InputError(
                f"{excerpt(word)} is not a number. Part the numbers with spaces, and put a point "
                "before any decimals."
            ) from error
    # With a number left out, the first distortion coefficient would be taken for cy.
    if len(numbers) < 4 or abs(numbers[3]) < 1.0:
        raise InputError(f"One of fx, fy, cx and cy, in pixels, is missing. {_INLINE_FORM}")
    if (model := model_named(rest[:1])) not in COEFFICIENTS:
        raise unknown_model(rest[0])
    if model == "unified" and len(numbers) != 9:
        raise InputError("A unified lens takes fx fy cx cy k1 k2 p1 p2 xi. Give all nine.")
    return Lens(model, pinhole_of(numbers[:4]), numbers[4:], (int(sides[1]), int(sides[2])))
