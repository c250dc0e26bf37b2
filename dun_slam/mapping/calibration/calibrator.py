"""Self-calibration: which unknowns each adjustment frees, and what follows from its results."""

import math

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.config.tree import Settings
from dun_slam.geometry import se2
from dun_slam.geometry.camera import UnknownCamera
from dun_slam.mapping.adjustment.unknowns import HELD, Unknowns
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.calibration.hand_eye import HandEye
from dun_slam.mapping.calibration.knock import STRETCH, driven_tilt
from dun_slam.mapping.calibration.lenses import lens_prior, make_ordinary
from dun_slam.mapping.calibration.mount import Mount
from dun_slam.mapping.calibration.refit import change_lens
from dun_slam.mapping.calibration.scale.bridge import BridgeScale
from dun_slam.mapping.calibration.scale.young import Scale
from dun_slam.mapping.calibration.state import (
    CORRELATED,
    FOCAL,
    LENS,
    READOUT,
    TILT,
    Part,
)
from dun_slam.mapping.calibration.track import CameraTrack
from dun_slam.mapping.calibration.uncertainty import Uncertainty
from dun_slam.mapping.calibration.wheels import Wheels
from dun_slam.mapping.findings import Findings
from dun_slam.mapping.poses import matrices, planar, turn_by
from dun_slam.mapping.tables import YAW
from dun_slam.records import Pose

_READOUT_SIGMA, _TILT_SIGMA = 0.04, 0.2  # seconds and radians
_UNTURNED_TILT = 0.04
"""Before a turn, an uneven floor would roll the whole map, and a bend would pass for a tilt."""
_UNKNOWN_SHAPE = 0.2
_VAGUE_SHAPE = 0.003  # the least relative sigma of a lens that has not settled
_ASKEW = math.radians(5.0)  # of yaw, which shows long before the tilt is sure
_UNSCALED = 0.02  # the relative sigma of a scale that is worth a finding
_TURN = 1.3  # radians between headings, which show the roll and the lens's centre
_BEND, _FIRST_TURNS = 0.05, 2.0 * math.pi  # radians: from one sample to the next, and in all
_SETTLED, _TESTED = 32, 48  # keyframes after which a lens has settled, or has passed its test
_WARM = 12  # keyframes that may overrule what a stored map knows
_GROWTH = 1.25  # of a submap, between two adjustments of all of it
_RELEVELLED = math.radians(0.5)  # a change of tilt after which the scale is set again
_FEWEST_SAMPLES, _MOST_SAMPLES, _WATCH_EVERY = 16, 250, 3
_WINDOWS = 6  # that share each keyframe, so that each brings only its share of news


class Calibrator:
    """The front end tells it of each frame, and the mapper of each adjustment.

    The first `frozen` keyframes never change. `fit` is the latest of the wheels to the camera.
    """

    def __init__(self, atlas: Atlas, settings: Settings, frozen: int) -> None:
        self._atlas, self._frozen, calibration = atlas, frozen, atlas.calibration
        self._learns = settings.odometry.self_calibration
        self._is_stated = "mount" in settings.given or len(atlas) > 0
        self.scale, self.track = Scale(atlas, settings.rig.ceiling_height), CameraTrack(atlas)
        self.wheels = Wheels(atlas, self.track, settings.wheels)
        self.bridge = BridgeScale(atlas, self.track, self.wheels)
        self.mount, self.findings = Mount(atlas, self.track), Findings()
        self.fit: HandEye | None = None
        self._uncertainty = Uncertainty()
        self._unlaid: tuple[HandEye, int, float] | None = None  # for `_lay_on_wheels`

        # A lens that was learned in a stored map is warm: it is kept, and is no news.
        is_warm = calibration.first_rig > 0 and calibration.vector[LENS].any()
        self._is_settled = self._is_tested = self._is_warm = bool(is_warm)
        self._uncertainty.shape = _UNKNOWN_SHAPE if self.is_vague else 0.0
        # The most keyframes that each has been adjusted on. Fewer must not overrule them.
        self._lens_on = self._tilt_on = _WARM if calibration.first_rig and not self.is_vague else 0
        self._readout = atlas.readout
        self._readout_information = (
            CORRELATED / min(calibration.sigma("readout"), _READOUT_SIGMA) ** 2
        )
        self.has_turned = self._is_asked = False
        self._whole = -1, 0  # the submap that was last adjusted as a whole, and its keyframes then
        self._last = se2.IDENTITY  # the newest keyframe of an adjustment, before that was taken in
        self._watched, self._fit_due, self._stamp = 0, _FEWEST_SAMPLES, 0

    @property
    def is_vague(self) -> bool:
        """Whether the lens is being learned, and has not settled yet."""
        return Part.SHAPE in self._atlas.calibration.learned and not self._is_settled

    def begin_frame(self, stamp: int, wheel: Pose | None, step: Pose | None) -> Pose | None:
        """Take the wheels' pose at a frame, and return their step to it in true metres."""
        self._stamp = self.findings.stamp = stamp
        if wheel is not None:
            if not len(self.wheels.readings):
                self._update_mount_sigmas(None)
            self.wheels.readings.add(stamp, wheel)
        return None if step is None else self.wheels.in_metres(step)

    def measured(self, pose: Floats, reference: int, odom_T_base: Pose) -> None:
        """The frame is at this body pose, near that keyframe."""
        track, uncertainty, before = (
            self.track,
            self._uncertainty,
            (self.track.added, self.track.turned),
        )
        track.note(self._stamp, pose, reference, self.relative_sigma(reference), odom_T_base)
        if self._atlas.young and self._is_young(submap := int(self._atlas.submaps[reference])):
            start = self._atlas.states.rows[submap]
            rolled = self.wheels.distance(int(start["stamp"]), self._stamp)
            self.scale.compare(math.dist(pose[:2], start["pose"][:2]), rolled)
        # The first steps show the mount's yaw, and the first turn its offset.
        is_first_turn = uncertainty.offset and before[1] + _BEND < track.turned < _FIRST_TURNS
        if is_first_turn or (uncertainty.yaw and before[0] < track.added < _FEWEST_SAMPLES):
            self._update_mount_sigmas(self.wheels.fit(int(self._atlas.submaps[reference])))
            self._fit_due = _FEWEST_SAMPLES

    def relative_sigma(self, keyframe: int) -> float:
        """The relative sigma of lengths around a keyframe, against the map's scale as a whole."""
        return math.hypot(self.scale.relative_sigma(keyframe), self._uncertainty.shape)

    def widened(self, covariance: Floats, base: int, change: Pose) -> Floats:
        """The covariance of a change from a base, with all that is still unsure of the rig."""
        chain = len(self._atlas) - self._frozen + 1
        return self._uncertainty.widened(
            covariance, change, self.scale.published_sigma(base), chain
        )

    def needs_turns(self, submap: int) -> bool:
        """Whether a turn on the spot is worth a keyframe."""
        is_learning = self._learns and not self.has_turned and self._is_own(submap)
        return is_learning or self._is_young(submap)

    def needs_all(self, submap: int) -> bool:
        """Whether the next adjustment should be of the whole submap."""
        if not self.needs_turns(submap):
            return False
        members = np.flatnonzero(self._atlas.submaps == submap)
        if self._is_asked or (not self.has_turned and self._turns(members)):
            return True
        last = self._whole[1] if self._whole[0] == submap else 0
        return self._is_young(submap) and (last < _SETTLED or len(members) >= _GROWTH * last)

    def unknowns(self, free: Ints, is_window: bool) -> Unknowns:
        """The calibration for an adjustment of these keyframes."""
        atlas, calibration = self._atlas, self._atlas.calibration
        unknowns, submap = Unknowns.held(calibration), int(atlas.submaps[free[0]])
        if not self._learns:
            return unknowns
        unknowns.information[READOUT] = self._readout_information
        if is_window:  # It cannot tell the mount's tilt from the map's, or a lens from a bend.
            return unknowns
        if self._covers(free, calibration.first_rig, self._lens_on):
            if not calibration.first_rig:
                unknowns.free(READOUT, self._readout, _READOUT_SIGMA)
            is_learned = Part.SHAPE in calibration.learned and not self._is_warm
            if is_learned or not self._is_tested:
                unknowns.free(LENS, *lens_prior(calibration))
            if is_learned and self._is_own(submap) and not self._is_young(submap):
                unknowns.information[FOCAL] = HELD  # It would stretch heights that are settled.
                unknowns.mean[FOCAL] = calibration.vector[FOCAL]
            elif is_learned and self.scale.focal:
                unknowns.free(FOCAL, *self.scale.focal)
        is_unsure = self._is_own(submap) or self.mount.knocks
        if is_unsure and self._covers(free, len(atlas.rigs) - 1, self._tilt_on):
            usual = _TILT_SIGMA if self._turns(free) else _UNTURNED_TILT
            if self._is_young(submap) or self.mount.knocks:
                unknowns.free(TILT, 0.0, usual)
            else:  # The floor's priors alone would take a ramp for a tilt.
                bodies = matrices(atlas.poses[free])
                unknowns.free(TILT, *driven_tilt(bodies, atlas.floor.tilt, usual))
        return unknowns

    def take_lens(self, free: Ints, unknowns: Unknowns) -> None:
        """Before an adjustment is written back, so that its heights overrule the recast ones."""
        atlas, calibration, found = self._atlas, self._atlas.calibration, unknowns.calibration
        self._last = planar(atlas.poses[free[-1]])
        if Part.SHAPE in found.learned - calibration.learned:
            self.reopen(int(atlas.submaps[free[0]]))
            self._is_settled = False
        is_new = (found.vector[LENS] != calibration.vector[LENS]).any()
        calibration.vector, calibration.learned = found.vector, found.learned
        own = atlas.states.rows["rig"] >= calibration.first_rig
        atlas.states.rows["readout"][own] = atlas.readout
        if is_new:
            change_lens(atlas)

    def adjusted(self, free: Ints, unknowns: Unknowns, is_window: bool) -> set[int]:
        """After it is written back. Returns the keyframes whose steps have changed besides."""
        atlas, calibration = self._atlas, self._atlas.calibration
        submap, sigmas = int(atlas.submaps[free[0]]), unknowns.sigmas
        if self._learns and (is_window or unknowns.mean[READOUT] == self._readout):
            news = 1.0 / unknowns.covariance[READOUT, READOUT] - self._readout_information
            self._readout_information += news / (_WINDOWS if is_window else 1)
            calibration.sigmas["readout"] = math.sqrt(CORRELATED / self._readout_information)
        if is_window:
            return set()
        if unknowns.has_lens:
            self._lens_on = self._count(free, calibration.first_rig)
            calibration.note_lens(sigmas, unknowns.information[FOCAL] < HELD)
        if unknowns.information[TILT.start] < HELD:
            self._tilt_on = self._count(free, len(atlas.rigs) - 1)
            if self.mount.level(unknowns.errors[TILT, TILT]) > _RELEVELLED:
                self.reopen(submap)
        if free[0] == submap:
            self._adjusted_whole(submap, free)
        return self._report()

    def update(self) -> set[int]:
        """Between adjustments: look for a knock, and fit the wheels. Returns as `adjusted`."""
        if self._unlaid is not None:
            self._lay_on_wheels()
            return self._report()
        samples = self.track.samples
        if self.track.added < self._watched + _WATCH_EVERY or not len(samples):
            return set()
        self._watched, submap = self.track.added, int(self._atlas.submaps[samples["reference"][-1]])
        knocks = self.mount.knocks
        if self._learns and not self.is_vague:
            self._watch(submap)
        if self.mount.knocks > knocks:
            self._tilt_on, self._fit_due = 0, _FEWEST_SAMPLES
        is_due = self._fit_due <= min(len(self.track.samples), _MOST_SAMPLES)
        if is_due and not self._is_young(submap):  # A young one is fitted with each adjustment.
            if self.mount.knocks:
                self.mount.refine()
            if self._take_wheels(self.wheels.fit(submap), submap, 1.0) or self.mount.knocks:
                self._fit_due = math.ceil(1.5 * len(self.track.samples))
            self._lay_on_wheels()
        return self._report()

    def reopen(self, submap: int) -> None:
        """Have a submap's scale and ceiling found again, unless they are a stored map's."""
        if self._is_own(submap) and not self.mount.knocks:
            self._atlas.young.add(submap)
            self._atlas.ceiling = np.nan if submap == MAP else self._atlas.ceiling
            self.wheels.unlink(submap)
            self._is_asked = True

    def measure_all(self, submap: int) -> None:
        """From now on, take whatever this submap shows of the mount and the wheels."""
        self._atlas.calibration.learned |= {Part.TILT, Part.YAW, Part.OFFSET, Part.CLOCK}
        self.scale.main, self._is_tested = submap, False
        self._lens_on = self._tilt_on = 0

    def finish(self, submap: int) -> set[int]:
        """After the last frame, the wheels have their last word. Returns as `adjusted`."""
        if len(self._atlas) and not self._is_young(submap):
            self._take_wheels(self.wheels.fit(submap), submap, 1.0)
        self._lay_on_wheels()
        return self._report(is_last=True)

    def _adjusted_whole(self, submap: int, members: Ints) -> None:
        atlas, calibration, uncertainty = self._atlas, self._atlas.calibration, self._uncertainty
        self._whole, self._is_asked = (submap, len(members)), False
        self.has_turned |= self._turns(members)
        self._is_tested |= self.has_turned and self._lens_on >= _TESTED
        if not self._is_young(submap):
            return
        fit, is_main = self.wheels.fit(submap), submap == self.scale.main
        if fit is not None and fit.is_turned_over and self._learns and self._is_own(submap):
            self.mount.turn_over()
            fit = self.wheels.fit(submap)
        if self.has_turned and self.is_vague and make_ordinary(calibration):
            change_lens(atlas)
            self._is_asked = True
        else:
            self._is_settled |= self.has_turned and len(members) >= _SETTLED
        factor = self.scale.update(submap, self.wheels.rescaling(fit, is_main), not self.is_vague)
        self.track.rescale(members, factor)
        if is_main:
            self._unlaid = None
            for name in ("yaw", "offset", "clock"):  # They were measured on another map.
                calibration.sigmas.pop(name, None)
            self._take_wheels(fit, submap, factor)
        # The path is likely to move by about as much again.
        start, now = planar(atlas.poses[submap]), planar(atlas.poses[members[-1]])
        moved = math.dist(now[:2], self._last[:2]) / (math.dist(now[:2], start[:2]) + 0.1)
        shape = max(min(moved, _UNKNOWN_SHAPE), uncertainty.shape / 1.5, _VAGUE_SHAPE)
        uncertainty.shape = shape if self.is_vague else 0.0

    def _take_wheels(self, fit: HandEye | None, submap: int, factor: float) -> bool:
        """False if there is no fit to take."""
        if fit is None or not fit.is_sound:
            self.fit = fit or self.fit
            return False
        self.fit, self._unlaid = fit, (fit, submap, factor) if self._learns else None
        self.wheels.take(fit, factor, self._learns)
        return True

    def _lay_on_wheels(self) -> None:
        """Not with an adjustment: estimators tell a new mount best if nothing else changes."""
        if self._unlaid is None:
            return
        (fit, submap, factor), self._unlaid = self._unlaid, None
        before = self._uncertainty.yaw, self._uncertainty.offset
        self.mount.lay_on_wheels(fit, factor)
        self._update_mount_sigmas(fit)
        if before != (self._uncertainty.yaw, self._uncertainty.offset):
            self.mount.moved.update(np.flatnonzero(self._atlas.submaps == submap).tolist())

    def _update_mount_sigmas(self, fit: HandEye | None) -> None:
        """Wheels define `base_link`. A mount that nobody stated is anywhere until they show it."""
        if self._learns and not self._is_stated:
            self._uncertainty.take_wheels(fit, self._atlas.calibration.sigmas)

    def _watch(self, submap: int) -> None:
        if found := self.mount.find_tilt(submap):
            if found.is_knock:
                x, y = found.axis.tolist()
                self.mount.knock(turn_by(y, -x, 0.0), max(found.count, STRETCH))
            elif self._is_own(submap) and not self.has_turned:
                self._is_asked = True  # It has been so from the start, and only a turn shows it.
            return
        has_yaw = "offset" in self._atlas.calibration.sigmas or not self._is_own(submap)
        if has_yaw and (yaw := self.wheels.yaw_of_late(submap)):
            self.mount.knock(turn_by(0.0, 0.0, yaw), STRETCH)

    def _report(self, is_last: bool = False) -> set[int]:
        atlas, calibration, mount = self._atlas, self._atlas.calibration, self.mount
        is_given = not isinstance(calibration.lens, UnknownCamera) and not self._is_warm
        if is_given and Part.SHAPE in calibration.learned:
            self.findings.lens(calibration.lens, atlas.optics.lens)
        is_sure = is_last or (self._is_tested and not atlas.young)
        yaw = se2.wrap(math.radians(atlas.optics.mount[5] - mount.before.mount[5]))
        is_askew = abs(yaw) > _ASKEW and "yaw" in calibration.sigmas  # A rough one may be noise.
        if mount.knocks or (self._is_stated and (is_sure or is_askew)):
            self.findings.mount(mount.before, atlas.optics, mount.knocks)
        if self.scale.rests_on_focal and atlas.scale_sigma > _UNSCALED and is_sure:
            self.findings.unscaled(atlas.scale_sigma)
        self._report_scale()
        moved, mount.moved = mount.moved, set()
        return moved

    def _report_scale(self) -> None:
        """Either may be the wrong one, so a map that took its scale from them covers both."""
        scale, uncertainty = self.scale, self._uncertainty
        gap, before = scale.disagreement or self.wheels.disagreement, uncertainty.scale
        self.findings.scale(gap, scale.height if scale.disagreement else 0.0)
        uncertainty.scale = (
            min(abs(gap), 1.0) / 2.0 if len(self._atlas) and self._is_own(MAP) else 0.0
        )
        if bool(before) != bool(uncertainty.scale):
            self.mount.moved.update(np.flatnonzero(self._atlas.submaps == MAP).tolist())

    def _is_young(self, submap: int) -> bool:
        return submap in self._atlas.young and submap >= self._frozen

    def _is_own(self, submap: int) -> bool:
        """Whether the running camera began this submap."""
        return bool(self._atlas.states.rows["rig"][submap] >= self._atlas.calibration.first_rig)

    def _count(self, keyframes: Ints, rig: int) -> int:
        return int(np.count_nonzero(self._atlas.states.rows["rig"][keyframes] >= rig))

    def _covers(self, free: Ints, rig: int, fewest: int) -> bool:
        """Whether these are all of their submap's keyframes from a rig on, and enough of them."""
        submaps = self._atlas.submaps
        every = self._count(np.flatnonzero(submaps == submaps[free[0]]), rig)
        return self._count(free, rig) >= max(every, fewest, 2)

    def _turns(self, members: Ints) -> bool:
        yaws = self._atlas.poses[members, YAW]
        return bool(np.ptp(se2.wrap(yaws - yaws[0])) > _TURN)
