"""Several maps as one: each is placed where it overlaps the others, and the whole is adjusted."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dun_slam.arrays import Bools, Ints
from dun_slam.errors import InputError
from dun_slam.mapping.adjustment.region import NO_LINKS, Adjustment, Closure
from dun_slam.mapping.adjustment.unknowns import Unknowns
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.calibration.state import Calibration
from dun_slam.mapping.map import Map
from dun_slam.mapping.mapper import closing_link, enter_closure, make_link, scale_between
from dun_slam.mapping.poses import Similarity, placed, planar
from dun_slam.mapping.pruning import prune
from dun_slam.mapping.tables import OBSERVATION, Table, Z
from dun_slam.maps.align import move_submap
from dun_slam.maps.overlap import find_overlap

log = logging.getLogger(__name__)

_ITERATIONS = 12
_WEAK_SIGMA, _WEAK_SIGMA_PER_METRE = 0.01, 0.05
"""Of a link that only keeps a poorly observed part from collapsing, in metres or radians."""


def merge_maps(maps: Sequence[Map], names: Sequence[str] = ()) -> Map:
    """In the frame and the scale of the first. `names` are what messages call the maps."""
    if not maps:
        raise InputError("There are no maps to merge. Give one or more.")
    names = names or [f"Map {number}" for number in range(1, len(maps) + 1)]
    atlas = maps[0].atlas.copy()
    appended = {
        _append(atlas, other.atlas): name for other, name in zip(maps[1:], names[1:], strict=True)
    }
    _join_overlapping(atlas, appended)
    if left := [name for submap, name in appended.items() if atlas.submaps[submap] != MAP]:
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
    return Map(maps[0].origin, prune(atlas, _without_duplicates(atlas)))


def _join_overlapping(atlas: Atlas, names: dict[int, str]) -> None:
    """Join every submap that overlaps the map. One that fails is tried again once the map grows.

    Those not yet tried go first, and among them the `names`: the main submap of each input.
    """
    joins, joins_when_tried = 0, dict[int, int]()
    while waiting := [k for k in _unplaced(atlas) if joins_when_tried.get(k) != joins]:
        submap = min(waiting, key=lambda k: (k in joins_when_tried, k not in names, k))
        joins_when_tried[submap] = joins
        if closures := find_overlap(atlas, submap):
            scale = _join(atlas, submap, closures)
            _adjust(atlas, np.concatenate([closing_link(atlas, closure) for closure in closures]))
            joins += 1
            name = names.get(submap, "A submap")
            log.info("%s joins at %d keyframes, with a scale of %.3f.", name, len(closures), scale)


def _unplaced(atlas: Atlas) -> list[int]:
    return sorted(set(atlas.submaps.tolist()) - {MAP})


def _append(atlas: Atlas, other: Atlas) -> int:
    """Add another atlas's submaps, all unplaced. Returns the new index of its first keyframe."""
    first, first_landmark, first_rig = len(atlas), len(atlas.landmarks), len(atlas.rigs)
    drives = _append_drives(atlas, other)
    atlas.rigs += other.rigs
    for rig, known in other.known.items():
        atlas.known[first_rig + rig] = replace(known, first_rig=first_rig + known.first_rig)
    atlas.young |= {first + submap for submap in other.young}
    atlas.floor = max(atlas.floor, other.floor, key=lambda floor: floor.tilt)

    states, links, trail = (table.rows.copy() for table in (other.states, other.links, other.trail))
    for column in (states["submap"], links["first"], links["second"], trail["keyframe"]):
        column += first
    states["rig"] += first_rig
    trail["drive"] = drives[trail["drive"]]
    atlas.links.extend(links)
    atlas.trail.extend(trail)
    for state, keyframe in zip(states, other.keyframes, strict=True):
        hosted = other.landmarks.rows[keyframe.hosted]
        atlas.add(state, replace(keyframe, drive=int(drives[keyframe.drive])), hosted)
    for index, keyframe in enumerate(other.keyframes, first):
        seen = keyframe.observations.copy()
        seen["landmark"] += first_landmark
        atlas.observe(index, seen, {first + base: c for base, c in keyframe.bases.items()})
    return first


def _append_drives(atlas: Atlas, other: Atlas) -> Ints:
    """The new index of each of the other's drives.

    Maps that share a keyframe were extended from one map, whose drives are listed once.
    """
    if {*_identities(atlas)}.isdisjoint(_identities(other)):
        atlas.drives += other.drives
        return np.arange(len(atlas.drives) - len(other.drives), len(atlas.drives))
    atlas.drives += [drive for drive in other.drives if drive not in atlas.drives]
    return np.array([atlas.drives.index(drive) for drive in other.drives])


def _join(atlas: Atlas, submap: int, closures: list[Closure]) -> float:
    """Move a submap into the map by its first closure, without tilting it. Returns its scale."""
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


def _adjust(atlas: Atlas, closure_links: Table) -> None:
    """Global bundle adjustment, with the calibration fixed and weak links along the pose graph."""
    members, stored_links = np.flatnonzero(atlas.submaps == MAP), atlas.links.rows.copy()
    if len(members) < 2:
        return
    closed = {*zip(closure_links["first"].tolist(), closure_links["second"].tolist(), strict=True)}
    for index in members.tolist():
        for base in [*atlas.keyframes[index].bases][:1]:
            ends = atlas.poses[base], atlas.poses[index]
            sigma = _WEAK_SIGMA + _WEAK_SIGMA_PER_METRE * math.dist(ends[0][:2], ends[1][:2])
            if not {(base, index), (index, base)} & closed:
                atlas.links.extend(make_link(base, index, *ends, sigma**2 * np.eye(3)))
    fixed = Unknowns.held(Calibration(atlas.optics.lens, atlas.optics.mount))
    fixed.calibration.first_rig = len(atlas.rigs)  # No rig is the running camera's.
    adjustment = Adjustment(atlas, members, fixed, np.empty(0, OBSERVATION), closure_links)
    atlas.links.replace(stored_links)  # The adjustment has its own copy of the weak ones.
    adjustment.bundle.solve(_ITERATIONS, graduated=True)
    adjustment.write_back(atlas, 0)


def _identities(atlas: Atlas) -> list[tuple[int, bytes]]:
    """What tells a keyframe from every other, in whichever map it is."""
    return [(keyframe.stamp, keyframe.picture.packed()) for keyframe in atlas.keyframes]


def _without_duplicates(atlas: Atlas) -> Bools:
    """Which keyframes to keep: of one that several of the maps hold, the first copy."""
    firsts: dict[object, int] = {}
    keys = enumerate(zip(atlas.submaps.tolist(), _identities(atlas), strict=True))
    return np.array([firsts.setdefault(key, index) == index for index, key in keys])
