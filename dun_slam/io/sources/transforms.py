"""Wheel odometry that exists only on `/tf`, as odom -> base_link."""

import math
from collections.abc import Sequence

import numpy as np

from dun_slam.config.nodes import FrameNames
from dun_slam.geometry import se2, se3
from dun_slam.records import Pose

_FOOTPRINT = "base_footprint"
"""REP 120 puts it on the floor under `base_link`, so in the plane it may stand for that."""


class WheelTransforms:
    """Follows the transforms from the odom frame down to the base, through any frames between."""

    def __init__(self, frames: FrameNames) -> None:
        self._odom, self._base = frames.odom_frame.lstrip("/"), frames.base_frame.lstrip("/")
        self._links: dict[str, tuple[str, Sequence[float]]] = {}  # each child's parent and pose

    def add(self, parent: str, child: str, row: Sequence[float]) -> Pose | None:
        """Take in x, y, z, qx, qy, qz, qw. Returns the base's pose if the wheels have moved it."""
        if not (all(abs(number) < 1e9 for number in row) and math.hypot(*row[3:]) > 1e-6):
            return None
        parent, child = parent.lstrip("/"), child.lstrip("/")
        self._links[child] = parent, row
        if parent != self._odom:
            return None
        frame = self._base if self._base in self._links else _FOOTPRINT
        child_T_base = np.eye(4)
        for _ in self._links:  # No more often, since a tree may hold a loop.
            if frame not in self._links:
                break
            above, pose = self._links[frame]
            child_T_base = se3.from_row(np.array(pose, float)) @ child_T_base
            if frame == child:
                (xx, _, _, x), (yx, _, _, y) = child_T_base[:2].tolist()
                return se2.as_pose(np.array((x, y, math.atan2(yx, xx))))
            frame = above
        return None

    def why_none(self) -> str:
        """The cause and the remedy, if no pose has come of them."""
        heard = ", ".join(f"{above} -> {frame}" for frame, (above, _) in [*self._links.items()][:8])
        return (
            f"TF does not lead from {self._odom} to {self._base}: it has {heard or 'nothing'}. "
            "Set odom_frame and base_frame."
        )
