"""The integrity monitor: whether a frame's fit is believed, and what its covariance must cover."""

import math
from dataclasses import replace

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry import se2
from dun_slam.integrity.agreement import Agreement
from dun_slam.integrity.continuity import Continuity
from dun_slam.integrity.legs import Leg, exceeds, size
from dun_slam.integrity.pictures import STALLED, STANDING, PictureWatch
from dun_slam.integrity.probation import Trial
from dun_slam.integrity.wheels import WheelWatch
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.calibration.calibrator import Calibrator
from dun_slam.mapping.poses import planar
from dun_slam.records import NANOSECONDS, Pose
from dun_slam.tracking.aligner import Fit
from dun_slam.tracking.frame import Image
from dun_slam.tracking.tracker import Mode, Tracker

_REPORTED = 0.3, 0.4  # metres and radians under a picture that stands
_UNROLLED = 0.5  # metres over wheels that stand


class Monitor:
    """Every frame passes through `measure`, or through `coast` if there is no image.

    A frame without a fit is coasting if the tracker's motion `has_wheels`, and otherwise lost.
    `rolled` is the wheels' step to the last frame, `seconds` after the one before.
    """

    def __init__(self, atlas: Atlas, tracker: Tracker, calibrator: Calibrator) -> None:
        self._tracker, self._calibrator, self.findings = tracker, calibrator, calibrator.findings
        self._atlas = atlas
        self._wheels, self._pictures = WheelWatch(), PictureWatch()
        self.agreement, self._continuity = Agreement(atlas), Continuity(atlas)
        self.rolled: Pose | None = None
        self.seconds, self._stamp = 0.0, -1
        self._stall: Leg | None = None  # since the picture stood while the wheels turned
        self._covered = 0.0, 0.0  # what the odom pose's covariance has been widened for
        self._standing = 0.0  # metres and radians under an unknown picture that stands

    @property
    def is_blinded(self) -> bool:
        """Whether the picture is known to say nothing of where the robot is now."""
        return self._stall is not None or self._pictures.is_stale

    def measure(self, image: Image, wheel: Pose | None) -> Fit | None:
        """The frame's fit, if it is believed. The tracker has then taken it."""
        tracker, pictures, twist = self._tracker, self._pictures, self._tracker.motion.twist
        self._advance(image.stamp, wheel)
        is_sound = self.agreement.trusted and not any(self._wheels.fault_sigmas)
        pictures.show(image, self.rolled, is_sound, twist, self.seconds)
        follows, fit = not tracker.motion.missed, None
        if self._stall is not None:
            fit = self._end_stall(image)
        if fit is None and not self.is_blinded:
            fit = self._believed(image, tracker.locate(image))
        seen = None if fit is None else se2.between(planar(tracker.pose), planar(fit.pose))
        self._check_jump(seen if follows else None)
        if seen is not None and follows and self.rolled is not None:
            self._compare(seen, self.rolled)
        if self._stall is None and tracker.mode is Mode.TRACKING:
            self._check_stall()
        if self.is_blinded:
            fit = None
            self._cover_both(self._stall or pictures.repeats)
        else:
            self._covered = 0.0, 0.0
        if pictures.reach > _REPORTED[0]:
            self.findings.camera_frozen()
        if fit is None:
            self._continuity.broke()
        tracker.take(image, fit)
        if fit is not None:
            self._continuity.update(fit, tracker.step)
        return fit

    def coast(self, stamp: int, wheel: Pose | None) -> None:
        """No image has come."""
        self._advance(stamp, wheel)
        self._check_jump(None)
        self._tracker.miss()

    def widened(self, covariance: Floats) -> Floats:
        """That of a believed fit, with all that the evidence leaves open."""
        far, turned = map(math.hypot, self._pictures.fault_sigmas, self.agreement.fault_sigmas)
        return covariance + np.diag((far**2, far**2, turned**2)) if far or turned else covariance

    def failed(self, trial: Trial) -> None:
        """A picture that the map does not know has not moved with the wheels."""
        if trial.stands:
            self._standing += size(trial.rolled)[0] + size(trial.rolled)[1]
            if self._standing > _REPORTED[0]:
                self.findings.camera_frozen()
        elif not exceeds(trial.rolled, STALLED):  # It may be the wheels that are stuck.
            far, turned = size(trial.seen)
            self._tracker.motion.reckoning.add(se2.IDENTITY, (far / 2.0, turned / 2.0))

    def restart(self) -> None:
        """The tracker goes on from a pose that does not follow from the last."""
        self._stall, self._covered, self._pictures.still = None, (0.0, 0.0), Leg()
        self._standing, self._continuity = 0.0, Continuity(self._atlas)
        self.agreement.restart()

    def _advance(self, stamp: int, wheel: Pose | None) -> None:
        """Predict, by the wheels as far as they can be believed."""
        wheels, calibrator = self._wheels, self._calibrator
        self.seconds = max(stamp - self._stamp, 1000) / NANOSECONDS if self._stamp >= 0 else 1e-6
        self._stamp, step = stamp, wheels.step(wheel, self.seconds)
        self.rolled = calibrator.begin_frame(stamp, None if wheel is None else wheels.pose, step)
        if self._stall is not None:
            self._stall.add(se2.IDENTITY, self.rolled or se2.IDENTITY, self.seconds)
        trusted = self.rolled if self.agreement.trusted else None
        self._tracker.motion.predict(stamp, trusted, wheels.fault_sigmas)

    def _believed(self, image: Image, fit: Fit | None) -> Fit | None:
        tracker = self._tracker
        if fit is None or not self._continuity.holds(fit, tracker.searched):
            return None
        if self._continuity.has_collapsed(fit) and tracker.is_outdone(image, fit):
            return None
        if not tracker.motion.has_wheels:
            return fit
        seen, rolled = se2.between(planar(tracker.pose), planar(fit.pose)), tracker.motion.reckoning
        return fit if self.agreement.believes(fit, seen, rolled) else None

    def _compare(self, seen: Pose, rolled: Pose) -> None:
        if not self._pictures.repeats.seconds:
            self._wheels.confirm(seen, self.seconds)
        self._pictures.update(seen, rolled, self.seconds)
        self.agreement.update(seen, rolled, self.seconds)
        if self.agreement.unrolled > _UNROLLED:
            self.findings.wheels_stand()

    def _check_jump(self, seen: Pose | None) -> None:
        if self._wheels.is_jump(seen, self.rolled or se2.IDENTITY):
            self.findings.wheels_jumped()

    def _check_stall(self) -> None:
        """A hung driver and a robot that is stuck look alike. The pose follows the wheels."""
        pictures = self._pictures
        leg = pictures.repeats if pictures.is_stale else pictures.still
        if exceeds(leg.rolled, STALLED):
            self._stall, self._covered = Leg(wheels=replace(leg.wheels)), (0.0, 0.0)
            self.agreement.trusted = True
            self._tracker.motion.overrule(replace(leg.wheels))

    def _end_stall(self, image: Image) -> Fit | None:
        """A robot that was stuck moves off from where it stood. A frozen picture jumps."""
        if self._pictures.repeats.seconds:
            return None
        fit = self._tracker.stay(image)
        if fit and not exceeds(se2.between(planar(self._tracker.pose), planar(fit.pose)), STANDING):
            return None
        self.restart()
        return fit

    def _cover_both(self, leg: Leg) -> None:
        """The odom pose follows the wheels, and its covariance reaches back to where it stood."""
        before, (far, turned) = self._covered, size(leg.rolled)
        self._covered = max(before[0], far / 2.0), max(before[1], turned / 2.0)
        self._tracker.motion.widen(
            *(a * a - b * b for a, b in zip(self._covered, before, strict=True))
        )
        if exceeds(leg.rolled, _REPORTED):
            self.findings.camera_frozen()
