"""A saved map, as the viewer shows it."""

from pathlib import Path

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.evaluation.map_quality import MapQuality
from dun_slam.io.formats.maps import read_map
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.pictures.mosaic import stitch
from dun_slam.mapping.pictures.scenery import Scenery
from dun_slam.view.content import Content, Report, Robot, Track

_MOST_POINTS = 200_000
_CEILING_SIDE = 2000  # pixels


class SavedMap:
    """Its ceiling and landmarks, and its keyframes with their ellipses. Nothing can be changed."""

    robot: Robot | None = None

    def __init__(self, path: Path) -> None:
        stored = read_map(path)
        atlas, scenery, quality = stored.atlas, Scenery(stored.atlas), MapQuality(stored)
        figures = (
            f"{len(atlas):,} keyframes, {len(atlas.landmarks):,} landmarks, {quality.area:,.1f} m²"
        )
        findings = tuple(quality.findings)
        self.title = path.name
        self._content = Content(
            reports=(Report("map", quality.verdict, int(bool(findings)), figures, "", findings),),
            tracks={"keyframes": Track(_graph_edges(atlas), ellipses=quality.ellipses)},
            landmarks=scenery.points(_MOST_POINTS),
            ceiling=stitch(scenery.snapshots(), _CEILING_SIDE),
        )

    def read(self, is_watched: bool) -> Content:
        """Always the same."""
        return self._content


def _graph_edges(atlas: Atlas) -> Floats:
    """A line from each keyframe in the map to each of its bases."""
    pairs = [(base, index) for index, one in enumerate(atlas.keyframes) for base in one.bases]
    ends = np.array(pairs, int).reshape(-1, 2)
    return atlas.poses[ends[(atlas.submaps[ends] == MAP).all(axis=1)], :3]
