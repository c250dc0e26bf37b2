"""The path and the landmarks' ellipsoids in three dimensions."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from dun_slam.arrays import Floats
from dun_slam.evaluation.report import shapes
from dun_slam.evaluation.report.theme import AMBER, BACKGROUND, CYAN, GRID, PINK, TEXT
from dun_slam.evaluation.results import EstimatorResult
from dun_slam.records import Gaussians, Trajectory


def draw_3d_view(run: EstimatorResult, truth: Trajectory | None) -> Figure:
    """Draw a run that tracked at least one frame, and whose landmarks have heights."""
    sections = shapes.path_sections(run)
    path, reference = np.vstack(sections), shapes.truth_in_map(run, truth)
    landmarks = shapes.nearby(run.estimator.landmarks().finite(), path)
    shown = np.vstack([path, *([landmarks.means] if len(landmarks.means) else [])])
    size = shapes.span(shown)
    poses = run.estimator.pose_ellipses(600).lifted().finite()
    radius = shapes.typical_radius(poses)
    # Thin from the end, so that a lone ellipsoid is not the first pose's, whose covariance is zero.
    poses = shapes.spaced(poses[::-1], max(0.08 * size, radius))
    factor = shapes.magnification([poses, landmarks], 0.03 * size)

    figure, axes = new_3d_axes()
    axes.plot(*shapes.joined(sections).T, color=CYAN, lw=1.8, label=run.name)
    if reference is not None:  # A planar truth is drawn at z = 0.
        axes.plot(*reference.T, color=TEXT, lw=0.7, dashes=(3, 3), label="truth")
    note = shapes.ellipse_label("ellipsoids", factor)
    outlined, label = shapes.outlined(landmarks, factor, size)
    for gaussians, colour, entry in ((poses, AMBER, note), (outlined, PINK, label)):
        if len(gaussians.means):
            axes.plot(*_rings(gaussians, factor).T, color=colour, lw=0.6, alpha=0.85, label=entry)
    if len(landmarks.means):
        axes.plot(*landmarks.means.T, ".", color=PINK, ms=2.0)
    for line in axes.lines:
        line.set_clip_on(False)  # the zoomed box is larger than the square that 3D axes clip to

    fit_box(axes, shown, radius)
    figure.legend(loc="lower left", ncol=4, fontsize=10.5, borderaxespad=0.7)
    return figure


def new_3d_axes() -> tuple[Figure, Any]:
    """A figure that its axes fill. Matplotlib has no type hints for 3D axes."""
    figure = Figure((11.5, 7.2), facecolor=BACKGROUND)
    return figure, figure.add_axes((0.0, 0.05, 1.0, 0.97), projection="3d", facecolor=BACKGROUND)


def fit_box(axes: Any, shown: Floats, radius: float = 0.0) -> None:
    """Make the axes hold points (N, 3), and ellipsoids of this radius round them, at one scale."""
    size = shapes.span(shown)
    margin = max(0.05 * size, min(radius, 2.0 * size))
    low, high, size = shown.min(axis=0) - margin, shown.max(axis=0) + margin, size + 2.0 * margin
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
    axes.set_box_aspect(high - low, zoom=1.05 + 0.45 * (1.0 - (high - low)[2] / size) ** 2)
    axes.view_init(22, -58)
    for axis, name, side in zip(
        (axes.xaxis, axes.yaxis, axes.zaxis), "xyz", high - low, strict=True
    ):
        axis.set_pane_color(to_rgba(GRID, 0.2))
        axis.set_label_text(f"{name} (m)")
        axis.get_major_locator().set_params(nbins=max(2, round(7 * side / size)))


def _rings(gaussians: Gaussians, factor: float) -> Floats:
    """Each ellipsoid as its three principal ellipses."""
    planes = ((0, 1), (0, 2), (1, 2))
    return shapes.joined(
        [ring for axes in planes for ring in shapes.outlines(gaussians, factor, axes)]
    )
