"""Figures as people read them, in a terminal and on a page alike."""

from collections.abc import Mapping
from typing import Any


def length(metres: float) -> str:
    """A length in the unit that suits it."""
    if metres < 0.9995:
        return f"{metres * 1e3:.1f} mm" if metres < 0.09995 else f"{metres * 1e3:.0f} mm"
    return f"{metres:.3g} m" if metres < 999.5 else f"{metres / 1e3:.3g} km"


def map_tables(facts: Mapping[str, Any]) -> dict[str, list[list[str]]]:
    """The submaps, drives and rigs of `map_info`, each as a header and its rows."""
    counts = ["Keyframes", "Weak", "Sigma, worst"]
    tables = {
        "Submaps": [["Submap", "In the map", *counts, "Size"]],
        "Drives": [["Drive", "Date, UTC", *counts, "Rigs", "From"]],
        "Rigs": [["Rig", "Keyframes", "Lens", "Mount"]],
    }
    for part in facts["parts"]:
        x0, y0, x1, y1 = part["extent_m"]
        placed, size = "yes" if part["placed"] else "no", f"{x1 - x0:.1f} × {y1 - y0:.1f} m"
        tables["Submaps"].append([str(part["submap"]), placed, *_keyframe_cells(part), size])
    for drive in facts["drives"]:
        date = (drive["date"] or "unknown")[:16].replace("T", " ")
        rigs, name = ",".join(map(str, drive["rigs"])), drive["name"] or ""
        tables["Drives"].append([str(drive["drive"]), date, *_keyframe_cells(drive), rigs, name])
    for rig in facts["rigs"]:
        lens = f"{rig['width']}×{rig['height']}, {rig['model']}, fx {rig['fx']:.1f}"
        number = f"{rig['rig']}{', assumed' * rig['assumed']}"
        mount = ",".join(f"{round(value, 3) + 0.0:g}" for value in rig["mount"])
        tables["Rigs"].append([number, f"{rig['keyframes']:,}", lens, mount])
    return tables


def _keyframe_cells(part: Mapping[str, Any]) -> list[str]:
    sigmas = (part["median_sigma_m"], part["worst_sigma_m"]) if part["keyframes"] else ()
    return [f"{part['keyframes']:,}", f"{part['weak_keyframes']:,}", ", ".join(map(length, sigmas))]
