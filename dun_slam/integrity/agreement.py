"""The images against the wheels, with the map to say which of them is right."""

from dun_slam.graph.reckoning import Reckoning
from dun_slam.integrity.legs import GATE, Leg, exceeds
from dun_slam.mapping.atlas import Atlas
from dun_slam.records import Pose
from dun_slam.tracking.aligner import Fit

_LEG, _LONGEST = (0.3, 0.4), 3.0  # metres and radians, or seconds, after which a leg is judged
_SUPPORT = 12  # landmarks


class Agreement:
    """Landmarks are vouched for once the wheels have agreed with a leg that began after them.

    While it sees those, the camera is right, and wheels that differ are no longer `trusted`.
    Without them it may be following something on its lens, so the wheels are.
    `unrolled` is the metres that the camera has gone since the wheels last moved.
    """

    def __init__(self, atlas: Atlas) -> None:
        self._atlas = atlas
        self.trusted, self.is_proven, self.unrolled = True, False, 0.0
        self._recent, self._unsupported = Leg(), Leg()
        self._vouched = self._begun_with = len(atlas)  # keyframes

    @property
    def fault_sigmas(self) -> tuple[float, float]:
        """Sigmas that cover both, for as long as nothing says which is right."""
        far, turned = self._unsupported.gap()
        return far / 2.0, turned / 2.0

    def supports(self, fit: Fit) -> bool:
        """Whether it rests on landmarks that are vouched for, if any are."""
        return not self.is_proven or fit.hosted_before(self._vouched) >= _SUPPORT

    def believes(self, fit: Fit, seen: Pose, rolled: Reckoning) -> bool:
        """Whether a fit may stand. Both motions are since the last measured frame."""
        if not self.trusted or self.supports(fit):
            self._unsupported = Leg()
            return True
        leg = self._unsupported.then(seen, rolled)
        if is_believed := leg.chi2(leg.wheels.sigmas) < GATE:
            self._unsupported = leg
        return is_believed

    def update(self, seen: Pose, rolled: Pose, seconds: float) -> None:
        """Two frames in a row were measured."""
        leg = self._recent
        leg.add(seen, rolled, seconds)
        self.unrolled = 0.0 if any(rolled) else self.unrolled + abs(complex(*seen[:2]))
        if leg.chi2(leg.wheels.usual) > GATE:
            self.trusted = self.trusted and bool(self._unsupported.wheels.driven)
        elif exceeds(leg.rolled, _LEG):
            self.trusted = self.is_proven = True
            self._vouched = self._begun_with
        elif leg.seconds < _LONGEST:
            return
        self._recent, self._begun_with = Leg(), len(self._atlas)

    def restart(self) -> None:
        """The camera starts from a new place, on the wheels' word."""
        self._recent, self._unsupported = Leg(), Leg()
        self._begun_with = len(self._atlas)
