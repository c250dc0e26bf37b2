"""What the report says, from top to bottom."""

from collections.abc import Iterator
from pathlib import PurePath

import numpy as np

from dun_slam import __version__
from dun_slam.arrays import Floats
from dun_slam.config.estimators import GRAPH_ESTIMATORS
from dun_slam.evaluation.report import charts, markup
from dun_slam.evaluation.report.events import TimeAxis, all_events
from dun_slam.evaluation.report.landmarks_3d import landmarks_tab
from dun_slam.evaluation.report.shapes import path_length
from dun_slam.evaluation.report.theme import figure_style, jpeg_url, svg_url
from dun_slam.evaluation.report.top_view import draw_top_view
from dun_slam.evaluation.report.view_3d import draw_3d_view
from dun_slam.evaluation.results import EstimatorResult, RunResult
from dun_slam.evaluation.wording import length

_MAX_EVENTS = 300
_EDGE_LABELS = {
    "closures_accepted": "extra edges used",
    "closures_rejected": "extra edges rejected",
}
"""A graph counts every base after a keyframe's first as a closure, though few close a loop."""


def render_report(result: RunResult) -> str:
    """The text of `report.html`. It holds its pictures, and needs no network."""
    time = TimeAxis.of(result)
    with figure_style():
        parts = [
            _verdict(result, time),
            markup.cards(_headlines(result)),
            _maps(result),
            markup.section("Estimators", _comparison(result)),
            markup.section("Errors and timing", *_charts(result, time), paired=True),
            markup.section("Events", _events(result, time)),
            markup.section("Settings and counts", _settings(result), _counts(result), paired=True),
        ]
    facts = [result.input_name, f"{result.frames:,} frames"]
    facts += [f"{result.skipped:,} skipped"] if result.skipped else []
    facts += ["interrupted"] if result.interrupted else []
    title = "/".join(PurePath(result.input_name).parts[-2:]).lstrip("/")
    return markup.document(title, " · ".join([*facts, f"version {__version__}"]), parts)


def _verdict(result: RunResult, time: TimeAxis) -> str:
    findings = (
        (each.code, f"at {time.seconds(np.array(each.stamp)):.1f} s", each.message)
        for each in result.findings
    )
    return markup.verdict(result.verdict, result.grounds, findings)


def _headlines(result: RunResult) -> Iterator[tuple[str, str]]:
    """The first estimator's main figures."""
    for run in list(result.estimators.values())[:1]:
        if run.errors:
            yield length(run.errors.rms), f"RMS error of {run.name}"
        yield _tracked(run), "of frames tracked"
        yield length(path_length(run)), "driven"
        if run.consistency:
            yield _share(run.consistency.inside), "inside the 95% ellipse"
        if len(run.cpu_times):
            seconds = np.median(run.cpu_times)
            if run.estimator.reads in ("changes", "sightings") and len(result.odometry_times):
                seconds += np.median(result.odometry_times)
            yield f"{1e3 * seconds:.2f} ms", "CPU a frame, median"
    if result.keyframes:
        yield f"{result.keyframes:,}", "keyframes"


def _maps(result: RunResult) -> str:
    runs = [run for run in result.estimators.values() if len(run.trajectory.stamps)]
    if not runs:
        return markup.note(
            "No frame was tracked, so there is no path to draw. See the events below."
        )
    # A target gives an estimator a world frame of its own, in which the ceiling is not known.
    in_own_frame = [
        run for run in runs if not run.estimator.planar and run.estimator.context.target is not None
    ]
    scenery, caption, views = result.scenery or None, "Seen from above.", {}
    if in_map := [run for run in runs if run not in in_own_frame]:
        plan = draw_top_view(in_map, scenery, result.truth)
        views["from above"] = plan.html("The final paths", caption)
    views |= landmarks_tab(scenery) if scenery else {}
    for run in runs:
        title = f"The final path of {run.name}"
        if not run.estimator.planar or run.estimator.landmarks().means.shape[1] == 3:
            url, text = jpeg_url(draw_3d_view(run, result.truth)), "All axes share a scale."
            views[f"{run.name} in 3D"] = markup.picture(url, f"{title} in 3D", text)
        if run in in_own_frame:
            views[run.name] = draw_top_view([run], None, result.truth).html(title, caption)
    return markup.tabs(views)


def _comparison(result: RunResult) -> str:
    """A row for each estimator, without the columns that none can fill."""
    rows = [_table_row(run) for run in result.estimators.values()]
    header = [name for name in rows[0] if any(row[name] for row in rows)] if rows else []
    return markup.table(header, ([row[name] or "–" for name in header] for row in rows))


def _table_row(run: EstimatorResult) -> dict[str, str | None]:
    errors, scaled, consistency = run.errors, run.scaled_errors, run.consistency
    return {
        "Estimator": run.name,
        "Tracked": _tracked(run),
        "RMS error": length(errors.rms) if errors else None,
        "Worst": length(errors.distances.max()) if errors else None,
        "Scale fitted": f"{length(scaled.rms)} (×{scaled.alignment.scale:.3f})" if scaled else None,
        "Inside 95% ellipse": _share(consistency.inside) if consistency else None,
        "RMS sigma": length(consistency.rms_sigma) if consistency else None,
        "CPU ms: median, p99": _milliseconds(run.cpu_times) if len(run.cpu_times) else None,
    }


def _charts(result: RunResult, time: TimeAxis) -> list[str]:
    pictures = []
    if figure := charts.draw_errors(result, time):
        caption = "The final path against the truth, after one rigid alignment."
        pictures.append(markup.picture(svg_url(figure), "Error", caption))
    if figure := charts.draw_uncertainty(result, time):
        caption = "The root of var_x + var_y, as published at each frame."
        pictures.append(markup.picture(svg_url(figure), "Uncertainty", caption))
    for name, run in result.estimators.items():
        correlation = getattr(run.estimator, "correlation", None)
        if correlation and len(run.estimator.landmarks().means):
            url = svg_url(charts.draw_correlation(correlation()))
            pictures.append(markup.picture(url, "Correlations", f"The last state of {name}."))
    wide = len(pictures) % 2 == 0
    if figure := charts.draw_timing(result, time, wide):
        caption = "Decoding aside. The first frames load compiled code."
        pictures.append(markup.picture(svg_url(figure), "Timing", caption, wide))
    return pictures


def _events(result: RunResult, time: TimeAxis) -> str:
    events = all_events(result)
    if not events:
        return markup.note("None: no loss, no closure and no warning.")
    graph = result.graph

    def when(stamp: int) -> str:
        return str(graph.ids[stamp]) if graph else f"{time.seconds(np.array(stamp)):.2f}"

    rows = [
        ("" if e.stamp is None else when(e.stamp), e.kind, e.text)
        for index, e in enumerate(events)
        if index < _MAX_EVENTS or e.kind in ("warning", "interrupted")
    ]
    left_out = len(events) - len(rows)
    footnote = markup.note(f"{left_out:,} later events are left out.") if left_out else ""
    heading = "Vertex" if graph else time.label.capitalize()
    return markup.table((heading, "Event", "Detail"), rows) + footnote


def _settings(result: RunResult) -> str:
    rows = sorted(result.parameters.items())
    if camera := result.camera:
        lens = f"{camera.width}×{camera.height}, {camera.model}, fx {camera.fx:.1f}"
        rows.insert(0, ("camera", lens))
    return markup.table(("Setting", "Value"), rows)


def _counts(result: RunResult) -> str:
    stages = {name: run.estimator.counts() for name, run in result.estimators.items()}
    rows = [
        (stage, _count_label(stage, name), f"{count:,}")
        for stage, counts in {"odometry": result.odometry_counts, **stages}.items()
        for name, count in counts.items()
    ]
    return markup.table(("Stage", "Count", "Value"), rows) if rows else ""


def _count_label(stage: str, name: str) -> str:
    if stage in GRAPH_ESTIMATORS and name in _EDGE_LABELS:
        return _EDGE_LABELS[name]
    return name.replace("_", " ")


def _tracked(run: EstimatorResult) -> str:
    return _share(len(run.trajectory.stamps) / max(len(run.estimates), 1))


def _share(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{int(1000 * share + 1e-9) / 10:g}%"


def _milliseconds(seconds: Floats) -> str:
    median, p99 = np.percentile(1e3 * seconds, (50, 99))
    return f"{median:.2f}, {p99:.2f}"
