"""One drive with faults through the odometry and `dun`, and what came of it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dun_slam import Context, Odometry, State, estimator_class
from dun_slam.geometry import se2
from dun_slam.mapping.pictures.appearance import Patches
from dun_slam.sim.faults import with_faults

MOST_SCALE = 0.02
"""So much of the map's overall scale is taken out, since the covariance leaves that out."""


@dataclass(frozen=True)
class Outcome:
    """Arrays have an entry for each frame that came. Errors and sigmas are in metres."""

    ticks: np.ndarray
    states: np.ndarray
    errors: np.ndarray
    sigmas: np.ndarray
    odometry: Odometry

    @property
    def is_far_off(self):
        return self.errors > np.maximum(0.1, 5.0 * self.sigmas)

    @property
    def wrong(self):
        """The ticks of wrong poses."""
        return self.ticks[self.is_far_off & self.in_state(State.TRACKING)]

    @property
    def codes(self):
        return [finding.code for finding in self.odometry.findings]

    def in_state(self, state):
        return self.states == state.value

    def during(self, start, end):
        return (self.ticks >= start) & (self.ticks < end)


def endure(images, wheels, truth, camera, settings, faults, stored=None, seed=0):
    """`wheels` may be None. `truth` has a pose in the map for each image."""
    context = Context(settings, camera)
    odometry, dun = Odometry(context, stored, stored is not None), estimator_class("dun")(context)
    dun.learn(odometry.graph())
    rows = []
    for reading in with_faults(images, wheels or [se2.IDENTITY] * len(images), faults, seed):
        estimate = dun.update(odometry.track(reading.frame, reading.wheel if wheels else None))
        rows.append((reading.tick, estimate, complex(*truth[reading.index][:2])))
    odometry.look_back()
    odometry.close()
    ticks, estimates, true = zip(*rows, strict=True)
    states, true = np.array([estimate.state.value for estimate in estimates]), np.array(true)
    found = np.array([complex(*estimate.pose[:2]) for estimate in estimates])
    sigmas = np.array([math.sqrt(np.trace(each.covariance[:2, :2])) for each in estimates])
    telling = (states == State.TRACKING.value) & (abs(found) > 1.0)
    scale = np.median((true[telling] / found[telling]).real) if telling.any() else 1.0
    errors = abs(found * np.clip(scale, 1.0 - MOST_SCALE, 1.0 + MOST_SCALE) - true)
    return Outcome(np.array(ticks), states, errors, sigmas, odometry)


def repainted(stored, centre, radius):
    """The map of a ceiling that has since been changed, within a radius of a point."""
    atlas, random = stored.atlas.copy(), np.random.default_rng(0)
    points = atlas.points(np.arange(len(atlas.landmarks)))
    inside = np.hypot(*(points[:, :2] - centre).T) < radius
    patches = atlas.patches(np.arange(len(points)))
    patches[inside] = random.integers(0, 255, patches[inside].shape)
    for keyframe in atlas.keyframes:
        keyframe.patches = Patches.of(patches[keyframe.hosted])
    return replace(stored, atlas=atlas)
