"""One adjustment of part of the atlas: cut a bundle out, solve it anywhere, and put it back."""

import math
from dataclasses import dataclass

import numpy as np

from dun_slam.arrays import Floats, Ints
from dun_slam.geometry import se2
from dun_slam.inference.order import distinct
from dun_slam.mapping.adjustment.bundle import Bundle
from dun_slam.mapping.adjustment.unknowns import Unknowns
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.poses import Similarity, planar
from dun_slam.mapping.tables import LINK, REJECTED, Table, joined
from dun_slam.records import Pose

NO_LINKS = np.empty(0, LINK)

_OUTLIER = 40.0  # chi²
_GAUGED = 32  # keyframes, beyond which a neighbour of the first comes from a loop


@dataclass(frozen=True, eq=False)
class Closure:
    """A keyframe's observations of an earlier place, and its body `pose` as that place has it.

    `base` is the keyframe there that was recognised, and `covariance` that of the change from it.
    """

    keyframe: int
    base: int
    pose: Floats
    covariance: Floats
    observations: Table


class Adjustment:
    """The `free` keyframes, which share a submap, with all that they see and all who see it."""

    def __init__(
        self,
        atlas: Atlas,
        free: Ints,
        unknowns: Unknowns,
        pending: Table,
        closures: Table,
    ) -> None:
        """`pending` observations and `closures` take part, though the atlas does not hold them."""
        landmarks, links = atlas.landmarks.rows, atlas.links.rows
        is_wanted, is_free = np.zeros(len(landmarks), bool), np.zeros(len(atlas), bool)
        is_wanted[atlas.seen_by(free)] = is_wanted[pending["landmark"]] = is_free[free] = True
        hosts = distinct(landmarks["host"][is_wanted]).tolist()
        observers = sorted(set(hosts).union(*(atlas.neighbours[host] for host in hosts)))
        seen = joined([pending, *(atlas.keyframes[k].observations for k in observers)])
        (rows,) = is_wanted[seen["landmark"]].nonzero()
        seen = seen.take(rows[seen["landmark"][rows].argsort(kind="stable")])
        self._ids = distinct(seen["landmark"])
        seen["landmark"] = self._ids.searchsorted(seen["landmark"])
        landmarks = landmarks.take(self._ids)

        links = links.compress(is_free[links["first"]] | is_free[links["second"]])
        links = links.compress(atlas.submaps[links["first"]] == atlas.submaps[links["second"]])
        submap = atlas.submaps[free[0]]
        if free[0] == submap and (submap != MAP or np.isnan(atlas.ceiling)):
            links = joined([links, scale_gauge(atlas, free)])
        closures = closures.copy()
        columns = [seen["keyframe"], landmarks["host"]]
        columns += [table[end] for table in (links, closures) for end in ("first", "second")]
        is_used = np.zeros(len(atlas), bool)
        is_used[np.concatenate(columns)] = True
        (held,) = np.nonzero(is_used & ~is_free)
        self.free, self._newest = free, len(atlas) - 1
        self._order = np.concatenate((free, held))
        rank = np.empty(len(atlas), np.int32)
        rank[self._order] = np.arange(len(self._order))
        for column in columns:
            column[:] = rank[column]

        self.bundle = Bundle(
            atlas.states.rows.take(self._order),
            len(free),
            0 if free[0] == submap or not len(held) else -1,
            landmarks,
            seen,
            links,
            closures,
            atlas.floor,
            atlas.ceiling if submap == MAP else np.nan,
            list(atlas.rigs),
            unknowns,
        )

    def write_back(self, atlas: Atlas, frozen: int) -> None:
        """Put the solution in the atlas, but leave the landmarks of the first `frozen` keyframes.

        Keyframes that came in the meantime move with the last free one.
        """
        bundle, landmarks, last = self.bundle, atlas.landmarks.rows, self.free[-1]
        later = np.arange(self._newest + 1, len(atlas))
        later = later[atlas.submaps[later] == atlas.submaps[last]]
        poses = bundle.keyframes["pose"][: len(self.free)]
        if len(later):
            atlas.move(later, Similarity(atlas.poses[last].copy(), poses[-1]))
        atlas.poses[self.free] = poses

        # A point that most of its observations contradict is no point: two edges that cross, say.
        seen, count = bundle.observations["landmark"], len(self._ids)
        outliers = np.bincount(seen, bundle.errors > _OUTLIER, count) / np.bincount(
            seen, None, count
        )
        mutable = landmarks["host"][self._ids] >= frozen
        for column in ("inverse_height", "variance"):
            landmarks[column][self._ids[mutable]] = bundle.landmarks[column][mutable]
        landmarks["level"][self._ids[mutable & (outliers > 0.5)]] = REJECTED
        atlas.version += 1


def distance_link(first: int, second: int, change: Pose, sigma: float) -> Table:
    """A table of one link, which holds only the length of a change."""
    link = np.zeros(1, LINK)
    link["first"], link["second"], link["change"] = first, second, (*change, 0.0)
    x, y, _ = se2.inverse(change)
    link["whitening"][0, 0, :2] = np.divide((x, y), math.hypot(x, y) * sigma + 1e-12)
    return link


def scale_gauge(atlas: Atlas, free: Ints, relative_sigma: float = 0.0) -> Table:
    """Images leave the scale free. It is held by one distance, across the submap's first view.

    `relative_sigma` is the relative sigma of that distance.
    """
    first, others = free[0], sorted(atlas.neighbours[free[0]] & {*free[:_GAUGED].tolist()})
    if not others:
        return NO_LINKS
    start = planar(atlas.poses[first])
    far = max(others, key=lambda other: math.dist(start[:2], atlas.poses[other, :2]))
    change = se2.between(start, planar(atlas.poses[far]))
    return distance_link(first, far, change, 1e-5 + relative_sigma * math.hypot(*change[:2]))
