"""A robot that laps a ring of point landmarks, with noisy velocities, ranges and bearings."""

import math
from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.config.estimators import EkfSlamSettings
from dun_slam.geometry import se2
from dun_slam.records import NANOSECONDS, Sightings, Step
from dun_slam.sim.graphs import Graph

RADIUS = 4.0
SPEED = 1.0
RATE = 5
SIGMAS = np.array((0.05, 0.02))
"""Of a range in metres, and of a bearing in radians."""


@dataclass(frozen=True, eq=False)
class LandmarkRun(Graph):
    """The steps, the true poses (N, 3), and the true `points` (M, 2), whose rows are their ids."""

    points: Floats


def lap_landmarks(seed: int, laps: float = 2.0, count: int = 40, reach: float = 2.5) -> LandmarkRun:
    """Drive laps of 25 m among `count` landmarks, seeing those within `reach` in any direction.

    The wheels err as the default settings say that they do.
    """
    random, settings = np.random.default_rng(seed), EkfSlamSettings()
    angles = (np.arange(count) + random.uniform(-0.3, 0.3, count)) * 2.0 * math.pi / count
    radii = RADIUS + 0.7 * reach * random.uniform(-1.0, 1.0, count)
    points = np.column_stack((radii * np.sin(angles), RADIUS - radii * np.cos(angles)))
    pose, poses, steps = se2.IDENTITY, [], []
    for frame in range(round(laps * 2.0 * math.pi * RADIUS / SPEED * RATE)):
        # Steer back to the ring, so that the noise does not carry the robot off it.
        outward = math.hypot(pose[0], pose[1] - RADIUS) - RADIUS
        heading_error = se2.wrap(math.atan2(pose[0], RADIUS - pose[1]) - pose[2])
        turn_rate = SPEED / RADIUS + 0.5 * outward + heading_error
        if frame:
            effort = np.array((SPEED, abs(turn_rate))) / RATE
            noises = (settings.position_noise, settings.position_noise, settings.heading_noise)
            slip = random.normal(0.0, np.sqrt(np.square(noises) @ effort))
            pose = se2.compose(pose, se2.exp((SPEED / RATE, 0.0, turn_rate / RATE)))
            pose = se2.compose(pose, se2.as_pose(slip))
        local = se2.transform(se2.inverse(pose), points)
        values = np.column_stack((np.hypot(*local.T), np.arctan2(local[:, 1], local[:, 0])))
        ids = np.flatnonzero(values[:, 0] < reach)
        values = values[ids] + random.normal(0.0, SIGMAS, (len(ids), 2))
        values[:, 0], values[:, 1] = abs(values[:, 0]), se2.wrap(values[:, 1])
        seen = Sightings(ids, values, np.tile(np.diag(SIGMAS**2), (len(ids), 1, 1)), polar=True)
        steps.append(Step(frame * NANOSECONDS // RATE, velocity=(SPEED, turn_rate), sightings=seen))
        poses.append(pose)
    return LandmarkRun(steps, np.array(poses), points)
