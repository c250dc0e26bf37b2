"""The controls of a page that may change things: saving the map, and giving an initial pose."""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dun_slam.records import Pose
from dun_slam.view import shapes
from dun_slam.view.content import Robot
from dun_slam.view.panel import note

if TYPE_CHECKING:
    from viser import ClientHandle, SceneClickEvent

_MAX_DISTANCE = 1e6  # metres


class Controls:
    """Viser's thread only queues each click. `act` handles them, in the source's thread."""

    def __init__(self, client: "ClientHandle", robot: Robot) -> None:
        self._client, self._robot = client, robot
        self._clicks: deque[Callable[[], None]] = deque(maxlen=8)
        self._saving: Future[str] | None = None
        self._clicks_left = 0  # on the floor: one for the position, then one for the heading
        gui = client.gui
        with gui.add_folder("Robot", expand_by_default=False):
            gui.add_button("Save the map").on_click(self._queued(self._save))
            self._fields: list[Any] = [
                gui.add_number(label, 0.0, step=step)
                for label, step in (("x (m)", 0.01), ("y (m)", 0.01), ("yaw (°)", 0.1))
            ]
            gui.add_button("Pick on the floor").on_click(self._queued(self._start_picking))
            gui.add_button("Give this initial pose").on_click(self._queued(self._give))
            self._answer = gui.add_html("")
        self._arrow = client.scene.add_line_segments(
            "/initial_pose", shapes.NO_LINES, (255, 255, 255), thickness=3, thickness_units="screen"
        )

    def act(self) -> None:
        """Do what was asked for, and show what has been answered."""
        while self._clicks:
            self._clicks.popleft()()
        if self._saving is not None and self._saving.done():
            self._say(self._saving.result())
            self._saving = None
        pose = self._pose()
        self._arrow.points = shapes.arrow(pose if pose and any(pose) else None)

    def _queued(self, action: Callable[[Any], None]) -> Callable[[Any], Any]:
        async def on_click(event: object) -> None:
            self._clicks.append(partial(action, event))

        return on_click

    def _save(self, event: object) -> None:
        self._saving = self._robot.save_map()
        self._say("Saving…")

    def _give(self, event: object) -> None:
        if (pose := self._pose()) is None:
            self._say(
                f"That is no pose. Give an x and a y within {_MAX_DISTANCE:,.0f} m, and a yaw."
            )
        else:
            self._say(self._robot.give_pose(pose))

    def _start_picking(self, event: object) -> None:
        if not self._clicks_left:
            self._client.scene.on_click()(self._queued(self._pick))
        self._clicks_left = 2
        self._say("Click where the robot stands.")

    def _pick(self, click: "SceneClickEvent") -> None:
        point = shapes.floor_point(np.array(click.ray_origin), np.array(click.ray_direction))
        if point is None or not self._clicks_left or not math.hypot(*point) < _MAX_DISTANCE:
            return
        x, y, yaw = self._fields
        self._clicks_left -= 1
        if self._clicks_left:
            x.value, y.value = round(point[0], 2), round(point[1], 2)
            self._say("Click a point straight ahead of it.")
        else:
            yaw.value = round(math.degrees(math.atan2(point[1] - y.value, point[0] - x.value)), 1)
            self._client.scene.remove_click_callback()
            self._say("If the white arrow is right, give this pose.")

    def _pose(self) -> Pose | None:
        x, y, yaw = (field.value for field in self._fields)
        is_usable = math.hypot(x, y) < _MAX_DISTANCE and math.isfinite(yaw)
        return (x, y, math.radians(yaw)) if is_usable else None

    def _say(self, text: str) -> None:
        self._answer.content = note(text)
