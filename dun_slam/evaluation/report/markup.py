"""Pieces of HTML. Every text is escaped here, and nowhere else."""

import base64
import hashlib
import html
from collections.abc import Iterable, Sequence
from importlib.resources import files
from typing import NamedTuple

from dun_slam.evaluation.report.theme import STYLESHEET

_SCRIPT = (files(__package__) / "plan.js").read_text(encoding="utf-8")
_DIGEST = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
_POLICY = (
    f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{_DIGEST}'"
)
_BUTTONS = (("+", "Zoom in", "+"), ("-", "Zoom out", "−"), ("0", "Show the whole", "Fit"))


class Layer(NamedTuple):
    """Part of a plan. `swatch` is CSS and `drawing` SVG, so neither may hold a user's text."""

    label: str
    swatch: str
    drawing: str
    shown: bool


def document(title: str, subtitle: str, parts: Iterable[str]) -> str:
    """A whole page, which may load nothing from outside itself, and run no script but ours."""
    return "\n".join(
        (
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>dun_slam: {_text(title)}</title>",
            f"<style>{STYLESHEET}</style>\n</head>\n<body>",
            f"<header><h1><span>dun_slam</span>{_text(title)}</h1><p>{_text(subtitle)}</p></header>",
            *parts,
            f"<script>{_SCRIPT}</script>",
            "</body>\n</html>\n",
        )
    )


def section(heading: str, *parts: str, paired: bool = False) -> str:
    """A heading over its parts, which stand side by side if `paired`. Empty without parts."""
    if not parts:
        return ""
    layout = ' class="pair"' if paired else ""
    return f"<h2>{_text(heading)}</h2>\n<div{layout}>{''.join(parts)}</div>"


def note(text: str) -> str:
    """A quiet paragraph."""
    return f'<p class="quiet">{_text(text)}</p>'


def verdict(word: str, grounds: str, findings: Iterable[tuple[str, str, str]]) -> str:
    """A banner in the verdict's colour, over the code, the time and the message of each finding."""
    items = "".join(
        f'<li><b>{_text(code)}</b> <span class="quiet">{_text(time)}</span> {_text(message)}</li>'
        for code, time, message in findings
    )
    line = f"<p><strong>Verdict: {_text(word)}.</strong> {_text(grounds)}</p>"
    return f'<div class="verdict {_text(word)}">{line}{items and f"<ul>{items}</ul>"}</div>'


def cards(figures: Iterable[tuple[str, str]]) -> str:
    """Large values, each over its label."""
    items = (
        f"<div><dt>{_text(label)}</dt><dd>{_text(value)}</dd></div>" for value, label in figures
    )
    return f"<dl>{''.join(items)}</dl>"


def picture(url: str, title: str, caption: str, wide: bool = False) -> str:
    """An image with its caption. A `wide` one stands alone in a paired section."""
    image = f'<img src="{url}" alt="{_text(title)}">'
    words = _caption(title, caption)
    return ('<figure class="wide">' if wide else "<figure>") + f"{image}{words}</figure>"


def plan(view_box: str, centre: str, layers: Sequence[Layer], title: str, caption: str) -> str:
    """A drawing as `plan.js` expects it. Without scripts it is a still picture."""
    hidden = ' display="none"'
    groups = "".join(f"<g{hidden * (not layer.shown)}>{layer.drawing}</g>" for layer in layers)
    switches = [
        f'<label><input type="checkbox" value="{index}"{" checked" * layer.shown}>'
        f'<i style="background: {layer.swatch}"></i>{_text(layer.label)}</label>'
        for index, layer in enumerate(layers)
    ]
    buttons = "".join(
        f'<button value="{key}" title="{name}">{face}</button>' for key, name, face in _BUTTONS
    )
    return (
        f'<figure class="plan"><div class="stage" tabindex="0" data-centre="{centre}">'
        f'<svg class="drawing" viewBox="{view_box}" role="img" aria-label="{_text(title)}">'
        f'{groups}</svg><svg class="axes"></svg></div>'
        f'<div class="tools"><output></output>{buttons}</div>'
        f'<div class="layers">{"".join(reversed(switches))}</div>'
        f"{_caption(title, f'{caption} Drag to pan, and scroll or pinch to zoom.')}</figure>"
    )


def tabs(pictures: dict[str, str]) -> str:
    """One of several pictures at a time, chosen with radio buttons."""
    if len(pictures) == 1:
        return "".join(pictures.values())
    items = (
        f'<input type="radio" name="view" id="view{index}"{"" if index else " checked"}>'
        f'<label for="view{index}">{_text(label)}</label>{figure}'
        for index, (label, figure) in enumerate(pictures.items())
    )
    return f'<div class="tabs">{"".join(items)}</div>'


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table that scrolls when it is long or wide."""
    lines = [_row("th", header), *(_row("td", row) for row in rows)]
    return '<div class="table"><table>\n' + "\n".join(lines) + "\n</table></div>"


def _caption(title: str, text: str) -> str:
    return f"<figcaption><b>{_text(title)}.</b> {_text(text)}</figcaption>"


def _row(tag: str, cells: Sequence[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"


def _text(value: object) -> str:
    """A file name need not be valid Unicode; its invalid bytes are escaped."""
    return html.escape(str(value).encode("utf-8", "backslashreplace").decode())
