"""Makes keyframes follow a better lens or mount. The cameras stay where the images put them."""

from collections.abc import Callable

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.mapping.adjustment import lens
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.calibration.lenses import corrected
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.poses import Similarity, matrices, placed, planar, poses_of
from dun_slam.mapping.tables import REJECTED, ROLL, Z

_STRETCHED = (("inverse_height", 1), ("prior", 1), ("variance", 2))


def change_lens(atlas: Atlas) -> None:
    """Cast pixels with the calibration's lens. A longer focal length puts everything higher up."""
    calibration, before = atlas.calibration, atlas.optics.focal
    camera = corrected(calibration.lens, calibration.vector)
    stretch, twists = atlas.optics.with_lens(camera).focal / before, atlas.states.rows["twist"]
    for rig in range(calibration.first_rig, len(atlas.rigs)):
        old, atlas.rigs[rig] = atlas.rigs[rig], atlas.rigs[rig].with_lens(camera)
        members = np.flatnonzero(atlas.states.rows["rig"] == rig)
        twists[members] = lens.recast_twists(old, atlas.rigs[rig], twists[members])
        _recast(atlas, members, old, atlas.rigs[rig], lambda rays: stretch)


def change_mount(atlas: Atlas, members: Ints, old: Optics, new: Optics) -> None:
    """Put the bodies of these keyframes where the new mount has them, under the same cameras.

    A submap that they start is then moved, so that it still starts at the same pose.
    """
    states, turn = atlas.states.rows, new.base_R_camera @ old.base_R_camera.T
    firsts = members[atlas.submaps[members] == members].tolist()
    starts = [placed(planar(atlas.poses[first])) for first in firsts]
    old_T_new = old.base_T_camera @ new.camera_T_base
    atlas.poses[members] = poses_of(matrices(atlas.poses[members]) @ old_T_new)
    states["twist"][members] = twists_in(old_T_new, states["twist"][members])
    states["camera"][members] = new.position
    _recast(atlas, members, old, new, lambda rays: abs(rays @ turn[2]))
    for first, start in zip(firsts, starts, strict=True):
        found = placed(planar(atlas.poses[first]))
        found[Z], found[ROLL] = atlas.poses[first, Z], np.pi * (old.up != new.up)
        atlas.move(np.flatnonzero(atlas.submaps == first), Similarity(found, start))
        if first == MAP:
            atlas.ceiling = old.up * new.up * (atlas.ceiling - found[Z])


def twists_in(old_T_new: Floats, twists: Floats) -> Floats:
    """Twists (N, 6) of a body, as those of another frame on it."""
    R, lever = old_T_new[:3, :3], old_T_new[:3, 3]
    return np.hstack(((twists[:, :3] + np.cross(twists[:, 3:], lever)) @ R, twists[:, 3:] @ R))


def _recast(
    atlas: Atlas,
    members: Ints,
    old: Optics,
    new: Optics,
    stretch: Callable[[Floats], Floats | float],
) -> None:
    """`stretch` gives the factor on the height of each landmark, from its old ray."""
    hosted = np.isin(atlas.landmarks.rows["host"], members)
    landmarks = atlas.landmarks.rows[hosted]
    factors = stretch(landmarks["ray"])
    for column, power in _STRETCHED:
        landmarks[column] /= factors**power
    lens.cast(new, landmarks)
    shapes = lens.ray_per_pixel(new, landmarks["pixel"]).reshape(-1, 4)
    in_view = np.isfinite(shapes).all(axis=1)
    landmarks["ray_per_pixel"][in_view] = shapes[in_view]
    landmarks["level"][~in_view] = REJECTED
    atlas.landmarks.rows[hosted] = landmarks
    atlas.version += 1
    if not len(members):
        return

    keyframes = [atlas.keyframes[index] for index in members]
    seen = np.concatenate([keyframe.observations for keyframe in keyframes])
    lens.cast(new, seen)
    before, after = (lens.ray_per_pixel(optics, seen["pixel"]) for optics in (old, new))
    whitening = seen["whitening"].reshape(-1, 2, 2) @ before @ np.linalg.inv(after)
    seen["whitening"] = np.nan_to_num(whitening).reshape(-1, 4)  # Out of view, it has no weight.
    ends = np.cumsum([len(keyframe.observations) for keyframe in keyframes])
    for keyframe, observations in zip(keyframes, np.split(seen, ends[:-1]), strict=True):
        keyframe.observations = observations
