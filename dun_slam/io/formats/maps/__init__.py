"""The map file, in every format that has been released."""

from dun_slam.io.formats.maps.file import check_map, read_map
from dun_slam.io.formats.maps.saving import MapFile, SavedAsideError, write_map

__all__ = ["MapFile", "SavedAsideError", "check_map", "read_map", "write_map"]
