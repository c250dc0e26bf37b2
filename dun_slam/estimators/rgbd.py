"""Direct RGB-D odometry: each image is aligned with a keyframe that has depth, in all six motions.

    map_T_frame = map_T_key key_T_frame

There is no loop closure, so the covariance only grows from one keyframe to the next.
"""

import logging
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from dun_slam.arrays import Floats
from dun_slam.config.context import Context
from dun_slam.config.estimators import RgbdSettings
from dun_slam.estimators.history import ImageEstimator
from dun_slam.geometry import se3
from dun_slam.geometry.camera import Camera
from dun_slam.graph.coasting import LOST_VARIANCE
from dun_slam.inference.losses import Loss
from dun_slam.records import NANOSECONDS, Estimate, Frame, State, Step, Trajectory
from dun_slam.vision.depth_views import DepthView, PreparedFrame, ViewMatcher

log = logging.getLogger(__name__)

_KEPT = 60
"""Keyframes that a lost camera looks for, at about 1 MB each."""
_LONGEST_COAST = 0.5  # seconds
_ACCELERATION = np.array((3.0, 3.0, 3.0, 10.0, 10.0, 10.0))
"""One sigma for a hand-held camera, in m/s² and rad/s²."""
_PLANAR = np.ix_(se3.PLANAR, se3.PLANAR)


@dataclass(frozen=True, eq=False)
class _UncertainPose:
    """A pose of the camera, with its covariance in the map: truth = Exp(noise) `map_T_camera`."""

    map_T_camera: Floats
    covariance: Floats

    def then(self, motion: Floats, covariance: Floats) -> "_UncertainPose":
        """After a motion, whose covariance is in the tangent space at its end."""
        pose = se3.tidy(self.map_T_camera @ motion)
        adjoint = se3.adjoint(pose)
        return _UncertainPose(pose, self.covariance + adjoint @ covariance @ adjoint.T)


@dataclass(frozen=True, eq=False)
class _Keyframe:
    view: DepthView
    pose: _UncertainPose


class Rgbd(ImageEstimator):
    """Poses are those of `base_link`, which with no mount is the camera's optical frame."""

    reads = "depth"
    settings = RgbdSettings

    def __init__(self, context: Context) -> None:
        super().__init__(context, "rgbd")
        self._settings = context.settings.rgbd
        self._matcher = ViewMatcher(self._camera, Loss[self._settings.loss.upper()])
        rig = context.settings.rig
        base_T_camera = se3.from_parts(rig.base_R_camera, rig.base_t_camera)
        self._camera_T_base = se3.inverse(base_T_camera)
        map_T_camera = se3.from_planar(context.origin) @ base_T_camera
        self._last = _UncertainPose(map_T_camera, np.zeros((6, 6)))
        self._last_stamp = 0
        self._twist: Floats = np.zeros(6)
        self._keyframes: deque[_Keyframe] = deque(maxlen=_KEPT)
        self._candidate: tuple[PreparedFrame, _UncertainPose] | None = None
        self._counts: Counter[str] = Counter()

    @classmethod
    def warm_up(cls) -> None:
        """Compile every kernel, or load it from the cache, by tracking a made-up wall."""
        estimator = cls(Context(camera=Camera(320, 240, 200.0, 200.0, 159.5, 119.5)))
        noise = np.random.default_rng(0).integers(0, 256, (30, 42), np.uint8)
        wall = cv2.resize(noise, None, fx=8, fy=8, interpolation=cv2.INTER_CUBIC)
        depth = np.ones((240, 320), np.float32)
        for k in range(2):
            frame = Frame(k * NANOSECONDS // 30, np.array(wall[:, k : k + 320], np.uint8), depth)
            estimator.update(Step(frame.stamp, frame=frame))

    def update(self, step: Step) -> Estimate:
        prepared = self._matcher.prepare(self._frame_of(step))
        self._counts["without_depth"] += prepared.depth is None
        elapsed = max((step.stamp - self._last_stamp) / NANOSECONDS, 1e-3)
        if self._keyframes:
            pose = self._track(prepared, elapsed)
        else:
            pose = self._last if self._add_keyframe(prepared, self._last) else None

        if pose is None:
            if self._keyframes and elapsed <= _LONGEST_COAST:
                return self._estimate(step.stamp, State.COASTING, self._predict(elapsed))
            self._counts["lost"] += 1
            return self._estimate(step.stamp, State.LOST, self._last)

        last_T_camera = se3.inverse(self._last.map_T_camera) @ pose.map_T_camera
        self._twist = se3.log(last_T_camera) / elapsed if elapsed <= _LONGEST_COAST else np.zeros(6)
        self._last, self._last_stamp = pose, step.stamp
        estimate = self._estimate(step.stamp, State.TRACKING, pose)
        assert estimate.spatial is not None
        assert estimate.spatial_covariance is not None
        self._history.add(step.stamp, estimate.spatial, estimate.spatial_covariance[:3, :3])
        return estimate

    def _track(self, prepared: PreparedFrame, elapsed: float) -> _UncertainPose | None:
        """Try keyframes and predictions until one aligns, and add a keyframe if one is due."""
        for keyframe, key_T_frame in self._attempts(prepared, elapsed):
            match = self._matcher.match(keyframe.view, prepared, key_T_frame)
            if match is None:
                continue
            pose = keyframe.pose.then(match.key_T_frame, match.covariance)
            self._candidate = (prepared, pose) if prepared.depth is not None else self._candidate
            if keyframe is not self._keyframes[-1]:
                self._counts["relocalisations"] += 1
                self._keyframes.remove(keyframe)
                self._keyframes.append(keyframe)
            if match.overlap < self._settings.overlap or not match.clear:
                self._add_keyframe(prepared, pose)
            return pose
        return None

    def _attempts(
        self, prepared: PreparedFrame, elapsed: float
    ) -> Iterator[tuple[_Keyframe, Floats]]:
        """Keyframes and predictions of `key_T_frame`, likeliest first."""
        map_T_frames = [self._last.map_T_camera]
        if elapsed <= _LONGEST_COAST:
            map_T_frames.insert(0, self._predict(elapsed).map_T_camera)
        keyframe = self._keyframes[-1]
        yield keyframe, se3.inverse(keyframe.pose.map_T_camera) @ map_T_frames[0]
        # The view may have changed faster than the keyframe was renewed.
        if self._candidate is not None and self._add_keyframe(*self._candidate):
            keyframe = self._keyframes[-1]
            yield keyframe, se3.inverse(keyframe.pose.map_T_camera) @ map_T_frames[0]
        for map_T_frame in map_T_frames[1:]:
            yield keyframe, se3.inverse(keyframe.pose.map_T_camera) @ map_T_frame
        scored = [(*self._matcher.coarse_rotation(k.view, prepared), k) for k in self._keyframes]
        for _, key_T_frame, keyframe in sorted(scored, key=lambda entry: -entry[0])[:2]:
            yield keyframe, key_T_frame

    def _add_keyframe(self, prepared: PreparedFrame, pose: _UncertainPose) -> bool:
        self._candidate = None
        view = self._matcher.cut(prepared)
        if view is not None:
            self._keyframes.append(_Keyframe(view, pose))
            self._counts["keyframes"] += 1
        return view is not None

    def _predict(self, elapsed: float) -> _UncertainPose:
        drift = 0.5 * _ACCELERATION * elapsed**2 + 0.3 * elapsed * abs(self._twist)
        return self._last.then(se3.exp(self._twist * elapsed), np.diag(drift**2))

    def _estimate(self, stamp: int, state: State, pose: _UncertainPose) -> Estimate:
        map_T_base = pose.map_T_camera @ self._camera_T_base
        # A turn about the map's origin also moves the robot, by the lever between them.
        lever = se3.adjoint(se3.from_parts(np.eye(3), -map_T_base[:3, 3]))
        covariance = lever @ pose.covariance @ lever.T
        if state is State.LOST:
            covariance = LOST_VARIANCE * np.eye(6)
        row = se3.to_row(map_T_base)
        return Estimate(
            stamp, state, se3.to_planar(map_T_base), covariance[_PLANAR], row, covariance
        )

    def counts(self) -> dict[str, int]:
        names = ("keyframes", "lost", "relocalisations", "without_depth")
        return {name: self._counts[name] for name in names}

    def finish(self) -> Trajectory:
        if missing := self._counts["without_depth"] * (not self._keyframes):
            log.warning(
                "rgbd never started: %d images had no depth. Check that the depth images can be "
                "read, and are stamped within 20 ms of the camera's.",
                missing,
            )
        return self.path()
