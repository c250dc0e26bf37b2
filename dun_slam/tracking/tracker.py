"""Follows the robot from frame to frame, against the landmarks around it."""

import math
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dun_slam.arrays import Floats, Ints
from dun_slam.geometry import se2, se3
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.calibration.refit import twists_in
from dun_slam.mapping.poses import fill_twist, matrices, placed, planar, poses_of
from dun_slam.tracking.aligner import NARROW_SIGMA, WIDEST_SIGMA, Aligner, Fit, Prior
from dun_slam.tracking.frame import Image
from dun_slam.tracking.local_map import LocalMap
from dun_slam.tracking.matching import STRIDE
from dun_slam.tracking.motion import Motion
from dun_slam.tracking.search import GATE, LOOKALIKE, Search

_LOCAL_KEYFRAMES = 4
_KEPT = 0.35  # of the inliers
_AMPLE = 100.0  # the support of converged landmarks, with which the minor ones add little
_STEADY = 0.95  # of the last frame's share of inliers
SURE_SHARE = 0.7
"""At another tile, grid lines and lamps alone can give a share of inliers of up to this."""


class Mode(Enum):
    """What the tracker knows of the last frame."""

    NOWHERE = auto()
    """Nothing: at the start, after a hint, or after too long unseen."""
    TRACKING = auto()
    """Its pose was measured."""
    INTERRUPTED = auto()
    """It was not measured, but the last one that was still predicts something."""


class Tracker:
    """`pose` is the last measured body pose. `nearest` are the covisible keyframes around it.

    `fit` is the last frame's, if that was measured, and `step` the metres from the one before.
    """

    def __init__(self, atlas: Atlas, aligner: Aligner, search: Search) -> None:
        self._atlas, self._aligner, self._search = atlas, aligner, search
        self.mode, self.motion = Mode.NOWHERE, Motion()
        self.pose: Floats = np.zeros(6)
        self.nearest: list[int] = []
        self.inverse_height, self.step = 1.0, 0.0
        self.fit: Fit | None = None
        self.searched: Prior | None = None
        """The prediction, if the last frame came after a gap, or could not be aligned from it."""
        self._local: LocalMap | None = None
        self._reference: tuple[list[float], Floats] = [], np.eye(4)  # when `pose` was set
        self._stride = 1
        self._prediction_error = math.inf  # the pixels by which the last prediction was off
        self._optics = atlas.optics
        self.twist: Floats = np.zeros(6)
        self._stored, self._is_changed = len(atlas), False
        self._covisible: dict[int, tuple[Ints, NDArray[Any]]] = {}
        """For a keyframe, those covisible with it and their x + iy, at this `_version`."""
        self._version = atlas.version

    def locate(self, image: Image) -> Fit | None:
        """Align from the motion's prediction, and search if that fails. Nothing is taken yet."""
        if self.motion.is_adrift:
            self.mode = Mode.NOWHERE
        if self.mode is Mode.NOWHERE:
            return None
        prior = self.prior()
        fit = self._align(image, prior)
        self.searched = None if fit and not self.motion.missed else prior
        return fit or self._recover(image, prior)

    def stay(self, image: Image) -> Fit | None:
        """The fit if the robot is still where it was last measured, whatever is predicted."""
        image.twist, prior = np.zeros(6), Prior(self.pose, 0.02, 0.02)
        pixel_sigma = self._aligner.pixel_sigma(prior, self.inverse_height)
        fit = self._aligner.align(image, self._local_map(self.nearest), prior, pixel_sigma)
        return fit if fit is not None and fit.share > SURE_SHARE else None

    def is_outdone(self, image: Image, fit: Fit) -> bool:
        """Whether another pose around here fits the frame far better."""
        search = self._search
        others = search.verify_all(image, search.propose(image, fit.local.keyframes))
        return any(
            LOOKALIKE * other.share > fit.share
            and not search.agree(other.pose, fit.pose, fit.inverse_height)
            for other in others
        )

    def miss(self) -> None:
        """The frame was not measured."""
        self.motion.unmeasured()
        self._prediction_error = math.inf
        self.fit, self.mode = None, Mode.INTERRUPTED if self.mode is Mode.TRACKING else self.mode

    def found(self, fit: Fit) -> None:
        """After `miss`: the frame was recognised, at a pose that does not follow from the last."""
        self.fit, self.twist, self.inverse_height = fit, np.zeros(6), fit.inverse_height
        self.place(fit.pose, fit.local.keyframes[0])
        self.motion.restart()

    def take(self, image: Image, fit: Fit | None) -> None:
        """Go on from the frame's fit, or without one."""
        if fit is None:
            self.miss()
            return
        if self.fit is None or fit.local is not self.fit.local:
            reliable = fit.support * fit.converged / fit.inliers
            self._stride = STRIDE if reliable > _AMPLE else 1
        self.fit = fit
        self._aligner.accept(image, fit)
        if any(image.twist.tolist()):
            fill_twist(self.pose, fit.pose, self.motion.seconds, image.twist)
        change = se2.between(planar(self.pose), planar(fit.pose))
        x, y, yaw = se2.between(self.motion.prediction.motion, change)
        self._prediction_error = self._aligner.pixels(math.hypot(x, y), yaw, fit.inverse_height)
        self.motion.measured(change)
        self.step = math.hypot(change[0], change[1])
        self.twist, self._local, self.inverse_height = image.twist, fit.local, fit.inverse_height
        self._is_changed = self._has_changed(fit)
        self.place(fit.pose, fit.local.keyframes[0])

    def complete(self, image: Image, fit: Fit) -> Fit:
        """The fit that was taken, again with the landmarks that it left out."""
        if fit.stride == 1:
            return fit
        prior = Prior(fit.pose, 0.01, 0.01)
        self.fit = self._aligner.align(image, fit.local, prior, NARROW_SIGMA) or fit
        self.pose = self.fit.pose.copy()
        return self.fit

    def prior(self) -> Prior:
        """Where the newest frame is expected."""
        prediction = self.motion.prediction
        pose = placed(se2.compose(planar(self.pose), prediction.motion), self.pose)
        return Prior(pose, prediction.sigma, prediction.sigma_yaw)

    def place(self, pose: Floats, keyframe: int) -> None:
        """Go on from this pose, which is near that keyframe."""
        self.mode, self.pose = Mode.TRACKING, pose.copy()
        self.nearest = self._around(keyframe, pose)
        self._reference = self._nearest_now()

    def start(self, keyframe: int, inverse_height: float) -> None:
        """Go on from a keyframe that was not measured, whose landmarks start at this height."""
        self.inverse_height, self.twist, self._is_changed = inverse_height, np.zeros(6), True
        self.place(self._atlas.poses[keyframe], keyframe)
        self.motion.restart()

    def forget(self) -> None:
        """Know nothing of where the robot is."""
        self.mode, self.nearest = Mode.NOWHERE, []
        self.motion.forget()

    def move_with_map(self) -> None:
        """Move with the nearest keyframe's camera, and follow a change of the mount."""
        atlas, before = self._atlas, self._optics
        self._optics = atlas.optics
        if not self.nearest:
            return
        if before is atlas.optics and atlas.poses[self.nearest[0]].tolist() == self._reference[0]:
            return
        reference, old_T_new = (
            self._nearest_now(),
            before.base_T_camera @ atlas.optics.camera_T_base,
        )
        then, now = (
            matrices(np.array([pose]))[0] @ mount for pose, mount in (self._reference, reference)
        )
        self.pose = poses_of(now @ se3.inverse(then) @ matrices(self.pose[None]) @ old_T_new)[0]
        self._reference = reference
        if before is not atlas.optics:  # The fit's rays are those of the old one.
            self.twist, self.fit = twists_in(old_T_new, self.twist[None])[0], None

    def _nearest_now(self) -> tuple[list[float], Floats]:
        """The nearest keyframe's body pose, and its camera's mount."""
        index = self.nearest[0]
        return self._atlas.poses[index].tolist(), self._atlas.optics_of(index).base_T_camera

    def _align(self, image: Image, prior: Prior) -> Fit | None:
        """From the prediction, unless that is so vague that it could lock on to another tile."""
        pixel_sigma = self._aligner.pixel_sigma(prior, self.inverse_height)
        if pixel_sigma > (4.0 if self.mode is Mode.TRACKING else 2.0) * WIDEST_SIGMA:
            return None
        if pixel_sigma < WIDEST_SIGMA / 2 and (fit := self._align_steadily(image, prior)):
            return fit
        image.twist, previous = self.twist.copy(), (self.pose, self.motion.seconds)
        local = self._local_map(self._around(self.nearest[0], prior.pose))
        fit = self._aligner.align(image, local, prior, pixel_sigma, previous)
        is_expected = fit is not None and pixel_sigma < WIDEST_SIGMA and prior.chi2(fit.pose) < GATE
        return fit if fit is not None and (is_expected or fit.share > SURE_SHARE) else None

    def _align_steadily(self, image: Image, prior: Prior) -> Fit | None:
        """While predictions come true: with no coarse pass, and without landmarks that add little.

        None if that loses inliers.
        """
        if self.fit is None or self._prediction_error > 2.0 * NARROW_SIGMA:
            return None
        image.twist, previous = self.twist.copy(), (self.pose, self.motion.seconds)
        local = self._local_map(self.nearest)
        fit = self._aligner.align(image, local, prior, NARROW_SIGMA, previous, self._stride)
        is_steady = fit is not None and fit.share > _STEADY * self.fit.share
        return fit if fit and is_steady and prior.chi2(fit.pose) < GATE else None

    def _recover(self, image: Image, prior: Prior) -> Fit | None:
        """By appearance: after a step that was too large to predict, or after a gap."""
        if not image.has_texture:
            return None
        image.twist = np.zeros(6)  # The motion between frames says nothing of that within one.
        candidates = dict.fromkeys(
            [self.nearest[0], *self._around(self.nearest[0], prior.pose)[:2]]
        )
        if not self.motion.has_wheels or self.mode is Mode.TRACKING:
            reach = self._aligner.optics.camera.height / (
                self._aligner.optics.focal * self.inverse_height
            )
            prior = Prior(
                prior.pose, math.hypot(prior.sigma, reach / 4), math.hypot(prior.sigma_yaw, 0.7)
            )
        found = self._search.near(image, candidates, prior)
        if found is None:
            return None
        local = self._local_map(self._around(found.local.keyframes[0], found.pose))
        return self._aligner.align(image, local, Prior(found.pose, 0.01, 0.01), 2.0) or found

    def _around(self, keyframe: int, pose: Floats) -> list[int]:
        """The keyframes nearest to a pose, of those that are covisible with this one."""
        if self._version != self._atlas.version:
            self._version, self._covisible = self._atlas.version, {}
        if keyframe not in self._covisible:
            indices = np.array(sorted(self._atlas.covisible(keyframe)))
            self._covisible[keyframe] = indices, self._atlas.poses[indices, :2] @ (1.0, 1j)
        (indices, places), (x, y, _) = self._covisible[keyframe], planar(pose)
        order: list[int] = indices[abs(places - complex(x, y)).argsort(kind="stable")].tolist()
        if self._is_changed:
            own = [index for index in order if index >= self._stored]
            stored = [index for index in order if index < self._stored]
            order = own[: _LOCAL_KEYFRAMES - 1] + stored + own[_LOCAL_KEYFRAMES - 1 :]
        return order[:_LOCAL_KEYFRAMES]

    def _has_changed(self, fit: Fit) -> bool:
        """Whether most of what is seen is new since the map was stored. Its keyframes then serve
        only to find it again.
        """
        has_own = 0 < self._stored <= max(fit.local.keyframes)
        return has_own and fit.hosted_before(self._stored) < _KEPT * fit.inliers

    def _local_map(self, keyframes: list[int]) -> LocalMap:
        local = self._local
        if (
            local is None
            or local.version != self._atlas.version
            or {*local.keyframes} != {*keyframes}
        ):
            local = self._local = LocalMap(self._atlas, keyframes, local)
        return local
