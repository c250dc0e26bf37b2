"""The main picture of a run: its paths and ellipses from above, over the map."""

from collections.abc import Sequence

import numpy as np

from dun_slam.evaluation.report import shapes
from dun_slam.evaluation.report.plan import Plan
from dun_slam.evaluation.report.theme import AMBER, PINK, RED, TEXT, colours
from dun_slam.evaluation.results import EstimatorResult
from dun_slam.mapping.pictures.mosaic import stitch
from dun_slam.mapping.pictures.scenery import Scenery
from dun_slam.records import Trajectory


def draw_top_view(
    runs: Sequence[EstimatorResult], scenery: Scenery | None, truth: Trajectory | None
) -> Plan:
    """Draw runs that share a frame, and have each tracked a frame or more. The first is on top."""
    sections = {run.name: shapes.path_sections(run) for run in runs}
    path, reference = np.vstack(sections[runs[0].name])[:, :2], shapes.truth_in_map(runs[0], truth)
    landmarks = {run.name: shapes.xy_marginals(run.estimator.landmarks().finite()) for run in runs}
    shown = [path, *(shapes.nearby(marks, path).means for marks in landmarks.values())]
    shown += [] if reference is None else [reference[:, :2]]
    plan = Plan(np.vstack(shown), stitch(scenery.snapshots()) if scenery else None)
    if scenery is not None:
        plan.scenery(scenery)

    for run in reversed(runs):
        name, marks, is_first = run.name, landmarks[run.name], run is runs[0]
        poses = shapes.xy_marginals(run.estimator.pose_ellipses(600).finite())
        factor = shapes.magnification([poses, marks], 0.023 * plan.size)
        gap = max(0.038 * plan.size, 0.7 * factor * shapes.typical_radius(poses))
        label = shapes.ellipse_label(f"ellipses of {name}", factor)
        plan.ellipses(label, AMBER, shapes.spaced(poses, gap), factor, is_first)
        if len(marks.means):
            outlined, label = shapes.outlined(marks, factor, plan.size)
            plan.ellipses(f"{label} of {name}", PINK, outlined, factor, is_first)
        plan.lines(name, colours([*sections])[name], sections[name])
    if reference is not None:
        plan.lines("truth", TEXT, [reference], dashed=True)
    plan.marks("start", TEXT, path[:1], 10.0)
    plan.marks("lost", RED, shapes.losses(runs[0]), 10.0)
    return plan
