"""The main picture: one estimator's path and ellipses from above, over the stitched ceiling."""

import cv2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from dun_slam.arrays import Bools, Floats
from dun_slam.evaluation.report import shapes
from dun_slam.evaluation.report.theme import AMBER, BACKGROUND, CYAN, GRID, MUTED, PINK, RED, TEXT
from dun_slam.evaluation.results import EstimatorResult
from dun_slam.mapping.mosaic import Mosaic
from dun_slam.records import Gaussians, Trajectory

_WIDTH = 11.5  # inches
_FOOTER = 0.5  # inches under the map, for the legend and the scale bar
_SHADOW = to_rgba(BACKGROUND, 0.3)
_TINT = LinearSegmentedColormap.from_list(
    "ceiling",
    [(0.0, "#070b16"), (0.3, "#18233d"), (0.6, "#46597f"), (0.85, "#a9b8d6"), (1, "#fffaf0")],
)


def draw_top_view(run: EstimatorResult, mosaic: Mosaic | None, truth: Trajectory | None) -> Figure:
    """Draw a run that tracked at least one frame."""
    sections = [section[:, :2] for section in shapes.path_sections(run)]
    path, reference = np.vstack(sections), shapes.truth_in_map(run, truth)
    landmarks = shapes.xy_marginals(run.estimator.landmarks().finite())
    shown = [path, shapes.nearby(landmarks, path).means]
    shown += [] if reference is None else [reference[:, :2]]
    shown += [] if mosaic is None else [_seen_corners(mosaic)]
    figure, axes = _bare_axes(np.vstack(shown), 0.14 if mosaic is None else 0.0)
    width = float(np.ptp(axes.get_xlim()))

    if mosaic is None:
        _draw_grid(axes, shapes.round_down(width / 8))
    else:
        _draw_ceiling(axes, mosaic)
    poses = shapes.xy_marginals(run.estimator.pose_ellipses(600).finite())
    factor = shapes.magnification([poses, landmarks], 0.023 * width)
    poses = shapes.spaced(poses, max(0.038 * width, 0.7 * factor * shapes.typical_radius(poses)))
    keys = [_draw_path(axes, sections, run.name)]
    if reference is not None:
        keys += axes.plot(
            *reference[:, :2].T, color=TEXT, lw=0.7, dashes=(3, 3), label="truth", zorder=5
        )
    if len(poses.means):
        keys.append(
            _draw_ellipses(axes, poses, factor, AMBER, shapes.ellipse_label("ellipses", factor))
        )
    if len(landmarks.means):
        outlined, label = shapes.outlined(landmarks, factor, width)
        keys.append(_draw_ellipses(axes, outlined, factor, PINK, label))
        axes.plot(*landmarks.means.T, ".", color=PINK, ms=2.5)
    keys += axes.plot(*path[0], "o", ms=8, mfc=TEXT, mec=BACKGROUND, label="start", zorder=6)
    if len(losses := shapes.losses(run)):
        keys += axes.plot(*losses.T, "X", ms=10, mfc=RED, mec=BACKGROUND, label="lost", zorder=6)
    figure.legend(handles=keys, loc="lower left", ncol=len(keys), fontsize=10.5, borderaxespad=0.7)
    _draw_scale_bar(figure, width)
    return figure


def _seen_corners(mosaic: Mosaic) -> Floats:
    x, y, width, height = cv2.boundingRect(mosaic.seen.astype(np.uint8))
    corners: Floats = mosaic.origin + mosaic.resolution * np.array(
        ((x, y), (x + width, y + height))
    )
    return corners


def _bare_axes(points: Floats, margin: float) -> tuple[Figure, Axes]:
    """Axes at one scale in x and y that hold the points. `margin` is a share of their span."""
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    across, up = np.maximum(np.ptp(points, axis=0), 0.01) + margin * shapes.span(points)
    aspect = float(np.clip(up / across, 0.42, 0.66))
    across = max(across, up / aspect)
    height = _WIDTH * aspect + _FOOTER
    figure = Figure((_WIDTH, height), facecolor=BACKGROUND)
    axes = figure.add_axes((0.0, _FOOTER / height, 1.0, 1.0 - _FOOTER / height))
    axes.set_axis_off()
    axes.set_xlim(middle[0] - across / 2, middle[0] + across / 2)
    axes.set_ylim(middle[1] - across * aspect / 2, middle[1] + across * aspect / 2)
    return figure, axes


def _draw_ceiling(axes: Axes, mosaic: Mosaic) -> None:
    """Tint the ceiling so that paths stand out, and fade its ragged edge into the background."""
    median = max(float(np.median(mosaic.image[mosaic.seen])), 1.0) if mosaic.seen.any() else 1.0
    levels = np.interp(np.arange(256), (0.0, 0.5 * median, median, 256.0), (0.0, 0.1, 0.56, 1.0))
    filled = np.where(mosaic.seen, mosaic.image, round(median)).astype(np.uint8)
    sharpened = cv2.addWeighted(filled, 1.8, cv2.GaussianBlur(filled, (0, 0), 2.0), -0.8, 0.0)
    picture = _TINT(levels, bytes=True)[np.asarray(sharpened, np.uint8)]
    picture[..., 3] = 255 * _fade(mosaic.seen)
    axes.imshow(picture, extent=mosaic.extent, origin="lower", aspect="auto")


def _fade(seen: Bools) -> Floats:
    """1 well inside what was seen, falling smoothly to 0 at its edge."""
    margin = cv2.distanceTransform(np.pad(seen, 1).astype(np.uint8), cv2.DIST_L2, 5)[1:-1, 1:-1]
    side = 2 * round(min(0.025 * max(seen.shape), 0.25 * float(margin.max()))) + 1
    share = seen.astype(np.float32)
    for _ in range(3):  # three box filters approximate a Gaussian, at a cost fixed for any width
        share = np.asarray(cv2.blur(share, (side, side), borderType=cv2.BORDER_CONSTANT))
    rise = np.minimum(np.clip(2.6 * share - 1.4, 0.0, 1.0), 3.0 * margin / side)
    fade: Floats = rise * rise * (3.0 - 2.0 * rise)
    return fade


def _draw_grid(axes: Axes, pitch: float) -> None:
    for (low, high), draw in ((axes.get_xlim(), axes.axvline), (axes.get_ylim(), axes.axhline)):
        for place in np.arange(np.ceil(low / pitch), high / pitch):
            draw(place * pitch, color=GRID, lw=0.5, zorder=0)


def _draw_path(axes: Axes, sections: list[Floats], name: str) -> Line2D:
    """A glowing line, thinner the more of the picture it would cover."""
    line = shapes.joined(sections)
    crossings = np.nansum(np.linalg.norm(np.diff(line, axis=0), axis=1)) / np.ptp(axes.get_xlim())
    width = float(np.clip(6.0 / np.sqrt(crossings + 1.0), 0.6, 2.8))
    for halo, alpha in ((4.5, 0.08), (2.6, 0.16)):
        axes.plot(*line.T, color=CYAN, lw=halo * width, alpha=alpha, zorder=3)
    axes.plot(*line.T, color=BACKGROUND, lw=1.6 * width, alpha=0.6, zorder=3)  # legible over a lamp
    return axes.plot(*line.T, color=CYAN, lw=width, label=name, zorder=4)[0]


def _draw_ellipses(
    axes: Axes, gaussians: Gaussians, factor: float, colour: str, label: str
) -> Line2D:
    """Draw them, and return their entry in the legend."""
    fill, rings = to_rgba(colour, 0.1), list(shapes.outlines(gaussians, factor))
    axes.add_collection(PolyCollection(rings, facecolor=_SHADOW, edgecolor=_SHADOW, lw=3, zorder=1))
    axes.add_collection(PolyCollection(rings, facecolor=fill, edgecolor=colour, lw=1.0, zorder=2))
    return Line2D([], [], ls="", marker="o", ms=10, mfc=fill, mec=colour, label=label)


def _draw_scale_bar(figure: Figure, width: float) -> None:
    metres, level = shapes.round_down(width / 7), 0.46 * _FOOTER / figure.get_figheight()
    left, right = 0.98 - metres / width, 0.98
    figure.add_artist(Line2D((left, right), (level, level), color=MUTED, lw=1.5, marker="|", ms=8))
    figure.text(left - 0.008, level, f"{metres:g} m", ha="right", va="center", fontsize=10.5)
