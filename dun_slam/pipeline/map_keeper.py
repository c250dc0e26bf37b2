"""The map of a live run: saved on request, on a timer and at the end, while tracking goes on."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from typing import TypeVar

from dun_slam.config.maps import MapSettings
from dun_slam.errors import InputError
from dun_slam.files.paths import expand_home
from dun_slam.io.formats.maps import SavedAsideError
from dun_slam.mapping.map import Map
from dun_slam.pipeline.front_end import FrontEnd
from dun_slam.pipeline.maps import FirstOrigin

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_POLL = 0.002  # seconds between looks for a frame, while a request waits for the disk


class MapKeeper:
    """Uses the disk in a thread of its own. While a request waits, `track` is given the time.

    Each request returns a message for the user, or raises InputError and changes nothing.
    """

    def __init__(
        self, front_end: FrontEnd, track: Callable[[float], object], origin: FirstOrigin
    ) -> None:
        self._front_end, self._maps, self._track = front_end, front_end.maps, track
        self._maps.check_target()
        self._origin = origin
        origin.note(self._maps.settings)
        self._disk = ThreadPoolExecutor(1, thread_name_prefix="map_file")
        self._saving: Future[str] | None = None
        self._due_at = time.monotonic() + self._maps.settings.map_save_period
        self._saved: object = None  # the front end's progress at the last save
        self._name = self._maps.settings.map_file  # which may not be in force yet
        self.saves = 0

    def apply(self, wanted: MapSettings) -> None:
        """`localize` acts at once. `map_file` waits for the next `load`, `save` or `reset`."""
        maps, front_end = self._maps, self._front_end
        expand_home(wanted.map_file)
        if wanted.map_file or wanted.localize:
            maps.require_keyframes()
        if wanted.localize != maps.settings.localize:
            self._collect()
            latest = maps.stored
            if wanted.localize and front_end.keyframes:
                latest = self._while_tracking(front_end.snapshot())
                self._put_away(lambda: self._write(latest))
            if wanted.localize and latest is None:
                raise InputError("There is no map to localise in. Load one, or drive first.")
            maps.point_at(replace(maps.settings, localize=wanted.localize))
            maps.stored = latest
            front_end.stop(keep_pose=True)
        self._name = wanted.map_file

    def reset(self) -> str:
        """Start a new map at the next frame or, when localising, only forget the pose."""
        if self._maps.settings.localize:
            self._front_end.stop()
            return "Reset: the robot looks for itself in the map again."
        self._leave_file()
        self._point_at(self._wanted)
        self._front_end.stop()
        self._maps.forget()
        return "Reset: the next frame starts a new map."

    def load(self) -> str:
        """Read `map_file`, and relocalise in it from the next frame."""
        self._require_file()
        maps, wanted = self._maps, self._wanted
        file, stored = self._while_tracking(lambda: maps.read(wanted.path))
        self._leave_file()
        self._point_at(wanted)
        maps.adopt(file, stored)
        self._front_end.stop()
        return f"Loaded {len(stored.atlas)} keyframes from {wanted.path}."

    def save(self) -> str:
        """Save now, and return once the file is whole on the disk."""
        self._require_file()
        if self._maps.settings.localize:
            raise InputError("localize is true, so the map is not changed. Set it to false.")
        stored = self._maps.stored
        if not self._front_end.keyframes and stored is None:
            raise InputError("There is no map yet. Save once a frame has been tracked.")
        self._collect()
        self._point_at(replace(self._maps.settings, map_file=self._name))
        if self._front_end.keyframes or stored is None:
            return self._while_tracking(self._task())
        return self._while_tracking(lambda: self._write(stored))

    def autosave(self, now: float) -> None:
        """Start a save if one is due, and report one that has failed."""
        if self._saving is not None and self._saving.done():
            self._collect()
        period = self._maps.settings.map_save_period
        if self._saving is None and period and now >= self._due_at:
            self._due_at = now + period
            self._save_if_changed()

    def close(self) -> None:
        """Save what is new, and wait for it."""
        self._collect()
        self._save_if_changed()
        self._collect()
        self._disk.shutdown()

    @property
    def _wanted(self) -> MapSettings:
        """The settings with the new `map_file`."""
        origin = self._origin.of(self._name)
        return replace(self._maps.settings, map_file=self._name, map_origin=origin)

    def _point_at(self, settings: MapSettings) -> None:
        self._maps.point_at(settings)
        self._origin.note(settings)

    def _leave_file(self) -> None:
        """If `map_file` now names another file, save what is new to the one before."""
        self._collect()
        front_end = self._front_end
        is_leaving = not self._maps.saves_to(self._wanted.path)
        if is_leaving and front_end.keyframes and front_end.progress != self._saved:
            self._put_away(self._task())

    def _put_away(self, save: Callable[[], str]) -> None:
        """Save if there is a file to save to. Only a map that would be lost is an error."""
        try:
            if self._maps.target is not None:
                log.info(self._while_tracking(save))
        except SavedAsideError as error:
            log.warning("%s", error)

    def _save_if_changed(self) -> None:
        front_end = self._front_end
        if self._maps.target and front_end.keyframes and front_end.progress != self._saved:
            self._saving = self._disk.submit(self._task())

    def _task(self) -> Callable[[], str]:
        """A save of the running map as it is now."""
        progress, snapshot = self._front_end.progress, self._front_end.snapshot()

        def save() -> str:
            message = self._write(snapshot())
            self._saved = progress
            return message

        return save

    def _collect(self) -> None:
        saving, self._saving = self._saving, None
        try:
            if saving is not None:
                saving.result()
        except InputError as error:
            log.warning("%s was not saved. %s", self._maps.target, error)

    def _write(self, latest: Map) -> str:
        if not self._maps.save(latest):
            return f"The robot has not been found in {self._maps.target}, so that stays as it is."
        self.saves += 1
        return f"Saved {len(latest.atlas)} keyframes to {self._maps.target}."

    def _while_tracking(self, task: Callable[[], Result]) -> Result:
        future = self._disk.submit(task)
        while wait([future], _POLL).not_done:
            self._track(time.monotonic())
        return future.result()

    def _require_file(self) -> None:
        if not self._name:
            raise InputError("map_file is empty. Set it to the map's path.")
