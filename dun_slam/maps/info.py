"""What a map holds, and how certain each part of it is."""

from pathlib import Path
from typing import Any

import numpy as np

from dun_slam.arrays import Bools
from dun_slam.evaluation.map_quality import MapQuality
from dun_slam.io.formats.maps import check_map, read_map
from dun_slam.io.formats.maps.file import FORMAT
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.map import Map


def map_info(source: Map | Path | str) -> dict[str, Any]:
    """The facts of a map or its file, as plain values for JSON. A name ends in its unit, if any."""
    if isinstance(source, Map):
        return {"format": FORMAT, **summarise(source, MapQuality(source))}
    stored = read_map(source)
    return {"format": check_map(source), **summarise(stored, MapQuality(stored))}


def summarise(stored: Map, quality: MapQuality) -> dict[str, Any]:
    """All of `map_info` that does not depend on the file."""
    atlas = stored.atlas
    submaps = np.unique(atlas.submaps).tolist()
    drives = np.array([keyframe.drive for keyframe in atlas.keyframes])
    rigs = atlas.states.rows["rig"]
    return {
        "keyframes": len(atlas),
        "submaps": len(submaps),
        "landmarks": len(atlas.landmarks),
        "verdict": quality.verdict,
        "findings": [{"code": code, "message": message} for code, message in quality.findings],
        "origin": [*stored.origin],
        "extent_m": _statistics(quality, atlas, atlas.submaps == MAP)["extent_m"],
        "covered_m2": round(quality.area, 1),
        "scale_sigma": atlas.scale_sigma or None,
        "parts": [
            {
                "submap": number,
                "placed": submap == MAP,
                **_statistics(quality, atlas, atlas.submaps == submap),
            }
            for number, submap in enumerate(submaps)
        ],
        "drives": [
            {
                "drive": number,
                "name": drive.name or None,
                "date": drive.date or None,
                "rigs": np.unique(rigs[drives == number]).tolist(),
                **_statistics(quality, atlas, drives == number),
            }
            for number, drive in enumerate(atlas.drives)
        ],
        "rigs": [_rig(atlas, number) for number in range(len(atlas.rigs))],
        "weak_places": quality.weak_places.round(3).tolist(),
    }


def _statistics(quality: MapQuality, atlas: Atlas, members: Bools) -> dict[str, Any]:
    """Of a set of keyframes. The extent and sigmas leave out unplaced ones, unless all are."""
    placed = members & (atlas.submaps == MAP)
    shown = placed if placed.any() else members
    points, sigmas = atlas.poses[shown, :2], quality.sigmas[shown]
    return {
        "keyframes": int(members.sum()),
        "weak_keyframes": int(quality.is_weak[members].sum()),
        "extent_m": np.round([*points.min(0), *points.max(0)], 3).tolist() if len(points) else None,
        "median_sigma_m": round(float(np.median(sigmas)), 5) if len(points) else None,
        "worst_sigma_m": round(float(sigmas.max()), 5) if len(points) else None,
    }


def _rig(atlas: Atlas, number: int) -> dict[str, Any]:
    optics, lens = atlas.rigs[number], atlas.rigs[number].lens
    return {
        "rig": number,
        "assumed": number == min(atlas.known),
        "keyframes": int(np.count_nonzero(atlas.states.rows["rig"] == number)),
        "width": lens.width,
        "height": lens.height,
        "model": lens.model,
        "fx": round(lens.fx, 2),
        "mount": [round(value, 4) + 0.0 for value in optics.mount],
    }
