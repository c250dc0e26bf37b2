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

_MIN_SPREAD = 0.1  # metres, RMS from the points' centroid
_MAX_RELATIVE_RMS = 0.1  # the RMS residual over that spread, beyond which the shapes differ
_POOR_RMS = 0.05  # metres
_MAX_SIZE_RATIO = 5.0  # beyond which the units must differ
_MAX_COORDINATE = 1e7  # metres, as for `map_origin`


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
        """The RMS length of the residuals."""
        return _rms_length(self.residuals)


def align_map(
    stored: Map, path: ArrayLike | Path, reference: ArrayLike | Path, keep_scale: bool = False
) -> Aligned:
    """Turn, shift and scale a map in the plane, so that a `path` in it lies on the `reference`.

    They are two TUM files on one clock, or two arrays with a row of x, y for each point.
    """
    if isinstance(path, str | os.PathLike) and isinstance(reference, str | os.PathLike):
        points, targets = _associated_positions(Path(path), Path(reference))
        _check_inside(stored, points, path)
    else:
        points, targets = np.asarray(path, float), np.asarray(reference, float)
    _check_points(points, targets)
    fit = align(points, targets, not keep_scale)
    residuals = targets - fit.apply(points)
    _check_residuals(_rms_length(residuals), _spread(targets))

    x, y = fit.translation.tolist()
    reference_T_map = x, y, math.atan2(fit.rotation[1, 0], fit.rotation[0, 0])
    atlas = stored.atlas.copy()
    move_submap(atlas, MAP, Similarity(np.zeros(6), placed(reference_T_map), fit.scale))
    if not keep_scale:
        atlas.young.discard(MAP)
        atlas.scale_sigma = _rms_length(residuals) / _spread(targets)
    elif MAP in atlas.young:
        log.warning(
            "The map's scale is not set yet, so an extension may still rescale it, and undo this. "
            "Fit the scale too."
        )
    return Aligned(Map.of(atlas), reference_T_map, fit.scale, residuals)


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
        camera_z = atlas.states.rows["camera"][MAP, Z]
        atlas.ceiling = camera_z + scale * (atlas.ceiling - camera_z)
    factors = np.outer((scale, scale, 1.0), (scale, scale, 1.0))  # of x, y, yaw covariances
    for index in members.tolist():
        keyframe = atlas.keyframes[index]
        keyframe.bases = {base: factors * covariance for base, covariance in keyframe.bases.items()}
    rigs = atlas.states.rows["rig"]
    exclusive_rigs = set(rigs[members].tolist()) - set(rigs[atlas.submaps == MAP].tolist())
    for rig, known in atlas.known.items():
        if submap == MAP or rig in exclusive_rigs:
            # A wheel scale with a sigma was learned against this submap. One without was given.
            wheel_scale = known.wheel_scale * (scale if "wheel_scale" in known.sigmas else 1.0)
            atlas.known[rig] = replace(known, height=scale * known.height, wheel_scale=wheel_scale)


def _associated_positions(path: Path, reference: Path) -> tuple[Floats, Floats]:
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
    """Warn if most of a path lies where the map has no keyframes."""
    centres, radii = Scenery(stored.atlas).coverage()
    distances, nearest = KDTree(centres).query(points)
    if np.mean(distances < radii[nearest]) < 0.5:
        log.warning(
            "Most of %s lies outside the map. It must be in the map's present frame: localise the "
            "drive in this map, and give that path.",
            name,
        )


def _check_points(points: Floats, targets: Floats) -> None:
    if points.shape != targets.shape or points.shape[1:] != (2,):
        raise InputError("Give as many reference points as points of the map, each as x, y.")
    if not (abs(np.vstack((points, targets))) <= _MAX_COORDINATE).all():
        raise InputError(
            f"A point is not a number, or is beyond {_MAX_COORDINATE:g} m. Give metres."
        )
    if (spread := min(_spread(points), _spread(targets))) < _MIN_SPREAD:
        raise InputError(
            f"The points spread over only {spread:.2f} m, which tells no heading. "
            "Give two or more that are far apart."
        )
    ratio = _spread(targets) / _spread(points)
    if not 1.0 / _MAX_SIZE_RATIO < ratio < _MAX_SIZE_RATIO:
        raise InputError(f"The reference is {ratio:.3g} times the map's size. Give it in metres.")


def _check_residuals(rms: float, spread: float) -> None:
    causes = "Check that both are of the same places or times, and that neither is mirrored."
    if rms > _MAX_RELATIVE_RMS * spread:
        raise InputError(
            f"The reference has another shape: {rms:.2f} m RMS would be left. {causes}"
        )
    if rms > _POOR_RMS:
        log.warning("The reference fits poorly. %s It must be of base_link, too.", causes)


def _spread(points: Floats) -> float:
    """The RMS distance from the centroid."""
    return _rms_length(points - points.mean(axis=0)) if len(points) else 0.0


def _rms_length(offsets: Floats) -> float:
    return float(np.sqrt((offsets**2).sum(axis=1).mean()))
