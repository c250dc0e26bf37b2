"""A small simulated loop, and the odometry and `dun` run over any order of its frames."""

import functools
import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from dun_slam.config.context import Context
from dun_slam.config.rig import Rig
from dun_slam.estimators.dun import Dun
from dun_slam.geometry import se2
from dun_slam.odometry.odometry import Odometry
from dun_slam.records import Frame, State
from dun_slam.sim.ceilings import Ceiling
from dun_slam.sim.routes import Route
from dun_slam.sim.scenes import SCENES
from dun_slam.sim.simulation import Simulation

DARK = None
"""In an order of frames: the lens is covered."""

PERIOD = 33_333_333
_LOOP = Route(((0, 0), (3, 0), (3, 2.5), (-1, 2.5), (-1, 0), (1, 0)), 13.0, 330, 1.8, 160.0, 0.5)


@dataclass(frozen=True)
class Loop:
    """Images, and the true pose of each from the first."""

    simulation: Simulation
    images: list
    poses: list

    def context(self, **parameters):
        rig = self.simulation.rig.to_parameters()
        return Context(rig | parameters, self.simulation.camera)

    def redecorated(self, centre, radius, seed=0):
        """The same drive, after a disc of the ceiling has been given another pattern."""
        camera, random = self.simulation.camera, np.random.default_rng(seed)
        pixels = np.mgrid[: camera.width, : camera.height].T.reshape(-1, 2).astype(float)
        rays = camera.unproject(pixels)
        overhead = rays[:, :2] / rays[:, 2:] * self.simulation.rig.ceiling_height
        noise = cv2.GaussianBlur(random.standard_normal((600, 600)), (0, 0), 2.0)
        pattern, images = np.clip(128 + 200 * noise, 0, 255).astype(np.uint8), []
        for image, pose in zip(self.images, self.poses, strict=True):
            if math.dist(pose[:2], centre) < radius + 2.0:
                offsets = (se2.transform(pose, overhead) - centre).reshape(*image.shape, 2)
                new = cv2.remap(pattern, np.float32(300 + 100 * offsets), None, cv2.INTER_LINEAR)
                image = np.where(np.linalg.norm(offsets, axis=2) < radius, new, image)
            images.append(image)
        return replace(self, images=images)

    def mapped(self, order, stored=None, **parameters):
        """The map after these frames, which extend `stored` if that is given."""
        context = self.context(**parameters)
        odometry = self.drive(order, stored, context=context).odometry
        odometry.look_back()
        return odometry.to_map()

    def drive(self, order, stored=None, localize=False, wheels=None, hint=None, context=None):
        """Track the frames with these indices. `wheels` are the indices of the wheels' poses."""
        context = context or self.context()
        odometry, dun = Odometry(context, stored, localize), Dun(context)
        dun.learn(odometry.graph())
        if hint is not None:
            odometry.hint(hint)
        noise, estimates = np.random.default_rng(0), []
        for count, index in enumerate(order):
            image = self.images[index or 0]
            if index is DARK:
                image = noise.integers(0, 5, image.shape, np.uint8)
            wheel = None if wheels is None else self.poses[wheels[count]]
            estimates.append(dun.update(odometry.track(Frame(count * PERIOD, image), wheel)))
        return Driven(self, list(order), odometry, dun, estimates)


@dataclass(frozen=True)
class Driven:
    loop: Loop
    order: list
    odometry: Odometry
    dun: Dun
    estimates: list

    def frames(self, state):
        """Which frames were in this state at the time."""
        return [k for k, estimate in enumerate(self.estimates) if estimate.state is state]

    def worst_error(self):
        """Of the frames that were said to be tracking, with no alignment."""
        return max(
            math.dist(self.estimates[k].pose[:2], self.loop.poses[self.order[k]][:2])
            for k in self.frames(State.TRACKING)
        )


@functools.cache
def loop(finish="tiles"):
    """13 m at 320x240. The last 40 frames pass under the first again."""
    office = SCENES["office"]
    ceiling = Ceiling(finish, fixture_area=5.0 if finish == "identical" else 2.5)
    camera, rig = office.camera.resized(320, 240), Rig(ceiling_height=1.4)
    simulation = Simulation(replace(office, route=_LOOP, ceiling=ceiling, camera=camera, rig=rig))
    first, *_ = rows = se2.from_spatial(simulation.truth.poses).tolist()
    poses = [se2.between(first, row) for row in rows]
    return Loop(simulation, [frame.image for frame in simulation], poses)
