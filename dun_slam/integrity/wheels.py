"""The wheels against time: no robot jumps, and none stops dead."""

import math

from dun_slam.geometry import se2
from dun_slam.integrity.legs import exceeds, size
from dun_slam.records import Pose

_JUMP = 0.08, 0.15  # metres and radians by which any step may differ from the one before
_ACCELERATION = 2.0, 6.0  # m/s² and rad/s²
_BRAKED = 0.15, 0.3  # m/s and rad/s from which a robot may stop between two frames
_VEERING = 0.5  # rad/s that a robot may begin to turn at, unseen
_LONG_GAP = 0.3  # seconds between frames, across which a jump could pass for a drive
_FADE, _STREAK = 0.98, 3


class WheelWatch:
    """Makes the wheels' poses into steps that a robot could have driven.

    A step that it could not is replaced by the one that was expected, and kept as `jump` until the
    next frame. `fault_sigmas` is the metres and radians that the robot may have moved besides.
    """

    def __init__(self) -> None:
        self.pose = se2.IDENTITY
        """The sum of the steps."""
        self.jump: Pose | None = None
        self.fault_sigmas = 0.0, 0.0
        self._last: Pose | None = None
        self._follows, self._twist = False, se2.IDENTITY
        self._stopped_at = 0.0, 0.0  # the speeds before a dead stop, while the pose is repeated
        self._erratic = 0.0, 0.0  # how far steps have lately been from those expected
        self._miss, self._streak = (0.0, 0.0), 0

    def step(self, wheel: Pose | None, seconds: float) -> Pose | None:
        """The step since the frame before, if both have a pose."""
        last, follows, self._follows = self._last, self._follows, wheel is not None
        self._last, self.jump, self.fault_sigmas = wheel or last, None, (0.0, 0.0)
        if wheel is None or last is None:
            return None
        if not follows:
            self.pose = se2.compose(self.pose, se2.between(last, wheel))
            return None
        step, (vx, vy, turn) = se2.between(last, wheel), self._twist
        expected = se2.exp((vx * seconds, vy * seconds, turn * seconds))
        far, turned = (
            least + motion / 2.0 + rate * seconds**2 / 2.0 + 1.5 * erratic
            for least, motion, rate, erratic in zip(
                _JUMP, size(expected), _ACCELERATION, self._erratic, strict=True
            )
        )
        if (
            seconds > _LONG_GAP
            and size(wheel)[0] < 1.5 * size(expected)[0] + _JUMP[0] < size(last)[0]
        ):
            return None  # They may have started again from zero.
        self._miss = size(miss := se2.between(expected, step))
        self._streak = self._streak + 1 if exceeds(miss, (far, turned)) else 0
        if 0 < self._streak < _STREAK:
            self.jump, step = step, expected
            self.fault_sigmas = size(expected)[0] / 2.0, _VEERING * seconds
        else:
            self._take(step, seconds)
        self.pose = se2.compose(self.pose, step)
        return step

    def is_jump(self, seen: Pose | None, expected: Pose) -> bool:
        """Whether a `jump` was the wheels' own. If the camera has `seen` it too, it was none."""
        if self.jump is None:
            return False
        if seen is None or math.dist(seen, expected) < 0.3 * math.dist(seen, self.jump):
            return True
        self._erratic = self._miss
        return False

    def confirm(self, seen: Pose, seconds: float) -> None:
        """The camera has seen this step. If it stood too, so does the robot."""
        if not exceeds(seen, (_BRAKED[0] * seconds, _BRAKED[1] * seconds)):
            self._stopped_at = 0.0, 0.0

    def _take(self, step: Pose, seconds: float) -> None:
        (far, turned), (miss, missed_turn) = self._erratic, self._miss
        self._erratic = (
            max(_FADE * far, miss * (self._streak > 0)),
            max(_FADE * turned, missed_turn * (self._streak > 0)),
        )
        if exceeds(step, (1e-6, 1e-6)):
            self._stopped_at = 0.0, 0.0
        elif exceeds(self._twist, _BRAKED):  # The driver may be repeating its last pose.
            self._stopped_at = size(self._twist)[0], max(size(self._twist)[1], _VEERING)
        self.fault_sigmas = self._stopped_at[0] * seconds / 2.0, self._stopped_at[1] * seconds / 2.0
        vx, vy, turn = se2.log(step)
        self._twist = vx / seconds, vy / seconds, turn / seconds
