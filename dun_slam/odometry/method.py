"""What a way of measuring pose changes must offer: the keyframe front end, or the paper's."""

from typing import Protocol

from dun_slam.records import Pose, Step
from dun_slam.tracking.frame import Image


class Method(Protocol):
    """Preprocessed frames in, steps out."""

    def track(self, image: Image, wheel: Pose | None) -> Step:
        """Measure the next frame."""

    def coast(self, stamp: int, wheel: Pose | None) -> Step:
        """The step at a time for which no image has come."""

    def graph(self) -> list[Step]:
        """The keyframes' steps."""

    def counts(self) -> dict[str, int]:
        """Running totals."""
