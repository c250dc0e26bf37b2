"""The map file: when it is loaded, whether it is saved, and what is kept as a backup."""

import logging
import os
import shutil
from pathlib import Path

from dun_slam.config.tree import Settings
from dun_slam.errors import InputError
from dun_slam.files.atomic import check_writable, staged
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.maps import check_replaceable, read_map, write_map
from dun_slam.mapping.map import Map
from dun_slam.records import Pose

log = logging.getLogger(__name__)


def map_parameters(load: str | None, save: str | None, localize: bool) -> dict[str, object]:
    """What --map, --save-map and --localize override in a parameter file.

    Saving a map, or naming none with --map '', turns the file's `localize` off.
    """
    if load and not os.path.exists(os.path.expanduser(load)):
        raise InputError(f"The map {load} does not exist. Make it first, with --save-map.")
    if save is not None and not os.path.basename(save):
        raise InputError(f"--save-map {save!r} names no file. Give one, such as site.map.")
    if save and localize:
        raise InputError("--localize does not change the map. Leave out that or --save-map.")
    parameters: dict[str, object] = {} if load is None else {"map_file": load}
    if localize or save or load == "":
        parameters["localize"] = localize
    return parameters


class MapStore:
    """Loads `map_file` if it exists, and saves to `target` if there is one.

    `stored` is the map that the odometry next starts from. `keyframes` is how many of the running
    map's keyframes are on the disk, and `version` that of its atlas there.
    """

    def __init__(self, settings: Settings, target: Path | None) -> None:
        self.settings, self.target = settings.maps, target
        self.forget()
        file, localize = self.settings.map_file, self.settings.localize
        if localize and not file:
            raise InputError("localize needs a saved map. Give it as --map FILE or map_file.")
        if localize or (file and self.settings.path.exists()):
            self.adopt(read_map(self.settings.path))
        if (self.stored is not None or target is not None) and settings.odometry.method == "paper":
            raise InputError("odometry.method is paper, which keeps no map. Set it to keyframes.")

    def check_target(self) -> None:
        """Refuse now what would make saving fail at the end of the drive."""
        if (path := self.target) is None:
            return
        if os.path.isdir(path):
            example = path / "site.map"
            raise InputError(f"--save-map {path} is a folder. Name a file, as in {example}.")
        check_replaceable(path)
        real = Path(os.path.realpath(path))
        check_writable(real.parent, [real.name])

    def adopt(self, stored: Map) -> None:
        """Start next from this map, which has just been read from `map_file`."""
        self.stored: Map | None = stored
        self.keyframes, self.version = len(stored.atlas), stored.atlas.version
        self._continued = _version(self.settings.path)

    def forget(self) -> None:
        """Start next from nothing."""
        self.stored, self.keyframes, self.version, self._continued = None, 0, 0, None

    @property
    def stored_lens(self) -> Camera | None:
        """The lens of the map that the odometry next starts from, if there is one."""
        return None if self.stored is None else self.stored.camera

    def with_stored_rig(self, settings: Settings) -> Settings:
        """The settings, with the map's own ceiling height and mount wherever they give none."""
        return settings if self.stored is None else settings.with_rig_of_map(self.stored.rig)

    def origin(self, stored: Map | None) -> Pose:
        """Where the first keyframe is: at `map_origin`, as it was stored, or at `initial_pose`."""
        x, y, yaw = self.settings.map_origin
        if any((x, y, yaw)):
            return x, y, yaw
        return stored.origin if stored is not None else self.settings.start or (x, y, yaw)

    def save(self, latest: Map) -> None:
        """Write the map. A file that it does not continue is first copied, to a name with .bak."""
        path = self.target
        assert path is not None
        if _version(path) not in (None, self._continued):
            with staged(path.parent) as stage:
                shutil.copyfile(path, stage / f"{path.name}.bak")
            log.warning("This run does not continue the map %s. The old one is %s.bak.", path, path)
        write_map(path, latest)
        self._continued, self.keyframes = _version(path), len(latest.atlas)
        self.version = latest.atlas.version


def _version(path: Path) -> tuple[int, ...] | None:
    """What changes whenever the file is replaced; None if it is absent or empty."""
    if not os.path.isfile(path) or not (status := path.stat()).st_size:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
