"""Colours, the stylesheet, and figures as data URLs.

No text of the user's goes into a figure, so Matplotlib never reads a file name as mathematics.
"""

import base64
import io
from contextlib import AbstractContextManager
from itertools import cycle
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

BACKGROUND, CARD, GRID, MUTED, TEXT = "#0b1120", "#111a2e", "#24314d", "#93a1bd", "#e8eefb"
CYAN, AMBER, PINK, GREEN, RED = "#22d3ee", "#fbbf24", "#f472b6", "#4ade80", "#f87171"
_SERIES = (CYAN, PINK, GREEN, AMBER, "#a78bfa", "#fb923c", "#60a5fa", "#d9f99d", RED)

_RC_PARAMS = {
    "figure.facecolor": CARD,
    "axes.facecolor": CARD,
    "axes.edgecolor": GRID,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": GRID,
    "text.color": TEXT,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "legend.frameon": False,
    "font.size": 9.5,
    "lines.linewidth": 1.1,
    "svg.hashsalt": "dun_slam",  # or else the ids in an SVG are random
}

STYLESHEET = f"""
:root {{ color-scheme: dark; }}
* {{ box-sizing: border-box; }}
body {{ margin: 0 auto; padding: 28px 20px 60px; max-width: 1180px; background: {BACKGROUND};
  color: {TEXT}; font: 15px/1.5 system-ui, sans-serif; }}
h1 {{ margin: 0; font-size: 26px; overflow-wrap: anywhere; }}
h1 span {{ color: {CYAN}; margin-right: .5em; }}
h2 {{ margin: 34px 0 12px; font-size: 18px; }}
header p, figcaption, th, dt, .quiet {{ color: {MUTED}; font-weight: 400; }}
header p {{ margin: 2px 0 0; overflow-wrap: anywhere; }}
dl, .pair {{ display: grid; gap: 12px; }}
dl {{ margin: 20px 0 12px; grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); }}
dl div {{ display: flex; flex-direction: column-reverse; justify-content: flex-end;
  padding: 12px 16px; }}
dd {{ margin: 0; font-size: 26px; font-weight: 600; white-space: nowrap; }}
dt, figcaption {{ font-size: 13px; }}
.pair {{ grid-template-columns: repeat(auto-fill, minmax(min(460px, 100%), 1fr)); }}
dl div, figure, .table, .verdict {{ background: {CARD}; border: 1px solid {GRID};
  border-radius: 10px; }}
.verdict {{ margin-top: 20px; padding: 12px 16px; border-left: 5px solid var(--tone);
  overflow-wrap: anywhere; }}
.verdict p {{ margin: 0; }}
.verdict ul {{ margin: 6px 0 0; padding-left: 20px; }}
.verdict strong, .verdict b {{ color: var(--tone); }}
.good {{ --tone: {GREEN}; }}
.doubtful {{ --tone: {AMBER}; }}
.failed {{ --tone: {RED}; }}
figure {{ margin: 0; overflow: hidden; }}
.wide {{ grid-column: 1 / -1; }}
figcaption {{ padding: 8px 16px 12px; }}
img {{ display: block; width: 100%; }}
.table {{ overflow: auto; max-height: 520px; align-self: start; }}
table {{ width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }}
th, td {{ padding: 7px 16px; text-align: left; vertical-align: top; font-size: 14px; }}
td {{ border-top: 1px solid {GRID}; white-space: nowrap; }}
td:last-child {{ white-space: normal; overflow-wrap: anywhere; }}
.tabs {{ display: flex; flex-wrap: wrap; gap: 8px; }}
.tabs > input {{ position: absolute; opacity: 0; }}
.tabs > label, button {{ padding: 5px 16px; border: 1px solid {GRID}; border-radius: 99px;
  cursor: pointer; }}
.tabs > input:checked + label {{ background: {CYAN}; color: {BACKGROUND}; }}
.tabs > input:focus-visible + label {{ outline: 2px solid {TEXT}; }}
.tabs figure {{ display: none; order: 1; width: 100%; }}
.tabs > input:checked + label + figure {{ display: block; }}
.stage {{ position: relative; height: min(76vh, 68vw, 760px); min-height: 320px; cursor: grab;
  background: {BACKGROUND}; touch-action: none; user-select: none; }}
.stage svg {{ position: absolute; inset: 0; width: 100%; height: 100%; }}
.drawing path {{ fill: none; stroke-linecap: round; stroke-linejoin: round;
  vector-effect: non-scaling-stroke; }}
.axes path {{ stroke: {MUTED}; opacity: .18; }}
.axes text {{ fill: {TEXT}; font-size: 12px; stroke: {BACKGROUND}; stroke-width: 4px;
  stroke-linejoin: round; paint-order: stroke; }}
.plan {{ position: relative; }}
.tools {{ position: absolute; top: 8px; right: 8px; display: flex; gap: 6px; align-items: center; }}
.tools * {{ background: {CARD}; color: {TEXT}; font: 13px/1.5 system-ui, sans-serif; }}
output:not(:empty) {{ padding: 5px 10px; border-radius: 99px; }}
.layers {{ display: flex; flex-wrap: wrap; gap: 2px 18px; padding: 10px 16px 0; font-size: 13px; }}
.layers label {{ display: flex; gap: 6px; align-items: center; cursor: pointer; }}
.layers i {{ width: 26px; height: 9px; border-radius: 5px; }}
@media print {{ .tabs figure {{ display: block; }} .table {{ max-height: none; }} }}
"""


def figure_style() -> AbstractContextManager[None]:
    """The report's style, in place of the user's own matplotlibrc."""
    return matplotlib.style.context(["default", _RC_PARAMS])


def colours(names: list[str]) -> dict[str, str]:
    """A colour for each estimator."""
    return dict(zip(names, cycle(_SERIES)))


def jpeg_url(figure: Figure) -> str:
    """A data URL of a figure that holds a picture or very many marks."""
    return _data_url(figure, "jpeg", "image/jpeg", pil_kwargs={"quality": 86, "subsampling": 0})


def svg_url(figure: Figure) -> str:
    """A data URL of a chart, sharp at any zoom."""
    return _data_url(figure, "svg", "image/svg+xml", metadata={"Date": None})


def _data_url(figure: Figure, format: str, media_type: str, **options: Any) -> str:
    figure.savefig(file := io.BytesIO(), format=format, dpi=160, **options)
    return f"data:{media_type};base64,{base64.b64encode(file.getvalue()).decode()}"
