"""A simulated recording: frames, and the exact truth behind them."""

import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.config.rig import Rig
from dun_slam.errors import InputError
from dun_slam.geometry import se2, se3
from dun_slam.records import NANOSECONDS, Frame, Trajectory
from dun_slam.sim.body import Body
from dun_slam.sim.folder import write_recording
from dun_slam.sim.render.panels import Mesh, texel_size
from dun_slam.sim.render.renderer import Renderer
from dun_slam.sim.routes import RATE, plan_drive, smooth
from dun_slam.sim.scenes import Scene, find_scene
from dun_slam.sim.sensor import SensorModel
from dun_slam.sim.wheels import roll_wheels
from dun_slam.sim.world.plane import Plane

_DARK = 0.002  # the share of the light that is left with the lamps off or the lens covered
_WOBBLE_FRAMES = 2.0  # frames over which the wobble is smoothed
_FURTHEST = 6.0  # ceiling heights: beyond this a wide lens sees no more of an endless ceiling
_BLUR_STEP = 2.0  # pixels that the image may move between two samples of one exposure
_READOUT_POSES = 5  # in a building, whose sills jolt the camera within one readout


class Simulation:
    """One drive through a scene. Fewer `frames` give the first part of the same drive.

    `truth` is `base_link` in the world, in the middle of the exposure of each image's middle row.
    In a building it has the body's height and tilt; elsewhere it is planar, without the wobble.
    `rig` is what the robot's owner believes. Iterating renders the frames, and gives the same
    pixels every time.
    """

    def __init__(self, scene: str | Scene, seed: int = 0, frames: int | None = None) -> None:
        self.scene = find_scene(scene) if isinstance(scene, str) else scene
        self.camera, self.rig = self.scene.camera, self.scene.rig
        route = self.scene.route
        count = route.frames if frames is None else frames
        if not 1 <= count <= route.frames:
            raise InputError(f"frames is {count}. This scene has from 1 to {route.frames}.")
        if seed < 0:
            raise InputError(f"The seed is {seed}. Use a whole number from 0 up.")
        self._seed = seed

        plan = self.scene.building
        self.building = plan(self._random("building")) if plan else None
        if self.building and not route.waypoints:
            route = replace(route, waypoints=self.building.waypoints(self._random("start")))
        floor = self.building.floor if self.building else None
        self._drive = plan_drive(route, self._random("drive"))
        self._body = Body(self._drive, self._wobble(), floor)

        times = np.arange(count) / RATE
        if self.building:
            world_T_bases = self._body.world_T_base(times)
            poses = np.array([se3.to_row(se3.from_parts(b[:, :3], b[:, 3])) for b in world_T_bases])
            world_T_camera = world_T_bases[0] @ self._base_T_camera(0.0)
            height = self.building.ceiling_height(world_T_camera[:, 3])
            self.rig = replace(self.rig, ceiling_height=round(height, 3))
        else:
            poses = se2.to_spatial(self._drive.at(times))
        self.truth = Trajectory(np.round(times * NANOSECONDS).astype(np.int64), poses)
        self.wheels = roll_wheels(
            self.scene.wheels, self._drive, times[-1], self._random("wheels"), floor
        )

    def __len__(self) -> int:
        return len(self.truth.stamps)

    def __iter__(self) -> Iterator[Frame]:
        return self.render(range(len(self)))

    def true_rig(self, seconds: float) -> Rig:
        """The rig as it truly is then: with the hidden tilt, the knocks so far and the readout."""
        knocks = (angles for when, angles in self.scene.knocks if when <= seconds)
        turn = np.sum([(*self.scene.hidden_tilt, 0.0), *knocks], axis=0)
        mount = np.add(self.rig.mount, (0.0, 0.0, 0.0, *turn))
        return replace(self.rig, mount=tuple(mount.tolist()), readout=self.scene.sensor.readout)

    def render(self, indices: Iterable[int]) -> Iterator[Frame]:
        """Only these frames. Their noise and exposure differ from those of the whole drive."""
        renderer = Renderer(self.camera)
        mesh_at = self._paint(renderer)
        shape = (self.camera.height, self.camera.width)
        model = SensorModel(self.scene.sensor, shape, self._random("sensor"))
        unlit = (*self.scene.darkness, *self._drive.carried)
        for index in indices:
            time = index / RATE
            light = _DARK if any(start <= time < end for start, end in unlit) else 1.0
            total, *others = (
                renderer.render(mesh_at(world_T_camera[:, :, 3].mean(axis=0)), world_T_camera)[0]
                for world_T_camera in self._views(time)
            )
            radiance = sum(others, total) / (1 + len(others)) if others else total
            yield Frame(int(self.truth.stamps[index]), model.capture(radiance, time, light))

    def write(self, folder: Path | str, frames: Iterable[Frame] | None = None) -> None:
        """Save as files. `frames` may be this simulation wrapped in a progress bar."""
        frames = self if frames is None else frames
        write_recording(Path(folder), frames, self.camera, self.rig, self.truth, self.wheels)

    def _base_T_camera(self, seconds: float) -> Floats:
        rig = self.true_rig(seconds)
        return se3.from_parts(rig.base_R_camera, rig.base_t_camera)

    def _paint(self, renderer: Renderer) -> Callable[[Floats], Mesh]:
        """What there is to see from a position. The surfaces depend on the seed alone."""
        scene, height = self.scene, self.rig.ceiling_height
        camera_z = self.rig.mount[2]
        if self.building:
            mesh = self.building.paint(self.camera.axis_fx, camera_z, self._random("paint"))
            return lambda _: mesh
        rigs = map(self.true_rig, (0.0, *(when for when, _ in scene.knocks)))
        widest = max(renderer.zenith_angle(rig.base_R_camera) for rig in rigs)
        widest = min(widest, math.atan(_FURTHEST))
        texel, reach = texel_size(self.camera.axis_fx, height), height * math.tan(widest)
        return Plane(scene.ceiling, scene.room, camera_z + height, texel, reach, self._seed).mesh

    def _views(self, time: float) -> Iterator[Floats]:
        """`world_T_camera` through the readout, at enough moments to blend into motion blur."""
        sensor, camera = self.scene.sensor, self.camera
        start, end = self._drive.at(time + sensor.exposure * np.array((-0.5, 0.5)))
        dx, dy, turn = end - start
        smear = math.hypot(dx, dy) * camera.axis_fx / self.rig.ceiling_height
        smear += abs(turn) * math.hypot(camera.width, camera.height) / 2
        count = max(1, math.ceil(smear / _BLUR_STEP))
        rows = sensor.readout * np.linspace(-0.5, 0.5, _READOUT_POSES if self.building else 2)
        base_T_camera = self._base_T_camera(time)
        for moment in time + sensor.exposure * ((np.arange(count) + 0.5) / count - 0.5):
            yield self._body.world_T_base(moment + rows) @ base_T_camera

    def _wobble(self) -> Floats:
        """The body's random roll and pitch at each frame."""
        route = self.scene.route
        tilts: Floats = self._random("wobble").standard_normal((route.frames + 1, 2))
        if not route.stride:
            tilts = smooth(tilts, _WOBBLE_FRAMES)
        return tilts * (math.radians(self.scene.wobble) / float(tilts.std()))

    def _random(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, so that none disturbs another."""
        key = zlib.crc32(purpose.encode())
        return np.random.default_rng((self._seed, key, self.scene.route.frames))
