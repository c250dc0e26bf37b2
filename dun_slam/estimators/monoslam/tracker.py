"""The filter, frame by frame: predict, search, correct, and manage the map."""

from collections import Counter

import numpy as np

from dun_slam.arrays import Floats, Grey
from dun_slam.config.estimators import MonoSlamSettings
from dun_slam.estimators.history import History
from dun_slam.estimators.monoslam import management
from dun_slam.estimators.monoslam.belief import Belief, patch_bases
from dun_slam.estimators.monoslam.bootstrap import Bootstrap
from dun_slam.estimators.monoslam.features import FeatureFinder, Features, Images
from dun_slam.estimators.monoslam.measuring import Measured, correct, measure
from dun_slam.estimators.monoslam.motion import CAMERA, camera_covariance, constant_velocity
from dun_slam.estimators.monoslam.priors.scene import ScenePrior
from dun_slam.estimators.monoslam.projection import Views
from dun_slam.estimators.monoslam.relocaliser import relocalise
from dun_slam.geometry.camera import Camera
from dun_slam.records import State

_SEARCH_RADIUS = 40.0  # Pixels from a prediction beyond which a warped patch no longer matches.
_COAST = 0.4  # Seconds for which the constant-velocity prediction is used.
_JOLT = 3.0  # The acceleration of a bump or a dropped frame, over the usual one.
_LEAST_MATCHES, _LEAST_SHARE = 4, 0.3
_ROUND = 4  # Frames between two rounds of landmark management.
_LEAST_IN_VIEW = 16
_FIRST_IN_VIEW, _DENSER = 60, 3  # To find the ceiling between ducts, a start measures more.
_LEAST_FRAMES = 3  # Frames that a map must have tracked to be kept after a loss.


class Tracker:
    """Tracks `camera` through its images. Times are seconds, and must rise.

    The caller fills `history`. It is corrected here when the first frames are solved anew.
    """

    def __init__(
        self,
        camera: Camera,
        prior: ScenePrior,
        settings: MonoSlamSettings,
        history: History,
    ) -> None:
        self.counts: Counter[str] = Counter()
        self.measured: Measured | None = None
        self._camera, self._prior, self._settings = camera, prior, settings
        self._history = history
        self._time = self._last_tracked = 0.0
        self._reset()

    def _reset(self) -> None:
        prior, settings = self._prior, self._settings
        self.belief = Belief(self._camera, settings.max_landmarks, prior.most_turn)
        self._finder = FeatureFinder(self._camera, max(settings.measurements, _LEAST_IN_VIEW))
        self._bootstrap = None if prior.level else Bootstrap(self.belief, prior.depth)
        self._depth = prior.depth
        self._frames = self._until_management = 0

    def track(self, time: float, image: Grey) -> State:
        """Take in an image. Unless the answer is `LOST`, the belief's camera is now its own."""
        images = Images(image)
        was_tracking = self._time == self._last_tracked
        dt, self._time, self.measured = time - self._time, time, None
        coasting = self._frames > 0 and time - self._last_tracked < _COAST
        if coasting:
            self.belief.predict(
                dt, self._settings.acceleration, self._settings.angular_acceleration
            )
        tracked = coasting and (
            self._correct(images, _SEARCH_RADIUS)
            or (was_tracking and self._correct_after_jolt(images, dt))
        )
        if tracked or (self._frames and self._relocalise(images)):
            self._update_map(images)
        elif coasting:
            return State.COASTING
        elif not self._start(images):
            return State.LOST
        self._frames += 1
        self._last_tracked = time
        return State.TRACKING

    def _start(self, images: Images) -> bool:
        """Begin a map, unless there is one to relocalise in, or too few features."""
        if self._frames >= _LEAST_FRAMES or self.belief.landmarks.surveyed.any():
            return False
        self._reset()
        self._prior.start(self.belief, images.fine)
        self._first_sighting(self._prior.known_pixels)
        self._manage(images)
        return len(self.belief) >= _LEAST_MATCHES

    def _correct(self, images: Images, reach: float) -> bool:
        """Search and update. False, with nothing changed, if too few matches agree."""
        belief, settings = self.belief, self._settings
        first = settings.measurements * (_DENSER if self._prior.seeks_scale else 1)
        for most in (first, 3 * first):
            measured = self.measured = measure(belief, images, most, settings.pixel_noise, reach)
            inliers, searched = int(np.count_nonzero(measured.inliers)), len(measured.inliers)
            self.counts["searches"] += searched
            if measured.support() >= _LEAST_MATCHES and inliers >= _LEAST_SHARE * searched:
                self.counts["matches"] += inliers
                return correct(belief, measured)
            if searched < most:
                break
        return False

    def _correct_after_jolt(self, images: Images, dt: float) -> bool:
        """Search again, as if this step had been much rougher than usual."""
        belief, settings = self.belief, self._settings
        linear, angular = _JOLT * settings.acceleration, _JOLT * settings.angular_acceleration
        noise = constant_velocity(belief.kalman.mean, belief.map_q_camera, dt, linear, angular)[3]
        camera = belief.kalman.covariance[:CAMERA, :CAMERA]
        before = camera.copy()
        camera += noise
        if not (found := self._correct(images, _SEARCH_RADIUS)):
            camera[:] = before
        return found

    def _relocalise(self, images: Images) -> bool:
        """Look for the camera anywhere in the map."""
        pose = relocalise(self.belief, images, self._depth, self._prior.mount)
        if pose is None:
            return False
        # The pose came from this image. A vague prior keeps that from counting twice.
        self.belief.place(*pose, camera_covariance(0.3 * self._depth, 0.3, self._depth))
        if not self._correct(images, 5.0):
            self._last_tracked = -np.inf
            return False
        self.counts["relocalisations"] += 1
        return True

    def _update_map(self, images: Images) -> None:
        """Improve the map, now that this image's pose is known."""
        assert self.measured is not None
        measured, bootstrap = self.measured, self._bootstrap
        rows, found = measured.views.landmarks, measured.inliers
        if bootstrap is not None:
            # While the filter may be wrong about the scene, what it rejects may be right.
            found = measured.found
            bootstrap.record(self._time, rows[found], measured.pixels[found], measured.noise[found])
        management.count_found(self.belief, rows, found)
        self._until_management -= 1
        if bootstrap is not None and (solved := bootstrap.revise()):
            self._history.revise(*solved)
            self._bootstrap = None if bootstrap.done else bootstrap
            self._until_management = 0
        if self._until_management <= 0 or 2 * np.count_nonzero(found) < self._settings.measurements:
            self._manage(images)

    def _manage(self, images: Images) -> None:
        """One round of map management."""
        belief, prior = self.belief, self._prior
        self._until_management = 1 if prior.seeks_scale else _ROUND
        views = belief.views()
        self._depth = views.typical_depth(self._depth)
        deleted = management.failures(belief, prior.farthest * max(self._depth, prior.depth))
        finder = self._finder
        if prior.seeks_scale and not len(belief):
            # A first view that filled the map would be thinned away as soon as it was passed.
            finder = FeatureFinder(self._camera, min(_FIRST_IN_VIEW, 2 * belief.capacity // 5))
        found = finder.find(images, views.pixels[~deleted[views.landmarks]])[: belief.capacity]
        excess = len(belief) - np.count_nonzero(deleted) + len(found) - belief.capacity
        if excess > 0:
            deleted[management.redundant(belief, views, deleted, int(excess))] = True
        converged = views.landmarks[:0] if self._bootstrap else management.converged(belief, views)
        belief.rearrange(converged, deleted)
        views = belief.views()
        if (error := prior.scale_error(belief, views)) != 1.0:
            belief.rescale(prior.first_camera(), 1.0 / error)
            self._history.rescale(prior.first_camera(), 1.0 / error, prior.arm)
            self._depth /= error
        prior.constrain(belief, views)
        self._add(images.cut(found[: belief.capacity - len(belief)]), views)

    def _add(self, features: Features, views: Views) -> None:
        """Initialise landmarks undelayed, in inverse depth."""
        belief, prior, pixels = self.belief, self._prior, features.pixels
        if len(pixels):
            bases = patch_bases(self._camera, belief.map_q_camera, pixels, prior.level)
            rho = prior.depth_prior(belief, views, bases, self._depth)
            belief.add_rays(features, bases, rho, views)
            self._first_sighting(pixels)

    def _first_sighting(self, pixels: Floats) -> None:
        """Tell the bootstrap where the newest landmarks are in this image."""
        if self._bootstrap is not None and len(pixels):
            noise = np.tile(self._settings.pixel_noise**2 * np.eye(2), (len(pixels), 1, 1))
            self._bootstrap.record(self._time, np.arange(-len(pixels), 0), pixels, noise)
