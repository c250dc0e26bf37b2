"""Format 2 of the map file: keyframes in six degrees of freedom, and landmarks in three dimensions.

It leaves out rejected landmarks, and the patches finer than the level that a landmark is found on.
The dtypes of `mapping.tables` are part of the format: to change one is to start format 3.
"""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from dun_slam.arrays import Bools
from dun_slam.config.rig import Rig
from dun_slam.geometry.camera import Camera, UnknownCamera
from dun_slam.io.formats.maps.tables import (
    DESCRIPTOR,
    Reader,
    camera_of,
    descriptor_rows,
    descriptors_of,
    require,
)
from dun_slam.mapping.adjustment.floor import Floor
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.calibration.state import SIZE, Calibration, Part
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.tables import KEYFRAME, LANDMARK, LINK, OBSERVATION, REJECTED, UNTRIED, Table
from dun_slam.vision.patches import CUT
from dun_slam.vision.pyramid import LEVELS

_COUNTS = np.dtype(
    [(name, "<i8") for name in ("bases", "landmarks", "observations", "descriptors")]
)
_BASE = np.dtype([("keyframe", "<i8"), ("covariance", "<f8", (3, 3))])
_PATCH = np.dtype(("u1", (CUT, CUT)))


def header_of(atlas: Atlas) -> dict[str, Any]:
    """What the line of JSON says of the atlas."""
    known = atlas.calibration
    return {
        "rigs": [{"lens": _entry_of(rig.lens), "mount": rig.mount} for rig in atlas.rigs],
        "calibration": {
            **vars(known),
            "lens": _entry_of(known.lens),
            "vector": known.vector.tolist(),
            "learned": sorted(part.value for part in known.learned),
        },
        "keyframes": len(atlas),
        "links": len(atlas.links),
        "young": sorted(map(int, atlas.young)),
        "scale_sigma": atlas.scale_sigma,
        "floor_tilt": atlas.floor.tilt,
        "ceiling": None if np.isnan(atlas.ceiling) else atlas.ceiling,
    }


def tables_of(atlas: Atlas) -> Iterator[Table]:
    """The arrays, in the order of the file."""
    kept = atlas.landmarks.rows["level"] != REJECTED
    landmarks, ranks = atlas.landmarks.rows[kept], np.cumsum(kept) - 1
    seen = [one.observations[kept[one.observations["landmark"]]] for one in atlas.keyframes]
    for observations in seen:
        observations["landmark"] = ranks[observations["landmark"]]
    described = [descriptor_rows(keyframe.descriptors) for keyframe in atlas.keyframes]
    counts = np.zeros(len(atlas), _COUNTS)
    counts["bases"] = [len(keyframe.bases) for keyframe in atlas.keyframes]
    counts["landmarks"] = np.bincount(landmarks["host"], minlength=len(atlas))
    counts["observations"], counts["descriptors"] = [*map(len, seen)], [*map(len, described)]
    yield from (counts, atlas.states.rows, atlas.links.rows)
    yield np.array([base for keyframe in atlas.keyframes for base in keyframe.bases.items()], _BASE)
    yield from (landmarks, *seen, *described, atlas.patches.rows[kept][_in_use(landmarks)])
    yield from (keyframe.image for keyframe in atlas.keyframes)


def read_format_2(reader: Reader, header: Mapping[str, Any]) -> Atlas:
    """The inverse of `header_of` and `tables_of`."""
    rigs = [Optics(camera_of(rig["lens"]), _mount_of(rig)) for rig in header["rigs"]]
    (counts,) = reader.take(_COUNTS, [header["keyframes"]])
    (states,) = reader.take(KEYFRAME, [len(counts)])
    (links,) = reader.take(LINK, [header["links"]])
    bases = reader.take(_BASE, counts["bases"])
    landmarks = reader.take(LANDMARK, counts["landmarks"])
    seen = reader.take(OBSERVATION, counts["observations"])
    described = reader.take(DESCRIPTOR, counts["descriptors"])
    patches = reader.take(_PATCH, [int(_in_use(table).sum()) for table in landmarks])
    require(_within(states["rig"], 0, len(rigs)), "a rig")
    images = [reader.take(np.dtype(("u1", rigs[k].half_shape)), [1])[0][0] for k in states["rig"]]

    atlas = Atlas(Floor.of_wobble(float(header["floor_tilt"])), rigs[-1])
    atlas.rigs, atlas.calibration = rigs, _calibration_of(header["calibration"])
    require(0 <= atlas.calibration.first_rig < len(rigs), "a rig")
    atlas.ceiling = np.nan if header["ceiling"] is None else float(header["ceiling"])
    atlas.young, atlas.scale_sigma = set(map(int, header["young"])), float(header["scale_sigma"])
    atlas.links.extend(links)
    for index, hosted in enumerate(landmarks):
        require(_within(hosted["level"], UNTRIED, LEVELS), "a landmark")
        full = np.zeros((len(hosted), LEVELS, CUT, CUT), np.uint8)
        full[_in_use(hosted)] = patches[index]
        atlas.add(states[index], images[index], hosted, full)
        atlas.keyframes[index].descriptors = descriptors_of(described[index])
    for index, rows in enumerate(bases):
        require(_within(rows["keyframe"], 0, index), "a base")
        require(_within(seen[index]["landmark"], 0, len(atlas.landmarks)), "an observation")
        atlas.observe(index, seen[index], {int(base): noise.copy() for base, noise in rows})
    require(all(_within(links[end], 0, len(atlas)) for end in ("first", "second")), "a link")
    return atlas


def _entry_of(lens: Camera) -> dict[str, Any]:
    return {**asdict(lens), "unknown": isinstance(lens, UnknownCamera)}


def _mount_of(entry: Mapping[str, Any]) -> tuple[float, ...]:
    return Rig.from_parameters({"mount": entry["mount"]}).mount


def _calibration_of(entry: Mapping[str, Any]) -> Calibration:
    return Calibration(
        camera_of(entry["lens"]),
        _mount_of(entry),
        np.array(entry["vector"], float).reshape(SIZE),
        set(map(Part, entry["learned"])),
        {name: float(sigma) for name, sigma in dict(entry["sigmas"]).items()},
        float(entry["wheel_scale"]),
        float(entry["clock"]),
        float(entry["height"]),
        int(entry["first_rig"]),
    )


def _in_use(landmarks: Table) -> Bools:
    """Which patches (N, LEVELS) can still be looked for."""
    used: Bools = np.arange(LEVELS) >= landmarks["level"][:, None]
    return used


def _within(values: Table, low: int, high: int) -> bool:
    return bool(((values >= low) & (values < high)).all())
