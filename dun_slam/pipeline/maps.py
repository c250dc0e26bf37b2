"""The map file of a run: when it is loaded, and whether it is saved."""

import logging
import os
from pathlib import Path

from dun_slam.config.maps import MapSettings
from dun_slam.config.tree import Settings
from dun_slam.errors import InputError
from dun_slam.files.paths import expand_home
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.maps import MapFile, read_map
from dun_slam.mapping.map import Map
from dun_slam.records import Pose

log = logging.getLogger(__name__)


def map_parameters(load: str | None, save: str | None, localize: bool) -> dict[str, object]:
    """What --map, --save-map and --localize override in a parameter file.

    Saving a map, or naming none with --map '', turns the file's `localize` off.
    """
    if load and not os.path.exists(expand_home(load)):
        raise InputError(f"The map {load} does not exist. Make it first, with --save-map.")
    if save is not None and not os.path.basename(save):
        raise InputError(f"--save-map {save!r} names no file. Give one, such as site.map.")
    if save and localize:
        raise InputError("--localize does not change the map. Leave out that or --save-map.")
    parameters: dict[str, object] = {} if load is None else {"map_file": load}
    if localize or save or load == "":
        parameters["localize"] = localize
    return parameters


def is_same_file(one: Path | str | None, other: Path | str | None) -> bool:
    """Whether both name one file, which need not exist."""
    return bool(one and other and os.path.realpath(one) == os.path.realpath(other))


def target_of(settings: MapSettings) -> Path | None:
    """The file that a node with these settings saves to."""
    path = expand_home(settings.map_file)
    return path if settings.map_file and not settings.localize else None


class FirstOrigin:
    """`map_origin`, which is meant for a node's first file and must not move another floor."""

    def __init__(self, settings: MapSettings) -> None:
        self._pose, self._files = settings.map_origin, set[str]()
        self.note(settings)

    def note(self, settings: MapSettings) -> None:
        """These settings have come into force."""
        if settings.map_file and any(settings.map_origin):
            self._files.add(_real_name(settings.map_file))

    def of(self, map_file: str) -> tuple[float, ...]:
        """The `map_origin` for that file."""
        is_meant = not self._files or _real_name(map_file) in self._files
        return self._pose if is_meant else MapSettings().map_origin


def _real_name(map_file: str) -> str:
    return os.path.realpath(expand_home(map_file))


class MapStore:
    """Loads `map_file` if it exists, and saves to `target` if there is one.

    `stored` is the map that the odometry next starts from.
    """

    def __init__(self, settings: Settings, target: Path | None) -> None:
        self.settings, self.target = settings.maps, target
        self._mount = settings.rig.mount if "mount" in settings.given else None
        own = target or (expand_home(self.settings.map_file) if self.settings.map_file else None)
        self._file = None if own is None else MapFile(own)  # kept while localising, for afterwards
        self.stored: Map | None = None
        self._on_disk: Map | None = None  # the map that was loaded from the target
        self._continues = False
        file, localize = self.settings.map_file, self.settings.localize
        if localize and not file:
            raise InputError("localize needs a saved map. Give it as --map FILE or map_file.")
        if localize or (file and os.path.exists(expand_home(file))):
            self.adopt(*self.read(self.settings.path))
        self._method = settings.odometry.method
        if self.stored is not None or target is not None:
            self.require_keyframes()

    def require_keyframes(self) -> None:
        """Refuse to load or save with an odometry that has no map."""
        if self._method == "paper":
            raise InputError("odometry.method is paper, which keeps no map. Set it to keyframes.")

    def check_target(self) -> None:
        """Refuse now what would make saving fail at the end of the drive."""
        if self.target is not None and os.path.isdir(self.target):
            example = self.target / "site.map"
            raise InputError(f"--save-map {self.target} is a folder. Name a file, as in {example}.")
        if self.target is not None and self._file is not None:
            self._file.check()

    def read(self, path: Path) -> tuple[MapFile, Map]:
        """The first half of loading, which changes nothing and may run in any thread."""
        return MapFile(path), read_map(path)

    def adopt(self, file: MapFile, stored: Map) -> None:
        """Start next from a map that has been `read`."""
        self.stored, self._continues = stored, is_same_file(self.target or file.path, file.path)
        self._file, self._on_disk = (file, stored) if self._continues else (self._file, None)

    def point_at(self, settings: MapSettings) -> None:
        """From now on, save as a node with these settings does. A bad file is refused."""
        target = target_of(settings)
        if target is not None and not (self._file and is_same_file(target, self._file.path)):
            (file := MapFile(target)).check()
            self._file, self._on_disk, self._continues = file, None, False
        self.settings, self.target = settings, target

    def saves_to(self, path: Path) -> bool:
        """Whether that is the file which a save would now replace."""
        return bool(self.target and self._file and self._file.is_named(path))

    def forget(self) -> None:
        """Start next from nothing."""
        self.stored, self._on_disk, self._continues = None, None, False
        if self._file is not None:
            self._file.begin_anew()

    @property
    def stored_lens(self) -> Camera | None:
        """The lens of the map that the odometry next starts from, if there is one."""
        return None if self.stored is None else self.lens_of(self.stored)

    def lens_of(self, stored: Map) -> Camera:
        """That of a map's rigs which is assumed for this robot."""
        return stored.assumed(self._mount)[0]

    def with_stored_rig(self, settings: Settings) -> Settings:
        """The settings, with the map's own ceiling height and mount wherever they give none."""
        if self.stored is None:
            return settings
        return settings.with_rig_of_map(self.stored.assumed(self._mount)[1])

    def origin(self, stored: Map | None) -> Pose:
        """Where the first keyframe is: at `map_origin`, as it was stored, or at `initial_pose`."""
        x, y, yaw = self.settings.map_origin
        if any((x, y, yaw)):
            return x, y, yaw
        return stored.origin if stored is not None else self.settings.start or (x, y, yaw)

    def save(self, latest: Map) -> bool:
        """Write the map, unless it is the one that was loaded from there. False if it is."""
        file = self._file
        assert file is not None
        if latest is self._on_disk and file.is_as_expected:
            return False
        is_replaced = not self._continues and file.is_as_expected
        file.save(latest)
        self._on_disk, self._continues = None, True
        if is_replaced:
            path = self.target
            log.warning(
                "This run does not continue the map %s. The old one is %s.bak, and %s.bak.2 after "
                "the next save.",
                *(path, path, path),
            )
        return True
