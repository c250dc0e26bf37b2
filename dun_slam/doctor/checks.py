"""The outcome of one check."""

from dataclasses import dataclass
from enum import Enum


class Level(Enum):
    """A fault stops dun_slam from working. With a warning it works, but worse or only in part."""

    OK = "ok"
    SKIPPED = "skipped"
    WARNING = "warning"
    FAULT = "fault"


@dataclass(frozen=True)
class Check:
    """`message` says what was found and, for a warning or a fault, the remedy."""

    name: str
    level: Level
    message: str
