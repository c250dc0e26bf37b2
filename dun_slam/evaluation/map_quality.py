"""How certain a saved map's keyframes are, the floor that they cover, and the map's verdict."""

import cv2
import numpy as np

from dun_slam.arrays import Floats
from dun_slam.config.context import Context
from dun_slam.estimators.baselines.batch import Batch
from dun_slam.geometry import se2
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.map import Map
from dun_slam.mapping.pictures.scenery import Scenery
from dun_slam.mapping.poses import planar
from dun_slam.records import STORED, Gaussians, PoseChange, Step

_MAX_SIGMA = 0.1  # metres
_MAX_WEAK_SHARE = 0.25  # of the keyframes
_RASTER_SIDE = 2000  # cells, of the grid on which the area is counted


class MapQuality:
    """`sigmas` are of the keyframes' positions in metres, each against the first of its submap.

    `ellipses` are the same for those in the map, and `area` the floor that they cover, in m².
    """

    def __init__(self, stored: Map) -> None:
        atlas, scenery = stored.atlas, Scenery(stored.atlas)
        covariances, in_map = _covariances(atlas), atlas.submaps == MAP
        self.sigmas: Floats = np.sqrt(np.trace(covariances, axis1=1, axis2=2))
        self.ellipses = Gaussians(atlas.poses[in_map, :2], covariances[in_map])
        self.is_weak, self.weak_places = scenery.is_weak(), scenery.weak_places()
        self.area = _area(*scenery.coverage())
        self.findings: list[tuple[str, str]] = []
        """The code and the message of each."""
        if unplaced := int(np.count_nonzero(~in_map)):
            text = "are in submaps that never joined the map. Drop them with `dun-slam map trim`."
            self.findings.append(("unplaced", f"{unplaced:,} keyframes {text}"))
        if MAP in atlas.young:
            text = "The map was saved before its scale was set. Extend it, or align it."
            self.findings.append(("unscaled", text))
        if (weak := len(self.weak_places)) > _MAX_WEAK_SHARE * in_map.sum():
            text = "are weak. Give the ceiling there more light, or put a few marks on it."
            self.findings.append(("weak", f"{weak:,} of {in_map.sum():,} keyframes {text}"))
        if (worst := self.sigmas[in_map].max()) > _MAX_SIGMA:
            text = "of sigma against the start. Drive a loop through it and back."
            self.findings.append(("loose", f"Part of the map has {worst:.2f} m {text}"))

    @property
    def verdict(self) -> str:
        """`good`, or `doubtful` if there are findings."""
        return "doubtful" if self.findings else "good"


def _covariances(atlas: Atlas) -> Floats:
    """Of the keyframes' positions, from the exact solve of the pose graph."""
    poses = [planar(pose) for pose in atlas.poses]
    solver = Batch(Context(origin=poses[0]))
    for index, keyframe in enumerate(atlas.keyframes):
        changes = (
            PoseChange(STORED + base, se2.between(poses[base], poses[index]), covariance)
            for base, covariance in keyframe.bases.items()
        )
        solver.update(Step(STORED + index, True, tuple(changes)))
    solver.graph.finish()
    return solver.graph.keyframes().covariances[:, :2, :2].copy()


def _area(centres: Floats, radii: Floats) -> float:
    """The area of a union of discs."""
    low, high = centres.min(axis=0) - radii.max(), centres.max(axis=0) + radii.max()
    resolution = max(float((high - low).max()) / _RASTER_SIDE, 0.01)
    covered = np.zeros((_RASTER_SIDE + 1, _RASTER_SIDE + 1), np.uint8)
    discs = np.rint(np.column_stack((centres - low, radii)) / resolution).astype(int)
    for x, y, radius in discs.tolist():
        cv2.circle(covered, (x, y), radius, (1,), cv2.FILLED)
    return float(covered.sum()) * resolution**2
