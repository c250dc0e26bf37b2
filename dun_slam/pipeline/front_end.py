"""The odometry over one map after another. The nodes and commands reach it only through here."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.config.context import Context
from dun_slam.config.rig import Rig
from dun_slam.geometry import se2
from dun_slam.geometry.camera import Camera
from dun_slam.mapping.map import Map
from dun_slam.mapping.pictures.scenery import Scenery
from dun_slam.odometry.odometry import Odometry
from dun_slam.odometry.warm_up import warm_up_odometry
from dun_slam.pipeline.lenses import choose_lens, is_known, require_lens
from dun_slam.pipeline.maps import MapStore
from dun_slam.records import NANOSECONDS, Finding, Frame, Guess, Pose, State, Step

log = logging.getLogger(__name__)

_DOCKED = np.diag((0.15, 0.15, 0.1)) ** 2  # the covariance of `initial_pose`
_UNWATCHED = NANOSECONDS  # without a frame, after which the robot may be anywhere near

__all__ = ["FrontEnd", "bare_odometry", "warm_up_odometry"]


def bare_odometry(context: Context) -> Odometry:
    """The odometry with no stored map and no log, for `calibrate`, which keeps only the rig."""
    return Odometry(context)


class FrontEnd:
    """Frames and wheel poses in, steps out. Call `start`, and then `track` with each frame.

    `context` is what it was started with, and None before that and after `stop`. `last` is the
    newest step of this map, `origin` the pose of its first keyframe, and `starts` counts the maps.
    """

    def __init__(self, maps: MapStore) -> None:
        self.maps = maps
        self.context: Context | None = None
        self.last: Step | None = None
        self.origin, self.starts = se2.IDENTITY, 0
        self._odometry: Odometry
        self._odom_T_start: Pose | None = None
        self._left_at: Pose | None = None
        self._stored_lens = maps.stored_lens
        self._logged: set[tuple[str, int]] = set()  # this map's findings

    def start(self, context: Context, stamp: int) -> list[Step]:
        """Begin a map at the frame of this stamp, and return the keyframes that it has already.

        A running map that is to be saved is kept. The odom pose carries on unless time went back.
        """
        maps, stored = self.maps, self.maps.stored
        self.close()
        if maps.target is not None and self.keyframes:
            stored = self.to_map()
        if maps.target is not None or not context.live:
            maps.stored = None  # No later start needs it.
        last, self.last = self.last, None
        self._odom_T_start = last.odom_T_base if last and last.stamp < stamp else None
        self.origin = maps.origin(stored)
        if stored is not None and max(map(abs, se2.between(stored.origin, self.origin))) > 1e-6:
            log.warning(
                "map_origin moves the whole map, whose first pose was stored as %.3f, %.3f, %.3f. "
                "Leave it out to keep the map's frame.",
                *stored.origin,
            )
        placed = replace(self._with_lens(context, stored), origin=self.origin)
        self._odometry = Odometry(placed, stored, maps.settings.localize)
        left_at = self._left_at if last and 0 < stamp - last.stamp < _UNWATCHED else None
        docked = left_at or (None if self._odom_T_start else maps.settings.start)
        self._left_at = None
        if stored is not None and docked:
            self.hint(Guess(docked, _DOCKED))
        self.context, self.starts, self._logged = context, self.starts + 1, set()
        return self._odometry.graph()

    def track(self, frame: Frame, wheel: Pose | None, landmarks: bool) -> Step:
        """Measure a frame. `wheel` is the wheels' pose at its stamp, if that is known."""
        self._odometry.sighting = landmarks
        return self._told(self._odometry.track(frame, wheel))

    def coast(self, stamp: int, wheel: Pose | None) -> Step:
        """The step at a time for which no image has come."""
        return self._told(replace(self._odometry.coast(stamp, wheel), silent=True))

    def report_twist_only(self, stamp: int) -> None:
        """The wheels' poses are added up from their speeds."""
        findings = self._odometry.calibrator.findings
        findings.stamp = stamp
        findings.twist_only()

    def stop(self, keep_pose: bool = False) -> None:
        """End this map. The next frame needs a `start`, which with `keep_pose` looks here first."""
        if self.context is not None or not keep_pose:
            is_here = keep_pose and self.state is State.TRACKING
            self._left_at = self.map_T_base() if is_here else None
        self.context = None

    def finish(self) -> list[Step]:
        """After a recording's last frame: the keyframes whose submaps could still be joined."""
        try:
            joined = self._odometry.look_back()
        finally:
            self.close()
        self._log_findings()
        return joined

    def close(self) -> None:
        """End background work."""
        if self.starts:
            self._odometry.close()

    def idle(self) -> None:
        """Use a pause between frames to prepare for relocalising and saving."""
        self._odometry.rest()

    def hint(self, guess: Guess) -> None:
        """Take this pose in the map, and coast from it until the ceiling is recognised."""
        self._odometry.hint(guess)

    @property
    def state(self) -> State:
        """The state of the last frame."""
        if self.last is not None and self.last.guess is not None:
            return State.COASTING
        if self.last is None or self.last.lost or self.is_unplaced:
            return State.LOST
        return State.TRACKING if self.last.changes or self.last.keyframe else State.COASTING

    @property
    def is_unplaced(self) -> bool:
        """Whether frames are tracked in a submap that has not joined the map."""
        return self._odometry.is_apart

    @property
    def keyframes(self) -> int:
        """The size of the running map; 0 if there is none."""
        return 0 if self.context is None else self.counts()["keyframes"]

    @property
    def version(self) -> tuple[int, int]:
        """Changes whenever the map does."""
        return self.starts, self._odometry.atlas.version

    @property
    def progress(self) -> tuple[int, int, int]:
        """Changes whenever there is more to save: also where the robot has only driven."""
        return *self.version, len(self._odometry.atlas.trail)

    @property
    def camera(self) -> Camera:
        """The lens as it is now known."""
        return self._odometry.atlas.optics.lens

    @property
    def rig(self) -> Rig:
        """The rig as it is now known."""
        return self._odometry.atlas.rig

    @property
    def wheels(self) -> tuple[float, float]:
        """`wheel_scale` and `wheel_time_offset` as they are now known."""
        calibration = self._odometry.atlas.calibration
        return calibration.wheel_scale, calibration.clock

    @property
    def findings(self) -> list[Finding]:
        """What has been noticed in this map, oldest first. A message may be brought up to date."""
        return self._odometry.findings

    @property
    def scale_sigma(self) -> float | None:
        """The relative sigma of the map's scale, if that is known."""
        return self._odometry.scale_sigma

    def map_T_base(self) -> Pose | None:
        """The last frame's pose, if it has one in the map."""
        return self._odometry.map_T_base()

    def to_map(self) -> Map | None:
        """The running map, or else the one that the next start will load."""
        return self.maps.stored if self.context is None else self._odometry.to_map()

    def snapshot(self) -> Callable[[], Map]:
        """Gives the running map as it is now, in any thread."""
        return self._odometry.snapshot()

    def name_drive(self, name: str, stamp: int, otherwise: float) -> None:
        """For the map. It is dated by its first stamp if that is a date, or by these seconds."""
        self._odometry.name_drive(name, stamp, otherwise)

    def counts(self) -> dict[str, int]:
        """Running totals, for the summary and the diagnostics."""
        return self._odometry.counts()

    def scenery(self) -> Scenery:
        """The lens, the keyframes and the landmarks as they are now, to draw pictures from."""
        return self._odometry.scenery()

    def pixels(self) -> tuple[Floats, Floats]:
        """The last frame's inliers and outliers, for the debug image."""
        return self._odometry.pixels()

    def _with_lens(self, context: Context, stored: Map | None) -> Context:
        """Where no lens is given, that of the latest map serves: live, maps come and go."""
        if stored is not None:
            self._stored_lens = self.maps.lens_of(stored)
        if (camera := context.camera) is None or is_known(camera):
            return context
        camera = choose_lens(None, self._stored_lens, camera.width, camera.height)
        require_lens(camera, context.settings.odometry)
        return replace(context, camera=camera)

    def _told(self, step: Step) -> Step:
        if self._odom_T_start is not None and step.odom_T_base is not None:
            step = step.amended(odom_T_base=se2.compose(self._odom_T_start, step.odom_T_base))
        self.last = step
        self._log_findings()
        return step

    def _log_findings(self) -> None:
        for finding in self.findings:
            if (finding.code, finding.stamp) not in self._logged:
                self._logged.add((finding.code, finding.stamp))
                # With no arguments, since a node holds back repeats of one format string.
                log.warning(f"Finding {finding.code}: {finding.message}")
