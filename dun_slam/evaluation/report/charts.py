"""Charts over the run's time, and the correlation matrix."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from dun_slam.arrays import Floats, Ints
from dun_slam.evaluation.report.events import TimeAxis, published_sigmas
from dun_slam.evaluation.report.theme import AMBER, BACKGROUND, CYAN, MUTED, RED, colours
from dun_slam.evaluation.results import EstimatorResult, RunResult
from dun_slam.records import State

_MAX_BINS = 600
_HALF_PAGE = (5.8, 3.3)  # inches, for a chart across half of the page


def draw_errors(result: RunResult, time: TimeAxis) -> Figure | None:
    """The final path's distance from the truth, after alignment."""
    scored = {name: run.errors for name, run in result.estimators.items() if run.errors}
    if not scored:
        return None
    figure, axes = _chart(time)
    unit, scale = _unit([errors.distances for errors in scored.values()])
    palette = colours(list(result.estimators))
    for name, errors in scored.items():
        _trace(axes, time, errors.stamps, scale * errors.distances, palette[name], name)
    return _finish(figure, axes, f"error ({unit})")


def draw_uncertainty(result: RunResult, time: TimeAxis) -> Figure | None:
    """The published sigma, with the frames that were not tracked shaded."""
    runs = list(result.estimators.values())
    sigmas = {run.name: published_sigmas(run) for run in runs if run.frames(State.TRACKING)}
    if not sigmas:
        return None
    figure, axes = _chart(time)
    unit, scale = _unit(list(sigmas.values()))
    palette = colours(list(result.estimators))
    for name, values in sigmas.items():
        _trace(axes, time, time.stamps, scale * values, palette[name], name)
    if len(runs) == 1 and (consistency := runs[0].consistency):
        stamps, errors = consistency.stamps, scale * consistency.distances
        _trace(axes, time, stamps, errors, MUTED, "error at the time")
    _shade_states(axes, runs[0], time)
    return _finish(figure, axes, f"published sigma ({unit})")


def draw_timing(result: RunResult, time: TimeAxis, wide: bool) -> Figure | None:
    """The CPU time of each stage at each frame."""
    if not len(time.stamps):
        return None
    figure, axes = _chart(time, wide)
    palette = {**colours(list(result.estimators)), "odometry": MUTED}
    stages = {name: run.cpu_times for name, run in result.estimators.items()}
    for name, seconds in {"odometry": result.odometry_times, **stages}.items():
        if count := min(len(seconds), len(time.stamps)):
            milliseconds = np.maximum(1e3 * seconds[:count], 1e-3)
            _trace(axes, time, time.stamps[:count], milliseconds, palette[name], name)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    return _finish(figure, axes, "CPU time a frame (ms)")


def draw_correlation(correlation: Floats) -> Figure:
    """A filter's correlation matrix, whose chequered pattern shows that landmarks share error."""
    figure = Figure(_HALF_PAGE, layout="constrained")
    axes = figure.add_subplot(xlabel="x, y, yaw, then x, y of each landmark")
    shades = LinearSegmentedColormap.from_list("correlation", [AMBER, BACKGROUND, CYAN])
    image = axes.imshow(correlation, cmap=shades, vmin=-1.0, vmax=1.0, interpolation="nearest")
    figure.colorbar(image, ticks=(-1, 0, 1), label="correlation")
    return figure


def _chart(time: TimeAxis, wide: bool = False) -> tuple[Figure, Axes]:
    figure = Figure((11.7, 2.6) if wide else _HALF_PAGE, layout="constrained")
    axes = figure.add_subplot(xlabel=time.label)
    axes.grid(True, lw=0.5)
    axes.set_xlim(0.0, float(time.seconds(time.stamps).max(initial=1e-3)))
    return figure, axes


def _finish(figure: Figure, axes: Axes, label: str) -> Figure:
    axes.set_ylabel(label)
    if axes.get_yscale() == "linear":
        axes.set_ylim(bottom=0.0)
    axes.legend(loc="lower left", bbox_to_anchor=(0.0, 1.0), ncol=4, borderaxespad=0.0)
    return figure


def _unit(lengths: Sequence[Floats]) -> tuple[str, float]:
    return ("mm", 1e3) if max(np.nanmax(values) for values in lengths) < 1.0 else ("m", 1.0)


def _trace(
    axes: Axes, time: TimeAxis, stamps: Ints, values: Floats, colour: str, label: str
) -> None:
    """A line through the medians of short spans, in a band that keeps their extremes."""
    frames = np.full(len(time.stamps), np.nan)  # NaN leaves a gap in the line
    frames[np.minimum(np.searchsorted(time.stamps, stamps), len(frames) - 1)] = values
    size = math.ceil(len(frames) / _MAX_BINS)
    padded = np.pad(frames, (0, -len(frames) % size), constant_values=np.nan)
    bins = np.sort(padded.reshape(-1, size))  # NaN sorts last
    rows, last = np.arange(len(bins)), np.isfinite(bins).sum(axis=1) - 1
    times = time.seconds(time.stamps[::size])
    axes.fill_between(times, bins[:, 0], bins[rows, last], color=colour, alpha=0.3, lw=0)
    axes.plot(times, bins[rows, last // 2], color=colour, label=label)


def _shade_states(axes: Axes, run: EstimatorResult, time: TimeAxis) -> None:
    times = time.seconds(time.stamps)
    for state, colour in ((State.COASTING, AMBER), (State.LOST, RED)):
        flags = np.array([estimate.state is state for estimate in run.estimates], dtype=int)
        edges = np.minimum(np.flatnonzero(np.diff(flags, prepend=0, append=0)), len(times) - 1)
        spans = [(start, end - start) for start, end in times[edges].reshape(-1, 2)]
        if spans:
            axes.broken_barh(
                spans, (0.0, 1.0), transform=axes.get_xaxis_transform(),
                color=colour, alpha=0.25, lw=0.5, label=f"{run.name} {state.value}",
            )  # fmt: skip
