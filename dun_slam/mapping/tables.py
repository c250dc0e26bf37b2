"""The rows that a map is made of, as NumPy records: kernels read them, and the map file holds them.

A body pose is x, y, z, roll, pitch, yaw of `base_link`, with R = Rz(yaw) Ry(pitch) Rx(roll). A
twist is its velocity and then its angular velocity, both in `base_link`.

A ray is a direction from the camera in the axes of `base_link`, scaled so that its z is 1, or -1
for a camera over a floor. Its x and y are where it meets a level plane one metre away.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Table = NDArray[Any]
Row = Any

X, Y, Z, ROLL, PITCH, YAW = range(6)
PLANAR = [X, Y, YAW]

KEYFRAME = np.dtype(
    [
        ("stamp", "<i8"),
        ("submap", "<i8"),
        ("pose", "<f8", 6),
        ("twist", "<f8", 6),
        ("camera", "<f8", 3),  # its position in base_link
        ("readout", "<f8"),  # seconds from the first row to the last
        ("rig", "<i8"),  # which of the atlas's rigs saw it
    ]
)

LANDMARK = np.dtype(
    [
        ("host", "<i4"),  # the keyframe that it was cut from
        ("level", "<i4"),  # of the pyramid, on which it is measured; or UNTRIED, or REJECTED
        ("sharpness", "<f4"),  # of its first match, from 0 to 2
        ("pixel", "<f4", 2),  # in the host's image
        ("ray_per_pixel", "<f4", 4),  # a 2x2 matrix by rows, which gives the patch its shape
        ("ray", "<f8", 3),
        ("row_time", "<f8"),  # from -0.5 on the first row to 0.5 on the last, in readouts
        ("inverse_height", "<f8"),  # 1/m: the point is at ray / inverse_height from the camera
        ("variance", "<f8"),  # of the inverse height
        ("prior", "<f8"),  # the inverse height that its neighbours suggested
    ]
)
UNTRIED, REJECTED = -1, -2
MEASURED = 0.1
"""The relative sigma below which a height counts as known."""

OBSERVATION = np.dtype(
    [
        ("landmark", "<i4"),
        ("keyframe", "<i4"),
        ("pixel", "<f4", 2),
        ("ray", "<f4", 2),
        ("whitening", "<f4", 4),  # a 2x2 matrix by rows, from an error of the ray to sigmas
        ("row_time", "<f4"),
    ]
)

LINK = np.dtype(
    [
        ("first", "<i4"),
        ("second", "<i4"),
        ("change", "<f8", 4),  # first_T_second in the plane, and the climb
        ("whitening", "<f8", (4, 4)),  # from an error in the second's axes to sigmas
    ]
)

TRAIL = np.dtype(
    [
        ("keyframe", "<i4"),
        ("drive", "<i4"),
        ("offset", "<f4", 2),  # where base_link has been, in the keyframe's planar frame
    ]
)
TRAIL_STEP = 0.05
"""About how many metres apart the points of a trail are."""


def joined(tables: list[Table]) -> Table:
    """The rows of tables of one type. `np.concatenate` compares and copies them field by field."""
    return np.frombuffer(bytearray().join(table.tobytes() for table in tables), tables[0].dtype)
