"""The lens of a `sensor_msgs/CameraInfo`, from a bag or from a live topic."""

from typing import Any

from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses.fields import Fields
from dun_slam.io.formats.lenses.keys import read_lens
from dun_slam.io.formats.lenses.topics import is_rectified


def is_zeroed(info: Any) -> bool:
    """Whether a CameraInfo is of an uncalibrated camera. The last rows of K and P are ignored."""
    return not any((*_matrix(info, "k")[:6], *_matrix(info, "p")[:8], *_matrix(info, "d")))


def camera_from_info(info: Any, topic: str = "") -> Camera:
    """The camera behind the images on `topic`, which come with this CameraInfo of ROS 1 or 2.

    Binning and the region of interest are applied. Rectified images follow its P, not K and D.
    """
    roi = getattr(info, "roi", None)
    document = {
        "width": info.width,
        "height": info.height,
        "roi": {key: getattr(roi, key, 0) for key in ("x_offset", "y_offset", "width", "height")},
        **{key: getattr(info, key, 0) for key in ("binning_x", "binning_y")},
    }
    if is_rectified(topic) and any((p := _matrix(info, "p"))[:8]):
        document |= {"K": p[0:3] + p[4:7] + p[8:11], "D": []}
    else:
        document |= {"K": _matrix(info, "k"), "D": _matrix(info, "d")}
        document["distortion_model"] = info.distortion_model
    return read_lens(Fields.of(document)).for_images(topic, "The CameraInfo")


def _matrix(info: Any, name: str) -> list[float]:
    """ROS 1 names them in capitals."""
    return list(getattr(info, name if hasattr(info, name) else name.upper(), ()))
