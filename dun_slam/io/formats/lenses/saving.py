"""A lens as ROS keeps it: the matrices of a CameraInfo, and the calibrator's YAML."""

from pathlib import Path

import yaml

from dun_slam.files.atomic import write_file
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses.loading import CAMERA_NAME, resolve_url


def ros_matrices(camera: Camera) -> tuple[list[float], ...]:
    """D, K, R and P, row by row, as a CameraInfo has them for images that are not rectified.

    ROS has no unified model. Ours has xi last in D, and a P that keeps the scale on the axis.
    """
    fx, fy, cx, cy = map(float, (camera.fx, camera.fy, camera.cx, camera.cy))
    count = {"equidistant": 4, "rational_polynomial": 8}.get(camera.model, 5)
    d = [*map(float, camera.distortion), *[0.0] * (count - len(camera.distortion))]
    k = [fx, 0.0, cx, 0.0, fy, cy, 0.0, 0.0, 1.0]
    r = [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0]
    fx, fy = float(camera.axis_fx), float(camera.axis_fy)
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
        "camera_name": CAMERA_NAME,
        "camera_matrix": {"rows": 3, "cols": 3, "data": k},
        "distortion_model": camera.model,
        "distortion_coefficients": {"rows": 1, "cols": len(d), "data": d},
        "rectification_matrix": {"rows": 3, "cols": 3, "data": r},
        "projection_matrix": {"rows": 3, "cols": 4, "data": p},
    }
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=200)
