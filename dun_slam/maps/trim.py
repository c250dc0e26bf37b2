"""A map without a region, a submap or a drive. What is left stays where it is."""

import logging
from collections.abc import Sequence

import numpy as np
from matplotlib.path import Path

from dun_slam.errors import InputError
from dun_slam.mapping.atlas import MAP
from dun_slam.mapping.map import Map
from dun_slam.mapping.pruning import prune
from dun_slam.mapping.tables import REJECTED

log = logging.getLogger(__name__)


def trim_map(
    stored: Map,
    regions: Sequence[Sequence[float]] = (),
    submaps: Sequence[int] = (),
    drives: Sequence[int] = (),
) -> Map:
    """Drop these, numbered as `map_info` lists them. Given none, drop what never joined the map.

    A region is x, y of two opposite corners of a box, or of three or more corners of a polygon.
    """
    atlas = stored.atlas.copy()
    submap_ids, in_map = np.unique(atlas.submaps), atlas.submaps == MAP
    _check_numbers("submap", submaps, len(submap_ids))
    _check_numbers("drive", drives, len(atlas.drives))
    kept = ~np.isin([keyframe.drive for keyframe in atlas.keyframes], drives)
    if regions or submaps or drives:
        kept &= ~np.isin(atlas.submaps, submap_ids[[*submaps]])
    else:
        kept &= in_map
    trail, landmarks = atlas.trail.rows, atlas.landmarks.rows
    trail_kept = ~np.isin(trail["drive"], drives)
    for region in regions:
        contains = _polygon(region).contains_points
        if not (inside := in_map & contains(atlas.poses[:, :2])).any():
            log.warning("No keyframe is in the region %s.", ",".join(f"{v:g}" for v in region))
        kept &= ~inside
        trail_kept &= ~(in_map[trail["keyframe"]] & contains(atlas.driven()))
        overhead = contains(atlas.points(np.arange(len(landmarks)))[:, :2])
        landmarks["level"][overhead & in_map[landmarks["host"]]] = REJECTED
    if not kept.any():
        raise InputError("That would drop every keyframe. See `dun-slam map info` for its parts.")
    if not (kept & in_map).any():
        log.warning("Another submap becomes the map, so its frame is a new one.")
    elif not kept[0]:
        log.warning("The first keyframe is dropped. The frame stays, unless map_origin is set.")

    atlas.trail.replace(trail[trail_kept])
    atlas = prune(atlas, kept)
    remaining = [number for number in range(len(atlas.drives)) if number not in drives]
    atlas.drives = [atlas.drives[number] for number in remaining]
    atlas.trail.rows["drive"] = np.searchsorted(remaining, atlas.trail.rows["drive"])
    for keyframe in atlas.keyframes:
        keyframe.drive = remaining.index(keyframe.drive)
    return Map(stored.origin, atlas) if kept[0] else Map.of(atlas)


def _check_numbers(what: str, numbers: Sequence[int], count: int) -> None:
    for number in numbers:
        if not 0 <= number < count:
            raise InputError(
                f"The map has no {what} {number}. `dun-slam map info` lists them, from 0 to "
                f"{count - 1}."
            )


def _polygon(region: Sequence[float]) -> Path:
    if len(region) < 4 or len(region) % 2 or not np.isfinite(region).all():
        raise InputError("A region is X0,Y0,X1,Y1 of a box, or X,Y of each corner of a polygon.")
    corners = np.reshape(region, (-1, 2))
    if len(corners) == 2:
        corners = np.column_stack((corners[[0, 1, 1, 0], 0], corners[[0, 0, 1, 1], 1]))
    return Path(corners)
