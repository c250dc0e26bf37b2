"""The odometry: each frame becomes a `Step` of pose changes against up to three keyframes."""

import math
import time
from collections.abc import Callable
from datetime import datetime, timezone

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.config.context import Context
from dun_slam.errors import InputError
from dun_slam.mapping.atlas import Drive
from dun_slam.mapping.map import Map
from dun_slam.mapping.optics import Optics, read_mask
from dun_slam.mapping.pictures.scenery import Scenery
from dun_slam.mapping.poses import planar
from dun_slam.odometry.keyframes import KeyframeFrontEnd
from dun_slam.odometry.method import Method
from dun_slam.odometry.paper import PaperFrontEnd
from dun_slam.odometry.sightings import sight_landmarks
from dun_slam.records import NANOSECONDS, Finding, Frame, Guess, Pose, Step
from dun_slam.tracking.frame import Image
from dun_slam.tracking.pose_fit import INLIER

_YEAR_2001 = 10**18


class Odometry:
    """Call `track` with each frame, in order. Set `sighting` to have landmarks in the steps.

    With a `stored` map it starts lost, and looks for itself there. That map's keyframes stay where
    they are. To `localize` is to add few.
    """

    def __init__(self, context: Context, stored: Map | None = None, localize: bool = False) -> None:
        settings, camera = context.settings, context.camera
        if camera is None:
            raise InputError(
                "The context has no camera. Give its lens, or Camera.unknown(width, height)."
            )
        self.origin, self.sighting = context.origin, False
        self._settings, self._has_scale = settings, stored is not None
        optics = Optics(camera, settings.rig.mount, read_mask(settings.odometry.mask, camera))
        self._keyframes = KeyframeFrontEnd(context, optics, stored, localize)
        self.atlas, self.calibrator = self._keyframes.atlas, self._keyframes.calibrator
        self._front_end: Method = self._keyframes
        if settings.odometry.method == "paper":
            height = abs(settings.rig.rise())
            self._front_end = PaperFrontEnd(optics, height, settings.odometry.bases)
        self._lost, self._described = 0, len(self.atlas)

    def track(self, frame: Frame, wheel: Pose | None = None) -> Step:
        """Measure a frame. `wheel` is the wheel odometry's pose at its stamp, if there is one."""
        if wheel is not None and not math.isfinite(sum(wheel)):
            wheel = None
        if not self._has_scale and wheel is None:
            self._settings.require_scale()
        self._has_scale = True
        if not self.atlas.drives[-1].date:
            self.name_drive("", frame.stamp, time.time())
        step = self._front_end.track(Image(self.atlas.optics, frame.stamp, frame.image), wheel)
        self._lost += step.lost
        sightings = None
        if self.sighting:
            sightings = sight_landmarks(self.atlas, self._keyframes.tracker, self.calibrator)
        return step.amended(frame=frame, sightings=sightings)

    def name_drive(self, name: str, stamp: int, otherwise: float) -> None:
        """For the map. It is dated by its first stamp if that is a date, or by these seconds."""
        seconds = stamp / NANOSECONDS if stamp > _YEAR_2001 else otherwise
        date = datetime.fromtimestamp(seconds, timezone.utc).isoformat(timespec="seconds")
        self.atlas.drives[-1] = Drive(name, date)

    def coast(self, stamp: int, wheel: Pose | None = None) -> Step:
        """The step at a time for which no image has come."""
        return self._front_end.coast(stamp, wheel)

    @property
    def is_apart(self) -> bool:
        """Whether frames are measured in a submap that has not joined the map."""
        return self._keyframes.is_apart

    def map_T_base(self) -> Pose | None:
        """The last measured frame's pose, or None if its submap has not joined the map."""
        tracker = self._keyframes.tracker
        return planar(tracker.pose) if tracker.nearest and not self.is_apart else None

    def hint(self, guess: Guess) -> None:
        """Take this pose in the map, and coast from it until the ceiling is recognised."""
        self._keyframes.hint(guess)

    def rest(self) -> None:
        """Do a few milliseconds of the work that finding the robot again, or saving, would need."""
        keyframes = self.atlas.keyframes
        if self._described < len(keyframes):
            self._keyframes.search.descriptors(self._described)
            self._described += 1

    def look_back(self) -> list[Step]:
        """After the last frame: join submaps and adjust the map. Estimators should `learn` this."""
        return self._keyframes.look_back()

    def converge(self, submap: int) -> None:
        """After `look_back`: adjust a submap until the calibration stays as it is."""
        self._keyframes.mapper.converge(submap)

    def to_map(self) -> Map:
        """The map as it is now. Later frames do not change it."""
        return self.snapshot()()

    def snapshot(self) -> Callable[[], Map]:
        """The quick part of `to_map`. What it returns does the rest, in any thread."""
        return self._keyframes.visit.snapshot(self.origin)

    def graph(self) -> list[Step]:
        """The keyframes' steps. Replayed into a fresh estimator, they rebuild the map."""
        return self._front_end.graph()

    @property
    def findings(self) -> list[Finding]:
        """What self-calibration and the integrity monitor have noticed, oldest first."""
        return self.calibrator.findings.found

    @property
    def scale_sigma(self) -> float | None:
        """The relative sigma of the map's scale, if that is known."""
        return self.atlas.scale_sigma or None

    def scenery(self) -> Scenery:
        """The map as it is now, to draw pictures from."""
        return Scenery(self.atlas)

    def pixels(self) -> tuple[Floats, Floats]:
        """Where the last frame's inliers and outliers are, in the full image."""
        if (fit := self._keyframes.tracker.fit) is None:
            return np.empty((0, 2)), np.empty((0, 2))
        optics = self.atlas.optics
        pixels = fit.matches["pixel"] * (optics.lens.width / optics.camera.width)
        inliers = fit.matches["chi2"] < INLIER
        return pixels[inliers], pixels[~inliers]

    def counts(self) -> dict[str, int]:
        """Running totals, and the last frame's inliers."""
        return {**self._keyframes.counts(), **self._front_end.counts(), "lost": self._lost}

    def close(self) -> None:
        """End background work."""
        self._keyframes.mapper.close()
