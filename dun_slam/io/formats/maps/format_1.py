"""Format 1 of the map file, whose features all lay on one level plane, converted as it is read."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dun_slam.arrays import Grey
from dun_slam.config.rig import Rig
from dun_slam.geometry import se2
from dun_slam.io.formats.maps.tables import TableReader, camera_of, require
from dun_slam.mapping.adjustment.floor import Floor
from dun_slam.mapping.atlas import Atlas, Keyframe
from dun_slam.mapping.calibration.state import READOUT
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.pictures.appearance import Patches, Picture
from dun_slam.mapping.poses import placed, planar
from dun_slam.mapping.tables import LANDMARK, OBSERVATION, TRAIL, TRAIL_STEP, UNTRIED, Table
from dun_slam.records import NANOSECONDS
from dun_slam.vision.descriptors import Descriptors

_COUNTS = ("changes", "features", "landmarks", "descriptors")
_KEYFRAME = np.dtype([("pose", "<f8", 3), ("segment", "<i8"), *((n, "<i8") for n in _COUNTS)])
_CHANGE = np.dtype([("base", "<i8"), ("pose", "<f8", 3), ("covariance", "<f8", (3, 3))])
_DESCRIPTOR = np.dtype([("bits", "<u8", 4), ("pixel", "<f4", 2)])
_FEATURE = np.dtype(
    [
        ("pixel", "<f8", 2),
        ("point", "<f8", 2),  # on the plane, in base_link
        ("metres_per_pixel", "<f8", 4),
        ("smear", "<f8", 2),  # what a second of readout adds to the point
        ("contrast", "<f8"),
    ]
)
_PATCHES = np.dtype(("u1", (4, 10, 10)))

_HEIGHT_SIGMA = 0.003  # of a feature, as a share of its height
_PIXEL_SIGMA = 0.5  # pixels, of an observation that stands for a pose change
_OBSERVATIONS_PER_CHANGE = 40
_WOBBLE = 0.001  # radians, one sigma of the body's tilt
_MAX_TRAIL_STEP = 3.0  # metres of path that are filled in between two keyframes


def read_format_1(reader: TableReader, header: Mapping[str, Any]) -> Atlas:
    """Features become landmarks at the ceiling's height, and pose changes observations of them.

    No stamps were kept, so the keyframes are a second apart.
    """
    rig = Rig.from_parameters(dict(header["rig"]))
    optics, height = Optics(camera_of(header["camera"]), rig.mount), rig.ceiling_height
    (rows,) = reader.take(_KEYFRAME, [header["keyframes"]])
    changes = reader.take(_CHANGE, rows["changes"])
    descriptors = reader.take(_DESCRIPTOR, rows["descriptors"])
    features = reader.take(_FEATURE, rows["features"])
    patches = reader.take(_PATCHES, rows["features"])
    (images,) = reader.take(np.dtype(("u1", optics.half_shape)), [len(rows)])
    require(height > 0.0 and (abs(rows["pose"]) < 1e9).all(), "a pose")

    atlas = Atlas(Floor.of_wobble(_WOBBLE), optics)
    submaps: dict[int, int] = {}
    atlas.calibration.vector[READOUT], atlas.calibration.height = header["readout"], height
    atlas.ceiling = optics.position[2] + optics.up * height
    for index, row in enumerate(rows):
        submap = submaps.setdefault(int(row["segment"]), index)
        state = atlas.state(0, submap, placed(row["pose"]), np.zeros(6))
        landmarks = _landmarks(features[index], optics, height, atlas.readout)
        picture, stretched = (
            Picture.of(images[index]),
            Patches.of(_contrast_stretched(patches[index])),
        )
        signature = Descriptors(
            descriptors[index]["pixel"], descriptors[index]["bits"].T
        ).signature()
        keyframe = Keyframe(picture, stretched, 0, index * NANOSECONDS, signature=signature)
        atlas.add(state, keyframe, landmarks)
        for change in changes[index]:
            base = int(change["base"])
            require(0 <= base < index, "a base")
            seen = _observations(atlas, optics, base, index)
            atlas.observe(index, seen, {base: change["covariance"].copy()})
    atlas.known[0] = atlas.calibration
    atlas.trail.replace(np.concatenate([_trail(atlas, index) for index in range(len(atlas))]))
    return atlas


def _trail(atlas: Atlas, index: int) -> Table:
    """No path was kept, so it is a straight line from the keyframe before, if that is a base."""
    before = index - 1 if index - 1 in atlas.keyframes[index].bases else index
    x, y, _ = se2.between(planar(atlas.poses[index]), planar(atlas.poses[before]))
    length = min(math.hypot(x, y), atlas.calibration.height, _MAX_TRAIL_STEP)
    shares = np.arange(0.0, length + 1e-9, TRAIL_STEP) / (math.hypot(x, y) + 1e-9)
    trail = np.zeros(len(shares), TRAIL)
    trail["keyframe"], trail["offset"] = index, np.outer(shares, (x, y))
    return trail


def _landmarks(features: Table, optics: Optics, height: float, readout: float) -> Table:
    """Rays through the features' points on the plane, corrected for the rolling shutter."""
    points = features["point"] + readout * features["smear"]
    landmarks = np.zeros(len(features), LANDMARK)
    landmarks["level"], landmarks["pixel"] = UNTRIED, features["pixel"]
    landmarks["ray"][:, :2] = (points - optics.position[:2]) / height
    landmarks["ray"][:, 2] = optics.up
    landmarks["ray_per_pixel"] = features["metres_per_pixel"] / height
    landmarks["inverse_height"] = landmarks["prior"] = 1.0 / height
    landmarks["variance"] = (_HEIGHT_SIGMA / height) ** 2
    return landmarks


def _contrast_stretched(patches: Grey) -> Grey:
    """Each patch over the full range of grey."""
    darkened = patches - patches.min(axis=(2, 3), keepdims=True)
    gains = 255.0 / np.maximum(darkened.max(axis=(2, 3), keepdims=True), 1)
    stretched: Grey = np.rint(darkened * gains).astype(np.uint8)
    return stretched


def _observations(atlas: Atlas, optics: Optics, base: int, index: int) -> Table:
    """Some of a base's landmarks, seen exactly where the map's poses put them."""
    ids = np.array(atlas.keyframes[base].hosted[:_OBSERVATIONS_PER_CHANGE], np.int64)
    points = atlas.points(ids)
    points[:, :2] = se2.transform(se2.inverse(planar(atlas.poses[index])), points[:, :2])
    points -= optics.position
    seen = np.zeros(len(ids), OBSERVATION)
    seen["landmark"], seen["ray"] = ids, points[:, :2] / abs(points[:, 2:])
    seen["whitening"] = np.eye(2).ravel() * optics.focal / _PIXEL_SIGMA
    return seen
