"""The estimators' names and settings."""

import math
from dataclasses import dataclass

from dun_slam.config.schema import Group, setting
from dun_slam.errors import InputError

GRAPH_ESTIMATORS = {
    "dun": "dun.Dun",
    "dun_plain": "baselines.dun_plain.DunPlain",
    "batch": "baselines.batch.Batch",
    "full": "baselines.full.Full",
    "naive": "baselines.naive.Naive",
    "diagonal": "baselines.diagonal.Diagonal",
}
"""The estimators that read pose changes alone, which `dun_node` can run."""

ESTIMATORS = {
    **GRAPH_ESTIMATORS,
    "ekf_slam": "ekf_slam.EkfSlam",
    "monoslam": "monoslam.MonoSlam",
    "rgbd": "rgbd.Rgbd",
}
"""The name of each estimator, and its class within `dun_slam.estimators`."""


@dataclass(frozen=True)
class GraphSettings(Group):
    """The model of `dun` and its baselines."""

    prefix = "dun."

    poses: str = setting(
        "xy_yaw",
        "What a pose is. With xy, as in the paper, the robot never turns.",
        choices=("xy_yaw", "xy"),
    )
    brownian_sigma: float = setting(
        0.0, "Metres a step of the paper's Brownian prior, for xy poses; 0 for none.", 0.0, 100.0
    )
    outlier_ratio: float = setting(
        10.0, "dun leaves out a closure whose error is this many times the median one.", 2.0, 1e9
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.brownian_sigma and self.poses != "xy":
            raise InputError(
                f"dun.brownian_sigma is {self.brownian_sigma:g}, but that prior knows no turns. "
                "Set it to 0, or set dun.poses to xy."
            )


@dataclass(frozen=True)
class EkfSlamSettings(Group):
    """How the map is kept, and how far dead reckoning is trusted."""

    prefix = "ekf_slam."

    max_landmarks: int = setting(
        300, "The map's cap. Beyond it, the most crowded landmarks make way.", 3, 2000
    )
    confirmations: int = setting(
        3, "Sightings that must agree before a landmark enters the map.", 1, 100
    )
    max_failures: int = setting(
        10, "A landmark is pruned when it has failed this many more times than passed.", 1, 1000
    )
    gate: float = setting(0.999, "The share of good sightings that the gate admits.", 0.5, 0.999999)
    spacing: float = setting(
        0.05,
        "Metres plus radians of motion before the same landmarks are used again. Sightings from "
        "one spot repeat one error.",
        0.0,
        10.0,
    )
    use_ids: bool = setting(True, "Trust the sightings' ids. If false, associate by position.")
    position_noise: tuple[float, ...] = setting(
        (0.02, 0.02),
        "Dead reckoning's sigma in metres, after driving a metre and after turning a radian.",
        0.0,
        10.0,
    )
    heading_noise: tuple[float, ...] = setting(
        (0.02, 0.05),
        "Dead reckoning's sigma in radians, after driving a metre and after turning a radian.",
        0.0,
        10.0,
    )

    @property
    def threshold(self) -> float:
        """The gate as a squared Mahalanobis distance: chi-square with two degrees of freedom."""
        return -2.0 * math.log(1.0 - self.gate)


@dataclass(frozen=True)
class MonoSlamSettings(Group):
    """How much to measure and to keep, and how briskly the camera moves."""

    prefix = "monoslam."

    measurements: int = setting(
        24, "Landmarks measured in a frame. More are tried only if those fail.", 8, 100
    )
    max_landmarks: int = setting(
        150, "The most landmarks in the map. Beyond it, the densest parts are thinned.", 20, 1000
    )
    acceleration: float = setting(
        6.0, "Standard deviation of the camera's acceleration, in m/s².", 0.01, 100.0
    )
    angular_acceleration: float = setting(
        6.0, "Standard deviation of its angular acceleration, in rad/s².", 0.01, 100.0
    )
    pixel_noise: float = setting(
        0.3, "Standard deviation of a perfect match, in pixels of the reduced image.", 0.05, 5.0
    )


@dataclass(frozen=True)
class RgbdSettings(Group):
    """How images with depth are aligned."""

    prefix = "rgbd."

    loss: str = setting(
        "student_t",
        "The distribution that photometric errors are taken to follow.",
        choices=("gaussian", "laplace", "huber", "student_t"),
    )
    overlap: float = setting(
        0.8, "A keyframe is replaced when less than this share of it is in view.", 0.4, 1.0
    )
