"""After a gap: whether an unknown picture is a ceiling, or something on the lens."""

import cmath
import math

import numpy as np

from dun_slam.geometry import se2
from dun_slam.integrity.legs import exceeds, size
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.poses import planar
from dun_slam.records import Pose
from dun_slam.tracking.aligner import Aligner
from dun_slam.tracking.frame import Image
from dun_slam.tracking.keyframes import add_first
from dun_slam.tracking.search import Search
from dun_slam.tracking.tracker import Tracker

_ROLLED = 0.12, 0.15  # metres and radians after which a trial is judged
_SEEN = 0.2  # heights and radians of the picture's own motion, likewise
_HEIGHTS = 0.2, 25.0  # metres
_ASKEW = math.radians(25.0)


class Trial:
    """Tracks frames from one of them, in a map of their own at a guessed `height`."""

    def __init__(self, like: Atlas, first: Image, height: float) -> None:
        atlas, self.height = Atlas(like.floor, like.optics), height
        atlas.calibration, self._lever = like.calibration, complex(*like.optics.position[:2])
        aligner = Aligner(atlas)
        self._tracker = Tracker(atlas, aligner, Search(atlas, aligner))
        add_first(atlas, first, np.zeros(6), MAP, height)
        self._tracker.motion.predict(first.stamp, None)
        self._tracker.start(0, 1.0 / height)
        self.rolled = se2.IDENTITY

    @property
    def seen(self) -> Pose:
        """The picture's motion."""
        return planar(self._tracker.pose)

    @property
    def is_over(self) -> bool:
        """Whether the wheels or the picture have moved enough to be compared."""
        return exceeds(self.rolled, _ROLLED) or exceeds(self.seen, (_SEEN * self.height, _SEEN))

    @property
    def stands(self) -> bool:
        """Whether the picture has not moved."""
        return not exceeds(self.seen, (_ROLLED[0] * self.height / _HEIGHTS[1], 0.01))

    def update(self, image: Image, rolled: Pose) -> bool:
        """False if the frame does not follow from those before."""
        self.rolled = se2.compose(self.rolled, rolled)
        self._tracker.motion.predict(image.stamp, None)
        self._tracker.take(image, fit := self._tracker.locate(image))
        return fit is not None

    def judge(self, knows_mount: bool) -> float | None:
        """The height of a ceiling that would move so over these wheels; None if none would."""
        seen, rolled = (
            complex(x, y) + (cmath.exp(1j * turn) - 1.0) * self._lever
            for x, y, turn in (self.seen, self.rolled)
        )
        if abs(self.seen[2] - self.rolled[2]) > 0.05 + 0.2 * size(self.rolled)[1]:
            return None
        if abs(rolled) < _ROLLED[0] / 2.0:  # A spin shows no height.
            return self.height if abs(seen) < _SEEN * self.height / 2.0 else None
        height = self.height * abs(rolled) / (abs(seen) + 1e-9)
        is_along = abs(cmath.phase(seen / rolled)) < _ASKEW or not knows_mount
        return height if is_along and _HEIGHTS[0] < height < _HEIGHTS[1] else None
