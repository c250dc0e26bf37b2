"""Lens calibrations: other tools' files, ROS's CameraInfo, and a lens in one line.

A file goes from `syntax` to `Fields`, to its reader in `tools`, and through `models` to a `Camera`.
"""

from dun_slam.io.formats.lenses.camera_info import camera_from_info, is_zeroed
from dun_slam.io.formats.lenses.inline import inline_lens, is_inline
from dun_slam.io.formats.lenses.loading import load_calibration, resolve_url
from dun_slam.io.formats.lenses.saving import format_calibration, ros_matrices, save_calibration
from dun_slam.io.formats.lenses.sizes import UnsizedCamera, fit_camera, same_shape

__all__ = [
    "UnsizedCamera",
    "camera_from_info",
    "fit_camera",
    "format_calibration",
    "inline_lens",
    "is_inline",
    "is_zeroed",
    "load_calibration",
    "resolve_url",
    "ros_matrices",
    "same_shape",
    "save_calibration",
]
