"""What self-calibration and the integrity monitor tell the user, each with its remedy."""

import math
from dataclasses import replace

import numpy as np

from dun_slam.geometry.camera import Camera
from dun_slam.mapping.calibration.lenses import lens_difference
from dun_slam.mapping.optics import Optics
from dun_slam.records import Finding

_CROOKED, _ASKEW = math.radians(1.5), 0.03
"""Radians and metres by which a stated mount must be off. Nobody measures one much better."""
_BENT = 0.2  # pixels RMS: a lens that is refined by less was as good as a calibration gets
_KEEP = "To start from it, use the rig file that `run` or `calibrate` writes, or the saved map."


class Findings:
    """`found` has one for each event, whose message is kept up to date. `stamp` is the frame's."""

    def __init__(self) -> None:
        self.found: list[Finding] = []
        self.stamp = 0
        self._events: list[tuple[str, int]] = []

    def lens(self, given: Camera, learned: Camera) -> None:
        """The images contradict the lens that was given."""
        if (difference := lens_difference(given, learned)) < _BENT:
            self._withdraw("lens")
            return
        self._report(
            "lens",
            f"The lens calibration does not fit the images. It has been refined, by "
            f"{difference:.1f} px RMS. {_KEEP}",
        )

    def mount(self, before: Optics, now: Optics, knocks: int) -> None:
        """The mount differs from the one that was stated, or that held before the last knock."""
        angle = math.acos(
            np.clip((np.sum(now.base_R_camera * before.base_R_camera) - 1.0) / 2.0, -1, 1)
        )
        shift = math.dist(now.position, before.position)
        margin = 0.5 if ("mount", 0) in self._events else 1.0  # so that it does not come and go
        if not (knocks or angle > margin * _CROOKED or shift > margin * _ASKEW):
            self._withdraw("mount")
            return
        by = f"by {math.degrees(angle):.1f}°" + (f" and {shift:.2f} m" if shift > 0.005 else "")
        cause = f"The camera is not mounted as the settings say, {by}."
        if knocks:
            cause = f"The camera has moved on its mount, {by}. Check that it is firm."
        if now.up != before.up:
            cause += " If it has not been turned over, the wheels count turns with the wrong sign."
        mount = ",".join(f"{round(value, 3) + 0.0:g}" for value in now.mount)
        self._report("mount", f"{cause} The mount has been learned as {mount}. {_KEEP}", knocks)

    def unscaled(self, sigma: float) -> None:
        """The map's scale rests on a focal length that the drive has not shown."""
        self._report(
            "unscaled",
            f"Distances may all be off by {2.0 * sigma:.0%}: on a level floor, images show only "
            "the focal length over the ceiling's height. Give wheel odometry, or a lens file.",
        )

    def scale(self, gap: float, height: float) -> None:
        """Images give exp(`gap`) times the wheels' distances, by this `height` or by the map."""
        if not gap:
            self._withdraw("scale")
            return
        cause = f"The map has {math.exp(gap):.2f} m for each metre of the wheels."
        remedy = "Check the wheel radius or wheel_scale, and the height that the map was made with."
        if height:
            cause = (
                f"The wheels put the ceiling {height / math.exp(gap):.2f} m above the camera, and "
                f"not {height:g} m. The map follows them."
            )
            remedy = "Measure ceiling_height again, in metres. If it is right, correct wheel_scale."
        self._report("scale", f"{cause} {remedy}")

    def camera_frozen(self) -> None:
        """The picture stands while the robot moves."""
        self._report(
            "camera_frozen",
            "The robot seems to move, and the picture does not. Restart the camera's driver, clear "
            "the lens, or free the robot if it is stuck.",
        )

    def wheels_jumped(self) -> None:
        """Their pose has jumped."""
        self._report(
            "wheels",
            "The wheel odometry jumped, and that step was left out. Check whether its driver "
            "restarts, and that only one node publishes on its topic.",
        )

    def wheels_stand(self) -> None:
        """Their pose stays as it is while the camera moves."""
        self._report(
            "wheels",
            "The wheel odometry stands still while the robot moves, so it is not used meanwhile. "
            "Unless the robot was pushed or lifted, check that its driver fills in the pose.",
            1,
        )

    def twist_only(self) -> None:
        """Their messages hold speeds, and no pose."""
        self._report(
            "wheels",
            "The wheel odometry has only its twist filled in. That is added up into a pose, which "
            "misses whatever messages are dropped. Have its driver fill in the pose.",
            2,
        )

    def unplaced(self, frames: int, are_dropped: bool) -> None:
        """So many frames were measured in submaps that have not joined the map."""
        if not frames:
            self._withdraw("unplaced")
            return
        dropped = ", so they add nothing to it unless keep_unplaced is set" if are_dropped else ""
        self._report(
            "unplaced",
            f"{frames:,} frames are not joined to the map{dropped}. Drive back under a mapped "
            "ceiling, give an initial pose, or give wheel odometry to bridge what the camera "
            "misses.",
        )

    def _report(self, code: str, message: str, event: int = 0) -> None:
        if (code, event) not in self._events:
            self._events.append((code, event))
            self.found.append(Finding(code, self.stamp, message))
        row = self._events.index((code, event))
        self.found[row] = replace(self.found[row], message=message)

    def _withdraw(self, code: str) -> None:
        if (code, 0) in self._events:
            row = self._events.index((code, 0))
            del self._events[row], self.found[row]
