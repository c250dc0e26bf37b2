"""The map file, in every format that has been released.

Format 2 has these parts, in order. Numbers are little-endian.

1. The line `dun_slam map 2`.
2. A line of JSON: the `length` from its end to the checksum, `origin`, the numbers of `keyframes`,
   `links` and `trail` points, the `drives`, `floor_tilt`, `scale_sigma`, the `young` submaps whose
   scale is still being set, and the z of a level `ceiling`. Each of the `rigs` has a lens, a mount,
   the size of its mask, and any `calibration`, as `mapping.calibration.state` defines it.
3. An index. For each keyframe, as int64: its drive, its stamp, its numbers of bases, landmarks,
   observations and signature rows, and the bytes of its patches and of its picture.
4. The tables of keyframes, bases, landmarks, observations, links, the trail and each mask, whose
   rows `mapping.tables` defines. A base is an int64 index and a float64 3x3 covariance in the
   keyframe's own axes. Each block of 16,384 rows is an int64 length and a zlib stream of the rows'
   first bytes, then their second, and so on.
5. For each keyframe, its signature: 256 bits of ORB for each of its most distinct points.
6. For each keyframe, a zlib stream of 4 pyramid levels of 10x10 grey pixels for each landmark.
7. For each keyframe, a JPEG at half the size that the tracker works at.
8. The SHA-256 of all that comes before.
"""

from dun_slam.io.formats.maps.file import check_map, read_map
from dun_slam.io.formats.maps.saving import MapFile, SavedAsideError, write_map

__all__ = ["MapFile", "SavedAsideError", "check_map", "read_map", "write_map"]
