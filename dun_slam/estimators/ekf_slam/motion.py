"""The prediction: from a velocity, from one pose change, or from dead reckoning.

A frame's pose changes and its dead-reckoned pose all come from one image, so only one is used.
"""

import math
from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.config.estimators import EkfSlamSettings
from dun_slam.estimators.ekf_slam import models
from dun_slam.estimators.ekf_slam.belief import Belief
from dun_slam.geometry import se2
from dun_slam.records import NANOSECONDS, Pose, PoseChange, State, Step

HELD = 1.5
"""For how many seconds a velocity is held. A longer step is a gap in the record."""
UNKNOWN_MOTION: Floats = 0.5**2 * np.eye(3)
"""The covariance that a second of unknown motion adds, which grows with the time squared."""
RELOCALISED_INFLATION = 4.0
"""Inflates a keyframe's recorded covariance, whose correlation with the map is not kept."""

_EXACT = np.zeros((3, 3))


@dataclass(frozen=True, eq=False)
class Motion:
    """The move since the last frame that had a pose, with its noise in the new pose's axes."""

    state: State
    change: Pose
    noise: Floats


class Predictor:
    """Moves the belief's pose to each new frame."""

    def __init__(self, belief: Belief, settings: EkfSlamSettings) -> None:
        self._belief, self._settings = belief, settings
        self._last: Step | None = None
        self._links: dict[int, PoseChange] = {}
        self._reference: int | None = None
        self._keyframes: dict[int, tuple[Pose, Floats]] = {}
        self._initial: dict[int, tuple[Pose, Floats]] = {}  # as the first frame placed them
        self._lost = False

    def predict(self, step: Step) -> Motion | None:
        """Move the belief to `step`. While lost, leave it and return nothing."""
        links = _finite_links(step)
        motion = None if step.lost else self._predict(step, links)
        self._lost = motion is None
        if motion is not None:
            self._accept(step, links)
        return motion

    def restart(self, revised: list[Step], step: Step) -> dict[int, Pose] | None:
        """Place `step` by its keyframes as they are `revised`, forgetting all that was corrected.

        Returns the keyframes' poses, from the first that was revised, or all if only the map's
        start is earlier. Returns nothing if the revised keyframes are not those of this map.
        """
        keyframes, belief = self._keyframes, self._belief
        revised = [keyframe for keyframe in revised if keyframe.stamp in keyframes]
        if not revised or step.lost or (link := self._best_known(step)) is None:
            return None
        keyframes.update(self._initial)
        for keyframe in revised:
            if keyframe.stamp not in self._initial and (change := self._best_known(keyframe)):
                keyframes[keyframe.stamp] = _compose_measured(*keyframes[change.base], change)
        link = self._best_known(step) or link  # The revision may have made another the best.
        belief.place(*keyframes[link.base])
        belief.set_reference(se2.IDENTITY, _EXACT)
        belief.predict_from_reference(link.base_T_frame, link.covariance)
        self._reference, self._lost = link.base, False
        self._accept(step, _finite_links(step))
        since = next((key.stamp for key in revised if key.stamp not in self._initial), step.stamp)
        if all(stamp >= since for stamp in keyframes.keys() - self._initial):
            since = min(keyframes)
        return {stamp: pose for stamp, (pose, _) in keyframes.items() if stamp >= since}

    def placed(self, before: Pose) -> Motion:
        """The motion from `before` to a pose that was placed afresh."""
        noise = se2.rotate_covariance(self._belief.pose_covariance, -self._belief.pose[2])
        return Motion(State.TRACKING, se2.between(before, self._belief.pose), noise)

    def gap_covariance(self, stamp: int) -> Floats:
        """The covariance of the unknown motion since the last frame that had a pose."""
        seconds = (stamp - self._last.stamp) / NANOSECONDS if self._last else 1.0
        return UNKNOWN_MOTION * seconds**2

    def record_keyframes(self) -> None:
        """Note where this frame's keyframes are, once it has been corrected."""
        for base, link in self._links.items():
            if base not in self._keyframes or base == self._reference:
                self._keyframes[base] = _compose_exact(
                    self._belief.pose, self._belief.pose_covariance, se2.inverse(link.base_T_frame)
                )
        self._initial = self._initial or dict(self._keyframes)

    def drop_reference(self) -> None:
        """Drop the reference, because the pose has been moved without it."""
        self._reference = None

    def _accept(self, step: Step, links: dict[int, PoseChange]) -> None:
        if step.keyframe:
            links[step.stamp] = PoseChange(step.stamp, se2.IDENTITY, _EXACT)
        self._last, self._links = step, links

    def _best_known(self, step: Step) -> PoseChange | None:
        """Of a step's changes against keyframes that were tracked, the one that places it best."""
        known = (link for link in step.changes if link.base in self._keyframes and _is_finite(link))
        return min(
            known,
            key=lambda link: np.trace(
                _compose_measured(*self._keyframes[link.base], link)[1][:2, :2]
            ),
            default=None,
        )

    def _predict(self, step: Step, links: dict[int, PoseChange]) -> Motion | None:
        last = self._last
        if last is None:
            return Motion(State.TRACKING, se2.IDENTITY, _EXACT)
        if step.velocity is not None:
            return self._drive(step.velocity, max(step.stamp - last.stamp, 0) / NANOSECONDS)
        if shared := [link for base, link in links.items() if base in self._links]:
            return self._from_reference(shared, last.stamp)
        if (known := self._best_known(step)) is not None:
            return self._relocalise(known)
        # A submap that is not joined to the map has only keyframes that were never tracked.
        if self._lost or (step.keyframe and not links):
            return None
        return self._coast(last, step)

    def _drive(self, velocity: tuple[float, float], seconds: float) -> Motion:
        speed, turn_rate = velocity
        if math.isfinite(speed + turn_rate):
            unknown = max(seconds - HELD, 0.0)
        else:
            speed, turn_rate, unknown = 0.0, 0.0, seconds
        noise = self._odometry_noise(abs(speed) * seconds, abs(turn_rate) * seconds)
        if unknown:
            noise += UNKNOWN_MOTION * unknown**2
        return self._move(State.TRACKING, models.drive(speed, turn_rate, seconds), noise)

    def _from_reference(self, shared: list[PoseChange], last_stamp: int) -> Motion:
        """Use one keyframe that both frames were measured against.

        The last frame itself is best, as it adds no error. Then comes the reference.
        """
        now = min(
            shared,
            key=lambda link: (
                link.base != last_stamp,
                link.base != self._reference,
                _yaw_variance(link),
            ),
        )
        before = self._links[now.base]
        if now.base != self._reference:
            self._reference = now.base
            self._belief.set_reference(before.base_T_frame, before.covariance)
        self._belief.predict_from_reference(now.base_T_frame, now.covariance)
        change = se2.between(before.base_T_frame, now.base_T_frame)
        return Motion(State.TRACKING, change, before.covariance + now.covariance)

    def _relocalise(self, link: PoseChange) -> Motion:
        """Relocalise against a keyframe that was tracked earlier."""
        before = self._belief.pose
        if link.base == self._reference:
            self._belief.predict_from_reference(link.base_T_frame, link.covariance)
        else:
            pose, covariance = _compose_measured(*self._keyframes[link.base], link)
            self._belief.place(pose, RELOCALISED_INFLATION * covariance)
            self.drop_reference()
        return self.placed(before)

    def _coast(self, last: Step, step: Step) -> Motion:
        start, end = last.odom_T_base, step.odom_T_base
        if start is None or end is None or not math.isfinite(sum(start) + sum(end)):
            return self._move(State.COASTING, se2.IDENTITY, self.gap_covariance(step.stamp))
        change = se2.between(start, end)
        noise = self._odometry_noise(math.hypot(change[0], change[1]), abs(change[2]))
        if last.odom_covariance is not None and step.odom_covariance is not None:
            growth = step.odom_covariance - _compose_exact(start, last.odom_covariance, change)[1]
            variances = np.diag(se2.rotate_covariance(growth, -end[2]))
            noise = np.fmax(noise, np.diag(np.where(np.isfinite(variances), variances, 0.0)))
        return self._move(State.COASTING, change, noise)

    def _move(self, state: State, change: Pose, noise: Floats) -> Motion:
        self._belief.move(change, noise)
        return Motion(state, change, noise)

    def _odometry_noise(self, metres: float, radians: float) -> Floats:
        """A random walk over the distance and the angle covered, whatever the frame rate."""
        position, heading = self._settings.position_noise, self._settings.heading_noise
        noise = np.zeros((3, 3))
        noise[0, 0] = noise[1, 1] = position[0] ** 2 * metres + position[1] ** 2 * radians
        noise[2, 2] = heading[0] ** 2 * metres + heading[1] ** 2 * radians
        return noise


def _compose_exact(pose: Pose, covariance: Floats, motion: Pose) -> tuple[Pose, Floats]:
    """An uncertain pose, moved by an exact motion."""
    moved, jacobian, _ = models.advance(pose, motion, _EXACT)
    return moved, jacobian @ covariance @ jacobian.T


def _compose_measured(pose: Pose, covariance: Floats, link: PoseChange) -> tuple[Pose, Floats]:
    """A keyframe's uncertain pose, moved by a measured change against it."""
    moved, carried = _compose_exact(pose, covariance, link.base_T_frame)
    return moved, carried + se2.rotate_covariance(link.covariance, moved[2])


def _yaw_variance(link: PoseChange) -> float:
    """The variance of the heading, whose error matters most further on."""
    return float(link.covariance[2, 2])


def _finite_links(step: Step) -> dict[int, PoseChange]:
    """A step's usable pose changes, by their base keyframe."""
    return {change.base: change for change in step.changes if _is_finite(change)}


def _is_finite(link: PoseChange) -> bool:
    return math.isfinite(sum(link.base_T_frame) + link.covariance.sum())
