"""The odometry's landmarks in three dimensions, coloured by height."""

import numpy as np
from matplotlib.figure import Figure

from dun_slam.arrays import Floats
from dun_slam.evaluation.report import markup, shapes
from dun_slam.evaluation.report.plan import MOST_POINTS
from dun_slam.evaluation.report.theme import BACKGROUND, CYAN, GRID, jpeg_url
from dun_slam.evaluation.report.view_3d import fit_box, new_3d_axes
from dun_slam.mapping.pictures.scenery import Scenery


def landmarks_tab(scenery: Scenery) -> dict[str, str]:
    """The label and the picture of a tab; or nothing, if no height is measured yet."""
    if not len(points := shapes.without_outliers(scenery.points(MOST_POINTS))):
        return {}
    caption = "The odometry's landmarks whose heights are measured. All axes share a scale."
    url = jpeg_url(_draw(points, scenery.driven()))
    return {"map in 3D": markup.picture(url, "The landmarks in 3D", caption)}


def _draw(points: Floats, driven: Floats) -> Figure:
    low, high = np.percentile(points, (1, 99), axis=0)
    margin = 0.1 * (high - low) + 0.1
    figure, axes = new_3d_axes()
    axes.plot(*driven.T, ".", color=CYAN, ms=2.0, label="driven", clip_on=False)
    dots = axes.scatter(
        *points.T,
        c=points[:, 2],
        s=float(np.clip(2e4 / len(points), 1.5, 9.0)),
        cmap="plasma",
        vmin=low[2] - 2.0 * margin[2],  # the scale's darkest end is lost on the background
        vmax=high[2] + 0.5 * margin[2],
        linewidths=0,
        depthshade=False,
        clip_on=False,
    )
    fit_box(axes, np.vstack((points, driven)))
    strip = figure.add_axes((0.72, 0.065, 0.25, 0.016))
    bar = figure.colorbar(dots, strip, orientation="horizontal")
    bar.ax.set_title("height in the map (m)", fontsize=10.5, backgroundcolor=BACKGROUND)
    bar.ax.spines[:].set_edgecolor(GRID)
    figure.legend(loc="lower left", fontsize=10.5, borderaxespad=0.7)
    return figure
