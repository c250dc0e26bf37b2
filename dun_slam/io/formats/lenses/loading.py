"""The lens of a `calibration` setting, and where its file is."""

import logging
import os
from pathlib import Path
from urllib.parse import unquote

from dun_slam.errors import InputError
from dun_slam.files.paths import expand_home
from dun_slam.files.text import excerpt
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses.inline import is_inline, read_line
from dun_slam.io.formats.lenses.syntax import read_fields
from dun_slam.io.formats.lenses.tools import TOOLS
from dun_slam.io.formats.lenses.topics import same_images

log = logging.getLogger(__name__)

CAMERA_NAME = "camera"

_MAX_LISTED_KEYS = 8


def load_calibration(location: Path | str, topic: str = "") -> Camera:
    """Read a file, or a lens in one line.

    The images' `topic` picks one of several cameras, and says whether they are rectified.
    """
    if isinstance(location, str) and is_inline(location):
        subject = f"The calibration {excerpt(location)}"
        try:
            return read_line(location).for_images(topic, subject)
        except InputError as error:
            raise InputError(f"{subject} cannot be used. {error}") from error
    fields = read_fields(path := resolve_url(location))
    if fields.has("cam0calib"):  # VINS-Fusion's settings only name the lens files.
        key = "cam1calib" if same_images(fields.text("image1topic"), topic) else "cam0calib"
        fields = read_fields(path := path.parent / fields.text(key, "cam0calib"))
    subject = f"The calibration {path}"
    tool = next(tool for tool in TOOLS if tool.wrote(fields))
    try:
        lens = tool.read(fields, topic)
        camera = lens.for_images(topic, subject)
    except InputError as error:
        raise InputError(f"{subject} cannot be used. {error}") from error
    if keys := tool.not_understood(fields):
        named = ", ".join(map(excerpt, keys[:_MAX_LISTED_KEYS]))
        more = f" and {len(keys) - _MAX_LISTED_KEYS} more" * (len(keys) > _MAX_LISTED_KEYS)
        log.warning(
            "%s has keys that are not understood, and are ignored: %s%s. If they describe the "
            "lens, it is misread: check their spelling, or name its camera_model.",
            *(subject, named, more),
        )
    return camera


def resolve_url(location: Path | str) -> Path:
    """The file behind a path, or behind a URL as ROS's camera_info_manager takes them."""
    text = str(location).replace("${NAME}", CAMERA_NAME)
    text = text.replace("${ROS_HOME}", os.environ.get("ROS_HOME", os.path.expanduser("~/.ros")))
    scheme, is_url, rest = text.partition("://")
    if not is_url:
        return expand_home(text)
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
