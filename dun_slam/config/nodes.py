"""The nodes' own settings. They need no ROS, so that `run` can check the same parameter file."""

from dataclasses import dataclass

from dun_slam.config.schema import Group, setting

NODES = ("camera", "odometry", "dun", "ekf_slam", "monoslam")
"""Our node programs, each less its `_node`."""


@dataclass(frozen=True)
class Lifecycle(Group):
    """How a node starts."""

    autostart: bool = setting(True, "Become active by itself. False waits for a lifecycle manager.")


@dataclass(frozen=True)
class FrameNames(Group):
    """The names of the coordinate frames."""

    map_frame: str = setting("map", "The frame of the estimators' poses.")
    odom_frame: str = setting("odom", "The frame of the dead-reckoned pose, which never jumps.")
    base_frame: str = setting("base_link", "The robot's frame: x forward, y left, z up.")


@dataclass(frozen=True)
class Playback(Group):
    """How `camera_node` plays a recording."""

    prefix = "playback."

    speed: float = setting(1.0, "1 for real time, 2 for twice as fast.", 0.001, 1000.0)
    loop: bool = setting(False, "Start again at the end, rather than exit.")
    wait_for: str = setting(
        "", "Topics, parted by commas, that must have publishers first. A reader is always awaited."
    )


@dataclass(frozen=True)
class Device(Group):
    """What `camera_node` asks of a V4L2 device."""

    prefix = "device."

    width: int = setting(0, "Pixels; 0 for the calibration's, or else about 640.", 0, 16384)
    height: int = setting(0, "Pixels; 0 for the calibration's, or else about 480.", 0, 16384)
    format: str = setting(
        "", "A four-letter code, such as MJPG; empty for OpenCV's choice, such as YUYV before MJPG."
    )
    exposure: float = setting(-1.0, "Seconds; 0 for automatic, -1 to leave it.", -1.0, 10.0)
    gain: int = setting(-1, "In the device's own units; -1 to leave it.", -1, 2**31 - 1)
    mains_frequency: str = setting(
        "keep",
        "Hz of the lamps' supply, against flicker; 0 turns the filter off.",
        choices=("keep", "0", "50", "60"),
    )
    focus: int = setting(
        -1, "In the device's own units, with autofocus off; -1 to leave both.", -1, 2**31 - 1
    )


@dataclass(frozen=True)
class ImageInput(Group):
    """How a node reads the camera's topics."""

    image_transport: str = setting(
        "raw", "compressed reads camera/image_raw/compressed.", choices=("raw", "compressed")
    )
    image_queue: int = setting(10, "Images that may wait; then the oldest is dropped.", 1, 1000)
    override_calibration: str = setting("", "A calibration to use instead of camera/camera_info.")
    mount_from_tf: bool = setting(False, "Take the mount from TF: base_link -> the images' frame.")


@dataclass(frozen=True)
class OdometryOutputs(Group):
    """What `odometry_node` publishes."""

    publish_odom_tf: bool = setting(False, "Also publish odom -> base_link on /tf.")
    ceiling_period: float = setting(
        5.0, "Seconds between messages on odometry/ceiling and map_points, at least.", 0.1, 3600.0
    )


@dataclass(frozen=True)
class Outputs(Group):
    """What an estimator's node publishes."""

    publish_tf: bool = setting(
        True, "Publish map -> odom on /tf. Unless it is given, only dun_node does."
    )
    transform_tolerance: float = setting(
        0.2, "Seconds by which map -> odom is post-dated.", 0.0, 60.0
    )
    path_poses: int = setting(500, "The most poses in a path message.", 2, 100_000)
    path_ellipses: int = setting(50, "The most ellipses along the path.", 1, 10_000)
    ellipse_scale: float = setting(1.0, "Magnifies the ellipses; 1 is their true size.", 1.0, 1e4)
