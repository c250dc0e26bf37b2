"""A map as files that other tools open. Submaps that never joined it have no place in them."""

from pathlib import Path

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from dun_slam.arrays import Floats, Grey
from dun_slam.errors import InputError
from dun_slam.evaluation.map_quality import MapQuality
from dun_slam.evaluation.report.map_page import render_map
from dun_slam.files.atomic import staged
from dun_slam.io.formats.occupancy import format_grid
from dun_slam.io.formats.tum import format_tum
from dun_slam.mapping.atlas import MAP, Atlas
from dun_slam.mapping.map import Map
from dun_slam.mapping.pictures.mosaic import Mosaic, stitch
from dun_slam.mapping.pictures.scenery import Scenery
from dun_slam.mapping.poses import rotations
from dun_slam.maps.info import summarise
from dun_slam.records import Trajectory

NAMES = (
    *("keyframes.tum", "landmarks.ply", "ceiling.png", "ceiling.pgw"),
    *("map.html", "map.yaml", "map.pgm"),
)
ROBOT_RADIUS = 0.2  # metres

_CEILING_SIDE = 4000  # pixels


def export_map(
    stored: Map, folder: Path | str, robot_radius: float = ROBOT_RADIUS, title: str = "map"
) -> None:
    """Write all of `NAMES`, or none. Nav2's grid is free within `robot_radius` of the paths."""
    if not 0.0 < robot_radius <= 5.0:
        raise InputError(
            f"The robot's radius is {robot_radius:g}. Give metres, above 0 and up to 5."
        )
    with staged(folder, NAMES) as stage:
        scenery, quality = Scenery(stored.atlas), MapQuality(stored)
        mosaic = stitch(scenery.snapshots(), _CEILING_SIDE)
        description, grid = format_grid("map.pgm", scenery.driven()[:, :2], robot_radius)
        page = render_map(title, summarise(stored, quality), quality, scenery, mosaic)
        texts = {
            "keyframes.tum": format_tum(_keyframes(stored.atlas)),
            "landmarks.ply": _format_ply(scenery.points(len(stored.atlas.landmarks))),
            "ceiling.pgw": _world_file(mosaic),
            "map.html": page,
            "map.yaml": description,
        }
        for name, text in texts.items():
            (stage / name).write_bytes(text.encode())
        (stage / "map.pgm").write_bytes(grid)
        (stage / "ceiling.png").write_bytes(
            cv2.imencode(".png", _ceiling_image(mosaic))[1].tobytes()
        )


def _keyframes(atlas: Atlas) -> Trajectory:
    """The map's keyframes, drive after drive in the order of their first stamps."""
    members = np.flatnonzero(atlas.submaps == MAP)
    stamps, drives = np.array([(one.stamp, one.drive) for one in atlas.keyframes])[members].T
    starts = {drive: stamps[drives == drive].min() for drive in set(drives.tolist())}
    order = np.lexsort((stamps, drives, [starts[drive] for drive in drives.tolist()]))
    poses = atlas.poses[members[order]]
    quaternions = Rotation.from_matrix(rotations(poses)).as_quat()
    return Trajectory(stamps[order], np.hstack((poses[:, :3], quaternions)))


def _format_ply(points: Floats) -> str:
    header = ["ply", "format ascii 1.0", f"element vertex {len(points)}"]
    header += [*(f"property double {axis}" for axis in "xyz"), "end_header"]
    return "\n".join([*header, *(f"{x:.4f} {y:.4f} {z:.4f}" for x, y, z in points.tolist()), ""])


def _ceiling_image(mosaic: Mosaic | None) -> Grey:
    """With y up, and black where nothing was seen."""
    return np.zeros((1, 1), np.uint8) if mosaic is None else mosaic.image[::-1]


def _world_file(mosaic: Mosaic | None) -> str:
    """ESRI's world file: a pixel's steps along a row and a column, then the top left centre."""
    side, (left, _, _, top) = (mosaic.resolution, mosaic.extent) if mosaic else (1.0, (0.0,) * 4)
    return "".join(f"{v:.9f}\n" for v in (side, 0, 0, -side, left + side / 2, top - side / 2))
