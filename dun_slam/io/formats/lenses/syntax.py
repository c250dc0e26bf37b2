"""The syntax of calibration files, told apart by content rather than by suffix."""

import logging
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from dun_slam.errors import InputError
from dun_slam.files import limits
from dun_slam.files.lenient_yaml import parse_yaml
from dun_slam.files.text import decode_text, read_bytes
from dun_slam.io.formats.lenses import colmap, npz
from dun_slam.io.formats.lenses.fields import Fields

log = logging.getLogger(__name__)

_PICKLES = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")


def read_fields(path: Path) -> Fields:
    """Read YAML, JSON, OpenCV's XML, ROS's INI, COLMAP's cameras or NumPy's archive."""
    data = read_bytes(path, "calibration", limits.ARCHIVE_BYTES)
    return Fields.of(_parse(data, f"The calibration {path}"))


def _parse(data: bytes, subject: str) -> Any:
    if data.startswith(npz.MAGICS):
        return npz.parse(data, subject)
    limits.check_bytes(len(data), limits.SETTINGS_BYTES, subject)
    if cameras := colmap.parse_binary(data):
        return cameras
    if data.startswith(_PICKLES) and data.endswith(b"."):
        raise InputError(f"{subject} is a pickle, which could run code. Save it with numpy.savez.")
    text = re.sub(r"(?m)^[ \t]*//.*", "", decode_text(data, subject))  # as in OpenCV's JSON
    if not text.strip():
        raise InputError(f"{subject} is empty. Save it again.")
    if text.lstrip().startswith("<"):
        return _parse_xml(text.strip(), subject)
    if re.search(r"(?im)^[ \t]*\[image\][ \t]*$", text):
        return _parse_ini(text)
    if cameras := colmap.parse_text(text):
        return cameras
    # OpenCV needs no space after a key, and ORB-SLAM's own examples leave it out.
    return parse_yaml(re.sub(r"(?m)^([ \t]*[A-Za-z][\w.]*:)(?=[-\d\[\"])", r"\1 ", text), subject)


def _parse_ini(text: str) -> dict[str, Any]:
    """A key stands on a line of its own, and its numbers on the lines below."""
    fields: dict[str, Any] = {}
    numbers: list[str] = []
    for line in text.split("\n"):
        line = re.split("[#;]", line)[0].strip()
        if line[:1].isalpha() and not line.lower().startswith(("nan", "inf")):
            numbers = []
            fields.setdefault(line.lower(), numbers)  # Of a stereo pair, the left camera is first.
        elif not line.startswith("["):
            numbers += line.split()
    for name in ("translation", "rotation"):  # [externals], the camera's place
        fields.pop(name, None)
    # ROS's calibrator writes five or more coefficients for a pinhole, and four for a fisheye.
    if len(fields.get("distortion", ())) == 4:
        log.warning("The calibration names no lens model. Its four coefficients suggest a fisheye.")
        fields["distortion_model"] = "equidistant"
    return fields


def _parse_xml(text: str, subject: str) -> Any:
    if "<!DOCTYPE" in text:  # XML entities could expand without bound.
        raise InputError(f"{subject} is a web page or has a DOCTYPE. Give the file OpenCV wrote.")
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{subject} is not valid XML: {error}. Save it again.") from error

    def convert(element: ElementTree.Element, depth: int) -> Any:
        if depth > limits.NESTING:
            raise limits.too_deep(subject)
        children = {child.tag: convert(child, depth + 1) for child in element}
        return children or (element.text or "").strip().strip('"')

    return convert(root, 0)
