"""The files that `run` writes. They replace earlier ones together, once all are complete."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from dun_slam import __version__
from dun_slam.arrays import Floats
from dun_slam.config.parameter_files import dump_config
from dun_slam.evaluation.results import EstimatorResult, RunResult
from dun_slam.evaluation.rig_files import rig_files
from dun_slam.files.atomic import staged
from dun_slam.files.tables import format_stamp
from dun_slam.graph.coasting import LOST_VARIANCE
from dun_slam.io.formats.g2o import format_g2o
from dun_slam.io.formats.tum import format_tum
from dun_slam.records import NANOSECONDS, Estimate, State

_HEADER = "stamp,state,x,y,yaw,var_x,cov_xy,var_y,var_yaw,cov_x_yaw,cov_y_yaw"
_SPATIAL_HEADER = ",z,qx,qy,qz,qw,cov_xz,cov_yz,var_z"
_RETIRED_COUNTS = {"direct": 0, "changes_ignored": 0}
"""The odometry does neither. The keys are promised to programs that read the summary."""


def output_names(estimators: Iterable[str], graph: bool, report: bool) -> list[str]:
    """The files of a run with these estimators."""
    suffixes = [".tum", ".csv", *[".g2o"] * graph]
    names = [name + suffix for name in estimators for suffix in suffixes]
    return [*names, "summary.json", "config.yaml", *["report.html"] * report]


def write_outputs(result: RunResult, folder: Path | str, report: bool = True) -> None:
    """Write every file of a run into `folder`."""
    page = None
    try:
        if report:
            from dun_slam.evaluation.report.page import render_report

            page = render_report(result)
    finally:  # Write the poses even if drawing the report fails or is interrupted.
        _write_files(result, folder, page)


def _write_files(result: RunResult, folder: Path | str, page: str | None) -> None:
    summary = json.dumps(_summary(result), indent=2, allow_nan=False, default=np.generic.item)
    texts = {
        "summary.json": summary + "\n",
        "config.yaml": dump_config(result.parameters),
        **rig_files(result, Path(folder)),
        **({} if page is None else {"report.html": page}),
    }
    spell = result.graph.format_stamp if result.graph else format_stamp
    for name, run in result.estimators.items():
        texts[f"{name}.tum"] = format_tum(run.trajectory, spell)
        texts[f"{name}.csv"] = format_csv(run.estimates, not run.estimator.planar, spell)
        if result.graph is not None:
            texts[f"{name}.g2o"] = format_g2o(run.trajectory, result.graph)
    with staged(folder) as stage:
        for name, text in texts.items():
            (stage / name).write_text(text, encoding="utf-8", errors="backslashreplace")


def format_csv(
    estimates: Iterable[Estimate], spatial: bool = False, spell: Callable[[int], str] = format_stamp
) -> str:
    """A row for each frame, as it was known at that moment. Covariances are in the map's axes."""
    rows = [_HEADER + _SPATIAL_HEADER * spatial]
    plane_format = "%s,%s,%.7f,%.7f,%.8f" + ",%.7g" * 6
    space_format = ",%.7f" + ",%.9f" * 4 + ",%.7g" * 3
    space = [0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, LOST_VARIANCE]
    for estimate in estimates:
        (xx, xy, xa), (_, yy, ya), (_, _, aa) = estimate.covariance.tolist()
        stamp, state = spell(estimate.stamp), estimate.state.value
        row = plane_format % (stamp, state, *estimate.pose, xx, xy, yy, aa, xa, ya)
        if estimate.spatial is not None and estimate.spatial_covariance is not None:
            space = [*estimate.spatial[2:], *estimate.spatial_covariance[:3, 2]]
        rows.append(row + space_format % tuple(space) if spatial else row)
    return "\n".join([*rows, ""])


def _summary(result: RunResult) -> dict[str, Any]:
    """The content of `summary.json`. Each name ends in its unit, if it has one."""
    summary: dict[str, Any] = {
        "version": __version__,
        "input": result.input_name,
        "verdict": result.verdict,
        "findings": [
            {"code": each.code, "stamp": each.stamp / NANOSECONDS, "message": each.message}
            for each in result.findings
        ],
        "frames": result.frames,
        "keyframes": result.keyframes,
        "skipped": result.skipped,
        "interrupted": result.interrupted,
        "cpu_s": round(result.cpu_time, 3),
        "wall_s": round(result.wall_time, 3),
    }
    if result.scale_sigma is not None:
        summary["scale_sigma"] = result.scale_sigma
    if len(result.odometry_times):
        counts = {**result.odometry_counts, **_RETIRED_COUNTS}
        summary["odometry"] = {**_timing(result.odometry_times), "counts": counts}
    summary["estimators"] = {name: _figures(run) for name, run in result.estimators.items()}
    summary["warnings"] = [event.text for event in result.events if event.kind == "warning"]
    return summary


def _figures(run: EstimatorResult) -> dict[str, Any]:
    figures: dict[str, Any] = {
        "tracked": len(run.trajectory.stamps),
        "states": {state.value: run.frames(state) for state in State},
        **_timing(run.cpu_times),
        "finish_cpu_s": round(run.finish_time, 4),
        "counts": run.estimator.counts(),
    }
    if run.errors is not None:
        figures["error"] = {
            "frames": len(run.errors.stamps),
            "rms_m": run.errors.rms,
            "median_m": float(np.median(run.errors.distances)),
            "max_m": float(run.errors.distances.max()),
        }
    if run.scaled_errors is not None:
        figures["error"]["rms_with_scale_m"] = run.scaled_errors.rms
        figures["error"]["scale"] = run.scaled_errors.alignment.scale
    if run.consistency is not None:
        figures["covariance"] = {
            "inside_95": run.consistency.inside,
            "rms_sigma_m": run.consistency.rms_sigma,
            "rms_error_m": run.consistency.rms_error,
            "honest": run.consistency.honest,
            "wrong_poses": run.consistency.wrong,
        }
    return figures


def _timing(seconds: Floats) -> dict[str, float]:
    """The mean includes the first frames, which load compiled code, so the median is given too."""
    milliseconds = 1000.0 * seconds if len(seconds) else np.zeros(1)
    median, p99, worst = np.percentile(milliseconds, (50, 99, 100)).round(4).tolist()
    return {
        "cpu_ms_per_frame": round(float(milliseconds.mean()), 4),
        "cpu_ms_median": median,
        "cpu_ms_p99": p99,
        "cpu_ms_max": worst,
    }
