"""The wheels against the camera: their scale, their clock, and the lengths that they vouch for."""

import math

import numpy as np

from dun_slam.config.odometry import WheelSettings
from dun_slam.geometry import se2
from dun_slam.mapping.adjustment.region import distance_link
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.calibration.clock import find_offset
from dun_slam.mapping.calibration.hand_eye import HandEye, fit_hand_eye
from dun_slam.mapping.calibration.knock import STRETCH, find_yaw
from dun_slam.mapping.calibration.scale.sources import DISAGREEMENT, Rescaling
from dun_slam.mapping.calibration.state import Part
from dun_slam.mapping.calibration.track import CameraTrack, WheelTrack
from dun_slam.records import NANOSECONDS, Pose, Trajectory

_RADIUS = 0.01  # the relative sigma of the wheels' scale as it was given
_USELESS_SCALE = 0.25
_LINK_NOISE, _LINK_SHARE = 0.002, 0.01  # metres, and of the length


def link_sigma(length: float) -> float:
    """That of the distance between two keyframes, as the wheels measure it."""
    return _LINK_NOISE + _LINK_SHARE * length


class Wheels:
    """`readings` are on the camera's clock as far as the settings have it."""

    def __init__(self, atlas: Atlas, track: CameraTrack, settings: WheelSettings) -> None:
        self._atlas, self._track, self._settings = atlas, track, settings
        self.readings, self.offset = WheelTrack(), settings.wheel_time_offset
        self._gain = 0.0  # the map's metres for each one counted, once that is measured
        self.disagreement = 0.0
        """The log of the map's metres for each that the settings say they roll, if it is sure."""

    def in_metres(self, step: Pose) -> Pose:
        """A step of the wheels, at their scale as it is now known."""
        scale = self._atlas.calibration.wheel_scale
        return step[0] * scale, step[1] * scale, step[2]

    def replay(self, wheels: Trajectory, submap: int) -> None:
        """Take a whole recording's poses, on any clock, once its frames have been measured."""
        poses = se2.from_spatial(wheels.poses)
        own, firsts = np.unique(wheels.stamps, return_index=True)
        stamps, seen, _ = self._track.legs(submap)

        def on_clock(offset: float) -> WheelTrack:
            readings, shift = WheelTrack(len(own) + 1), round(offset * NANOSECONDS)
            for stamp, pose in zip(own.tolist(), poses[firsts].tolist(), strict=True):
                readings.add(stamp + shift, pose)
            return readings

        if len(own) > 1 and len(stamps):
            readings = on_clock(self.offset)
            self.offset += find_offset(readings.times(stamps), seen, readings)
            self.readings, self._atlas.calibration.clock = on_clock(self.offset), self.offset

    def fit(self, submap: int) -> HandEye | None:
        """Lay the camera's motion in a submap on the wheels'."""
        if len(self.readings) < 2:
            return None
        stamps, seen, relative_sigmas = self._track.legs(submap)
        return fit_hand_eye(
            self.readings.times(stamps), seen, relative_sigmas, self.readings, self._clock
        )

    def rescaling(self, fit: HandEye | None, is_first: bool) -> Rescaling | None:
        """What makes a submap's lengths the wheels'. For the first, they count as given."""
        if fit is None or not fit.sigmas["scale"] < _USELESS_SCALE:
            return None
        scale = self._settings.wheel_scale if is_first else self._gain
        scale = scale or self._atlas.calibration.wheel_scale
        return Rescaling(scale / abs(fit.gain), math.hypot(fit.sigmas["scale"], _RADIUS))

    def take(self, fit: HandEye, factor: float, learns: bool) -> None:
        """Take the scale and the clock from a fit, whose map has since been scaled by `factor`."""
        calibration, sigma = self._atlas.calibration, fit.sigmas["scale"]
        if sigma < _USELESS_SCALE:
            self._gain = abs(fit.gain) * factor
            gap = math.log(self._gain / self._settings.wheel_scale)
            self.disagreement = gap if abs(gap) > max(DISAGREEMENT, 5.0 * sigma) else 0.0
            calibration.sigmas["wheel_scale"] = math.hypot(sigma, self._atlas.scale_sigma)
            calibration.wheel_scale = self._gain if learns else calibration.wheel_scale
        if learns and calibration.takes(Part.CLOCK, fit.clock - self._clock, fit.sigmas["clock"]):
            calibration.clock = self.offset + fit.clock

    def yaw_of_late(self, submap: int) -> float | None:
        """By how much the mount must be turned, if it has just been knocked about the vertical."""
        if len(self.readings) < 2:
            return None
        stamps, seen, _ = self._track.legs(submap, STRETCH + 1)
        times = self.readings.times(stamps)
        if len(seen) < STRETCH or not self.readings.covers(times).all():
            return None
        return find_yaw(seen, self.readings.twists(times - self._clock))

    def distance(self, start: int, end: int) -> float | None:
        """The metres in a straight line between two stamps, if they reported all the way."""
        times = self.readings.times(np.array((start, end)))
        if not self.readings.covers(times):
            return None
        x, y, _ = self.in_metres(se2.exp(se2.as_pose(self.readings.twists(times - self._clock))))
        return math.hypot(x, y)

    def link(self, first: int, second: int) -> None:
        """Hold two keyframes as far apart as the wheels rolled. Their heading is far worse."""
        atlas = self._atlas
        times = self.readings.times(atlas.states.rows["stamp"][[first, second]])
        if not self._gain or atlas.submaps[first] in atlas.young or not self.readings.covers(times):
            return
        forward, left, turn = self.readings.twists(times - self._clock).tolist()
        change = se2.exp((forward * self._gain, left * self._gain, turn))
        if (length := math.hypot(change[0], change[1])) > 0.01 and abs(turn) < math.pi:
            atlas.links.extend(distance_link(first, second, change, link_sigma(length)))

    def unlink(self, submap: int) -> None:
        """Drop a submap's distances, which are in a scale that no longer holds."""
        links = self._atlas.links.rows
        is_distance = ~np.any(links["whitening"][:, 1:], axis=(1, 2))
        dropped = is_distance & (self._atlas.submaps[links["second"]] == submap)
        self._atlas.links.replace(links[~dropped])

    @property
    def _clock(self) -> float:
        return self._atlas.calibration.clock - self.offset
