"""Logs of the UTIAS multi-robot cooperative localization and mapping data sets (MRCLAM)."""

from dun_slam.io.formats.mrclam.reading import MrclamLog, read_mrclam

__all__ = ["MrclamLog", "read_mrclam"]
