"""Format 2 of the map file: keyframes in six degrees of freedom, and landmarks in three dimensions.

The dtypes of `mapping.tables` are part of the format: to change one is to start format 3.
"""

import zlib
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from dun_slam.arrays import Grey
from dun_slam.config.rig import Rig
from dun_slam.files import limits
from dun_slam.geometry.camera import Camera, UnknownCamera
from dun_slam.io.formats.maps.tables import TableReader, camera_of, require
from dun_slam.mapping.adjustment.floor import Floor
from dun_slam.mapping.atlas import Atlas, Drive, Keyframe
from dun_slam.mapping.calibration.state import SIZE, Calibration, Part
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.pictures.appearance import Patches, Picture
from dun_slam.mapping.tables import KEYFRAME, LANDMARK, LINK, OBSERVATION, REJECTED, TRAIL, Table
from dun_slam.vision.pyramid import LEVELS

_COLUMNS = ("drive", "stamp", "bases", "landmarks", "observations", "signature", "patches", "jpeg")
_INDEX = np.dtype([(name, "<i8") for name in _COLUMNS])
_BASE = np.dtype([("keyframe", "<i8"), ("covariance", "<f8", (3, 3))])
_DESCRIPTOR, _BYTE = np.dtype(("<u8", 4)), np.dtype("u1")
_BLOCK_ROWS = 1 << 14


def contents_of(atlas: Atlas) -> tuple[dict[str, Any], list[bytes]]:
    """What the line of JSON says of the atlas, and the bytes that follow it."""
    keyframes, levels = atlas.keyframes, atlas.landmarks.rows["level"]
    signatures = [
        b"" if keyframe.signature is None else keyframe.signature.T.tobytes()
        for keyframe in keyframes
    ]
    patches = [keyframe.patches.packed(levels[keyframe.hosted]) for keyframe in keyframes]
    pictures = [keyframe.picture.packed() for keyframe in keyframes]
    index = np.zeros(len(atlas), _INDEX)
    for row, keyframe in enumerate(keyframes):
        counts = map(len, (keyframe.bases, keyframe.hosted, keyframe.observations))
        sizes = len(signatures[row]) // _DESCRIPTOR.itemsize, len(patches[row]), len(pictures[row])
        index[row] = keyframe.drive, keyframe.stamp, *counts, *sizes
    bases = np.array([base for keyframe in keyframes for base in keyframe.bases.items()], _BASE)
    observations = np.concatenate([keyframe.observations for keyframe in keyframes])
    tables = atlas.states.rows, bases, atlas.landmarks.rows, observations, atlas.links.rows
    masks = [rig.mask for rig in atlas.rigs if rig.mask is not None]
    blocks = [block for table in (*tables, atlas.trail.rows, *masks) for block in _deflate(table)]
    header = {
        "keyframes": len(atlas),
        "links": len(atlas.links),
        "trail": len(atlas.trail),
        "rigs": [_rig_entry(rig, atlas.known.get(k)) for k, rig in enumerate(atlas.rigs)],
        "drives": [*map(asdict, atlas.drives)],
        "young": sorted(map(int, atlas.young)),
        "scale_sigma": atlas.scale_sigma,
        "floor_tilt": atlas.floor.tilt,
        "ceiling": None if np.isnan(atlas.ceiling) else atlas.ceiling,
    }
    return header, [index.tobytes(), *blocks, *signatures, *patches, *pictures]


def read_format_2(reader: TableReader, header: Mapping[str, Any]) -> Atlas:
    """The inverse of `contents_of`. Patches and pictures are left compressed."""
    (index,) = reader.take(_INDEX, [header["keyframes"]])
    states = _inflate(reader, KEYFRAME, len(index))
    bases = _inflate_by_keyframe(reader, _BASE, index["bases"])
    landmarks = _inflate_by_keyframe(reader, LANDMARK, index["landmarks"])
    observations = _inflate_by_keyframe(reader, OBSERVATION, index["observations"])
    links, trail = _inflate(reader, LINK, header["links"]), _inflate(reader, TRAIL, header["trail"])
    rigs = [_rig_of(reader, entry) for entry in header["rigs"]]
    signatures = reader.take(_DESCRIPTOR, index["signature"])
    patches, pictures = (reader.take_deferred(index[name]) for name in ("patches", "jpeg"))

    atlas = Atlas(Floor.of_wobble(float(header["floor_tilt"])), rigs[-1])
    atlas.rigs = rigs
    atlas.drives = [Drive(str(drive["name"]), str(drive["date"])) for drive in header["drives"]]
    for rig, entry in enumerate(header["rigs"]):
        if entry["calibration"] is not None:
            atlas.known[rig] = _calibration_of(entry["calibration"])
            require(0 <= atlas.known[rig].first_rig <= rig, "a rig")
    require(index["jpeg"].all(), "a picture")
    require(atlas.known and _within(states["rig"], 0, len(rigs)), "a rig")
    require(all(_within(rows["drive"], 0, len(atlas.drives)) for rows in (index, trail)), "a drive")
    ends = links["first"], links["second"], trail["keyframe"]
    require(all(_within(end, 0, len(index)) for end in ends), "a link")
    atlas.ceiling = np.nan if header["ceiling"] is None else float(header["ceiling"])
    atlas.young, atlas.scale_sigma = set(map(int, header["young"])), float(header["scale_sigma"])
    atlas.links.replace(links)
    atlas.trail.replace(trail)
    for k, (state, hosted) in enumerate(zip(states, landmarks, strict=True)):
        require(_within(hosted["level"], REJECTED, LEVELS), "a landmark")
        keyframe = Keyframe(
            Picture(rigs[state["rig"]].half_shape, None, pictures[k]),
            Patches(len(hosted), None, patches[k]),
            int(index["drive"][k]),
            int(index["stamp"][k]),
            signature=signatures[k].T.copy(),
        )
        atlas.add(state, keyframe, hosted)
    for k, rows in enumerate(bases):
        require(_within(rows["keyframe"], 0, k), "a base")
        require(_within(observations[k]["landmark"], 0, len(atlas.landmarks)), "an observation")
        atlas.observe(
            k, observations[k], {int(base): covariance.copy() for base, covariance in rows}
        )
    return atlas


def _deflate(table: Table) -> list[bytes]:
    """Blocks of rows, each a length and a zlib stream of the rows with their bytes shuffled.

    As in HDF5's shuffle filter, every row's first byte comes first, then every second. Like bytes
    then lie together, which saves a third.
    """
    blocks, table = [], table.reshape(-1)
    for start in range(0, len(table), _BLOCK_ROWS):
        rows = np.ascontiguousarray(table[start : start + _BLOCK_ROWS])
        stream = zlib.compress(rows.view(_BYTE).reshape(len(rows), -1).T.tobytes(), 1)
        blocks += [len(stream).to_bytes(8, "little"), stream]
    return blocks


def _inflate(reader: TableReader, dtype: np.dtype[Any], count: int) -> Table:
    """The inverse of `_deflate`, for a table of `count` rows."""
    require(0 <= count * dtype.itemsize <= limits.MAP_BYTES, "a count")
    table = np.empty(count, dtype)
    for start in range(0, count, _BLOCK_ROWS):
        rows = table[start : start + _BLOCK_ROWS].view(_BYTE).reshape(-1, dtype.itemsize)
        (stream,) = reader.take(_BYTE, reader.take(np.dtype("<i8"), [1])[0])
        data = zlib.decompressobj().decompress(stream.data, rows.size + 1)
        rows[:] = np.frombuffer(data, _BYTE).reshape(rows.shape[::-1]).T
    return table


def _inflate_by_keyframe(reader: TableReader, dtype: np.dtype[Any], counts: Table) -> list[Table]:
    """A table, split so that each keyframe gets its count of rows."""
    require(counts.min() >= 0, "a count")
    return np.split(_inflate(reader, dtype, sum(counts.tolist())), np.cumsum(counts)[:-1])


def _rig_entry(rig: Optics, known: Calibration | None) -> dict[str, Any]:
    calibration = known and {
        **vars(known),
        "lens": _lens_entry(known.lens),
        "vector": known.vector.tolist(),
        "learned": sorted(part.value for part in known.learned),
    }
    mask = None if rig.mask is None else rig.mask.shape
    return {
        "lens": _lens_entry(rig.lens),
        "mount": rig.mount,
        "mask": mask,
        "calibration": calibration,
    }


def _lens_entry(lens: Camera) -> dict[str, Any]:
    return {**asdict(lens), "unknown": isinstance(lens, UnknownCamera)}


def _rig_of(reader: TableReader, entry: Mapping[str, Any]) -> Optics:
    mask: Grey | None = None
    if entry["mask"] is not None:
        rows, columns = entry["mask"]
        limits.check_image_size(columns, rows)
        mask = _inflate(reader, _BYTE, rows * columns).reshape(rows, columns)
    return Optics(camera_of(entry["lens"]), _mount_of(entry), mask)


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


def _within(values: Table, low: int, high: int) -> bool:
    return bool(((values >= low) & (values < high)).all())
