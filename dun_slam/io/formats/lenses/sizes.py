"""A lens for images of another size: rescaled, cropped or binned."""

import logging
from dataclasses import astuple, dataclass, replace

from dun_slam.errors import InputError
from dun_slam.files.limits import check_image_size
from dun_slam.geometry.camera import Camera, UnknownCamera
from dun_slam.io.formats.lenses.fields import Fields

log = logging.getLogger(__name__)

_NEAR_MIDDLE = 0.15  # of the image's side
_FAR_FROM_MIDDLE = 0.2  # A lens for images of half the size is 0.25 off.


@dataclass(frozen=True)
class UnsizedCamera(Camera):
    """From a file that gives no image size: the size is provisional until `fit_camera` sees one."""


def is_centred(cx: float, cy: float, width: float, height: float) -> bool:
    """Whether a principal point suits images of this size."""
    return all(abs(c - n / 2) <= _NEAR_MIDDLE * n for c, n in ((cx, width), (cy, height)))


def fit_camera(camera: Camera, width: int, height: int) -> Camera:
    """The camera for images of this size: rescaled, with a warning, if the shape is the same."""
    check_image_size(width, height)
    if isinstance(camera, UnsizedCamera):
        if not is_centred(camera.cx, camera.cy, width, height):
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


def cropped_and_binned(camera: Camera, fields: Fields) -> Camera:
    """As CameraInfo defines them: the region is in unbinned pixels, and 0 means "not used"."""
    x, y = (sum(fields.pixels(key)) or 1 for key in ("binningx", "binningy"))
    if x > camera.width or y > camera.height:
        raise InputError(f"Its binning, {x:g}x{y:g}, leaves no image. Correct it, or set it to 0.")
    camera = _at_sensor_size(camera, x, y)
    roi = fields.nested("roi")
    left, top, width, height = (
        sum(roi.pixels(key)) for key in ("xoffset", "yoffset", "width", "height")
    )
    width, height = width or camera.width, height or camera.height
    if left + width > camera.width or top + height > camera.height:
        raise InputError(
            f"The region of interest, {width}x{height} at ({left}, {top}), leaves the "
            f"{camera.width}x{camera.height} image. Correct it, or set it to zeros."
        )
    # Binning drops the pixels that are left over at the right and at the bottom.
    width, height = width - width % x, height - height % y
    camera = replace(camera, width=width, height=height, cx=camera.cx - left, cy=camera.cy - top)
    return camera if x == y == 1 else camera.resized(width // x, height // y)


def _at_sensor_size(camera: Camera, x: int, y: int) -> Camera:
    """With the sensor's size and K, as CameraInfo should have them.

    A driver that was calibrated while binning has one of them binned already, which the principal
    point gives away.
    """
    width, height, cx, cy = camera.width, camera.height, camera.cx, camera.cy
    if max(abs(cx / width - 0.5), abs(cy / height - 0.5)) <= _FAR_FROM_MIDDLE:
        return camera
    if is_centred(cx, cy, width / x, height / y):
        enlarged = camera.resized(width * x, height * y)
        part, sensor = "K", replace(enlarged, width=width, height=height)
    elif is_centred(cx, cy, width * x, height * y):
        part, sensor = "size", replace(camera, width=width * x, height=height * y)
    else:
        log.warning(
            "The calibration's principal point (%.4g, %.4g) is far from the middle of %dx%d. "
            "Unless the images are cropped, it was made at another size or binning: correct that.",
            *(cx, cy, width, height),
        )
        return camera
    log.warning(
        "The calibration has a binning of %dx%d, but its principal point (%.0f, %.0f) in %dx%d "
        "shows that its %s is binned already. The binning is counted once.",
        *(x, y, cx, cy, width, height, part),
    )
    return sensor
