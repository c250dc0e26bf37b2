"""`camera.yaml` and `rig.yaml`: the lens and the rig, as a run ended up knowing them.

Users keep files of these names beside their recordings. So each is signed with a checksum in its
first line, and a run replaces only a file that an earlier run signed and nobody has edited.
"""

import logging
import os
import zlib
from pathlib import Path

from dun_slam.config.parameter_files import dump_config
from dun_slam.errors import InputError
from dun_slam.evaluation.results import RunResult
from dun_slam.files import limits
from dun_slam.files.text import read_text
from dun_slam.geometry.camera import UnknownCamera
from dun_slam.io.formats.lenses import format_calibration
from dun_slam.io.formats.rig_file import MeasuredRig

log = logging.getLogger(__name__)

LENS_FILE, RIG_FILE = "camera.yaml", "rig.yaml"


def rig_files(result: RunResult, folder: Path) -> dict[str, str]:
    """The text of each of the two that may be written into `folder`, by name."""
    if result.camera is None or result.rig is None:
        return {}
    rig = MeasuredRig.of(result.camera, result.rig, result.wheel_scale, result.wheel_time_offset)
    texts = {RIG_FILE: dump_config(rig.to_parameters())}
    if not isinstance(result.camera, UnknownCamera):  # Written down, a guess would be a claim.
        texts = {LENS_FILE: format_calibration(result.camera), **texts}
    given = os.path.realpath(result.parameters.get("calibration", ""))
    kept = [
        name
        for name in texts
        if given == os.path.realpath(folder / name) or not _is_replaceable(folder / name)
    ]
    if kept:
        log.warning(
            "Your %s in %s was kept. Choose another --out to get the one that the run ended with.",
            *(" and ".join(kept), folder),
        )
    return {name: _signed(text) for name, text in texts.items() if name not in kept}


def _signed(body: str) -> str:
    checksum = zlib.crc32(body.encode(errors="backslashreplace"))
    return f"# Written by dun-slam run ({checksum:08x}). A later run keeps it if edited.\n{body}"


def _is_replaceable(path: Path) -> bool:
    if not os.path.isfile(path):
        return not os.path.lexists(path)
    try:
        text = read_text(path, "file", limits.SETTINGS_BYTES)
    except InputError:
        return False
    return text == _signed(text.partition("\n")[2])
