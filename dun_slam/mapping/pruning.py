"""An atlas with fewer keyframes. No keyframe or landmark that stays is moved."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from dun_slam.arrays import Bools, Floats, Ints
from dun_slam.geometry import se2
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.pictures.appearance import Patches
from dun_slam.mapping.poses import planar, rotations
from dun_slam.mapping.tables import PLANAR, REJECTED, TRAIL_STEP, Table

_Edges = dict[int, dict[int, Floats]]
"""For each keyframe, the covariance of its change to each other one, in the later one's axes."""


def prune(atlas: Atlas, kept: Bools, stored: int = 0) -> Atlas:
    """A new atlas of the `kept` keyframes, without rejected landmarks and unused rigs.

    A landmark outlives its host if a kept keyframe has observed it. What the dropped keyframes
    knew of the poses is handed on, but the first `stored` learn nothing of each other from later
    ones: they were held still, so they have not been fitted to it. The first submap that is left
    is the map.
    """
    order = np.flatnonzero(kept)
    first = atlas.submaps[order].min()
    if atlas.submaps[order[0]] != first:
        order = order[np.argsort(atlas.submaps[order] != first, kind="stable")]
    ranks = np.full(len(atlas), -1)
    ranks[order] = np.arange(len(order))
    landmarks = _rehosted(atlas, kept)
    hosts = np.where(landmarks["level"] == REJECTED, -1, ranks[landmarks["host"]])
    ids = np.argsort(hosts, kind="stable")[np.count_nonzero(hosts < 0) :]
    new_ids = np.full(len(landmarks), -1)
    new_ids[ids] = np.arange(len(ids))

    pruned, states = atlas.emptied(), atlas.states.rows[order]
    old, starts, members = np.unique(states["submap"], return_index=True, return_inverse=True)
    states["submap"] = starts[members]
    pruned.young = set(starts[np.isin(old, [*atlas.young])].tolist())
    pruned.ceiling = atlas.ceiling if first == MAP else np.nan
    hosted_by = np.split(ids, np.searchsorted(hosts[ids], np.arange(1, len(order))))
    for index, state, hosted in zip(order.tolist(), states, hosted_by, strict=True):
        keyframe = atlas.keyframes[index]
        if not np.array_equal(hosted, keyframe.hosted):
            keyframe = replace(keyframe, patches=Patches.of(atlas.patches(hosted)))
        pruned.add(state, keyframe, landmarks[hosted])

    edges, heirs = _contracted(atlas, kept, stored)
    for rank, index in enumerate(order.tolist()):
        seen = atlas.keyframes[index].observations
        seen = seen[(hosts[seen["landmark"]] >= 0) & (hosts[seen["landmark"]] != rank)]
        seen["landmark"] = new_ids[seen["landmark"]]
        bases = {int(ranks[base]): noise for base, noise in edges[index].items() if base < index}
        pruned.observe(rank, seen, bases)
    links = atlas.links.rows
    links = links[kept[links["first"]] & kept[links["second"]]]
    links["first"], links["second"] = ranks[links["first"]], ranks[links["second"]]
    trail = _trail(atlas, heirs)
    trail["keyframe"] = ranks[trail["keyframe"]]
    pruned.links.replace(links)
    pruned.trail.replace(trail)
    _merge_rigs(pruned)
    return pruned


def _rehosted(atlas: Atlas, kept: Bools) -> Table:
    """The landmarks, with those of dropped keyframes given to the first kept one that saw them.

    A young submap's rays are still cast anew from their hosts' pixels, so there they are lost.
    """
    landmarks = atlas.landmarks.rows.copy()
    heirs = np.flatnonzero(kept & ~np.isin(atlas.submaps, [*atlas.young]))
    if kept.all() or not len(heirs):
        return landmarks
    seen = np.concatenate([atlas.keyframes[index].observations for index in heirs])
    seen = seen[~kept[landmarks["host"][seen["landmark"]]]]
    ids, firsts = np.unique(seen["landmark"], return_index=True)
    seen, rows = seen[firsts], landmarks[ids]
    states = atlas.states.rows[seen["keyframe"]]
    old, new = rotations(atlas.poses[rows["host"]]), rotations(atlas.poses[seen["keyframe"]])
    points = np.einsum("nji,nj->ni", new, atlas.points(ids) - states["pose"][:, :3])
    points -= states["camera"]
    ratio = 1.0 / (abs(points[:, 2]) * rows["inverse_height"])
    # Where the height is vague, so is the point. The ray that was observed is not.
    is_vague = ~np.isin(ids, atlas.measured(ids))
    rows["ray"] = points / abs(points[:, 2:])
    rows["ray"][is_vague, :2] = seen["ray"][is_vague]
    rows["row_time"], rows["host"] = seen["row_time"] * is_vague, seen["keyframe"]
    turn = (new.transpose(0, 2, 1) @ old)[:, :2, :2] * ratio[:, None, None]
    rows["ray_per_pixel"] = (turn @ rows["ray_per_pixel"].reshape(-1, 2, 2)).reshape(-1, 4)
    for column, power in (("inverse_height", 1), ("prior", 1), ("variance", 4)):
        rows[column] *= ratio**power
    landmarks[ids] = rows
    return landmarks


def _contracted(atlas: Atlas, kept: Bools, stored: int) -> tuple[_Edges, Ints]:
    """The pose graph with each dropped keyframe merged into a neighbour, and each one's heir.

    Covariances add along the way. Of two edges between one pair only the first stays, since they
    may share a measurement. A keyframe whose whole submap is dropped has the heir -1.
    """
    edges: _Edges = defaultdict(dict)
    for index, keyframe in enumerate(atlas.keyframes):
        for base, covariance in keyframe.bases.items():
            edges[index][base] = edges[base][index] = covariance

    def seen_from(index: int, owner: int, covariance: Floats) -> Floats:
        change = se2.between(planar(atlas.poses[index]), planar(atlas.poses[owner]))
        return se2.adjoint(change) @ covariance @ se2.adjoint(change).T

    heirs, dropped = np.arange(len(atlas)), np.flatnonzero(~kept).tolist()
    for index in reversed(dropped):
        own = edges.pop(index, {})
        for other in own:
            del edges[other][index]
        # An earlier heir leaves every later keyframe a base.
        heir = min(own, key=lambda k: (max(k, index), np.trace(own[k][:2, :2])), default=-1)
        heirs[index] = heir
        for other in own.keys() - {heir, *edges[heir]}:
            if not (later := max(other, heir)) < stored <= index:
                parts = [seen_from(later, max(end, index), own[end]) for end in (other, heir)]
                edges[other][heir] = edges[heir][other] = parts[0] + parts[1]
    for index in dropped:  # An heir that was dropped in its turn comes earlier, so it is settled.
        heirs[index] = heirs[heirs[index]] if heirs[index] >= 0 else -1
    return edges, heirs


def _trail(atlas: Atlas, heirs: Ints) -> Table:
    """The oldest point in each square of the floor, told against its keyframe's heir."""
    trail, points = atlas.trail.rows, atlas.driven()
    cells = np.column_stack((atlas.submaps[trail["keyframe"]], np.floor(points / TRAIL_STEP)))
    rows = np.sort(np.unique(cells, axis=0, return_index=True)[1])
    rows = rows[heirs[trail["keyframe"][rows]] >= 0]
    trail, points = trail[rows], points[rows]
    moved = heirs[trail["keyframe"]] != trail["keyframe"]
    trail["keyframe"] = heirs[trail["keyframe"]]
    x, y, yaw = atlas.poses[trail["keyframe"][moved]][:, PLANAR].T
    offsets = (points[moved] @ (1.0, 1j) - x - 1j * y) * np.exp(-1j * yaw)
    trail["offset"][moved] = np.column_stack((offsets.real, offsets.imag))
    return trail  # type: ignore[no-any-return]


def _merge_rigs(atlas: Atlas) -> None:
    """Keep one of each rig that has seen a keyframe, and always the one that is assumed."""
    used = np.union1d(atlas.states.rows["rig"], [min(atlas.known)]).tolist()
    ranks: dict[object, int] = {}
    rigs: list[Optics] = []
    merged, known = np.zeros(len(atlas.rigs), int), {}
    for index in used:
        rig = atlas.rigs[index]
        merged[index] = rank = ranks.setdefault((rig.lens, rig.mount), len(ranks))
        rigs += [rig] * (rank == len(rigs))
        if (calibration := atlas.known.get(index)) and rank not in known:
            first = min(int(np.searchsorted(used, calibration.first_rig)), rank)
            known[rank] = replace(calibration, first_rig=first)
    atlas.states.rows["rig"] = merged[atlas.states.rows["rig"]]
    atlas.rigs, atlas.known = rigs, known
