"""A map in another frame: that of a reference path, or of a few surveyed points."""

import logging
import math
import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from dun_slam.arrays import Floats
from dun_slam.errors import InputError
from dun_slam.evaluation.scoring import align, associate
from dun_slam.files.tables import format_stamp, read_table
from dun_slam.io.formats.tum import read_tum
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.map import Map
from dun_slam.mapping.pictures.scenery import Scenery
from dun_slam.mapping.poses import Similarity, placed
from dun_slam.mapping.tables import Z
from dun_slam.records import Pose

log = logging.getLogger(__name__)

_SMALLEST = 0.1  # metres, RMS from their middle, over which the points must spread
_UNLIKE = 0.1  # of that spread, as an RMS residual
_POOR = 0.05  # metres RMS
_SCALES = 0.2, 5.0  # beyond which the units differ
_FARTHEST = 1e7  # metres, as for `map_origin`


@dataclass(frozen=True, eq=False)
class Aligned:
    """The moved `map`. A point p of the old one is now at `reference_T_map` applied to `scale` p.

    `residuals` (N, 2) lead from each moved point to its reference, in metres.
    """

    map: Map
    reference_T_map: Pose
    scale: float
    residuals: Floats

    @property
    def rms(self) -> float:
        """Of the residuals' lengths."""
        return _spread(self.residuals)


def align_map(
    stored: Map, path: ArrayLike | Path, reference: ArrayLike | Path, keep_scale: bool = False
) -> Aligned:
    """Turn, shift and scale a map in the plane, so that a `path` in it lies on the `reference`.

    They are two TUM files on one clock, or two arrays with a row of x, y for each point.
    """
    if isinstance(path, str | os.PathLike) and isinstance(reference, str | os.PathLike):
        points, targets = _at_the_same_times(Path(path), Path(reference))
        _check_inside(stored, points, path)
    else:
        points, targets = np.asarray(path, float), np.asarray(reference, float)
    if points.shape != targets.shape or points.shape[1:] != (2,):
        raise InputError("Give as many reference points as points of the map, each as x, y.")
    if not (abs(np.vstack((points, targets))) <= _FARTHEST).all():
        raise InputError(f"A point is not a number, or is beyond {_FARTHEST:g} m. Give metres.")
    spreads = [
        _spread(rows - rows.mean(axis=0)) if len(rows) else 0.0 for rows in (points, targets)
    ]
    if min(spreads) < _SMALLEST:
        raise InputError(
            f"The points spread over only {min(spreads):.2f} m, which tells no heading. "
            "Give two or more that are far apart."
        )
    if not _SCALES[0] < (ratio := spreads[1] / spreads[0]) < _SCALES[1]:
        raise InputError(f"The reference is {ratio:.3g} times the map's size. Give it in metres.")
    fit = align(points, targets, not keep_scale)
    residuals = targets - fit.apply(points)
    _check_residuals(_spread(residuals), spreads[1])

    x, y = fit.translation.tolist()
    pose, atlas = (x, y, math.atan2(fit.rotation[1, 0], fit.rotation[0, 0])), stored.atlas.copy()
    move_submap(atlas, MAP, Similarity(np.zeros(6), placed(pose), fit.scale))
    if not keep_scale:
        atlas.young.discard(MAP)
        atlas.scale_sigma = _spread(residuals) / spreads[1]
    elif MAP in atlas.young:
        log.warning(
            "The map's scale is not set yet, so an extension may still rescale it, and undo this. "
            "Fit the scale too."
        )
    return Aligned(Map.of(atlas), pose, fit.scale, residuals)


def read_points(path: Path | str) -> tuple[Floats, Floats]:
    """Points in the map and as surveyed, from rows of `map_x map_y x y`."""
    columns = "map_x|x_map map_y|y_map x|survey_x|easting y|survey_y|northing"
    values = read_table(path, "file of points", columns).values
    return values[:, :2], values[:, 2:]


def move_submap(atlas: Atlas, submap: int, correction: Similarity) -> None:
    """Move a submap, and rescale all that was measured in its metres."""
    members, scale = np.flatnonzero(atlas.submaps == submap), correction.scale
    atlas.move(members, correction)
    if submap == MAP:
        eye = atlas.states.rows["camera"][MAP, Z]
        atlas.ceiling = eye + scale * (atlas.ceiling - eye)
    factors = np.outer((scale, scale, 1.0), (scale, scale, 1.0))
    for index in members.tolist():
        keyframe = atlas.keyframes[index]
        keyframe.bases = {base: factors * noise for base, noise in keyframe.bases.items()}
    rigs = atlas.states.rows["rig"]
    own = set(rigs[members].tolist()) - set(rigs[atlas.submaps == MAP].tolist())
    for rig, known in atlas.known.items():
        if submap == MAP or rig in own:
            wheels = known.wheel_scale * (scale if "wheel_scale" in known.sigmas else 1.0)
            atlas.known[rig] = replace(known, height=scale * known.height, wheel_scale=wheels)


def _at_the_same_times(path: Path, reference: Path) -> tuple[Floats, Floats]:
    """The denser of the two is interpolated to the other's stamps."""
    own, other = read_tum(path, "path"), read_tum(reference, "reference")
    periods = [np.median(np.diff(t.stamps)) if len(t.stamps) > 1 else np.inf for t in (own, other)]
    sparse, dense = (own, other) if periods[0] >= periods[1] else (other, own)
    covered, poses = associate(sparse.stamps, dense)
    if covered.sum() < 2:
        spans = (" to ".join(map(format_stamp, t.stamps[[0, -1]].tolist())) for t in (own, other))
        raise InputError(
            "The path, from {} s, and the reference, from {} s, share fewer than two times. They "
            "must be of one drive and on one clock.".format(*spans)
        )
    pair = sparse.poses[covered, :2], poses[:, :2]
    return pair if sparse is own else (pair[1], pair[0])


def _check_inside(stored: Map, points: Floats, name: object) -> None:
    centres, radii = Scenery(stored.atlas).coverage()
    distances, nearest = KDTree(centres).query(points)
    if np.mean(distances < radii[nearest]) < 0.5:
        log.warning(
            "Most of %s lies outside the map. It must be in the map's present frame: localise the "
            "drive in this map, and give that path.",
            name,
        )


def _check_residuals(rms: float, spread: float) -> None:
    causes = "Check that both are of the same places or times, and that neither is mirrored."
    if rms > _UNLIKE * spread:
        raise InputError(
            f"The reference has another shape: {rms:.2f} m RMS would be left. {causes}"
        )
    if rms > _POOR:
        log.warning("The reference fits poorly. %s It must be of base_link, too.", causes)


def _spread(offsets: Floats) -> float:
    return float(np.sqrt((offsets**2).sum(axis=1).mean()))
