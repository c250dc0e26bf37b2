"""The map file, in every format that has been released."""

from dun_slam.io.formats.maps.file import check_replaceable, read_map, write_map

__all__ = ["check_replaceable", "read_map", "write_map"]
