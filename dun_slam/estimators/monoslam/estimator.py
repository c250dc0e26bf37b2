"""MonoSLAM as an estimator: frames in, and poses, a map and a debug image out."""

import logging
import math

import cv2
import numpy as np

from dun_slam.arrays import Floats, Grey
from dun_slam.config.context import Context
from dun_slam.config.estimators import MonoSlamSettings
from dun_slam.estimators.history import History, ImageEstimator
from dun_slam.estimators.monoslam.drawing import draw_search
from dun_slam.estimators.monoslam.priors.ceiling import CeilingPrior
from dun_slam.estimators.monoslam.priors.scene import ScenePrior
from dun_slam.estimators.monoslam.priors.target import TargetPrior
from dun_slam.estimators.monoslam.tracker import Tracker
from dun_slam.geometry import se3
from dun_slam.geometry.camera import Camera
from dun_slam.graph.coasting import LOST_VARIANCE
from dun_slam.records import NANOSECONDS, Estimate, Gaussians, State, Step

log = logging.getLogger(__name__)

_WORKING_AREA = 320 * 240  # Larger images are reduced to about this, which the patches suit.
_SHORTEST_STEP = 0.002  # seconds
_PLANAR = np.ix_(se3.PLANAR, se3.PLANAR)


class MonoSlam(ImageEstimator):
    """Six degrees of freedom and a map of points, from the images alone.

    With a `target`, poses are the camera's in the target's frame. Otherwise, with a ceiling height,
    they are those of `base_link`. With neither, they are the camera's, at an arbitrary scale.
    """

    reads = "images"
    settings = MonoSlamSettings

    def __init__(self, context: Context) -> None:
        super().__init__(context, "monoslam")
        camera = self._camera
        shrink = max(round(math.sqrt(camera.width * camera.height / _WORKING_AREA)), 1)
        self._reduced = camera.resized(camera.width // shrink, camera.height // shrink)
        self._prior = _prior(context, camera, self._reduced)
        settings = context.settings.monoslam
        self._tracker = Tracker(self._reduced, self._prior, settings, self._history)
        self._image: Grey = np.zeros((camera.height, camera.width), np.uint8)
        self._state = State.LOST
        self._held = self._prior.first_pose()
        self._stamp: int | None = None
        self._time, self._period = 0.0, 1.0 / 30.0

    def update(self, step: Step) -> Estimate:
        self._image = self._frame_of(step).image
        image = self._reduce(self._image)
        # A stamp that repeats or runs back gives no time step, so the last one is reused.
        if self._stamp is not None and step.stamp > self._stamp:
            self._period = max((step.stamp - self._stamp) / NANOSECONDS, _SHORTEST_STEP)
        self._stamp, self._time = step.stamp, self._time + self._period

        self._state = self._tracker.track(self._time, image)
        if self._state is State.LOST:
            return _estimate(step.stamp, self._state, self._held, LOST_VARIANCE * np.eye(6))
        pose, covariance = self._prior.published(self._tracker.belief)
        if self._state is State.TRACKING:
            self._held = pose
            self._history.add(step.stamp, pose, covariance[:3, :3], self._time)
        return _estimate(step.stamp, self._state, pose, covariance)

    def _reduce(self, image: Grey) -> Grey:
        size = (self._reduced.width, self._reduced.height)
        if size[0] == self._camera.width:
            return image.copy()  # Kernels would compile again for a read-only or strided array.
        return np.asarray(cv2.resize(image, size, interpolation=cv2.INTER_AREA), np.uint8)

    def landmarks(self) -> Gaussians:
        """The landmarks as ellipsoids, but for those that may still be infinitely far away."""
        return self._tracker.belief.ellipsoids()

    def counts(self) -> dict[str, int]:
        belief, counts = self._tracker.belief, self._tracker.counts
        return {
            "landmarks": len(belief),
            "landmarks_added": belief.added,
            **{name: counts[name] for name in ("searches", "matches", "relocalisations")},
        }

    def debug_image(self) -> Grey:
        """The last frame in BGR with its search ellipses: green where the match is an inlier,
        yellow where it was rejected, and red where there was none."""
        caption = f"{self._state.value}, {len(self._tracker.belief)} landmarks"
        zoom = self._camera.width / self._reduced.width
        return draw_search(self._image, self._tracker.measured, zoom, caption)

    @classmethod
    def warm_up(cls) -> None:
        """Compile every kernel, or load it from the cache, by tracking a made-up scene."""
        camera = Camera(160, 120, 100.0, 100.0, 79.5, 59.5)
        noise = np.random.default_rng(0).integers(0, 256, (30, 60), np.uint8)
        wall = cv2.resize(noise, None, fx=4, fy=4, interpolation=cv2.INTER_CUBIC)
        history = History(live=True)
        tracker = Tracker(camera, ScenePrior((0.0, 0.0, 0.0)), MonoSlamSettings(), history)
        for k in range(12):
            # The lower half passes faster, as a nearer wall would.
            image = np.vstack((wall[:60, k : k + 160], wall[60:, 3 * k : 3 * k + 160]))
            tracker.track(k / 30.0, np.asarray(image, np.uint8))
            history.add(k, tracker.belief.pose(), np.eye(3), k / 30.0)
        tracker.belief.rearrange(np.arange(1), np.zeros(len(tracker.belief), bool))
        camera.project(np.ones((1, 3)))


def _prior(context: Context, camera: Camera, reduced: Camera) -> ScenePrior:
    if context.target is not None:
        return TargetPrior(context.target, camera, reduced)
    rig = context.settings.rig
    if rig.ceiling_height:
        return CeilingPrior(context.origin, rig)
    log.warning(
        "monoslam has neither a target nor a ceiling height, so its scale is arbitrary. "
        "Give --target or --ceiling-height for metres."
    )
    return ScenePrior(context.origin)


def _estimate(stamp: int, state: State, pose: Floats, covariance: Floats) -> Estimate:
    x, y, _, qx, qy, qz, qw = pose.tolist()
    yaw = math.atan2(2.0 * (qw * qz + qx * qy), qw * qw + qx * qx - qy * qy - qz * qz)
    return Estimate(stamp, state, (x, y, yaw), covariance[_PLANAR], pose, covariance)
