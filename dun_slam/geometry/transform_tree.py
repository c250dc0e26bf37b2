"""Named frames, each with the newest transform to its parent, as on ROS's `/tf`."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry import se3


class Link(NamedTuple):
    """`parent_T_child` is x, y, z, qx, qy, qz, qw."""

    parent: str
    child: str
    parent_T_child: Sequence[float]


class TransformTree:
    """`links` are keyed by their child frame. As in tf2, a name's leading slash is ignored."""

    def __init__(self) -> None:
        self.links: dict[str, Link] = {}

    def add(self, parent: str, child: str, parent_T_child: Sequence[float]) -> Link | None:
        """Replace the child's link, and return it. An invalid pose is ignored, and gives None."""
        if not is_valid_pose(parent_T_child):
            return None
        link = Link(parent.lstrip("/"), child.lstrip("/"), parent_T_child)
        self.links[link.child] = link
        return link

    def chain(self, ancestor: str, frame: str) -> list[Link] | None:
        """The links from `ancestor` down to `frame`; None if it is not an ancestor."""
        links = self._from_root(frame)
        names = [*(link.parent for link in links), frame.lstrip("/")]
        ancestor = ancestor.lstrip("/")
        return links[names.index(ancestor) :] if ancestor in names else None

    def lookup(self, target: str, source: str) -> Floats | None:
        """`target_T_source` (4, 4), through their root; None if they do not share one."""
        to_target, to_source = self._from_root(target), self._from_root(source)
        target_root = to_target[0].parent if to_target else target.lstrip("/")
        source_root = to_source[0].parent if to_source else source.lstrip("/")
        if target_root != source_root or not (to_target or to_source):
            return None
        return se3.inverse(compose(to_target)) @ compose(to_source)

    def _from_root(self, frame: str) -> list[Link]:
        """Two publishers can make a cycle. The walk then ends where it would repeat a link."""
        upwards: dict[str, Link] = {}
        frame = frame.lstrip("/")
        while frame in self.links and frame not in upwards:
            upwards[frame] = self.links[frame]
            frame = upwards[frame].parent
        return [*reversed(upwards.values())]


def compose(chain: Iterable[Link]) -> Floats:
    """The pose (4, 4) of a chain's last child in its first parent."""
    top_T_frame: Floats = np.eye(4)
    for link in chain:
        top_T_frame = top_T_frame @ se3.from_row(np.array(link.parent_T_child, float))
    return top_T_frame


def is_valid_pose(row: Sequence[float]) -> bool:
    """Whether x, y, z, qx, qy, qz, qw are of a real size, with a quaternion that is not zero."""
    return all(abs(number) < 1e9 for number in row) and math.hypot(*row[3:]) > 1e-6
