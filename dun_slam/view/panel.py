"""The panel of a page: the camera, the poses, the states and the findings.

Viser puts HTML into the page as it is, and runs Markdown as MDX. So no Markdown is used, and all
text passes through `_element`, which escapes it.
"""

import math
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from dun_slam.view.content import Content, Report, Track
from dun_slam.view.shapes import colour_of

if TYPE_CHECKING:
    from viser import ClientHandle

_LEVEL_STYLES = ("color:#4ade80", "color:#fbbf24", "color:#f87171")
_MUTED = "color:#93a1bd"
_ONE_LINE = "white-space:nowrap;overflow:hidden;font-variant-numeric:tabular-nums"
_BOX = "padding:.3em .8em;font-size:.85em;line-height:1.5;overflow-wrap:anywhere"
_LAST_ORDER = 1e12  # The reports come and go, and must not move a button under the pointer.
_MAX_CHARACTERS = 600  # of one text
_LOCKED = "To save the map or give a pose, open the address with the token."


class Panel:
    """`is_locked` adds a line on why there are no controls."""

    def __init__(self, client: "ClientHandle", is_locked: bool) -> None:
        blank = np.zeros((2, 2, 3), np.uint8)  # Viser cannot encode one pixel with OpenCV 4.5.
        self._camera = client.gui.add_image(blank, format="jpeg", jpeg_quality=70, visible=False)
        self._poses = client.gui.add_html("")
        self._reports = client.gui.add_html("", order=_LAST_ORDER)
        if is_locked:
            client.gui.add_html(note(_LOCKED))

    def show(self, content: Content) -> None:
        """Send what has changed."""
        if content.camera is not None and content.camera is not self._camera.image:
            self._camera.image = content.camera
        self._camera.visible = content.camera is not None
        self._poses.content = _box([_pose(*each) for each in content.tracks.items()])
        self._reports.content = _box([_report(report) for report in content.reports])


def note(text: str) -> str:
    """A sentence as HTML."""
    return _box([_element("div", text, _MUTED)])


def _pose(name: str, track: Track) -> str:
    if track.pose is None:
        return ""
    (x, y, yaw), certainty = track.pose, "lost"
    if track.ellipses is not None:
        certainty = f"±{1000.0 * np.linalg.norm(track.ellipses.semi_axes()[0, :, -1]):,.1f} mm"
    figures = f"x {x:.3f} m, y {y:.3f} m, yaw {math.degrees(yaw):.1f}°, {certainty}"
    label = _element("b", name, "color:rgb({},{},{})".format(*colour_of(name)))
    return f'<div style="{_ONE_LINE}">{label} {_element("span", figures)}</div>'


def _report(report: Report) -> str:
    tone = _LEVEL_STYLES[min(report.level, len(_LEVEL_STYLES) - 1)]
    parts = [_element("b", report.name), _element("span", report.state, tone)]
    parts += [_element("span", report.figures, _MUTED), _element("div", report.message, tone)]
    parts += [
        _element("div", f"{code}: {text}", _LEVEL_STYLES[1]) for code, text in report.findings
    ]
    return f"<div>{' '.join(parts)}</div>"


def _box(rows: list[str]) -> str:
    return f'<div style="{_BOX}">{"".join(rows)}</div>' if any(rows) else ""


def _element(tag: str, text: str, style: str = "") -> str:
    """Escaped text in a tag. Invalid bytes, as of a file's name, are replaced so it can be sent."""
    text = text if len(text) <= _MAX_CHARACTERS else text[:_MAX_CHARACTERS] + "…"
    return f'<{tag} style="{style}">{escape(text.encode(errors="replace").decode())}</{tag}>'
