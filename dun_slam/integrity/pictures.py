"""The images against time and the wheels: a picture that repeats, or stands while they turn."""

from dun_slam.geometry import se2
from dun_slam.integrity.legs import Leg, exceeds, size
from dun_slam.records import Pose
from dun_slam.tracking.frame import Image

STALLED = 0.06, 0.1
"""Metres and radians of the wheels, against which a picture that stands is a fault."""
STANDING = 0.01, 0.012
"""Metres and radians within which a picture stands."""

_SETTING_OFF = 0.2  # m/s and rad/s, as a sigma
_CREEP = 3.0  # seconds: wheels that take longer to move so far may only be drifting
_ROWS = slice(None, None, 16)


class PictureWatch:
    """A sensor's noise never repeats, so a picture that does tells only of its first showing.

    `repeats` is the leg since then, and `still` the one since the picture last moved.
    """

    def __init__(self) -> None:
        self.repeats, self.still = Leg(), Leg()
        self._rows = b""
        self._speeds = 0.0, 0.0

    def show(
        self, image: Image, rolled: Pose | None, is_sound: bool, twist: Pose, seconds: float
    ) -> None:
        """A new frame. `twist` is the robot's before it, for wheels that are not sound."""
        if (rows := image.pixels[_ROWS].tobytes()) == self._rows and image.has_texture:
            self._speeds = self._speeds if self.repeats.seconds else size(twist)
            self.repeats.add(se2.IDENTITY, rolled or se2.IDENTITY, seconds)
            if rolled is None or not is_sound:
                far, turned = ((speed / 2.0 + _SETTING_OFF) * seconds for speed in self._speeds)
                self.repeats.wheels.add(se2.IDENTITY, (far, turned))
        else:
            self._rows = rows
            self.repeats = Leg() if self.repeats.seconds else self.repeats

    def update(self, seen: Pose, rolled: Pose, seconds: float) -> None:
        """The frame was measured, and has moved this far."""
        self.still.add(seen, rolled, seconds)
        if exceeds(self.still.seen, STANDING) or self.still.seconds > _CREEP:
            self.still = Leg()

    @property
    def is_stale(self) -> bool:
        """Whether the picture is one from before the wheels moved."""
        return exceeds(self.repeats.rolled, STALLED)

    @property
    def reach(self) -> float:
        """The metres since the picture was new, had the robot kept its speed without wheels."""
        return self._speeds[0] * self.repeats.seconds * any(self.repeats.wheels.fault_sigmas)

    @property
    def fault_sigmas(self) -> tuple[float, float]:
        """The sigmas of the robot's motion since the picture last showed any."""
        leg = self.repeats if self.repeats.seconds else self.still
        if not (self.repeats.seconds or exceeds(leg.rolled, (STALLED[0] / 2.0, STALLED[1] / 2.0))):
            return 0.0, 0.0
        (far, turned), unknown = size(leg.rolled), leg.wheels.fault_sigmas
        return far / 2.0 + unknown[0], turned / 2.0 + unknown[1]
