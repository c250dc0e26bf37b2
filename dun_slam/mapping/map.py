"""A map: all that the odometry needs to carry on in a later run."""

import logging
from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.config.rig import Rig
from dun_slam.config.tree import Settings
from dun_slam.geometry import se2
from dun_slam.geometry.camera import Camera, UnknownCamera
from dun_slam.mapping.atlas import MAP, Atlas, Drive
from dun_slam.mapping.calibration.state import LENS, READOUT, Calibration, Part
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.poses import Similarity, placed, planar
from dun_slam.mapping.tables import PLANAR
from dun_slam.records import STORED, Pose

log = logging.getLogger(__name__)

_ROUNDING = 1e-8
_SAME_CLOCK = 1.0  # seconds, beyond which an offset was that of one recording


@dataclass(frozen=True, eq=False)
class Map:
    """An atlas that nothing changes any more. Its first keyframe is at `origin` in `map`."""

    origin: Pose
    atlas: Atlas

    @classmethod
    def of(cls, atlas: Atlas) -> "Map":
        """With the origin wherever the first keyframe is."""
        return cls(planar(atlas.poses[0]), atlas)

    @property
    def camera(self) -> Camera:
        """The first rig's lens, which is assumed if no other is given."""
        return self.assumed(None)[0]

    @property
    def rig(self) -> Rig:
        """The first rig, which is assumed if no other is given."""
        return self.assumed(None)[1]

    @property
    def poses(self) -> Floats:
        """x, y and yaw of every keyframe, in its submap."""
        return self.atlas.poses[:, PLANAR]

    def assumed(self, mount: tuple[float, ...] | None) -> tuple[Camera, Rig]:
        """The lens and the rest of the first rig with this mount, or else of the very first."""
        rigs, known = self.atlas.rigs, self.atlas.known
        alike = (k for k in known if mount and _has_mount((rigs[k], known[k]), mount))
        first = min(alike, default=min(known))
        return rigs[first].lens, known[first].rig(rigs[first].mount)

    def opened(self, optics: Optics, settings: Settings, origin: Pose, localize: bool) -> Atlas:
        """A copy of the atlas to go on in, with this camera and its first keyframe at `origin`.

        Its stamps run from `STORED` up, since the next run's clock may be any other. What the map
        has learned of a rig serves wherever the settings say nothing, or the same as they did then.
        """
        atlas, learns, lens = self.atlas.copy(), settings.odometry.self_calibration, optics.lens
        atlas.states.rows["stamp"] = STORED + np.arange(len(atlas))
        atlas.drives.append(Drive())
        if max(map(abs, se2.between(planar(atlas.poses[0]), origin))) > _ROUNDING:
            shift = Similarity(placed(planar(atlas.poses[0])), placed(origin))
            atlas.move(np.flatnonzero(atlas.submaps == MAP), shift)
        index, has_lens, has_mount = self._likest_rig(optics, settings)
        if not (has_lens and has_mount):
            log.warning(
                "The map was made with another lens or mount. That is right for another robot, or "
                "if the camera has changed since. If the old values were wrong, make a new map."
            )
        old, known, size = atlas.known[index], atlas.rigs[index], (lens.width, lens.height)
        running = optics.with_lens(known.lens.resized(*size)) if has_lens else optics
        running = running.with_mount(known.mount) if has_mount else running
        is_unfinished = MAP in atlas.young and not localize and index == len(atlas.rigs) - 1
        if has_lens and has_mount and is_unfinished and running.lens == known.lens:
            atlas.rigs[-1] = running  # Its keyframes go on learning with this run's.
            atlas.calibration = atlas.known.pop(index).copy()
            return atlas

        new = atlas.calibration = Calibration(
            old.lens.resized(*size) if has_lens else lens,
            old.mount if has_mount else optics.mount,
            first_rig=len(atlas.rigs),
        )
        atlas.rigs.append(running)
        new.start_from(settings)
        new.height = old.height
        if has_lens:
            new.vector[LENS], new.learned = old.vector[LENS], old.learned & {Part.SHAPE, Part.FOCAL}
            new.vector[READOUT] = settings.rig.readout or old.vector[READOUT]
            new.sigmas = {"readout": old.sigmas["readout"]} if "readout" in old.sigmas else {}
        if learns and has_mount and new.wheel_scale == 1.0:
            new.wheel_scale = old.wheel_scale
        if learns and has_mount and abs(old.clock - new.clock) < _SAME_CLOCK:
            new.clock = old.clock
        return atlas

    def _likest_rig(self, optics: Optics, settings: Settings) -> tuple[int, bool, bool]:
        """The first of those most like the given one, and whether it has its lens and its mount."""
        learns = settings.odometry.self_calibration
        matches: list[tuple[int, bool, bool]] = []
        for index, given in sorted(self.atlas.known.items()):
            stages = (self.atlas.rigs[index], given) if learns else (self.atlas.rigs[index],)
            has_lens = any(_is_same_lens(optics.lens, stage.lens) for stage in stages)
            has_mount = _has_mount(stages, optics.mount)
            if "mount" not in settings.given:
                has_mount = not matches
            matches.append((index, has_lens, has_mount))
        return max(matches, key=lambda match: (match[2], match[1]))


def _has_mount(stages: tuple[Optics | Calibration, ...], mount: tuple[float, ...]) -> bool:
    """As it was learned, or as it was given."""
    return any(np.allclose(mount, stage.mount, 0.0, 1e-3) for stage in stages)


def _is_same_lens(given: Camera, stored: Camera) -> bool:
    """At any size of the same shape, and as far as a file keeps its digits."""
    if abs(given.width * stored.height / (given.height * stored.width) - 1.0) > 0.01:
        return False
    numbers = stored.resized(given.width, given.height).lens[:-1]
    return isinstance(given, UnknownCamera) or np.allclose(given.lens[:-1], numbers, 1e-5, 1e-5)
