"""The small arrays of a `numpy.savez` archive. Nothing is unpickled."""

import io
import math
import re
import tokenize
import warnings
import zipfile
import zlib
from typing import Any

import numpy as np

from dun_slam.errors import InputError
from dun_slam.io.formats.lenses.fields import Unreadable

MAGICS = (b"PK\x03\x04", b"PK\x05\x06")

_MAX_ARRAYS = 1000
_MAX_ARRAY_BYTES = 1 << 14  # unpacked
_READ_ERRORS = (
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, SyntaxError),
    *(OSError, EOFError, ValueError, TypeError, RuntimeError, OverflowError),
)


def parse(data: bytes, subject: str) -> dict[str, Any]:
    """Each array by its name, as numbers, lists or text."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            if not 0 < len(members) <= _MAX_ARRAYS:
                raise InputError(
                    f"{subject} is an archive of {len(members)} NumPy arrays. Give the lens file "
                    f"itself, or an .npz of at most {_MAX_ARRAYS}."
                )
            arrays = {
                member.filename.removesuffix(".npy"): _array(archive, member) for member in members
            }
    except InputError:
        raise
    except _READ_ERRORS as error:
        raise InputError(f"{subject} is a damaged .npz file. Save it again.") from error
    return _named(arrays)


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("only deflate is unpacked within a limit")
    if member.file_size > _MAX_ARRAY_BYTES:
        return Unreadable(
            f"is over {_MAX_ARRAY_BYTES} bytes, too large for a part of a lens. Check it."
        )
    with archive.open(member) as file:
        stream = io.BytesIO(file.read(_MAX_ARRAY_BYTES))
    is_version_1 = np.lib.format.read_magic(stream) == (1, 0)
    read = (
        np.lib.format.read_array_header_1_0 if is_version_1 else np.lib.format.read_array_header_2_0
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # NumPy remarks on the headers that Python 2 wrote.
        shape, is_fortran_order, dtype = read(stream)
    if dtype.kind not in "biufUS":
        return Unreadable("holds objects, which would need pickle. Save it as an array of floats.")
    if min(shape, default=1) <= 0:
        return []
    flat = np.frombuffer(stream.read(), dtype, math.prod(shape))
    array = flat.reshape(shape, order="F" if is_fortran_order else "C")
    return (array.astype(str) if dtype.kind == "S" else array).tolist()


def _named(arrays: dict[str, Any]) -> dict[str, Any]:
    """Name any unnamed arrays, in the order of `cv2.calibrateCamera`'s results."""
    if not all(re.fullmatch(r"arr_\d+", name) for name in arrays):
        return arrays
    names = ["rms", "camera_matrix", "dist", "rvecs", "tvecs"]
    if not isinstance(arrays.get("arr_0"), float):
        names.remove("rms")
    renames = {f"arr_{number}": name for number, name in enumerate(names)}
    return {renames.get(name, name): value for name, value in arrays.items()}
