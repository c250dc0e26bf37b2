"""The odometry's landmarks in three dimensions, coloured by height."""

import numpy as np
from matplotlib.figure import Figure

from dun_slam.arrays import Floats
from dun_slam.evaluation.report import shapes
from dun_slam.evaluation.report.theme import BACKGROUND, CYAN, GRID
from dun_slam.evaluation.report.view_3d import fit_box, new_3d_axes
from dun_slam.evaluation.results import EstimatorResult

MOST_POINTS = 20_000


def draw_landmarks(points: Floats, run: EstimatorResult) -> Figure:
    """Draw landmarks (N, 3) in `map`, over the path of a run that tracked at least one frame."""
    sections = shapes.path_sections(run)
    # A few false matches lie far outside the building, and would shrink it in the picture.
    low, high = np.percentile(points, (1, 99), axis=0)
    margin = 0.1 * (high - low) + 0.1
    points = points[((points >= low - margin) & (points <= high + margin)).all(axis=1)]
    figure, axes = new_3d_axes()
    axes.plot(*shapes.joined(sections).T, color=CYAN, lw=1.8, label=run.name, clip_on=False)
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
    fit_box(axes, np.vstack((points, *sections)))
    bar = figure.colorbar(dots, figure.add_axes((0.72, 0.065, 0.25, 0.016)), location="bottom")
    bar.ax.set_title("height in the map (m)", fontsize=10.5, backgroundcolor=BACKGROUND)
    bar.ax.spines[:].set_edgecolor(GRID)
    figure.legend(loc="lower left", fontsize=10.5, borderaxespad=0.7)
    return figure
