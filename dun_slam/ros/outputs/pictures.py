"""The map for RViz: the stitched ceiling as a grid, and the landmarks as a cloud."""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from sensor_msgs.msg import PointCloud2

from dun_slam.mapping.pictures.scenery import Scenery
from dun_slam.pipeline.front_end import FrontEnd
from dun_slam.ros.runtime.node import BaseNode
from dun_slam.ros.wire.messages import write_cloud, write_grid

_SIDE = 1000  # cells
_MOST_POINTS = 30_000
_DUTY = 0.1  # the most of its time that drawing a picture may take, however large the map
_CELLS = np.round(np.linspace(100, 0, 256)).astype(np.int8)
"""The cell for each grey level: a grid is drawn white at 0 and black at 100."""
_POINT = np.dtype([(name, "<f4") for name in "xyz"])


class PicturePublisher:
    """Draws in a thread of its own, while somebody reads and the map has changed.

    `draw` makes the message, if there is one, from the map, a stamp and the map frame's name.
    """

    def __init__(
        self,
        node: BaseNode,
        front_end: FrontEnd,
        period: float,
        kind: Any,
        topic: str,
        draw: Callable[[Scenery, int, str], bytes | None],
    ) -> None:
        self._frame, self._front_end, self._period = node.frames.map_frame, front_end, period
        self._publisher, self._draw = node.advertise(kind, topic, 1, latched=True), draw
        self._thread: threading.Thread | None = None
        self._shown: tuple[int, int] | None = None
        self._started_at = self._due_at = -math.inf

    def check(self, stamp: int, now: float) -> None:
        """Start on a new picture, if one is due."""
        if self._thread is not None and self._thread.is_alive():
            self._due_at = max(self._due_at, self._started_at + (now - self._started_at) / _DUTY)
        elif now >= self._due_at and self._publisher.get_subscription_count():
            self._started_at, self._due_at = now, now + self._period
            if (version := self._front_end.version) != self._shown:
                self._shown, arguments = version, (self._front_end.scenery(), stamp)
                self._thread = threading.Thread(target=self._publish, args=arguments)
                self._thread.start()

    def close(self) -> None:
        """Wait for a picture that is being drawn."""
        if self._thread is not None:
            self._thread.join()

    def _publish(self, scenery: Scenery, stamp: int) -> None:
        if (message := self._draw(scenery, stamp, self._frame)) is not None:
            self._publisher.publish(message)


def open_pictures(node: BaseNode, front_end: FrontEnd, period: float) -> list[PicturePublisher]:
    """The publishers of `odometry/ceiling` and `odometry/map_points`."""
    return [
        PicturePublisher(node, front_end, period, OccupancyGrid, "odometry/ceiling", _ceiling),
        PicturePublisher(node, front_end, period, PointCloud2, "odometry/map_points", _points),
    ]


def _ceiling(scenery: Scenery, stamp: int, frame: str) -> bytes | None:
    from dun_slam.mapping.pictures.mosaic import stitch  # Its SciPy would delay the first pose.

    if (mosaic := stitch(scenery.snapshots(), _SIDE)) is None:
        return None
    cells = np.where(mosaic.seen, _CELLS[mosaic.image], np.int8(-1))
    return write_grid(stamp, frame, cells, mosaic.resolution, (*mosaic.origin, 0.0))


def _points(scenery: Scenery, stamp: int, frame: str) -> bytes:
    points = scenery.points(_MOST_POINTS).astype("<f4", order="C")
    return write_cloud(stamp, frame, points.reshape(-1).view(_POINT))
