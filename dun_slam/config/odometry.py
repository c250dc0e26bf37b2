"""The odometry's settings. Everything else is derived from the camera and the rig."""

from dataclasses import dataclass

from dun_slam.config.schema import Group, setting


@dataclass(frozen=True)
class OdometrySettings(Group):
    """How pose changes are measured."""

    prefix = "odometry."

    method: str = setting(
        "keyframes",
        "`keyframes`, or `paper` for the front end of the DUN paper, which knows no rotation.",
        choices=("keyframes", "paper"),
    )
    bases: int = setting(3, "The most base frames that a frame is measured against.", 1, 3)
    keyframe_spacing: float = setting(
        0.21,
        "The most parallax between keyframes, as a share of the image's shorter side.",
        0.02,
        0.5,
    )
    wobble: float = setting(
        0.05,
        "The least that the body is taken to tilt as it drives: one sigma, in degrees.",
        0.001,
        5.0,
    )
    self_calibration: bool = setting(
        True, "Learn the lens, the mount and the wheels while driving. If false, all stay as given."
    )
    mask: str = setting("", "An image that is black wherever the camera's view is to be ignored.")


@dataclass(frozen=True)
class WheelSettings(Group):
    """The wheel odometry."""

    wheel_odometry: str = setting(
        "", "A nav_msgs/Odometry topic, /tf or, offline, a TUM file; empty for none."
    )
    wheel_time_offset: float = setting(
        0.0, "Seconds added to the wheels' stamps to put them on the camera's clock.", -4e9, 4e9
    )
    wheel_scale: float = setting(
        1.0, "True metres for each metre that the wheels count.", 0.1, 10.0
    )
