"""The keyframe front end: tracking, mapping and loop closing, a frame at a time."""

import logging
import math
from collections import Counter

import numpy as np

from dun_slam.config.context import Context
from dun_slam.geometry import se2
from dun_slam.integrity.hint import Hint
from dun_slam.integrity.monitor import Monitor
from dun_slam.loops.closing import LoopDetector
from dun_slam.loops.hindsight import recognise_submaps
from dun_slam.loops.relocaliser import Relocaliser
from dun_slam.mapping.adjustment.floor import Floor
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.calibration.calibrator import Calibrator
from dun_slam.mapping.map import Map
from dun_slam.mapping.mapper import Mapper, make_link
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.poses import placed, planar
from dun_slam.odometry.changes import closure_of, keyframe_step, measured_covariance, step_of
from dun_slam.odometry.frame_rate import FrameRate
from dun_slam.odometry.insertion import Insertion
from dun_slam.odometry.restart import Restart
from dun_slam.odometry.visit import Visit
from dun_slam.records import Guess, Pose, Step
from dun_slam.tracking.aligner import Aligner, Fit
from dun_slam.tracking.frame import Image
from dun_slam.tracking.keyframes import add_first, centre_twist
from dun_slam.tracking.search import Search
from dun_slam.tracking.tracker import Mode, Tracker

log = logging.getLogger(__name__)

_NO_TIME = 1_000_000  # nanoseconds
_FEWEST_UNPLACED, _LONG_UNPLACED = 10, 300  # frames that are a finding at the end, and meanwhile


class KeyframeFrontEnd:
    """With a `stored` map it starts lost. To `localize` is to add few keyframes to that map."""

    def __init__(self, context: Context, optics: Optics, stored: Map | None, localize: bool):
        settings, floor = (
            context.settings,
            Floor.of_wobble(math.radians(context.settings.odometry.wobble)),
        )
        self._origin, self._bases = context.origin, settings.odometry.bases
        if stored is None:
            self.atlas = atlas = Atlas(floor, optics)
            atlas.calibration.start_from(settings)
        else:
            self.atlas = atlas = stored.opened(optics, settings, context.origin, localize)
        frozen = len(atlas) if localize or MAP not in atlas.young else 0
        if frozen and MAP in atlas.young:
            log.warning(
                "The map was saved before its scale was set, so its distances are unsure. "
                "Extend it by a few metres before you localise in it."
            )
        self.calibrator = calibrator = Calibrator(atlas, settings, frozen)
        self.mapper = Mapper(atlas, calibrator, floor, context.live, frozen)
        aligner = Aligner(atlas)
        self.search = Search(atlas, aligner)
        self.tracker = Tracker(atlas, aligner, self.search)
        self._relocaliser = Relocaliser(atlas, aligner, self.search, context.live)
        self._loops = LoopDetector(atlas, aligner, self.search, self.tracker)
        spacing = settings.odometry.keyframe_spacing
        self._insertion = Insertion(atlas, calibrator, spacing, frozen, localize)
        self.visit = Visit(atlas, settings, stored, frozen)
        self._drops_unplaced = stored is not None and not (localize or settings.maps.keep_unplaced)
        self._monitor = Monitor(atlas, self.tracker, calibrator)
        height = calibrator.scale.first_guess
        self._restart = Restart(atlas, self.tracker, self._monitor, self._relocaliser, height)
        self._rate, self._recoveries = FrameRate(), 0
        self._hint: Hint | None = None
        self._apart = Counter[int]()  # the frames of each submap, until it joins the map
        self._before: int | None = None  # the last frame's stamp
        self._frozen, self._reference = frozen, -1  # the last measured frame's nearest keyframe

    @property
    def is_apart(self) -> bool:
        """Whether frames are measured in a submap that has not joined the map."""
        return bool(self.tracker.nearest and self.atlas.submaps[self.tracker.nearest[0]] != MAP)

    def track(self, image: Image, wheel: Pose | None) -> Step:
        """Measure a frame, and let it extend the map."""
        self.calibrator.findings.stamp = image.stamp
        self._update_map()
        self._rate.add(image.stamp)
        if self._rate.is_dropping:
            self._restart.dropped()
        fit = self._monitor.measure(image, wheel) or self._found_again(image)
        step = self._unmeasured(image) if fit is None else self._measured(image, fit)
        self._look_for_known_places(image, step)
        self._before = image.stamp
        return self._finished(step, self._monitor.seconds)

    def coast(self, stamp: int, wheel: Pose | None) -> Step:
        """The step at a time for which no image has come."""
        self._update_map()
        if self._before is not None and stamp - self._before < _NO_TIME:
            return self._finished(Step(stamp, lost=True), 0.0)  # A recording is paused.
        self._monitor.coast(stamp, wheel)
        self._restart.cancel(measured=False)
        self._loops.propose(None)
        self._relocaliser.blind()
        return self._finished(self._blind(stamp), self._monitor.seconds)

    def hint(self, guess: Guess) -> None:
        """Take this pose in the map, and coast from it until the ceiling is recognised."""
        self.tracker.forget()
        self._monitor.restart()
        self._loops.propose(None)
        self._hint = Hint(guess)
        self._relocaliser.hint(guess)

    def graph(self) -> list[Step]:
        """The keyframes' steps."""
        return [self._step(index) for index in range(len(self.atlas))]

    def counts(self) -> dict[str, int]:
        """Running totals, and the last frame's inliers."""
        mapper, fit = self.mapper, self.tracker.fit
        return {
            "keyframes": len(self.atlas),
            "landmarks": len(self.atlas.landmarks),
            "segments": mapper.submaps,
            "closures_accepted": mapper.closures,
            "closures_rejected": self._loops.rejected,
            "solves": mapper.adjustments,
            "relocalised": mapper.joins + self._recoveries,
            "inliers": fit.inliers if fit else 0,
        }

    def look_back(self) -> list[Step]:
        """After the last frame: join what can be joined, and adjust the whole map."""
        self.mapper.settle()
        for index, fit in recognise_submaps(self.atlas, self.search):
            self.mapper.close_loop(closure_of(index, fit))
            self.mapper.settle()
        self.mapper.adjust_all()
        self.tracker.move_with_map()
        self._report_unplaced(_FEWEST_UNPLACED if self.visit.has_joined else 1)
        return list(self._revised())

    def _found_again(self, image: Image) -> Fit | None:
        """While no submap may start, on the wheels or after dropped frames, the map is searched."""
        tracker, loops = self.tracker, self._loops
        is_coasting = tracker.motion.has_wheels and tracker.mode is not Mode.NOWHERE
        is_searching = is_coasting or self._restart.awaits_recognition
        if not is_searching or self._monitor.is_blinded or not image.has_texture:
            loops.propose(None)
            self._relocaliser.blind()
        elif (fit := loops.confirm(image)) and self._monitor.agreement.supports(fit):
            tracker.found(fit)
            self._recoveries += 1
            self._monitor.restart()
            self.calibrator.track.interrupt()
            self.visit.missed()
            return fit
        else:
            loops.propose(self._relocaliser.look(image))
        return None

    def _finished(self, step: Step, seconds: float) -> Step:
        motion, is_measured = self.tracker.motion, bool(step.changes or step.keyframe)
        step = step.amended(
            odom_T_base=motion.odom_T_base,
            odom_covariance=motion.covariance,
            revised=self._revised(step.stamp),
        )
        if is_measured and self.is_apart:
            self._apart[int(self.atlas.submaps[self.tracker.nearest[0]])] += 1
        if self._apart:
            self._report_unplaced(_LONG_UNPLACED)
        if self._hint is not None:
            self._relocaliser.guess = guess = self._hint.at(step, seconds, motion.has_wheels)
            if not is_measured or self.is_apart:
                return step.amended(guess=guess)
            self._hint.answered(planar(self.tracker.pose))
            self._hint = self._relocaliser.guess = None
        return step

    def _report_unplaced(self, fewest: int) -> None:
        for submap in [first for first in self._apart if self.atlas.submaps[first] == MAP]:
            del self._apart[submap]
        frames = self._apart.total()
        self.calibrator.findings.unplaced(frames if frames >= fewest else 0, self._drops_unplaced)

    def _blind(self, stamp: int) -> Step:
        self.calibrator.track.interrupt()
        self.visit.missed()
        return Step(stamp, lost=not self.tracker.motion.has_wheels or not self.tracker.nearest)

    def _measured(self, image: Image, fit: Fit) -> Step:
        tracker, calibrator = self.tracker, self.calibrator
        self._restart.cancel(measured=True)
        if self._before == self.atlas.states.rows["stamp"][-1]:
            centre_twist(self.atlas, image.twist)
        calibrator.scale.note_spread(tracker.nearest[0], fit.lowest / fit.inverse_height - 1.0)
        self.visit.measured(fit, tracker.nearest[0], tracker.motion.odom_T_base)
        elsewhere = self._loops.confirm(image)
        if self._reference != tracker.nearest[0] >= self._frozen:
            self._insertion.entered()  # Fewer landmarks than at another place are no loss.
        self._reference = tracker.nearest[0]
        is_due = self._insertion.is_due(fit, tracker.nearest[0], tracker.step)
        if is_due and self._rate.is_dropping:  # A long step loses landmarks that are still there.
            is_due = not self.visit.is_mapped(fit, tracker.nearest[0])
        if is_keyframe := is_due or elsewhere is not None:
            fit = tracker.complete(image, fit)
        nearest = tracker.nearest[: max(self._bases - (elsewhere is not None), 1)]
        bases = dict.fromkeys(nearest, self._monitor.widened(measured_covariance(fit)))
        if not is_keyframe:
            calibrator.measured(fit.pose, tracker.nearest[0], tracker.motion.odom_T_base)
            return step_of(self.atlas, calibrator, image.stamp, fit.pose, bases, False)
        index = self._insertion.insert(image, fit, bases)
        tracker.place(fit.pose, index)
        calibrator.measured(fit.pose, index, tracker.motion.odom_T_base)
        if elsewhere is not None:
            self.mapper.close_loop(closure_of(index, elsewhere))
        # A young map's keyframe is told before it is adjusted. Its revision then shows estimators
        # by how much the frames on the way to it have been rescaled.
        if elsewhere is not None or self.atlas.submaps[index] not in self.atlas.young:
            self._update_map()
        return self._step(index)

    def _unmeasured(self, image: Image) -> Step:
        """Coast or be lost, until a frame can start a submap or go on after the gap."""
        atlas, tracker, scale = self.atlas, self.tracker, self.calibrator.scale
        step = self._blind(image.stamp)
        if (start := self._restart.start_at(image)) is None:
            return step
        self._loops.propose(None)
        image.twist, height = np.zeros(6), start.height
        if bridge := start.bridge:
            base = tracker.nearest[0]
            index = add_first(atlas, image, bridge.pose, atlas.submaps[base], height)
            covariance = np.diag((bridge.sigma, bridge.sigma, bridge.sigma_yaw)) ** 2
            atlas.observe(index, atlas.keyframes[index].observations, {base: covariance})
            atlas.links.extend(make_link(base, index, atlas.poses[base], bridge.pose, covariance))
            self.calibrator.bridge.begin(index)
        else:
            pose = placed(se2.IDENTITY if len(atlas) else self._origin)
            index = add_first(atlas, image, pose, len(atlas), height)
            scale.begin(index)
        self._insertion.entered()
        self._restart.cancel(measured=False)
        self._monitor.restart()
        tracker.start(index, 1.0 / height)
        self.calibrator.measured(tracker.pose, index, tracker.motion.odom_T_base)
        return self._step(index)

    def _look_for_known_places(self, image: Image, step: Step) -> None:
        """In the map, for a loop to close. Apart from it, for the way back."""
        tracker = self.tracker
        if not (step.changes or step.keyframe) or self.mapper.is_closing:
            return
        if not self.is_apart:
            self._relocaliser.placed(tracker.nearest[0])
            self._loops.detect(image)
        elif fit := self._relocaliser.look(image):
            self._loops.propose(fit)
        else:
            self._loops.detect(image)

    def _step(self, index: int) -> Step:
        return keyframe_step(self.atlas, self.calibrator, index)

    def _update_map(self) -> None:
        optics = self.atlas.optics
        self.mapper.update()
        self.tracker.move_with_map()
        if self.atlas.optics is not optics:
            self._loops.propose(None)

    def _revised(self, but: int | None = None) -> tuple[Step, ...]:
        """The keyframes that the mapper has changed since they were told, but for this stamp."""
        steps = map(self._step, sorted(self.mapper.revised))
        self.mapper.revised = set()
        return tuple(step for step in steps if step.stamp != but)
