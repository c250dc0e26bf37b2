"""A map: all that the odometry needs to carry on in a later run."""

import logging
from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.config.rig import Rig
from dun_slam.config.tree import Settings
from dun_slam.geometry import se2
from dun_slam.geometry.camera import Camera, UnknownCamera
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.calibration.state import LENS, READOUT, Calibration, Part
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.poses import Similarity, placed, planar
from dun_slam.mapping.tables import PLANAR
from dun_slam.records import STORED, Pose

log = logging.getLogger(__name__)

_SAME_CLOCK = 1.0  # seconds, beyond which an offset was that of one recording


@dataclass(frozen=True, eq=False)
class Map:
    """An atlas that nothing changes any more. Its first keyframe is at `origin` in `map`."""

    origin: Pose
    atlas: Atlas

    @property
    def camera(self) -> Camera:
        """The lens as it was last known."""
        return self.atlas.optics.lens

    @property
    def rig(self) -> Rig:
        """The rig as it was last known."""
        return self.atlas.rig

    @property
    def poses(self) -> Floats:
        """x, y and yaw of every keyframe, in its submap."""
        return self.atlas.poses[:, PLANAR]

    def opened(self, optics: Optics, settings: Settings, origin: Pose, localize: bool) -> Atlas:
        """A copy of the atlas to go on in, with this camera and its first keyframe at `origin`.

        Its stamps run from `STORED` up, since the next run's clock may be any other. What the map
        has learned serves wherever the settings say nothing, or the same as when it was made.
        """
        atlas = self.atlas.copy()
        atlas.states.rows["stamp"] = STORED + np.arange(len(atlas))
        if any(se2.between(planar(atlas.poses[0]), origin)):
            shift = Similarity(placed(planar(atlas.poses[0])), placed(origin))
            atlas.move(np.flatnonzero(atlas.submaps == MAP), shift)
        old, known, lens = atlas.calibration, atlas.optics, optics.lens
        learns, size = settings.odometry.self_calibration, (lens.width, lens.height)
        lenses = (known.lens, old.lens) if learns else (known.lens,)
        mounts = (known.mount, old.mount) if learns else (known.mount,)
        has_lens = any(_is_same_lens(lens, other) for other in lenses)
        has_mount = "mount" not in settings.given or any(
            np.allclose(optics.mount, other, 0.0, 1e-3) for other in mounts
        )
        if not (has_lens and has_mount):
            log.warning(
                "The map was made with another lens or mount. That is right if the camera has "
                "changed since. If the old values were wrong, make a new map."
            )
        running = optics.with_lens(known.lens.resized(*size)) if has_lens else optics
        running = running.with_mount(known.mount) if has_mount else running
        is_unfinished = MAP in atlas.young and not localize
        if has_lens and has_mount and is_unfinished and running.lens == known.lens:
            atlas.rigs[-1] = running  # Its keyframes go on learning with this run's.
            return atlas

        _merge_rigs(atlas)
        for index, keyframe in enumerate(atlas.keyframes):  # Descriptors suit the last camera.
            if atlas.optics_of(index).zoom_to(running) != atlas.optics_of(index).zoom_to(known):
                keyframe.descriptors = None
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
            new.vector[READOUT] = settings.rig.readout or atlas.states.rows["readout"][-1]
            new.sigmas = {"readout": old.sigmas["readout"]} if "readout" in old.sigmas else {}
        if learns and new.wheel_scale == 1.0:
            new.wheel_scale = old.wheel_scale
        if learns and abs(old.clock - new.clock) < _SAME_CLOCK:
            new.clock = old.clock
        return atlas


def _is_same_lens(given: Camera, stored: Camera) -> bool:
    """At any size of the same shape, and as far as a file keeps its digits."""
    if abs(given.width * stored.height / (given.height * stored.width) - 1.0) > 0.01:
        return False
    numbers = stored.resized(given.width, given.height).lens[:-1]
    return isinstance(given, UnknownCamera) or np.allclose(given.lens[:-1], numbers, 1e-5, 1e-5)


def _merge_rigs(atlas: Atlas) -> None:
    """Keep one of each rig that has seen a keyframe, since every run adds its own."""
    used, ranks = np.unique(atlas.states.rows["rig"], return_inverse=True)
    rigs = {(rig.lens, rig.mount): rig for rig in (atlas.rigs[index] for index in used)}
    order = {key: rank for rank, key in enumerate(rigs)}
    merged = [order[atlas.rigs[index].lens, atlas.rigs[index].mount] for index in used]
    atlas.states.rows["rig"], atlas.rigs = np.array(merged)[ranks], [*rigs.values()]
