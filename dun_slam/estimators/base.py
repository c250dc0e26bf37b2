"""What every estimator is given, and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar, Literal

import numpy as np

from dun_slam.config.context import Context
from dun_slam.config.schema import Group
from dun_slam.records import Estimate, Gaussians, Step, Trajectory


class Estimator(ABC):
    """Steps in, poses in `map` out."""

    reads: ClassVar[Literal["changes", "sightings", "images", "depth"]] = "changes"
    """The part of a `Step` that it cannot do without."""

    planar: ClassVar[bool] = True
    settings: ClassVar[type[Group] | None] = None
    """The type of its branch of `context.settings`, if it has one."""

    def __init__(self, context: Context) -> None:
        self.context = context

    @classmethod  # noqa: B027
    def warm_up(cls) -> None:
        """Compile its kernels, or load them from the cache, so that no frame waits."""

    @abstractmethod
    def update(self, step: Step) -> Estimate:
        """Take in the next frame, and say where the robot is now."""

    def learn(self, keyframes: Iterable[Step]) -> None:  # noqa: B027
        """Take in keyframes that are no new frames: a loaded map's, or revisions of known ones."""

    @abstractmethod
    def path(self, limit: int | None = None) -> Trajectory:
        """The best estimate so far of the tracked frames.

        With a `limit`, it is thinned to that many poses, ends with the newest, and costs no more
        in a long run than in a short one.
        """

    @abstractmethod
    def pose_ellipses(self, limit: int | None = None) -> Gaussians:
        """The uncertainty of positions along the path, thinned like `path`."""

    def landmarks(self) -> Gaussians:
        """The mapped landmarks, if it keeps any."""
        return Gaussians(np.empty((0, 2)), np.empty((0, 2, 2)))

    def counts(self) -> dict[str, int]:
        """Running totals for the summary and for diagnostics."""
        return {}

    def finish(self) -> Trajectory:
        """End background work, use everything measured, and return every tracked frame."""
        return self.path()
