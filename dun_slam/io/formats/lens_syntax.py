"""The syntax of calibration files. Each comes out as one mapping with keys in lower case."""

import logging
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from dun_slam.errors import InputError
from dun_slam.files import limits
from dun_slam.files.text import parse_yaml, read_text, too_deep

log = logging.getLogger(__name__)

Fields = dict[str, Any]


def read_fields(path: Path) -> Fields:
    """Read YAML, JSON, OpenCV's XML or ROS's INI, told apart by content rather than by suffix."""
    subject = f"The calibration {path}"
    text = read_text(path, "calibration", limits.SETTINGS_BYTES)
    if text.lstrip().startswith("<"):
        return normalised(_parse_xml(text.strip(), subject))
    if re.search(r"(?im)^[ \t]*\[image\][ \t]*$", text):
        return normalised(_parse_ini(text))
    return normalised(parse_yaml(text, subject))


def normalised(document: object) -> Fields:
    """Make `camera_matrix`, `Camera_Matrix`, `cameraMatrix` and `camera matrix` one key."""
    if not isinstance(document, dict):
        return {}
    return {re.sub(r"[\W_]", "", key.lower()): value for key, value in document.items()}


def _parse_ini(text: str) -> Fields:
    """A key stands on a line of its own, and its numbers on the lines below."""
    fields: Fields = {}
    numbers: list[str] = []
    for line in text.split("\n"):
        line = re.split("[#;]", line)[0].strip()
        if line[:1].isalpha() and not line.lower().startswith(("nan", "inf")):
            numbers = []
            fields.setdefault(line.lower(), numbers)  # Of a stereo pair, the left camera is first.
        elif not line.startswith("["):
            numbers += line.split()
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
            raise too_deep(subject)
        children = {child.tag: convert(child, depth + 1) for child in element}
        return children or (element.text or "").strip().strip('"')

    return convert(root, 0)
