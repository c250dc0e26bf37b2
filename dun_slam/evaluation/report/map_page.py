"""What the page of an exported map says, from top to bottom."""

from collections.abc import Mapping
from typing import Any

from dun_slam import __version__
from dun_slam.evaluation.map_quality import MapQuality
from dun_slam.evaluation.report import markup, shapes
from dun_slam.evaluation.report.landmarks_3d import landmarks_tab
from dun_slam.evaluation.report.plan import Plan
from dun_slam.evaluation.report.theme import AMBER, CYAN, TEXT, figure_style
from dun_slam.evaluation.wording import length, map_tables
from dun_slam.mapping.pictures.mosaic import Mosaic
from dun_slam.mapping.pictures.scenery import Scenery


def render_map(
    title: str,
    facts: Mapping[str, Any],
    quality: MapQuality,
    scenery: Scenery,
    mosaic: Mosaic | None,
) -> str:
    """The text of `map.html`. `facts` are those of `map_info`."""
    keyframes, placed = quality.ellipses, facts["parts"][0]
    plan = Plan(keyframes.means, mosaic)
    plan.scenery(scenery)
    factor = shapes.magnification([keyframes], 0.02 * plan.size)
    spaced = shapes.spaced(keyframes, 0.04 * plan.size)
    plan.ellipses(shapes.ellipse_label("ellipses", factor), AMBER, spaced, factor)
    plan.marks("driven", CYAN, scenery.driven(), 2.0)
    plan.marks("keyframes", TEXT, keyframes.means, 4.0)
    views = {"from above": plan.html("The map", "Ellipses are against the first keyframe.")}
    with figure_style():
        views |= landmarks_tab(scenery)

    count = len(quality.findings)
    grounds = f"{placed['keyframes']:,} of {facts['keyframes']:,} keyframes are in one frame, with "
    grounds += "1 finding." if count == 1 else f"{count or 'no'} findings."
    findings = ((code, "", message) for code, message in quality.findings)
    figures = [
        (f"{facts['covered_m2']:,.0f} m²", "covered"),
        (f"{facts['keyframes']:,}", "keyframes"),
        (f"{facts['landmarks']:,}", "landmarks"),
        (length(placed["worst_sigma_m"]), "worst sigma"),
        (f"{placed['weak_keyframes']:,}", "weak places"),
    ]
    parts = [markup.verdict(quality.verdict, grounds, findings), markup.cards(figures)]
    parts.append(markup.tabs(views))
    for heading, (header, *rows) in map_tables(facts).items():
        parts.append(markup.section(heading, markup.table(header, rows)))
    return markup.document(title, f"A saved map · version {__version__}", parts)
