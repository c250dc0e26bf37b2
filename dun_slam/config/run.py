"""What to run, and on which images."""

from dataclasses import dataclass

from dun_slam.config.estimators import ESTIMATORS, GRAPH_ESTIMATORS
from dun_slam.config.schema import Group, setting
from dun_slam.errors import InputError


@dataclass(frozen=True)
class Source(Group):
    """Where images come from."""

    source: str = setting("", "A V4L2 device, a stream's URL, a video, a folder or a bag.")
    calibration: str = setting(
        "",
        "The lens: a path, a file:// or package:// URL, or one line as in `640x480 plumb_bob fx fy "
        "cx cy k1 k2 p1 p2`. With none, and no CameraInfo, it is learned.",
    )
    topic: str = setting("", "Which images of a bag; empty if it has only one image topic.")
    rate: float = setting(
        30.0, "Hz: asked of a device, and assumed for images that carry no time.", 0.001, 10000.0
    )
    camera_frame: str = setting("camera_optical", "The frame_id of the images.")


@dataclass(frozen=True)
class RunSettings(Group):
    """Which estimators run, and what they start from."""

    estimators: str = setting("", "Several estimators, parted by commas; empty for `estimator`.")
    estimator: str = setting(
        "dun", "What dun_node runs: dun, or one of its baselines.", choices=tuple(GRAPH_ESTIMATORS)
    )
    target: str = setting("", "Known points in the first frame, for monoslam; empty for none.")
    truth: str = setting("", "A TUM file that `run` scores against; empty for none.")
    seed: int = setting(0, "Seeds all sampling.", 0, 2**32 - 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.names():
            if name not in ESTIMATORS:
                known = ", ".join(ESTIMATORS)
                raise InputError(f"There is no estimator {name!r}. Use one or more of: {known}.")

    def names(self) -> list[str]:
        """The estimators, each once, in the order given."""
        return list(dict.fromkeys(self.estimators.replace(",", " ").split())) or [self.estimator]
