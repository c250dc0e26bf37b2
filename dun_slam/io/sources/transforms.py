"""Wheel odometry that exists only on `/tf`, as odom -> base_link."""

from collections.abc import Sequence

from dun_slam.config.nodes import FrameNames
from dun_slam.geometry import se3
from dun_slam.geometry.transform_tree import TransformTree, compose
from dun_slam.records import Pose

_FOOTPRINT = "base_footprint"
"""REP 120 puts it on the floor under `base_link`, so in the plane it may stand for that."""


class WheelTransforms:
    """Follows the transforms from the odom frame down to the base, through any frames between."""

    def __init__(self, frames: FrameNames) -> None:
        self._odom, self._base = frames.odom_frame.lstrip("/"), frames.base_frame.lstrip("/")
        self._tree = TransformTree()

    def add(self, parent: str, child: str, row: Sequence[float]) -> Pose | None:
        """Take in x, y, z, qx, qy, qz, qw. Returns `odom_T_base` if the wheels have moved it."""
        link = self._tree.add(parent, child, row)
        if link is None or link.parent != self._odom:
            return None
        base = self._base if self._base in self._tree.links else _FOOTPRINT
        chain = self._tree.chain(self._odom, base)
        return se3.to_planar(compose(chain)) if chain and chain[0] is link else None

    def why_none(self) -> str:
        """The cause and the remedy, if no pose has come of them."""
        links = [*self._tree.links.values()][:8]
        heard = ", ".join(f"{link.parent} -> {link.child}" for link in links)
        return (
            f"TF does not lead from {self._odom} to {self._base}: it has {heard or 'nothing'}. "
            "Set odom_frame and base_frame."
        )
