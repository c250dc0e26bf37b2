"""What a page shows, and where that comes from. A part that changes is replaced, never altered."""

from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dun_slam.arrays import Floats
from dun_slam.mapping.pictures.mosaic import Mosaic
from dun_slam.records import Gaussians, Pose


@dataclass(frozen=True, eq=False)
class Track:
    """One estimator's result in `map`: a `path` of line segments (N, 2, 3), and where it is now.

    Without a `pose`, nothing has been heard, or the map is a saved one. A lost one has no ellipse.
    """

    path: Floats = field(default_factory=lambda: np.empty((0, 2, 3)))
    pose: Pose | None = None
    ellipses: Gaussians | None = None


@dataclass(frozen=True)
class Report:
    """The state of a node or a map. Its `level` is 0 for well, 1 for a warning, 2 for a fault."""

    name: str
    state: str
    level: int = 0
    figures: str = ""
    message: str = ""
    findings: tuple[tuple[str, str], ...] = ()
    """The code and the message of each."""


@dataclass(frozen=True, eq=False)
class Content:
    """All of it. The `camera` is red, green and blue, and the `landmarks` are (N, 3) in `map`."""

    reports: tuple[Report, ...] = ()
    tracks: Mapping[str, Track] = field(default_factory=dict)
    camera: NDArray[np.uint8] | None = None
    landmarks: Floats | None = None
    ceiling: Mosaic | None = None


class Robot(Protocol):
    """What a page can change. Each answer is a sentence for the user."""

    def save_map(self) -> "Future[str]":
        """Ask the odometry to save its map."""

    def give_pose(self, pose: Pose) -> str:
        """Tell the odometry where in `map` to look for the robot."""


class Source(Protocol):
    """The running nodes or a saved map. One thread makes every call, those to the `robot` too."""

    title: str
    robot: Robot | None

    def read(self, is_watched: bool) -> Content:
        """The newest content. While no page is open, it need not be kept up."""
