"""A few of the landmarks that a frame sees, at their true heights, for a landmark filter."""

import numpy as np

from dun_slam.geometry import se2
from dun_slam.mapping.atlas import Atlas
from dun_slam.mapping.calibration.calibrator import Calibrator
from dun_slam.mapping.poses import placed, rotation
from dun_slam.records import Sightings
from dun_slam.tracking.tracker import Tracker

_EVERY = 6
"""One landmark in so many is told, so they are a small part of what the pose changes rest on."""
_MEASURED = 0.03  # the relative sigma of a height
_CORNER = 2.0  # px², along both axes
_SHARED = 9.0
"""The variances of matches and heights take the poses and the map to be exact. With this factor on
them, the filter's gate rejects no more than its nominal share in simulated buildings."""
_NONE = Sightings(np.empty(0, np.int64), np.empty((0, 2)), np.empty((0, 2, 2)), heights=np.empty(0))


def sight_landmarks(atlas: Atlas, tracker: Tracker, calibrator: Calibrator) -> Sightings:
    """Where the last frame's rays meet the heights of their landmarks. Ids are kept for ever.

    An error of a height, or of a young map's scale, moves a sighting away from the camera.
    """
    if (fit := tracker.fit) is None or not tracker.nearest:
        return _NONE
    matches, optics = fit.inlying, atlas.optics
    ids = matches["landmark"].astype(np.int64)
    landmarks = atlas.landmarks.rows
    spread = landmarks["variance"][ids] / landmarks["inverse_height"][ids] ** 2
    chosen = (ids % _EVERY == 0) & (matches["variance"][:, 1] < _CORNER)
    if atlas.neighbours[
        tracker.nearest[0]
    ]:  # With one keyframe, the first heights are all there is.
        chosen &= spread < _MEASURED**2
    matches, ids, spread = matches[chosen], ids[chosen], spread[chosen]

    # At the middle row's time, and with the body's tilt taken out.
    delays, twist = atlas.readout * matches["row_time"][:, None], tracker.twist
    level = rotation(placed(se2.IDENTITY, tracker.pose))
    rays = np.column_stack((matches["ray"], np.full(len(ids), optics.up)))
    rays = (rays + delays * np.cross(twist[3:], rays)) @ level.T
    camera, heights = level @ optics.position, atlas.points(ids)[:, 2]
    rises = (heights - tracker.pose[2] - camera[2])[:, None]
    offsets = rays[:, :2] / rays[:, 2:] * rises

    to_metres = np.linalg.inv(matches["axes"].reshape(-1, 2, 2)) * rises[:, None]
    variances = _SHARED * (matches["variance"] + fit.error**2)
    noise = (to_metres * variances[:, None]) @ to_metres.transpose(0, 2, 1)
    spread = _SHARED * spread + calibrator.relative_sigma(tracker.nearest[0]) ** 2
    noise += spread[:, None, None] * offsets[:, :, None] * offsets[:, None]
    return Sightings(ids, camera[:2] + offsets + delays * twist[:2], noise, heights=heights)
