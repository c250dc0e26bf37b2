"""Lens calibrations: the files of ROS, Kalibr, EuRoC and OpenCV, CameraInfo, and one line."""

import logging
import os
import re
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import yaml

from dun_slam.errors import InputError
from dun_slam.files.atomic import write_file
from dun_slam.files.limits import IMAGE_SIDE, check_image_size
from dun_slam.files.text import excerpt, plain_number
from dun_slam.geometry.camera import COEFFICIENTS, Camera, UnknownCamera
from dun_slam.io.formats.lens_syntax import Fields, normalised, read_fields

log = logging.getLogger(__name__)

_CAMERA_NAME = "camera"
_MATRIX_KEYS = ("cameramatrix", "k", "intrinsics", "m1", "mtx", "intrinsicmatrix")
_DISTORTION_KEYS = (
    *("distortioncoefficients", "distortioncoeffs", "distcoeffs", "distcoeff"),
    *("distortion", "dist", "d", "d1"),
)
_MODEL_ALIASES = {
    **dict.fromkeys(("", "none", "radtan", "radial-tangential", "radial_tangential"), "plumb_bob"),
    **dict.fromkeys(("equi", "fisheye", "kannala_brandt"), "equidistant"),
}
_SIZE = r"(\d{1,9})\s*[x×]\s*(\d{1,9})"
_INLINE_START = re.compile(rf"\s*({_SIZE}|{'|'.join(COEFFICIENTS)})([\s,]|$)", re.IGNORECASE)
_INLINE_FORM = (
    'Give the size, the model, fx fy cx cy and the distortion, as in "640x480 plumb_bob 400 400 '
    '319.5 239.5 -0.2 0.05 0 0".'
)


@dataclass(frozen=True)
class UnsizedCamera(Camera):
    """From a file that gives no image size: the size is provisional until `fit_camera` sees one."""


def resolve_url(location: Path | str) -> Path:
    """The file behind a path, or behind a URL as ROS's camera_info_manager takes them."""
    text = str(location).replace("${NAME}", _CAMERA_NAME)
    text = text.replace("${ROS_HOME}", os.environ.get("ROS_HOME", os.path.expanduser("~/.ros")))
    scheme, is_url, rest = text.partition("://")
    if not is_url:
        return Path(os.path.expanduser(text))
    if scheme.lower() == "file":
        rest = rest.removeprefix("localhost")
        return Path(rest if os.path.exists(rest) else unquote(rest))
    if scheme.lower() != "package":
        raise InputError(f"The URL {text} is not supported. Use a path, file:// or package://.")
    package, _, inside = rest.partition("/")
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if os.path.isdir(share := Path(prefix, "share", package)):
            return share / inside
    raise InputError(
        f"The package {package!r} of {text} is not in AMENT_PREFIX_PATH. "
        "Source its workspace, or give the file's path."
    )


def load_calibration(location: Path | str, topic: str = "") -> Camera:
    """Read a file, or an inline lens. Of a Kalibr chain, take the one on `topic`, or the first."""
    if isinstance(location, str) and is_inline(location):
        try:
            return _camera_from_line(location)
        except InputError as error:
            text = f"The calibration {excerpt(location)} cannot be used. {error}"
            raise InputError(text) from error
    path = resolve_url(location)
    fields = read_fields(path)
    chain = {key: normalised(value) for key, value in fields.items() if re.match(r"cam\d+$", key)}
    if chain:
        wanted = topic.removesuffix("/compressed").strip("/")
        named = [k for k, v in chain.items() if str(v.get("rostopic")).strip("/") == wanted]
        name = (named or list(chain))[0]
        if len(chain) > 1 and not named:
            log.warning("The calibration %s holds %d cameras: using %s.", path, len(chain), name)
        fields = chain[name]
    try:
        camera = _camera_from_fields(fields)
    except InputError as error:
        raise InputError(f"The calibration {path} cannot be used. {error}") from error
    if fields.keys().isdisjoint(_DISTORTION_KEYS) and fields.get("distortionmodel") != "none":
        log.warning(
            "The calibration %s has no distortion_coefficients, so none are applied. Add them, "
            "as zeros if the images are rectified.",
            path,
        )
    return camera


def is_inline(calibration: str) -> bool:
    """Whether a setting is meant as the lens itself. A file may be called `640x480 lens.yaml`."""
    is_file = re.search(r"\.[A-Za-z]{2,}$", calibration) or os.path.isfile(calibration)
    return bool(_INLINE_START.match(calibration)) and not is_file


def inline_lens(camera: Camera) -> str:
    """The lens as one line, which serves wherever a calibration's file name does."""
    numbers = (camera.fx, camera.fy, camera.cx, camera.cy, *camera.distortion)
    words = (f"{number + 0.0:.9g}" for number in numbers)  # Adding 0.0 turns -0.0 into 0.0.
    return " ".join((f"{camera.width}x{camera.height}", camera.model, *words))


def is_zeroed(info: Any) -> bool:
    """Whether a CameraInfo says that there is no calibration. The matrices' last rows say none."""
    return not any((*_field(info, "k")[:6], *_field(info, "p")[:8], *_field(info, "d")))


def camera_from_info(info: Any, rectified: bool = False) -> Camera:
    """The camera behind the images that come with a CameraInfo of ROS 1 or 2.

    Binning and the region of interest are applied. `rectified` images follow its P, not K and D.
    """
    fields: Fields = {"width": info.width, "height": info.height}
    if rectified and any(projection := _field(info, "p")):
        fields["k"] = projection[0:3] + projection[4:7] + projection[8:11]
    else:
        fields |= {"k": _field(info, "k"), "d": _field(info, "d")}
        fields["distortionmodel"] = info.distortion_model
    fields |= {f"binning{axis}": getattr(info, f"binning_{axis}", 0) for axis in "xy"}
    roi = getattr(info, "roi", None)
    fields["roi"] = {
        key: getattr(roi, key, 0) for key in ("x_offset", "y_offset", "width", "height")
    }
    return _camera_from_fields(fields)


def fit_camera(camera: Camera, width: int, height: int) -> Camera:
    """The camera for images of this size: rescaled, with a warning, if the shape is the same."""
    check_image_size(width, height)
    if isinstance(camera, UnsizedCamera):
        if max(abs(camera.cx / width - 0.5), abs(camera.cy / height - 0.5)) > 0.15:
            raise InputError(
                f"The calibration gives no image size, and its centre ({camera.cx:.0f}, "
                f"{camera.cy:.0f}) does not suit {width}x{height} images. Add the image_width and "
                "image_height that it was made at."
            )
        return Camera(width, height, *astuple(camera)[2:])
    if (camera.width, camera.height) == (width, height):
        return camera
    sizes = f"The calibration is for {camera.width}x{camera.height} and the images are "
    sizes += f"{width}x{height}"
    if not same_shape(camera, width, height):
        raise InputError(
            f"{sizes}, another aspect ratio, so the camera crops. Calibrate at {width}x{height}, "
            "or set the camera to the calibrated size."
        )
    if not isinstance(camera, UnknownCamera):  # A guess claims nothing that could be wrong.
        log.warning(
            "%s. It is rescaled, which is right only if the field of view is the same.", sizes
        )
    return camera.resized(width, height)


def same_shape(camera: Camera, width: int, height: int) -> bool:
    """Whether the aspect ratios agree. 848x480 and 1280x720 are both 16:9, and differ by 0.6%."""
    return abs(width * camera.height / (height * camera.width) - 1.0) <= 0.01


def ros_matrices(camera: Camera) -> tuple[list[float], ...]:
    """D, K, R and P, row by row, as a CameraInfo has them for images that are not rectified."""
    fx, fy, cx, cy = map(float, (camera.fx, camera.fy, camera.cx, camera.cy))
    count = {"equidistant": 4, "plumb_bob": 5}.get(camera.model, 8)
    d = [*map(float, camera.distortion), *[0.0] * (count - len(camera.distortion))]
    k = [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]
    r = [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
    return d, k, r, [fx, 0.0, cx, 0.0, 0.0, fy, cy, 0.0, 0.0, 0.0, 1.0, 0.0]


def save_calibration(path: Path | str, camera: Camera) -> None:
    """Write a lens to a path or a URL."""
    write_file(resolve_url(path), format_calibration(camera))


def format_calibration(camera: Camera) -> str:
    """The YAML that ROS's camera_calibration writes."""
    d, k, r, p = ros_matrices(camera)
    document = {
        "image_width": int(camera.width),
        "image_height": int(camera.height),
        "camera_name": _CAMERA_NAME,
        "camera_matrix": {"rows": 3, "cols": 3, "data": k},
        "distortion_model": camera.model,
        "distortion_coefficients": {"rows": 1, "cols": len(d), "data": d},
        "rectification_matrix": {"rows": 3, "cols": 3, "data": r},
        "projection_matrix": {"rows": 3, "cols": 4, "data": p},
    }
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=200)


def _field(info: Any, name: str) -> list[float]:
    """A matrix of a CameraInfo. ROS 1 names them in capitals."""
    return list(getattr(info, name if hasattr(info, name) else name.upper(), ()))


def _camera_from_line(line: str) -> Camera:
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
    fields: Fields = {"width": sides[1], "height": sides[2], "distortionmodel": rest[0]}
    return _camera_from_fields(fields | {"k": numbers[:4], "d": numbers[4:]})


def _camera_from_fields(fields: Fields) -> Camera:
    distortion = tuple(_numbers(fields, *_DISTORTION_KEYS))
    model = _model(fields, len(distortion))
    # Check the intrinsics before the size, so that all zeros are reported as "uncalibrated".
    camera = Camera(1, 1, *_pinhole(_numbers(fields, *_MATRIX_KEYS)), model, distortion)
    size = _integers(fields, "resolution", "imagesize") or [
        *_integers(fields, "imagewidth", "width"),
        *_integers(fields, "imageheight", "height"),
    ]
    if not size:
        width, height = (round(min(max(2 * c, 1), IMAGE_SIDE)) for c in (camera.cx, camera.cy))
        return UnsizedCamera(width, height, *astuple(camera)[2:])
    if len(size) != 2:
        raise InputError(f"The image size is {excerpt(size)}. Give one width and one height.")
    camera = replace(camera, width=size[0], height=size[1])
    check_image_size(camera.width, camera.height)
    return _cropped_and_binned(camera, fields)


def _pinhole(k: list[float]) -> tuple[float, float, float, float]:
    """fx, fy, cx, cy, from those four or from the camera matrix."""
    if len(k) == 4:
        return k[0], k[1], k[2], k[3]
    if len(k) != 9:
        raise InputError(
            f"It has {f'{len(k)} numbers for its' if k else 'no'} camera matrix. Give a file from "
            "ROS, Kalibr or OpenCV, with a camera_matrix of 9 numbers or intrinsics of 4."
        )
    if k[6] or k[7]:
        raise InputError(
            f"The camera matrix ends in {k[6]:g}, {k[7]:g}, {k[8]:g}, not 0, 0, 1. "
            "If it comes from MATLAB, transpose it."
        )
    if abs(k[1]) > 0.002 * k[0] > 0:
        log.warning("The camera matrix has a skew of %g, which is ignored.", k[1])
    return k[0], k[4], k[2], k[5]


def _model(fields: Fields, coefficients: int) -> str:
    projection = str(fields.get("cameramodel", "pinhole")).lower()
    if projection not in ("pinhole", "fisheye"):
        raise InputError(
            f"The camera model {excerpt(projection)} is unknown. "
            "Calibrate as pinhole-radtan or pinhole-equi."
        )
    if projection == "fisheye" or fields.get("fisheyemodel") in ("1", "true"):
        return "equidistant"
    name = str(fields.get("distortionmodel", "")).strip().lower()[:60]
    if not name and "fisheyemodel" not in fields and coefficients == 4:
        log.warning(
            "The calibration names no lens model, so its four coefficients are taken as k1, k2, "
            "p1, p2. For a fisheye, add `distortion_model: equidistant`."
        )
    model = _MODEL_ALIASES.get(name, name)
    return "rational_polynomial" if model == "plumb_bob" and coefficients > 5 else model


def _cropped_and_binned(camera: Camera, fields: Fields) -> Camera:
    """As CameraInfo defines them: the region is in unbinned pixels, and 0 means "not used"."""
    roi = normalised(fields.get("roi"))
    left, top, width, height = (
        sum(_integers(roi, key)) for key in ("xoffset", "yoffset", "width", "height")
    )
    width, height = width or camera.width, height or camera.height
    if left + width > camera.width or top + height > camera.height:
        raise InputError(
            f"The region of interest, {width}x{height} at ({left}, {top}), leaves the "
            f"{camera.width}x{camera.height} image. Correct it, or set it to zeros."
        )
    x, y = (sum(_integers(fields, key)) or 1 for key in ("binningx", "binningy"))
    # Binning drops the pixels that are left over at the right and at the bottom.
    width, height = width - width % x, height - height % y
    camera = replace(camera, width=width, height=height, cx=camera.cx - left, cy=camera.cy - top)
    return camera if x == y == 1 else camera.resized(width // x, height // y)


def _numbers(fields: Fields, *names: str) -> list[float]:
    """The numbers under the first of `names` that is there: a matrix, a list, or spaced text."""

    def flatten(value: Any) -> list[float]:
        if isinstance(value, dict):
            return flatten(value["data"])
        if isinstance(value, list):
            return [number for item in value for number in flatten(item)]
        if isinstance(value, str):
            return [float(word) for word in plain_number(value).split()]
        return [float(value)]

    name = next((name for name in names if name in fields), None)
    try:
        return [] if name is None else flatten(fields[name])
    except (KeyError, TypeError, ValueError) as error:
        value = fields[name or ""]
        raise InputError(
            f"Its {name} is {excerpt(value.get('data') if isinstance(value, dict) else value)}, "
            "which is not all numbers. Correct it, with a point before any decimals."
        ) from error


def _integers(fields: Fields, *names: str) -> list[int]:
    numbers = _numbers(fields, *names)
    if not all(number >= 0 and number.is_integer() for number in numbers):
        raise InputError(f"Its {names[0]} is {excerpt(numbers)}. Give whole pixels, 0 or more.")
    return [int(number) for number in numbers]
