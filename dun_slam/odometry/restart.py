"""After frames that could not be measured: when to start again, and whether the gap is bridged."""

import math
from dataclasses import dataclass

from dun_slam.geometry import se2
from dun_slam.graph.reckoning import Reckoning
from dun_slam.integrity.legs import size
from dun_slam.integrity.monitor import Monitor
from dun_slam.integrity.probation import Trial
from dun_slam.loops.relocaliser import Relocaliser
from dun_slam.mapping.atlas import Atlas
from dun_slam.tracking.aligner import Prior
from dun_slam.tracking.frame import Image
from dun_slam.tracking.tracker import Mode, Tracker

_NEAR = 0.25  # of the ceiling's height: a keyframe this near should have been recognised
_ACCELERATION = 1.0  # m/s² and rad/s², of a robot that sets off
_VAGUEST = 2.0  # metres of sigma, beyond which the wheels vouch for nothing
_FAR = 3.0, 0.5  # metres or radians, for which nothing on a lens keeps pace with the wheels
_CARRIED = 1.0, 0.5  # sigmas in metres and radians, of a robot that may have been carried
_SEARCHES = 30
"""Of the map, after dropped frames. If they all fail, the robot has probably left it."""


@dataclass(frozen=True)
class Start:
    """A new start under a ceiling this high. A `bridge` is its pose in the submap that was left."""

    height: float
    bridge: Prior | None = None


class Restart:
    """Call `start_at` with every frame that is not measured, and `cancel` after any that is.

    Dropped frames say nothing against the map, and a submap that starts inside it would stay there
    as a second copy. So after them, no submap starts until the map has been searched in vain.
    """

    def __init__(
        self,
        atlas: Atlas,
        tracker: Tracker,
        monitor: Monitor,
        relocaliser: Relocaliser,
        height: float,
    ) -> None:
        self._atlas, self._tracker, self._monitor, self._height = atlas, tracker, monitor, height
        self._trial: Trial | None = None
        self._mismatch: Reckoning | None = None  # under a picture that the map contradicts
        self._has_measured = False
        self._relocaliser, self._searches_end = relocaliser, 0  # its count, at which to give up

    @property
    def awaits_recognition(self) -> bool:
        """Whether a frame that is not measured is looked for in the map, and starts nothing."""
        is_lost = bool(self._tracker.nearest) and not self._tracker.motion.has_wheels
        return is_lost and self._relocaliser.searches < self._searches_end

    def dropped(self) -> None:
        """Frames have lately been dropped. Call it before the next is measured."""
        if self._has_measured and not self._searches_end:
            self._searches_end = self._relocaliser.searches + _SEARCHES

    def cancel(self, measured: bool) -> None:
        """Tracking goes on, from a `measured` frame or from a new start."""
        self._trial = None
        self._has_measured |= measured
        self._searches_end = 0

    def start_at(self, image: Image) -> Start | None:
        """The first frame with texture starts. Later, a `Trial` must track it from one before."""
        tracker, monitor, motion = self._tracker, self._monitor, self._tracker.motion
        if monitor.is_blinded or self.awaits_recognition:
            self._trial = None
            return None
        if not tracker.nearest and image.has_texture:
            return Start(self._height)
        is_placed = tracker.mode is not Mode.NOWHERE
        if self._trial is None or not self._trial.update(image, monitor.rolled or se2.IDENTITY):
            self._trial = Trial(self._atlas, image, 1.0 / tracker.inverse_height)
            self._mismatch = Reckoning() if is_placed and self._is_mapped_here() else None
            return None
        # A camera's first image is often unlike the rest. It must not be all of the map.
        if is_placed and len(self._atlas) == 1 and not self._has_measured:
            unseen = _ACCELERATION * motion.seconds**2 / 2
            standing = Prior(tracker.pose, 0.01 + unseen, 0.005 + unseen)
            return Start(self._height, tracker.prior() if motion.has_wheels else standing)
        if not (is_placed and motion.has_wheels and motion.prediction.sigma < _VAGUEST):
            return Start(self._height)
        return self._judge(self._trial, image) if self._trial.is_over else None

    def _judge(self, trial: Trial, image: Image) -> Start | None:
        """Start if the trial's picture has moved as a ceiling would over these wheels."""
        monitor, motion, mismatch = self._monitor, self._tracker.motion, self._mismatch
        height = trial.judge(monitor.agreement.is_proven)
        self._trial = Trial(self._atlas, image, height or trial.height)
        if height is None:
            monitor.failed(trial)
            return None
        if mismatch is None:
            return Start(height, self._tracker.prior())
        # The wheels led to keyframes that did not match: the robot may have been carried.
        if not (mismatch.driven or mismatch.turned):
            motion.widen(*(sigma**2 for sigma in _CARRIED))
        mismatch.add(trial.rolled)
        is_elsewhere = mismatch.driven > _FAR[0] or size(mismatch.motion)[1] > _FAR[1]
        return Start(self._height) if is_elsewhere else None

    def _is_mapped_here(self) -> bool:
        atlas, tracker = self._atlas, self._tracker
        here, around = tracker.prior().pose[:2], atlas.poses[[*atlas.covisible(tracker.nearest[0])]]
        return min(math.dist(pose[:2], here) for pose in around) < _NEAR / tracker.inverse_height
