"""A simulated recording as files."""

import os
from collections.abc import Iterable
from pathlib import Path

import cv2

from dun_slam.config.rig import Rig
from dun_slam.errors import InputError
from dun_slam.files.atomic import staged
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import save_calibration
from dun_slam.io.formats.tum import write_tum
from dun_slam.records import Frame, Trajectory

JPEG_QUALITY = 90

_MARK = "# The rig of a recording made by dun-slam simulate.\n"
_FILES = ("camera.yaml", "rig.yaml", "truth.tum", "wheels.tum")


def write_recording(
    folder: Path,
    frames: Iterable[Frame],
    camera: Camera,
    rig: Rig,
    truth: Trajectory,
    wheels: Trajectory,
) -> None:
    """Write images/ and the files beside it, whole or not at all."""
    with staged(folder, _FILES) as stage:
        earlier = _earlier_images(folder)
        save_calibration(stage / "camera.yaml", camera)
        (stage / "rig.yaml").write_text(
            f"{_MARK}/**:\n  ros__parameters:\n    ceiling_height: {rig.ceiling_height}\n"
            f"    mount: {list(rig.mount)}\n"
        )
        write_tum(stage / "truth.tum", truth)
        write_tum(stage / "wheels.tum", wheels)
        (stage / "images").mkdir()
        for index, frame in enumerate(frames):
            _, data = cv2.imencode(".jpg", frame.image, (cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY))
            (stage / "images" / f"{index:06d}.jpg").write_bytes(data.tobytes())
        for image in earlier:
            image.unlink()
        (stage / "images").replace(folder / "images")


def _earlier_images(folder: Path) -> list[Path]:
    """The images of an earlier simulation, which may be replaced. Anything else is refused."""
    images, rig = folder / "images", folder / "rig.yaml"
    found = sorted(images.glob("*"))
    if rig.is_file() and rig.read_bytes().startswith(_MARK.encode()):
        foreign = [path for path in found if not path.match("[0-9]" * 6 + ".jpg")]
    else:
        foreign = found + [folder / name for name in _FILES if os.path.lexists(folder / name)]
    if images.is_symlink() or images.is_file():
        foreign.append(images)
    if foreign:
        raise InputError(
            f"{foreign[0]} is there already, and no simulation made it. "
            "Choose an empty or a new folder."
        )
    return found
