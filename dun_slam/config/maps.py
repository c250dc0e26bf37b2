"""Which map to start from, and whether to change it."""

from dataclasses import dataclass
from pathlib import Path

from dun_slam.config.schema import Group, setting
from dun_slam.files.paths import expand_home
from dun_slam.records import Pose


@dataclass(frozen=True)
class MapSettings(Group):
    """The map file."""

    map_file: str = setting("", "Loaded at start if it exists. odometry_node also saves to it.")
    localize: bool = setting(False, "Use map_file without changing it.")
    keep_unplaced: bool = setting(
        False, "When extending a map, also save the parts of the drive that never joined it."
    )
    map_origin: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0),
        "x,y,yaw (metres, radians) of the map's first pose. All zeros keeps a loaded map's own.",
        -1e7,
        1e7,
    )
    initial_pose: str = setting(
        "",
        "x,y,yaw in the map to start from, such as a dock; empty for none.",
        -1e7,
        1e7,
        numbers=3,
    )
    map_save_period: float = setting(
        60.0, "Seconds between odometry_node's saves of a changed map; 0 for none.", 0.0, 1e6
    )

    @property
    def start(self) -> Pose | None:
        """`initial_pose`, if there is one."""
        if not self.initial_pose:
            return None
        x, y, yaw = map(float, self.initial_pose.split(","))
        return x, y, yaw

    @property
    def path(self) -> Path:
        """`map_file`, with `~` expanded."""
        return expand_home(self.map_file)
