"""The map file: a line that names the format, a line of JSON, plain arrays, and a checksum."""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dun_slam.errors import InputError
from dun_slam.files import limits
from dun_slam.files.atomic import write_pieces
from dun_slam.geometry import se2
from dun_slam.io.formats.maps.format_1 import read_format_1
from dun_slam.io.formats.maps.format_2 import header_of, read_format_2, tables_of
from dun_slam.io.formats.maps.tables import Reader, require
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.map import Map

FORMAT = 2

_FIRST_LINE = re.compile(rb"dun_slam map ([0-9]{1,9})\n")
_LONGEST_HEADER = 1 << 22
_DIGEST = hashlib.sha256().digest_size


def write_map(path: Path | str, stored: Map) -> None:
    """Replace the file whole, or leave it as it was."""

    def with_checksum() -> Iterator[bytes]:
        digest = hashlib.sha256()
        for piece in _pieces(stored):
            digest.update(piece)
            yield piece
        yield digest.digest()

    _check_numbers(stored.atlas)  # A fault of ours must not replace a map that opens.
    write_pieces(path, with_checksum())


def read_map(path: Path | str) -> Map:
    """The map in a file of any format so far."""
    try:
        start, data = _read_checked(path)
    except OSError as error:
        raise InputError(f"The map {path} cannot be read: {error.strerror}.") from error
    try:
        return _parse(data, start)
    except (InputError, KeyError, OverflowError, RecursionError, TypeError, ValueError) as error:
        raise _damaged(path, f"its content is inconsistent ({error})") from error


def check_replaceable(path: Path | str) -> None:
    """Refuse to save over a file that is not a map that this release can read."""
    if os.path.isfile(path) and os.path.getsize(path):
        try:
            with open(path, "rb") as file:
                _check_format(path, file.readline(32))
        except (InputError, OSError) as error:
            raise InputError(f"Saving would replace {path}. {error}") from error


def _pieces(stored: Map) -> Iterator[bytes]:
    header = {"origin": stored.origin, **header_of(stored.atlas)}
    text = f"dun_slam map {FORMAT}\n{json.dumps(header)}"
    yield (text + " " * (7 - len(text) % 8) + "\n").encode()  # The arrays start aligned.
    yield from (table.tobytes() for table in tables_of(stored.atlas))


def _read_checked(path: Path | str) -> tuple[int, NDArray[np.uint8]]:
    """The length of the first line, and all that comes before the checksum."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"The map {path} is not a plain file. Give the file that was saved.")
    with open(path, "rb") as file:
        line = file.readline(32)
        _check_format(path, line)
        limits.check_bytes(os.fstat(file.fileno()).st_size, limits.MAP_BYTES, f"The map {path}")
        file.seek(0)
        data = np.fromfile(file, np.uint8)
    body, digest = data[:-_DIGEST], data[-_DIGEST:].tobytes()
    if hashlib.sha256(body.data).digest() != digest:
        raise _damaged(path, "its checksum is wrong, so it was cut short or altered")
    return len(line), body


def _check_format(path: Path | str, line: bytes) -> None:
    if (match := _FIRST_LINE.fullmatch(line)) is None:
        raise InputError(f"{path} is not a dun_slam map. Name a file that dun_slam saved.")
    if not 1 <= int(match[1]) <= FORMAT:
        raise InputError(
            f"The map {path} has format {int(match[1])}, and this release reads up to {FORMAT}. "
            "Open it with the newer dun_slam that saved it."
        )


def _damaged(path: Path | str, cause: str) -> InputError:
    return InputError(f"The map {path} is damaged: {cause}. Restore a copy, or make a new map.")


def _parse(data: NDArray[np.uint8], start: int) -> Map:
    line = data[start : start + _LONGEST_HEADER].tobytes().partition(b"\n")[0]
    header, reader = json.loads(line), Reader(data, start + len(line) + 1)
    origin = np.array(header["origin"], float)
    require(origin.shape == (3,) and np.isfinite(origin).all(), "the origin")
    with np.errstate(all="ignore"):
        if int(data[:start].tobytes().split()[-1]) == 1:
            atlas = read_format_1(reader, header)
        else:
            atlas = read_format_2(reader, header)
    require(reader.offset == len(data), "its length")
    _check_numbers(atlas)
    return Map(se2.as_pose(origin), atlas)


def _check_numbers(atlas: Atlas) -> None:
    """Kernels trust what they are given."""
    known = atlas.calibration
    tables = [atlas.states.rows, atlas.landmarks.rows, atlas.links.rows]
    tables.append(np.concatenate([keyframe.observations for keyframe in atlas.keyframes]))
    numbers = [table[column] for table in tables for column in table.dtype.names or ()]
    numbers += [np.array([*keyframe.bases.values()]) for keyframe in atlas.keyframes]
    numbers += [known.vector, np.array((*atlas.floor.sigmas, atlas.scale_sigma))]
    numbers += [np.array((known.wheel_scale, known.clock, known.height, *known.sigmas.values()))]
    require(all(np.isfinite(values).all() for values in numbers), "a number")
    require(
        atlas.floor.tilt > 0.0 and (atlas.landmarks.rows["inverse_height"] > 0.0).all(), "a height"
    )
    submaps = atlas.submaps
    require(((submaps >= 0) & (submaps <= np.arange(len(atlas)))).all(), "a submap")
