"""Several maps as one: each is placed where it overlaps the others, and the whole is adjusted."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dun_slam.arrays import Bools
from dun_slam.errors import InputError
from dun_slam.mapping.adjustment.region import NO_LINKS, Adjustment, Closure
from dun_slam.mapping.adjustment.unknowns import Unknowns
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.calibration.state import Calibration
from dun_slam.mapping.map import Map
from dun_slam.mapping.mapper import enter_closure, make_link, pull_of, scale_between
from dun_slam.mapping.poses import Similarity, placed, planar
from dun_slam.mapping.pruning import prune
from dun_slam.mapping.tables import OBSERVATION, Table, Z
from dun_slam.maps.align import move_submap
from dun_slam.maps.overlap import find_overlap

log = logging.getLogger(__name__)

_ITERATIONS = 12
_LOOSE = 0.01, 0.05
"""The sigma of a link that only keeps a part from collapsing: metres or radians, and a share."""


def merge_maps(maps: Sequence[Map], names: Sequence[str] = ()) -> Map:
    """In the frame and the scale of the first. `names` are what messages call the maps."""
    if not maps:
        raise InputError("There are no maps to merge. Give one or more.")
    names = names or [f"Map {number}" for number in range(1, len(maps) + 1)]
    atlas, starts = maps[0].atlas.copy(), {}
    for other, name in zip(maps[1:], names[1:], strict=True):
        starts[_append(atlas, other.atlas)] = name

    pulls, tried = [NO_LINKS], dict[int, int]()
    # A submap is tried again whenever the map has grown since.
    while due := [k for k in _apart(atlas) if tried.get(k) != len(pulls)]:
        submap = min(due, key=lambda k: (k in tried, k not in starts, k))
        tried[submap] = len(pulls)
        if closures := find_overlap(atlas, submap):
            scale = _join(atlas, submap, closures)
            pulls.append(np.concatenate([pull_of(atlas, closure) for closure in closures]))
            _adjust(atlas, pulls[-1])
            name = starts.get(submap, "A submap")
            log.info("%s joins at %d keyframes, with a scale of %.3f.", name, len(closures), scale)
    if left := [name for start, name in starts.items() if atlas.submaps[start] != MAP]:
        raise InputError(
            f"{' and '.join(left)} cannot be merged: no overlap with {names[0]} was recognised. "
            "Extend one of them until they share two metres or more of route, under a ceiling "
            "with something to tell it by."
        )
    _adjust(atlas, NO_LINKS)
    shifts = np.hypot(*(atlas.poses[: len(maps[0].atlas), :2] - maps[0].poses[:, :2]).T)
    shift = shifts[maps[0].atlas.submaps == MAP].max()
    log.info("No keyframe of %s has moved by more than %.1f mm.", names[0], 1e3 * shift)
    if MAP in atlas.young:
        log.warning(
            "The scale of %s is not set yet, so an extension may still rescale the whole result. "
            "Name another map first, or align the result.",
            names[0],
        )
    return Map(maps[0].origin, prune(atlas, _originals(atlas)))


def _apart(atlas: Atlas) -> list[int]:
    return sorted(set(atlas.submaps.tolist()) - {MAP})


def _append(atlas: Atlas, other: Atlas) -> int:
    """Add another atlas's submaps, each apart, and return the first of its keyframes."""
    first, landmarks, rigs = len(atlas), len(atlas.landmarks), len(atlas.rigs)
    is_kin = bool({*_identities(atlas)} & {*_identities(other)})
    atlas.drives += [drive for drive in other.drives if not (is_kin and drive in atlas.drives)]
    drives = np.arange(len(atlas.drives) - len(other.drives), len(atlas.drives))
    if is_kin:  # Both were extended from one map, whose drives are listed once.
        drives = np.array([atlas.drives.index(drive) for drive in other.drives])
    atlas.rigs += other.rigs
    for rig, known in other.known.items():
        atlas.known[rigs + rig] = replace(known, first_rig=rigs + known.first_rig)
    atlas.young |= {first + submap for submap in other.young}
    atlas.floor = max(atlas.floor, other.floor, key=lambda floor: floor.tilt)

    states, links, trail = (rows.rows.copy() for rows in (other.states, other.links, other.trail))
    for column in (states["submap"], links["first"], links["second"], trail["keyframe"]):
        column += first
    states["rig"] += rigs
    trail["drive"] = drives[trail["drive"]]
    atlas.links.extend(links)
    atlas.trail.extend(trail)
    for state, keyframe in zip(states, other.keyframes, strict=True):
        hosted = other.landmarks.rows[keyframe.hosted]
        atlas.add(state, replace(keyframe, drive=int(drives[keyframe.drive])), hosted)
    for index, keyframe in enumerate(other.keyframes, first):
        seen = keyframe.observations.copy()
        seen["landmark"] += landmarks
        atlas.observe(index, seen, {first + base: c for base, c in keyframe.bases.items()})
    return first


def _join(atlas: Atlas, submap: int, closures: list[Closure]) -> float:
    """Move a submap into the map, level and by its first closure. Returns its scale."""
    scale = float(np.median([scale_between(atlas, closure)[0] for closure in closures]))
    ends = atlas.poses[closures[0].keyframe], closures[0].pose
    before, after = (placed(planar(pose)) for pose in ends)
    before[Z], after[Z] = ends[0][Z], ends[1][Z]
    move_submap(atlas, submap, Similarity(before, after, scale))
    atlas.submaps[atlas.submaps == submap] = MAP
    atlas.young.discard(submap)
    for closure in closures:
        enter_closure(atlas, closure)
    return scale


def _adjust(atlas: Atlas, pulls: Table) -> None:
    """Every pose and height of the map, with each rig as it is known."""
    members, measured = np.flatnonzero(atlas.submaps == MAP), atlas.links.rows.copy()
    if len(members) < 2:
        return
    pulled = {*zip(pulls["first"].tolist(), pulls["second"].tolist(), strict=True)}
    for index in members.tolist():
        for base in [*atlas.keyframes[index].bases][:1]:
            ends = atlas.poses[base], atlas.poses[index]
            sigma = _LOOSE[0] + _LOOSE[1] * math.dist(ends[0][:2], ends[1][:2])
            if not {(base, index), (index, base)} & pulled:
                atlas.links.extend(make_link(base, index, *ends, sigma**2 * np.eye(3)))
    held = Unknowns.held(Calibration(atlas.optics.lens, atlas.optics.mount))
    held.calibration.first_rig = len(atlas.rigs)
    adjustment = Adjustment(atlas, members, held, np.empty(0, OBSERVATION), pulls)
    atlas.links.replace(measured)
    adjustment.bundle.solve(_ITERATIONS, graduated=True)
    adjustment.write_back(atlas, 0)


def _identities(atlas: Atlas) -> list[tuple[int, bytes]]:
    return [(keyframe.stamp, keyframe.picture.packed()) for keyframe in atlas.keyframes]


def _originals(atlas: Atlas) -> Bools:
    """Of each keyframe that several of the maps hold, the first."""
    firsts: dict[object, int] = {}
    keys = enumerate(zip(atlas.submaps.tolist(), _identities(atlas), strict=True))
    return np.array([firsts.setdefault(key, index) == index for index, key in keys])
