"""Which lens images are tracked with, and what is refused when none is known."""

from collections.abc import Iterable

from dun_slam.config.odometry import OdometrySettings
from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera, UnknownCamera
from dun_slam.io.formats.lenses import fit_camera, same_shape


def choose_lens(given: Camera | None, stored: Camera | None, width: int, height: int) -> Camera:
    """The `given` lens, or else a `stored` map's if it suits the images, or else one to learn."""
    if given is None and stored is not None and same_shape(stored, width, height):
        given = stored
    return fit_camera(given or Camera.unknown(width, height), width, height)


def is_known(camera: Camera | None) -> bool:
    """Whether there is a lens, and it is more than a guess."""
    return camera is not None and not isinstance(camera, UnknownCamera)


def why_lens_is_needed(odometry: OdometrySettings | None, readers: Iterable[str] = ()) -> str:
    """The cause and the remedy if something cannot run without a known lens, and otherwise "".

    `odometry` is None if it does not run. `readers` are the estimators that read the images.
    """
    if reader := next(iter(readers), ""):
        cause = f"{reader} cannot learn the lens"
    elif odometry is not None and odometry.method == "paper":
        cause = "odometry.method is paper, which cannot learn the lens"
    elif odometry is not None and not odometry.self_calibration:
        cause = "odometry.self_calibration is false, so the lens is not learned"
    else:
        return ""
    return (
        f"The calibration is missing, and {cause}. Give the rig file that `dun-slam calibrate` "
        "makes from a recording, or a lens file as --calibration or calibration:=FILE."
    )


def require_lens(
    camera: Camera | None, odometry: OdometrySettings | None, readers: Iterable[str] = ()
) -> None:
    """Refuse to run on a guessed lens what would never improve on it."""
    if not is_known(camera) and (why := why_lens_is_needed(odometry, readers)):
        raise InputError(why)
