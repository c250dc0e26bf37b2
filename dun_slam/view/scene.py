"""The 3D view of a page: the ceiling laid on the floor, the landmarks, and each estimator."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.mapping.pictures.mosaic import Mosaic
from dun_slam.view import shapes
from dun_slam.view.content import Content, Track

if TYPE_CHECKING:
    from viser import ClientHandle

_MAGNIFICATIONS = {"true size": 1.0, "×10": 10.0, "×30": 30.0, "×100": 100.0}
_TOWARDS_EYE = np.array((0.0, -0.8, 0.6))  # a unit vector from the middle of the scene
_MIN_RADIUS = 1.5  # metres
_DIMMED = 0.5  # of the ceiling's brightness, so that lines stand out on it


class Scene:
    """Keeps everything in sight as the map grows, until the user moves the view."""

    def __init__(self, client: "ClientHandle") -> None:
        self._client, self._shown, self._magnification = client, Content(), 0.0
        self._lines: dict[str, Any] = {}
        self._fitted: tuple[Floats, float] | None = None  # the middle, and the eye's distance
        self._is_fit_requested = False
        with client.gui.add_folder("View", expand_by_default=False):
            self._size = client.gui.add_dropdown(
                "Ellipses", [*_MAGNIFICATIONS], initial_value="×10"
            )
            self._has_landmarks = client.gui.add_checkbox("Landmarks", True)
            client.gui.add_button("Show everything").on_click(self._request_fit)
        self._landmarks = client.scene.add_frame("/landmarks", show_axes=False)
        client.scene.add_frame("/origin", axes_length=0.25, axes_radius=0.006)
        client.scene.add_grid(
            "/floor",
            cell_size=1.0,
            cell_color=(52, 62, 84),
            section_size=10.0,
            section_color=(84, 98, 128),
            infinite_grid=True,
            shadow_opacity=0.0,
            position=(0.0, 0.0, -0.01),
        )

    def show(self, content: Content) -> None:
        """Send what has changed."""
        shown, self._shown = self._shown, content
        before, self._magnification = self._magnification, _MAGNIFICATIONS.get(self._size.value, 1)
        for name, track in content.tracks.items():
            if track is not shown.tracks.get(name) or self._magnification != before:
                self._draw_track(name, track)
        if content.landmarks is not None and content.landmarks is not shown.landmarks:
            self._draw_landmarks(content.landmarks)
        if content.ceiling is not None and content.ceiling is not shown.ceiling:
            self._draw_ceiling(content.ceiling)
        self._landmarks.visible = self._has_landmarks.value
        if self._is_fit_requested:
            self._fitted, self._is_fit_requested = None, False
        if content is not shown or self._fitted is None:
            self._fit_view(content)

    async def _request_fit(self, event: object) -> None:
        self._is_fit_requested = True

    def _draw_track(self, name: str, track: Track) -> None:
        parts = {
            "path": (track.path, 2.0),
            "pose": (shapes.arrow(track.pose), 3.0),
            "ellipses": (shapes.ellipses(track.ellipses, self._magnification), 1.5),
        }
        for part, (segments, pixels) in parts.items():
            if (key := f"/{name}/{part}") in self._lines:
                self._lines[key].points = segments
            else:
                self._lines[key] = self._client.scene.add_line_segments(
                    key,
                    segments,
                    shapes.colour_of(name),
                    thickness=pixels,
                    thickness_units="screen",
                )

    def _draw_landmarks(self, points: Floats) -> None:
        self._client.scene.add_point_cloud(
            "/landmarks/points",
            points,
            shapes.height_colours(points[:, 2]) if len(points) else (0, 0, 0),
            point_size=max(0.005 * _bounds([points])[1], 0.015),
            point_shape="circle",
            precision="float32",
        )

    def _draw_ceiling(self, mosaic: Mosaic) -> None:
        """Viser lays an image's columns along +x and its rows along +y, as a mosaic has them."""
        left, right, bottom, top = mosaic.extent
        grey = (_DIMMED * mosaic.image).astype(np.uint8)
        self._client.scene.add_image(
            "/ceiling",
            np.dstack((grey, grey, grey, mosaic.seen * np.uint8(255))),
            right - left,
            top - bottom,
            format="png",
            cast_shadow=False,
            receive_shadow=False,
            position=((left + right) / 2.0, (bottom + top) / 2.0, -0.03),
        )

    def _fit_view(self, content: Content) -> None:
        """Step back if the scene has outgrown the view, and the eye is still where we put it."""
        camera, fitted = self._client.camera, self._fitted
        if fitted is not None and math.dist(camera.position, _eye(*fitted)) > 0.02 * fitted[1]:
            return
        parts = [track.path[:, 0] for track in content.tracks.values()]
        parts += [shapes.arrow(track.pose)[:, 0] for track in content.tracks.values()]
        parts += [] if content.landmarks is None else [content.landmarks]
        middle, radius = _bounds(parts)
        half_angle = math.atan(math.tan(camera.fov / 2.0) * min(max(camera.aspect, 0.3), 1.0))
        distance = radius / math.sin(max(half_angle, 0.1))
        if fitted is None or math.dist(middle, fitted[0]) + abs(distance - fitted[1]) > radius / 4:
            self._fitted = middle, distance
            with self._client.atomic():
                camera.position, camera.look_at = _eye(middle, distance), middle
                camera.far = max(1000.0, 4.0 * distance)


def _eye(middle: Floats, distance: float) -> Floats:
    eye: Floats = middle + distance * _TOWARDS_EYE
    return eye


def _bounds(parts: list[Floats]) -> tuple[Floats, float]:
    """The middle and the radius of a ball round sets of points, less a few outliers of each."""
    corners = [np.percentile(part, (1, 99), axis=0) for part in parts if len(part)]
    points = np.vstack(corners or [np.zeros(3)])
    low, high = points.min(axis=0), points.max(axis=0)
    return (low + high) / 2.0, max(math.dist(low, high) / 2.0, _MIN_RADIUS)
