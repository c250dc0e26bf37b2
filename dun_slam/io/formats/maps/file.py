"""The map file: a line that names the format, a line of JSON, its tables, and a checksum."""

import hashlib
import json
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dun_slam.errors import InputError
from dun_slam.files import limits
from dun_slam.files.paths import expand_home
from dun_slam.geometry import se2
from dun_slam.io.formats.maps.format_1 import read_format_1
from dun_slam.io.formats.maps.format_2 import contents_of, read_format_2
from dun_slam.io.formats.maps.tables import TableReader, require
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.map import Map

FORMAT = 2
CHECKSUM_BYTES = hashlib.sha256().digest_size

_FIRST_LINE = re.compile(rb"dun_slam map ([0-9]{1,9})\r?\n")
_LENGTH = re.compile(rb'\{"length": ([0-9]{1,20}),')
_MAX_HEADER_BYTES = 1 << 22
_PARSE_ERRORS = (
    InputError,
    LookupError,
    OverflowError,
    RecursionError,
    TypeError,
    ValueError,
    zlib.error,
)


def encode_map(stored: Map) -> list[bytes]:
    """The file's bytes, in pieces."""
    if not len(stored.atlas):
        raise InputError("The map has no keyframes, so it is not saved. Track a frame first.")
    _check_numbers(stored.atlas)  # A fault of ours must not replace a map that opens.
    header, pieces = contents_of(stored.atlas)
    header = {"length": sum(map(len, pieces)), "origin": stored.origin, **header}
    pieces.insert(0, f"dun_slam map {FORMAT}\n{json.dumps(header)}\n".encode())
    limits.check_bytes(sum(map(len, pieces)) + CHECKSUM_BYTES, limits.MAP_BYTES, "The new map")
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return [*pieces, digest.digest()]


def read_map(path: Path | str) -> Map:
    """The map in a file of any format so far."""
    with _opened(path) as file:
        version, header, length = _verify(path, file)
        file.seek(-length - CHECKSUM_BYTES, os.SEEK_END)
        try:
            return _parse(version, header, TableReader(file, length))
        except _PARSE_ERRORS as error:
            raise _damaged(path, f"its content is inconsistent ({error})") from error


def check_map(path: Path | str) -> int:
    """Refuse a file that is not a whole map, without holding it in memory. Returns its format."""
    with _opened(path) as file:
        return _verify(path, file)[0]


@contextmanager
def _opened(path: Path | str) -> Iterator[BinaryIO]:
    expanded = expand_home(path)
    if os.path.exists(expanded) and not os.path.isfile(expanded):
        raise InputError(f"The map {path} is not a plain file. Give the file that was saved.")
    try:
        with open(expanded, "rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"The map {path} cannot be read: {error.strerror}.") from error


def _verify(path: Path | str, file: BinaryIO) -> tuple[int, bytes, int]:
    """The format, the line of JSON, and the length of the tables."""
    line, size = file.readline(32), os.fstat(file.fileno()).st_size
    if (match := _FIRST_LINE.fullmatch(line)) is None:
        raise InputError(f"{path} is not a dun_slam map. Name a file that dun_slam saved.")
    if not 1 <= (version := int(match[1])) <= FORMAT:
        raise InputError(
            f"The map {path} has format {version}, and this release reads up to {FORMAT}. "
            "Open it with the newer dun_slam that saved it."
        )
    limits.check_bytes(size, limits.MAP_BYTES, f"The map {path}")
    header = file.readline(_MAX_HEADER_BYTES)
    length = size - file.tell() - CHECKSUM_BYTES
    if (stated := _LENGTH.match(header)) and (extra := length - int(stated[1])):
        cause = f"{extra:,} bytes too long" if extra > 0 else f"cut short by {-extra:,} bytes"
        raise _damaged(path, f"it is {cause}")
    digest = hashlib.sha256(line + header)
    for left in range(length, 0, -limits.MEBIBYTE):
        digest.update(file.read(min(left, limits.MEBIBYTE)))
    if digest.digest() != file.read(CHECKSUM_BYTES):
        raise _damaged(path, "its checksum is wrong, so it was cut short or altered")
    return version, header, length


def _damaged(path: Path | str, cause: str) -> InputError:
    copy = f"its backup {path}.bak" if os.path.isfile(f"{expand_home(path)}.bak") else "a copy"
    return InputError(f"The map {path} is damaged: {cause}. Restore {copy}, or make a new map.")


def _parse(version: int, line: bytes, reader: TableReader) -> Map:
    header = json.loads(line)
    origin = np.array(header["origin"], float)
    require(origin.shape == (3,) and np.isfinite(origin).all(), "the origin")
    with np.errstate(all="ignore"):
        atlas = (read_format_1 if version == 1 else read_format_2)(reader, header)
    require(not reader.left, "its length")
    _check_numbers(atlas)
    return Map(se2.as_pose(origin), atlas)


def _check_numbers(atlas: Atlas) -> None:
    """Refuse values that would mislead or crash a compiled kernel, since those check nothing."""
    tables = [atlas.states.rows, atlas.landmarks.rows, atlas.links.rows, atlas.trail.rows]
    tables.append(np.concatenate([keyframe.observations for keyframe in atlas.keyframes]))
    numbers = [table[column] for table in tables for column in table.dtype.names or ()]
    numbers.append(
        np.array([covariance for k in atlas.keyframes for covariance in k.bases.values()])
    )
    numbers.append(np.array((*atlas.floor.sigmas, atlas.scale_sigma)))
    for known in atlas.known.values():
        values = known.wheel_scale, known.clock, known.height, *known.sigmas.values()
        numbers += [known.vector, np.array(values)]
    require(all(np.isfinite(values).all() for values in numbers), "a number")
    require(
        atlas.floor.tilt > 0.0 and (atlas.landmarks.rows["inverse_height"] > 0.0).all(), "a height"
    )
    submaps = atlas.submaps
    require(((submaps >= 0) & (submaps <= np.arange(len(atlas)))).all(), "a submap")
    require((submaps[submaps] == submaps).all(), "a submap")
