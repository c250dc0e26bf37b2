"""Keeps the mount true: its tilt by the floor, its yaw and offset by wheels, and after knocks."""

import cmath
import math

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.calibration import knock
from dun_slam.mapping.calibration.hand_eye import HandEye
from dun_slam.mapping.calibration.refit import change_mount
from dun_slam.mapping.calibration.state import TILT, USELESS, Part
from dun_slam.mapping.calibration.track import CameraTrack
from dun_slam.mapping.poses import matrices, poses_of, turn_by
from dun_slam.mapping.tables import Table

_REMEMBERED = 60  # samples, over which a knock is traced back
_TURNED_OVER = np.diag((1.0, -1.0, -1.0))


class Mount:
    """`moved` gathers the keyframes whose bodies it has moved. `knocks` counts those of this run.

    `before` is the mount that was in force at the start, or just before the last knock.
    """

    def __init__(self, atlas: Atlas, track: CameraTrack) -> None:
        self._atlas, self._track = atlas, track
        self.moved: set[int] = set()
        self.before, self.knocks = atlas.optics, 0

    @property
    def members(self) -> Ints:
        """The keyframes that were seen from the mount that is in force."""
        return np.flatnonzero(self._atlas.states.rows["rig"] == len(self._atlas.rigs) - 1)

    def level(self, covariance: Floats) -> float:
        """Take the tilt that an adjustment found into the mount. Returns the radians taken."""
        calibration = self._atlas.calibration
        tilt = calibration.vector[TILT].copy()
        size = math.hypot(*tilt)
        # Along the tilt, since a straight drive shows the pitch and not the roll.
        sigma = size / math.sqrt(tilt @ np.linalg.solve(covariance, tilt) + 1e-300)
        is_taken = calibration.contradicts(Part.TILT, size, sigma)
        is_taken |= Part.TILT in calibration.learned
        yaw = math.radians(self._atlas.optics.mount[5])
        axes = np.array(((math.cos(yaw), math.sin(yaw)), (-math.sin(yaw), math.cos(yaw))))
        errors = covariance if is_taken else covariance + np.outer(tilt, tilt)
        sigmas = np.sqrt((axes @ errors @ axes.T).diagonal()).tolist()
        calibration.sigmas.update(zip(("roll", "pitch"), sigmas, strict=True))
        if not is_taken:
            return 0.0
        calibration.vector[TILT] = 0.0
        self._tilt(turn_by(tilt[0], tilt[1], 0.0))
        return size

    def refine(self) -> None:
        """After a knock, the floor's unevenness averages out as the robot drives on."""
        x, y = np.median(self._track.bodies(self._track.samples)[:, 2, :2], axis=0).tolist()
        if math.hypot(x, y) < knock.LEAST:  # More than that is a ramp.
            self._tilt(turn_by(y, -x, 0.0))

    def lay_on_wheels(self, fit: HandEye, factor: float) -> None:
        """Take the yaw and the offset from a fit, whose map has since been scaled by `factor`."""
        calibration, sigmas = self._atlas.calibration, fit.sigmas
        position = complex(*self._atlas.optics.position[:2])
        found = (position + fit.lever) * cmath.exp(1j * fit.yaw) * factor
        sigma = math.hypot(max(sigmas["x"], sigmas["y"]) * factor, abs(found) * sigmas["yaw"])
        turns = calibration.takes(Part.YAW, fit.yaw, sigmas["yaw"])
        moves = sigma < USELESS[Part.OFFSET]  # A rough yaw helps the tracker, but no rough offset.
        moves = moves and calibration.takes(Part.OFFSET, abs(found - position), sigma)
        if turns or moves:
            self._turn(turn_by(0.0, 0.0, fit.yaw * turns), found if moves else None)

    def turn_over(self) -> None:
        """The camera looks the other way: down, if it was taken to look up."""
        self._atlas.calibration.vector[TILT] *= (1.0, -1.0)
        self._turn(_TURNED_OVER)

    def find_tilt(self, submap: int) -> knock.Tilt | None:
        """Whether the camera seems tilted on its mount, in the latest samples."""
        atlas, samples = self._atlas, self._track.samples[-_REMEMBERED:]
        samples = samples.compress(atlas.submaps[samples["reference"]] == submap)
        recent = samples[-knock.STRETCH :]
        if len(recent) < knock.STRETCH or not knock.is_tilted(self._track.bodies(recent)):
            return None
        return knock.find_tilt(self._track.bodies(samples), self._slope(samples), atlas.floor.tilt)

    def knock(self, turn: Floats, count: int) -> None:
        """The mount has been off by this rotation for the last `count` samples.

        Keyframes before them keep the mount that they were seen from, so the map is not harmed.
        """
        atlas, samples = self._atlas, self._track.samples
        if len(samples) > count + knock.STRETCH or not self.knocks:
            self.before, self.knocks = atlas.optics, self.knocks + 1
            self._track.forget(onset := int(samples["stamp"][-count]))
            members = self.members
            atlas.rigs.append(atlas.optics)
            atlas.states.rows["rig"][members[atlas.states.rows["stamp"][members] >= onset]] += 1
        calibration = atlas.calibration
        calibration.learned |= {Part.TILT, Part.YAW}
        calibration.vector[TILT] = 0.0
        for name in ("roll", "pitch", "yaw"):
            calibration.sigmas.pop(name, None)
        self._turn(turn)

    def _slope(self, samples: Table) -> Floats | None:
        """The x and y of the floor's normal under the latest samples, on an earlier visit."""
        states = self._atlas.states.rows[samples["reference"][-knock.STRETCH :]]
        earlier = states[states["stamp"] < samples["stamp"][0]]
        if 3 * len(earlier) < 2 * knock.STRETCH:
            return None
        return np.asarray(matrices(earlier["pose"])[:, :2, 2].mean(axis=0))

    def _tilt(self, new_R_old: Floats) -> None:
        """The mount's yaw stays the number that it is."""
        optics = self._atlas.optics
        x, y, _ = new_R_old @ optics.base_R_camera[:, 0]
        self._turn(turn_by(0.0, 0.0, math.radians(optics.mount[5]) - math.atan2(y, x)) @ new_R_old)

    def _turn(self, new_R_old: Floats, position: complex | None = None) -> None:
        atlas, members = self._atlas, self.members
        old, base_T_camera = atlas.optics, atlas.optics.base_T_camera.copy()
        base_T_camera[:3, :3] = new_R_old @ old.base_R_camera
        if position is not None:
            base_T_camera[:2, 3] = position.real, position.imag
        pose = poses_of(base_T_camera[None])[0]
        atlas.rigs[-1] = old.with_mount((*pose[:3].tolist(), *np.degrees(pose[3:]).tolist()))
        change_mount(atlas, members, old, atlas.optics)
        self.moved.update(members.tolist())
