"""EKF-SLAM, a frame at a time: predict, associate, correct, manage the map."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.config.context import Context
from dun_slam.config.estimators import EkfSlamSettings
from dun_slam.estimators.ekf_slam.association import NONE, Association, associate
from dun_slam.estimators.ekf_slam.belief import Belief
from dun_slam.estimators.ekf_slam.management import CANDIDATES, LandmarkManager
from dun_slam.estimators.ekf_slam.models import Observations
from dun_slam.estimators.ekf_slam.motion import Motion, Predictor
from dun_slam.estimators.ekf_slam.remounting import RemountDetector, move_path
from dun_slam.estimators.ekf_slam.smoother import Fix, Smoother
from dun_slam.estimators.history import FilterEstimator
from dun_slam.geometry import se2
from dun_slam.records import Estimate, Gaussians, Sightings, State, Step, Trajectory

RECOVERY_FRAMES = 4
RECOVERY_LANDMARKS = 2
"""When this many frames running fail on this many landmarks, it is the pose that is wrong."""
FRESH_VIEW = 0.25
"""The motion, as a share of a landmark's height over the camera, after which its error is new."""


class EkfSlam(FilterEstimator):
    """One Gaussian over the robot's pose and a capped map of point landmarks."""

    reads = "sightings"
    settings = EkfSlamSettings

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._settings = context.settings.ekf_slam
        self._remounts = RemountDetector()
        self._counts = Counter(
            dict.fromkeys(("fused", "rejected", "invalid", "pruned", "evicted", "recoveries"), 0)
        )
        self._belief = Belief(context.origin, self._settings.max_landmarks + CANDIDATES)
        self._predictor = Predictor(self._belief, self._settings)
        self._manager = LandmarkManager(self._belief, self._settings, self._counts)
        self._smoother = None if context.live else Smoother(context.origin)
        self._travel = 0.0  # metres plus radians since the last fresh view
        self._used: set[int] = set()  # the serials that have corrected from that view
        self._failures: list[set[int]] = []  # the ids of each frame in a run of failures
        if context.live:
            self.warm_up()

    @classmethod
    def warm_up(cls) -> None:
        """Compile or load every kernel now, by overfilling a small map, so that no frame waits."""
        estimator = cls(Context({"ekf_slam.max_landmarks": 3, "ekf_slam.confirmations": 1}))
        noises = np.tile(1e-4 * np.eye(2), (4, 1, 1))
        seen = Sightings(np.array((0, 1, 2, NONE)), np.arange(8.0).reshape(4, 2), noises)
        for stamp in range(2):
            estimator.update(Step(stamp, velocity=(0.0, 0.0), sightings=seen))

    def update(self, step: Step) -> Estimate:
        """Take in the next frame, and say where the robot is now."""
        motion = self._apply_remount(step) or self._predictor.predict(step)
        if motion is None:
            self._used.clear()
            return self._estimate(step, State.LOST, self._predictor.gap_covariance(step.stamp))
        self._travel += math.hypot(*motion.change[:2]) + abs(motion.change[2])
        if motion.state is State.COASTING:
            self._used.clear()
        fix = None
        if step.sightings is not None and len(seen := self._validate(step.sightings)):
            self._manager.begin(step.stamp)
            motion, fix = self._observe(seen, motion)
        self._predictor.record_keyframes()
        estimate = self._estimate(step, motion.state)
        if self._smoother is not None:
            self._smoother.add(step.stamp, motion, fix)
        if motion.state is State.TRACKING:
            x, y, yaw = estimate.pose
            pose = np.array((x, y, 0.0, 0.0, 0.0, math.sin(0.5 * yaw), math.cos(0.5 * yaw)))
            self._history.add(step.stamp, pose, estimate.covariance[:2, :2])
        return estimate

    def learn(self, keyframes: Iterable[Step]) -> None:
        """Take in revised keyframes. A new scale or mount is applied at the next frame."""
        self._remounts.note(keyframes)

    def _apply_remount(self, step: Step) -> Motion | None:
        """If the odometry has a new scale or mount, move the path and `step`, and map afresh."""
        if (taken := self._remounts.take(step)) is None:
            return None
        revised, remount = taken
        if (keyframes := self._predictor.restart(revised, step)) is None:
            return None
        moved = partial(move_path, keyframes=keyframes, remount=remount)
        if self._smoother is not None:
            last = self._smoother.move(self._points(), moved)
        else:
            path = self.path()
            poses = moved(path.stamps, se2.from_spatial(path.poses))
            self._history.replace(se2.to_spatial(poses))
            last = se2.as_pose(poses[-1])
        self._manager.clear()
        self._failures.clear()
        return self._predictor.placed(last)

    def _points(self) -> dict[int, Floats]:
        return dict(zip(self._manager.serials.tolist(), self._belief.points, strict=True))

    def _estimate(self, step: Step, state: State, noise: Floats | float = 0.0) -> Estimate:
        return Estimate(step.stamp, state, self._belief.pose, self._belief.pose_covariance + noise)

    def _validate(self, sightings: Sightings) -> Observations:
        seen = Observations.of(sightings)
        self._counts["invalid"] += len(sightings.ids) - len(seen)
        if not self._settings.use_ids:
            seen = replace(seen, ids=np.full(len(seen), NONE))
        return seen

    def _observe(self, seen: Observations, motion: Motion) -> tuple[Motion, Fix | None]:
        """Use a frame's sightings. They may show that the motion was better or worse than said."""
        manager = self._manager
        found = associate(self._belief, seen, manager.find(seen.ids), self._settings.threshold)
        new, mapped = found.slots == NONE, self._mapped(found)
        # After a gap the gate is wide, and a misread id can pass. One sighting alone is not enough.
        passed = found.slots[found.passed]
        supported = len(passed) > 1 or bool(manager.recent[passed].any())
        verified = supported and bool((mapped & found.passed).any())
        self._counts["rejected"] += int(np.count_nonzero(~found.passed & ~new))
        if verified:
            self._failures.clear()
            motion = replace(motion, state=State.TRACKING)
        elif (failed := mapped & ~found.passed & (seen.ids >= 0)).any():
            motion = self._recover(seen[failed], found.slots[failed], motion)
        manager.score(seen, found, verified=verified)

        fix = self._correct(seen, found) if supported else None
        if new.any():
            manager.add_candidates(seen[new])
        manager.prune()
        return motion, fix

    def _mapped(self, found: Association) -> Bools:
        """Which sightings are of confirmed landmarks."""
        return np.append(self._manager.confirmed, False)[found.slots]

    def _correct(self, seen: Observations, found: Association) -> Fix | None:
        """Correct with the confirmed landmarks, unless the last correction had this same view."""
        rows = self._mapped(found) & found.passed
        slots = found.slots[rows]
        serials = self._manager.serials[slots]
        in_view = set(serials.tolist())
        if in_view and (self._travel >= self._settings.spacing or not in_view <= self._used):
            travel = max(self._travel, self._settings.spacing)
            self._belief.correct(self._discount(seen[rows], travel), slots)
            self._counts["fused"] += len(slots)
            if self._travel >= self._settings.spacing:
                self._travel, self._used = 0.0, set()
            self._used |= in_view
        return Fix(seen[rows], serials) if in_view and not self.context.live else None

    def _discount(self, seen: Observations, travel: float) -> Observations:
        """Weigh sightings taken every `travel` metres so that a fresh view counts once in all.

        The constant part of a patch's error only moves its landmark. The rest changes with the
        viewpoint, so it is new evidence only once the robot has moved on.
        """
        rig = self.context.settings.rig
        rises = np.nan_to_num(abs(seen.heights - rig.mount[2]), nan=rig.ceiling_height)
        repeats = np.maximum(FRESH_VIEW * rises / max(travel, 1e-3), 1.0)
        return replace(seen, noises=seen.noises * repeats[:, None, None])

    def _recover(self, seen: Observations, slots: Ints, motion: Motion) -> Motion:
        """Every known landmark failed. If that goes on, widen the pose until they can pass.

        A gate otherwise locks out the very sightings that would correct a slip of the wheels.
        """
        recent = self._failures
        recent.append(set(seen.ids.tolist()))
        if len(recent) < RECOVERY_FRAMES or len(set().union(*recent)) < RECOVERY_LANDMARKS:
            del recent[:-RECOVERY_FRAMES]
            return motion
        recent.clear()
        pose, points = self._belief.pose, self._belief.points[slots]
        error = np.linalg.norm(se2.transform(pose, seen.points) - points, axis=1).mean()
        mean_range = np.linalg.norm(points - pose[:2], axis=1).mean()
        noise = np.diag((error, error, error / max(mean_range, error))) ** 2
        self._belief.move((0.0, 0.0, 0.0), noise)
        self._predictor.drop_reference()
        self._counts["recoveries"] += 1
        return replace(motion, noise=motion.noise + noise)

    def landmarks(self) -> Gaussians:
        """The confirmed landmarks, oldest first, at their heights if the sightings have any.

        The filter takes heights as given, so they have no variance.
        """
        slots = np.flatnonzero(self._manager.confirmed)
        found, heights = self._belief.marginals(slots), self._manager.heights[slots]
        if np.isfinite(heights).any():
            found = found.lifted()
            found.means[:, 2] = np.nan_to_num(heights)
        return found

    def correlation(self) -> Floats:
        """The correlation matrix of x, y, yaw and then x, y of each of `landmarks`."""
        covariance = self._belief.joint(np.flatnonzero(self._manager.confirmed))
        sigmas = np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny))
        correlation: Floats = np.clip(covariance / sigmas / sigmas[:, None], -1.0, 1.0)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    def counts(self) -> dict[str, int]:
        """The map's size, and totals of what became of sightings and landmarks."""
        return {"landmarks": int(np.count_nonzero(self._manager.confirmed)), **self._counts}

    def finish(self) -> Trajectory:
        """Every tracked frame, smoothed in the final map. A live path is left as it was."""
        if self._smoother is not None:
            self._history.replace(se2.to_spatial(self._smoother.smooth(self._points())))
        return self.path()
