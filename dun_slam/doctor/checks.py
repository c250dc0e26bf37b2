"""The outcome of one check, and the remedy that several share."""

from dataclasses import dataclass
from enum import Enum

IN_WORKSPACE = (
    "In a ROS workspace, run `env/bin/pip install -r src/dun_slam/requirements/workspace.txt`, and "
    "source deploy/enter."
)
"""The remedy for a library there. That file holds NumPy to what apt's were built for."""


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
