"""One camera under the keys that tools and scripts commonly use.

The numbers are either in arrays, as ROS, Kalibr and OpenCV write them, or each under its own name.
"""

import logging
from dataclasses import replace

from dun_slam.errors import InputError
from dun_slam.geometry.foreign_lenses import FOREIGN
from dun_slam.io.formats.lenses.fields import Fields, normalised
from dun_slam.io.formats.lenses.models import PINHOLES, Lens, Pinhole, is_model, model_named
from dun_slam.io.formats.lenses.sizes import is_centred

log = logging.getLogger(__name__)

_MATRIX = (
    *("cameramatrix", "k", "intrinsics", "m1", "mtx", "intrinsicmatrix"),
    *("intrinsic", "cammatrix", "matrix"),
)
_DISTORTION = (
    *("distortioncoefficients", "distortioncoeffs", "distcoeffs", "distcoeff"),
    *("distortion", "dist", "d", "d1", "distcoefs", "distcoefficients", "coeffs"),
)
_PINHOLE = (
    ("fx", "fu", "f"),
    ("fy", "fv", "f"),
    ("cx", "cu", "u0", "ppx"),
    ("cy", "cv", "v0", "ppy"),
)
_SIZE = ("resolution", "imagesize")
_SECTIONS = (*_MATRIX, *_DISTORTION, *_SIZE, "size", "image")
_MODEL = ("cameramodel", "distortionmodel")
_AMBIGUOUS_MODEL = ("model", "type", "modeltype", "cameratype", "lensmodel")
_AMBIGUOUS_SIZE = ("size", "imgsize", "framesize", "dim", "shape", "imageshape", "imgshape")
"""Keys that may mean something else, so their values must fit."""

_TERMS = {
    **dict.fromkeys(("", *PINHOLES), ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")),
    "equidistant": ("k1", "k2", "k3", "k4"),
    "unified": ("k1", "k2", "p1", "p2"),
}
_OTHER_NAMES = {"omega": ("omega", "w")}
_LEADING = {"unified": 1, "ucm": 1, "eucm": 2, "double_sphere": 2}
"""How many of a model's terms Kalibr puts before fx, in `intrinsics`."""


def holds_lens(fields: Fields) -> bool:
    """Whether there is a camera matrix, or a focal length."""
    return fields.has(*_MATRIX, "fx", "fu")


def read_lens(fields: Fields, model: str = "") -> Lens:
    """The lens, of the `model` if that is given, and otherwise of the one that its keys name."""
    for name in _SECTIONS:
        if section := fields.nested(name):
            fields = fields.without(name) | section
    names = [model] if model else _model_names(fields)
    model = model_named(names)
    pinhole, leading = _intrinsics(fields, model)
    lens = Lens(model or "plumb_bob", pinhole, (), _size(fields, pinhole), binning_and_roi=fields)
    lens = replace(lens, rectified=_rectified(fields), topic=fields.text("rostopic"))
    if model in FOREIGN:
        return replace(lens, terms=_foreign_terms(fields, model, leading))
    lens = _with_distortion(lens, fields, set(map(normalised, names)))
    if model == "unified" or fields.has("xi"):
        return _with_xi(lens, fields, leading)
    return lens


def pinhole_of(k: list[float]) -> Pinhole:
    """From those four numbers, or from the camera matrix."""
    if len(k) == 4:
        return k[0], k[1], k[2], k[3]
    if len(k) != 9:
        raise InputError(
            f"It has {f'{len(k)} numbers for its' if k else 'no'} camera matrix. Give a lens "
            "file, with a camera_matrix of 9 numbers, intrinsics of 4, or fx, fy, cx and cy."
        )
    if k[6] or k[7]:
        raise InputError(
            f"The camera matrix ends in {k[6]:g}, {k[7]:g}, {k[8]:g}, not 0, 0, 1. "
            "If it comes from MATLAB, transpose it."
        )
    if abs(k[1]) > 0.002 * k[0] > 0:
        log.warning("The camera matrix has a skew of %g, which is ignored.", k[1])
    return k[0], k[4], k[2], k[5]


def _model_names(fields: Fields) -> list[str]:
    """Every name that the file gives its projection or its distortion."""
    # Beside a matrix, `model` is as likely to be the camera's make.
    ambiguous = (
        key for key in _AMBIGUOUS_MODEL if is_model(fields.peek(key)) or not fields.has(*_MATRIX)
    )
    names = [fields.text(key) for key in (*_MODEL, *ambiguous)]
    for key in ("fisheyemodel", "fisheye", "isfisheye"):
        flag = str(fields.peek(key)).lower()
        if flag in ("1", "true", "yes", "0", "false", "no"):
            fields.skip(key)
            names.append("fisheye" if flag in ("1", "true", "yes") else "radtan")
    return names


def _intrinsics(fields: Fields, model: str) -> tuple[Pinhole, list[float]]:
    """The pinhole, and the terms that stand before it."""
    if not fields.has(*_MATRIX) and any(fields.has(*names) for names in _PINHOLE):
        return pinhole_of([fields.number(*names) for names in _PINHOLE]), []
    k = fields.numbers(*_MATRIX)
    leading = _LEADING.get(model, 0) if len(k) == 4 + _LEADING.get(model, 0) else 0
    pinhole = pinhole_of(k[leading:])
    for names, value in zip(_PINHOLE, pinhole, strict=True):
        _skip_repeated(fields, names[0], value)
    return pinhole, k[:leading]


def _skip_repeated(fields: Fields, name: str, value: float) -> None:
    """Count a key as read if it only repeats this value, so that it brings no warning."""
    stated = fields.peek_numbers(name)
    if len(stated) == 1 and abs(stated[0] - value) <= 1e-3 * abs(value):
        fields.skip(name)


def _size(fields: Fields, pinhole: Pinhole) -> list[int]:
    """Width and height, or nothing. An ambiguous key counts if it suits the principal point."""
    size = fields.pixels(*_SIZE) or [
        *fields.pixels("imagewidth", "width"),
        *fields.pixels("imageheight", "height"),
    ]
    if size:
        for name, side in zip(("width", "height"), size, strict=False):
            _skip_repeated(fields, name, side)
            _skip_repeated(fields, f"image{name}", side)
        return size
    for sides in (("cols", "rows"), ("w", "h"), *((name,) for name in _AMBIGUOUS_SIZE)):
        numbers = [number for side in sides for number in fields.peek_numbers(side)][:2]
        if len(numbers) == 2 and all(number.is_integer() for number in numbers):
            width, height = numbers[::-1] if "shape" in sides[0] else numbers  # NumPy's order
            if is_centred(*pinhole[2:], width, height):
                fields.skip(*sides)
                return [int(width), int(height)]
    return []


def _rectified(fields: Fields) -> Pinhole | None:
    """From ROS's P, unless that is left at zeros."""
    for name in ("projectionmatrix", "projection", "p"):
        if len(p := fields.peek_numbers(name)) == 12 and p[0] > 0:
            return p[0], p[5], p[2], p[6]
    return None


def _foreign_terms(fields: Fields, model: str, leading: list[float]) -> list[float]:
    """The coefficients of a model of `FOREIGN`: from an array, or each under its own name."""
    names = FOREIGN[model].terms
    terms = leading + fields.numbers(*_DISTORTION)
    if not terms:
        return [fields.number(*_OTHER_NAMES.get(name, (name,))) for name in names]
    if len(terms) < len(names) or any(terms[len(names) :]):
        raise InputError(
            f"It has {len(terms)} coefficients, and the lens model {model!r} takes only "
            f"{', '.join(names)}. Correct the one or the other."
        )
    return terms[: len(names)]


def _with_distortion(lens: Lens, fields: Fields, names: set[str]) -> Lens:
    """The lens with its distortion. `names` are those that the file gives its model."""
    if fields.has(*_DISTORTION):
        terms = fields.numbers(*_DISTORTION)
        if len(terms) == 4 and names <= {"", "pinhole"} and not fields.has("xi"):
            lens = lens.with_warning(
                "names no lens model, so its four coefficients are taken as k1, k2, p1, p2. For a "
                "fisheye, add `distortion_model: equidistant`."
            )
    else:
        if names <= {""} and fields.has("k4") and not fields.has("p1", "p2", "k5", "xi"):
            lens = replace(lens, model="equidistant").with_warning(
                "names no lens model. Its k1 to k4, with no p1 and p2, are taken as a fisheye's."
            )
        keys = _TERMS[lens.model]
        if len(keys) == 8 and not fields.has("k5", "k6"):  # A k4 alone is no rational lens's.
            keys = keys[:5] if fields.has("k3") else keys[:4]
        terms = [fields.number(key) if fields.has(key) else 0.0 for key in keys]
        if fields.has("p1", "p2") and (gaps := [key for key in keys[:4] if not fields.has(key)]):
            lens = lens.with_warning(f"has no {' and no '.join(gaps)}, which is taken as 0.")
        if not fields.has(*keys, "xi"):
            terms = []
            if lens.model != "unified" and names.isdisjoint(("none", "rectified")):
                lens = lens.with_warning(
                    "has no distortion_coefficients, so none are applied. Add them, as zeros if "
                    "the images are rectified."
                )
    in_force = dict(zip(_TERMS[lens.model], terms, strict=False))
    for name in (*_TERMS[""], "skew"):
        _skip_repeated(fields, name, in_force.get(name, 0.0))
    return replace(lens, terms=terms)


def _with_xi(lens: Lens, fields: Fields, leading: list[float]) -> Lens:
    """As a unified lens, with xi after its four distortion coefficients."""
    terms = [*lens.terms]
    if leading or fields.has("xi"):
        xi = leading[0] if leading else fields.number("xi")
    elif len(terms) == 5 and normalised(str(fields.peek("distortionmodel"))) == "unified":
        xi = terms.pop()
    else:  # Other tools put it first, or last.
        raise InputError(
            "It names a unified lens, and has no xi. Give that as `xi`, or as the last of k1, k2, "
            "p1, p2, xi with `distortion_model: unified`."
        )
    if xi == 0.0 and lens.model != "unified":
        return lens
    if lens.model == "equidistant" or any(terms[4:]) or fields.has("alpha"):
        raise InputError(
            "Its xi goes only with k1, k2, p1 and p2, as in OpenCV's omnidir. Calibrate so, or "
            "for a double sphere add `camera_model: ds`."
        )
    return replace(lens, model="unified", terms=[*[*terms, 0.0, 0.0, 0.0, 0.0][:4], xi])
