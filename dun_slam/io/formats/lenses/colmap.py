"""COLMAP's `cameras.txt` and `cameras.bin`. Its first pixel's centre is at 0.5, and ours at 0."""

import re
import struct
from typing import Any

from dun_slam.errors import InputError
from dun_slam.files.text import excerpt
from dun_slam.io.formats.lenses.fields import Fields, normalised
from dun_slam.io.formats.lenses.models import Lens

KEY = "colmap"
"""The one key of a parsed file."""

_MODELS = {  # in the order of their numbers
    "SIMPLE_PINHOLE": ("plumb_bob", "f cx cy"),
    "PINHOLE": ("plumb_bob", "fx fy cx cy"),
    "SIMPLE_RADIAL": ("plumb_bob", "f cx cy k1"),
    "RADIAL": ("plumb_bob", "f cx cy k1 k2"),
    "OPENCV": ("plumb_bob", "fx fy cx cy k1 k2 p1 p2"),
    "OPENCV_FISHEYE": ("equidistant", "fx fy cx cy k1 k2 k3 k4"),
    "FULL_OPENCV": ("plumb_bob", "fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6"),
    "FOV": ("fov", "fx fy cx cy omega"),
    "SIMPLE_RADIAL_FISHEYE": ("equidistant", "f cx cy k1"),
    "RADIAL_FISHEYE": ("equidistant", "f cx cy k1 k2"),
    "THIN_PRISM_FISHEYE": ("thin_prism_fisheye", "fx fy cx cy k1 k2 p1 p2 k3 k4 sx1 sy1"),
    "RAD_TAN_THIN_PRISM_FISHEYE": None,
    "SIMPLE_DIVISION": ("division", "f cx cy k"),
    "DIVISION": ("division", "fx fy cx cy k"),
    "SIMPLE_FISHEYE": ("equidistant", "f cx cy"),
    "FISHEYE": ("equidistant", "fx fy cx cy"),
    "EUCM": ("eucm", "fx fy cx cy alpha beta"),
    "EQUIRECTANGULAR": None,
}
_BY_NAME = {normalised(name): model for name, model in _MODELS.items()}
_SEPARATOR = r'"?(?:[ \t]*[,;|][ \t]*|[ \t]+)"?'
_ROW = re.compile(rf'(?m)^[ \t]*"?\d+{_SEPARATOR}[A-Za-z_]+{_SEPARATOR}\d+{_SEPARATOR}\d.*')
_HEAD = struct.Struct("<QIiQQ")  # the count; the first camera's id, model, width and height


def parse_text(text: str) -> dict[str, Any]:
    """The first camera and the count, or nothing if the text is not rows of cameras."""
    rows = _ROW.findall(text)
    if not rows or re.search(r"(?m)^[ \t]*[\w.]+:[ \t]+[|>]", text):  # YAML that quotes one
        return {}
    row = rows[0].partition("#")[0]
    if not re.match(r'\s*"?\d+"?\s*,', row):  # With none after the id, commas are decimal.
        row = re.sub(r"(?<=\d),(?=\d)", ".", row)
    return _document(len(rows), *re.findall(r'[^\s,;|"]+', row))


def parse_binary(data: bytes) -> dict[str, Any]:
    """The same of `cameras.bin`, which has no magic number: it is told by its small integers."""
    if len(data) < _HEAD.size:
        return {}
    count, name, number, width, height = _HEAD.unpack_from(data)
    if not (all(0 < value < 1 << 24 for value in (count, width, height)) and 0 <= number < 256):
        return {}
    model = list(_MODELS)[number] if number < len(_MODELS) else f"number {number}"
    known = _MODELS.get(model)
    length = min(len(known[1].split()) if known else 0, (len(data) - _HEAD.size) // 8)
    parameters = struct.unpack_from(f"<{length}d", data, _HEAD.size)
    return _document(count, name, model, width, height, *parameters)


def _document(count: int, *cells: object) -> dict[str, Any]:
    camera = dict(zip(("id", "model", "width", "height"), cells, strict=False))
    return {KEY: {"count": count, **camera, "parameters": list(cells[4:])}}


def read(fields: Fields, _topic: str) -> Lens:
    """The lens of a parsed file."""
    camera = fields.nested(KEY)
    name, numbers = camera.text("model"), camera.numbers("parameters")
    if (known := _BY_NAME.get(normalised(name))) is None:
        raise InputError(
            f"COLMAP's camera model {excerpt(name)} is not supported. "
            "Calibrate as OPENCV or OPENCV_FISHEYE."
        )
    model, names = known
    if len(numbers) != len(names.split()):
        raise InputError(f"It has {len(numbers)} parameters, and {name} takes {names}. Correct it.")
    has_one_focal_length = names.startswith("f ")
    fx, fy, cx, cy, *terms = [numbers[0], *numbers] if has_one_focal_length else numbers
    size = camera.pixels("width") + camera.pixels("height")
    lens = Lens(model, (fx, fy, cx - 0.5, cy - 0.5), terms, size)
    return lens.first_of(camera.number("count"), f"camera {camera.text('id')}")
