"""A view from above, as layers of SVG. `plan.js` gives it axes, zoom and pan."""

import base64
from collections.abc import Iterable

import cv2
import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, to_hex
from numpy.typing import NDArray

from dun_slam.arrays import Bools, Floats
from dun_slam.evaluation.report import markup, shapes
from dun_slam.evaluation.report.theme import BACKGROUND, GREEN, RED
from dun_slam.mapping.pictures.mosaic import Mosaic
from dun_slam.mapping.pictures.scenery import Scenery
from dun_slam.records import Gaussians

MOST_POINTS = 20_000

_MARGIN = 0.06  # of the longer side
_HEIGHT_COLOURS = [to_hex(colormaps["plasma"](share)) for share in np.linspace(0.2, 1.0, 16)]
_TINT = LinearSegmentedColormap.from_list(
    "ceiling",
    [(0.0, "#070b16"), (0.3, "#18233d"), (0.6, "#46597f"), (0.85, "#a9b8d6"), (1, "#fffaf0")],
)


class Plan:
    """Holds the points (N, 2) that are `shown`, and the ceiling if there is one.

    Each layer covers those before it. `size` is the longer side in metres.
    """

    def __init__(self, shown: Floats, mosaic: Mosaic | None = None) -> None:
        if mosaic is not None:
            x, y, width, height = cv2.boundingRect(mosaic.seen.astype(np.uint8))
            cells = np.array(((x, y), (x + width, y + height)))
            shown = np.vstack((shown, mosaic.origin + mosaic.resolution * cells))
        self.size = max(shapes.span(shown), 0.1)
        self.centre = (shown.min(axis=0) + shown.max(axis=0)) / 2
        self._sides = np.ptp(shown, axis=0) + 2 * _MARGIN * self.size
        self.layers: list[markup.Layer] = []
        if mosaic is not None:
            self._ceiling(mosaic)

    def scenery(self, scenery: Scenery) -> None:
        """Where the map serves, where it is weak, and its landmarks coloured by height."""
        centres, radii = scenery.coverage()
        discs = "".join(
            f'<circle cx="{x:.0f}" cy="{y:.0f}" r="{1e3 * radius:.0f}"/>'
            for (x, y), radius in zip(self._to_svg(centres), radii, strict=True)
        )
        self._add("coverage", GREEN, f'<g fill="{GREEN}" opacity=".13">{discs}</g>')
        if len(points := shapes.without_outliers(scenery.points(MOST_POINTS))):
            low, high = np.percentile(points[:, 2], (2, 98)) + np.array((-0.05, 0.05))
            edges = np.linspace(low, high, len(_HEIGHT_COLOURS) + 1)[1:-1]
            bins, width = np.digitize(points[:, 2], edges), 3.5 if len(points) < 5000 else 1.5
            dots = (self._dots(points[bins == k], c, width) for k, c in enumerate(_HEIGHT_COLOURS))
            ramp = f"linear-gradient(90deg, {', '.join(_HEIGHT_COLOURS)})"
            self._add(f"landmarks, {low:.1f} to {high:.1f} m high", ramp, "".join(dots))
        self.marks("weak places", RED, scenery.weak_places(), 16.0, 0.6)

    def lines(self, label: str, colour: str, sections: list[Floats], dashed: bool = False) -> None:
        """A path, with a gap between its sections."""
        data = self._path(shapes.thinned(sections))
        if dashed:
            drawn = f'<path d="{data}" stroke="{colour}" stroke-width="1" stroke-dasharray="4 4"/>'
        else:  # The dark edge keeps it legible over a lamp.
            drawn = f'<path d="{data}" stroke="{BACKGROUND}" stroke-width="4" opacity=".6"/>'
            drawn += f'<path d="{data}" stroke="{colour}" stroke-width="2"/>'
        self._add(label, colour, drawn)

    def marks(
        self, label: str, colour: str, points: Floats, pixels: float, opacity: float = 1.0
    ) -> None:
        """Dots of this width. Without any, there is no layer."""
        if len(points):
            dots = self._dots(points, BACKGROUND, pixels + 2.0) + self._dots(points, colour, pixels)
            self._add(label, colour, f'<g opacity="{opacity:g}">{dots}</g>')

    def ellipses(
        self, label: str, colour: str, gaussians: Gaussians, factor: float, shown: bool = True
    ) -> None:
        """Their 95% ellipses, magnified by the factor."""
        if len(gaussians.means):
            data = self._path(shapes.outlines(gaussians, factor))
            style = f'stroke="{colour}" style="fill: {colour}" fill-opacity=".12"'
            self._add(label, colour, f'<path d="{data}" {style}/>', shown)

    def html(self, title: str, caption: str) -> str:
        """The figure, with a switch for each layer."""
        width, height = 1e3 * self._sides
        box = f"{-width / 2:.1f} {-height / 2:.1f} {width:.1f} {height:.1f}"
        centre = " ".join(f"{value:.6f}" for value in self.centre)
        return markup.plan(box, centre, self.layers, title, caption)

    def _add(self, label: str, swatch: str, drawing: str, shown: bool = True) -> None:
        self.layers.append(markup.Layer(label, swatch, drawing, shown))

    def _to_svg(self, points: Floats) -> Floats:
        """Millimetres from the centre, y down. A survey's own would overtax a browser's floats."""
        drawn: Floats = (points[:, :2] - self.centre) * (1e3, -1e3)
        return drawn

    def _path(self, lines: Iterable[Floats]) -> str:
        pairs = ((f"{x:.1f} {y:.1f}" for x, y in self._to_svg(line).tolist()) for line in lines)
        return "".join(f"M{' '.join(line)}h0" for line in pairs)

    def _dots(self, points: Floats, colour: str, pixels: float) -> str:
        """Lines of no length with round ends, which keep their size at any zoom."""
        data = "".join(f"M{x:.0f} {y:.0f}h0" for x, y in self._to_svg(points).tolist())
        return f'<path d="{data}" stroke="{colour}" stroke-width="{pixels:g}"/>'

    def _ceiling(self, mosaic: Mosaic) -> None:
        jpeg = cv2.imencode(".jpg", _tinted(mosaic)[::-1], (cv2.IMWRITE_JPEG_QUALITY, 86))[1]
        url = f"data:image/jpeg;base64,{base64.b64encode(jpeg.tobytes()).decode()}"
        left, right, bottom, top = mosaic.extent
        x, y = self._to_svg(np.array([(left, top)]))[0]
        size = f'width="{1e3 * (right - left):.1f}" height="{1e3 * (top - bottom):.1f}"'
        image = f'<image x="{x:.1f}" y="{y:.1f}" {size} href="{url}"/>'
        self._add("ceiling", "#46597f", image)


def _tinted(mosaic: Mosaic) -> NDArray[np.uint8]:
    """The ceiling in colours that paths stand out on, its ragged edge faded to the background."""
    median = max(float(np.median(mosaic.image[mosaic.seen])), 1.0) if mosaic.seen.any() else 1.0
    levels = np.interp(np.arange(256), (0.0, 0.5 * median, median, 256.0), (0, 0.1, 0.56, 1))
    tints = _TINT(levels, bytes=True)[:, 2::-1]  # blue, green, red
    filled = np.where(mosaic.seen, mosaic.image, np.uint8(round(median)))
    sharpened = cv2.addWeighted(filled, 1.8, cv2.GaussianBlur(filled, (0, 0), 2.0), -0.8, 0.0)
    picture, fade = tints[np.asarray(sharpened, np.uint8)], _fade(mosaic.seen)
    ground = np.full_like(picture, [*bytes.fromhex(BACKGROUND[1:])][::-1])
    return np.asarray(cv2.blendLinear(picture, ground, fade, 1.0 - fade), np.uint8)


def _fade(seen: Bools) -> Floats:
    """1 well inside what was seen, falling smoothly to 0 at its edge."""
    margin = cv2.distanceTransform(np.pad(seen, 1).astype(np.uint8), cv2.DIST_L2, 5)[1:-1, 1:-1]
    side = 2 * round(min(0.025 * max(seen.shape), 0.25 * float(margin.max()))) + 1
    share = seen.astype(np.float32)
    for _ in range(3):  # three box filters approximate a Gaussian, at a cost fixed for any width
        share = np.asarray(cv2.blur(share, (side, side), borderType=cv2.BORDER_CONSTANT))
    rise = np.minimum(np.clip(2.6 * share - 1.4, 0.0, 1.0), 3.0 * margin / side)
    return np.asarray(rise * rise * (3.0 - 2.0 * rise), np.float32)  # smoothstep
