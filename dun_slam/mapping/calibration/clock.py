"""A first guess of the time offset, which needs no rig: both saw the same turns and speeds."""

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.mapping.calibration.track import WheelTrack

_STEP = 0.04  # seconds between the offsets tried
_NEAR = 1.0  # seconds either side of no offset
_NEAR_DISCOUNT = 0.5  # of the misfit, for offsets near 0
_MOST_LEGS = 200
_BATCH = 500
_ISLAND = 60.0  # seconds of silence that part an outlying stamp from the wheels' main run


def find_offset(times: Floats, twists: Floats, path: WheelTrack) -> float:
    """Seconds to add to the wheels' stamps, to within about a tenth, from the camera's legs.

    Any offset is tried, since numbered images start at 0 and wheels at the time of day. One far
    from 0 must fit clearly better, since a drive may repeat itself.
    """
    few = slice(None, None, -(-len(times) // _MOST_LEGS))
    times, twists = times[few], twists[few]
    run = max(np.split(path.own, np.flatnonzero(np.diff(path.own) > _ISLAND) + 1), key=len)
    steps = np.arange(-_NEAR, _NEAR + _STEP / 2, _STEP)
    near = steps[np.argsort(np.abs(steps))]
    anywhere = np.arange(times[0, 0] - run[-1], times[-1, 1] - run[0], _STEP)
    offsets = np.concatenate((near, anywhere))
    batches = np.split(offsets, np.arange(_BATCH, len(offsets), _BATCH))
    costs = np.concatenate([_misfit(times, twists, path, batch) for batch in batches])
    costs[: len(near)] *= _NEAR_DISCOUNT
    return float(offsets[np.argmin(costs)])


def _misfit(times: Floats, twists: Floats, path: WheelTrack, offsets: Floats) -> Floats:
    """For each offset, what is left of the camera's turns and distances once the wheels' are
    scaled to them. A turn's scale is negative for a camera that looks down.
    """
    shifted = times - offsets[:, None, None]
    rolled = path.twists(shifted) * path.covers(shifted)[:, :, None]
    cost = np.zeros(len(offsets))
    for seen, by_wheels in (
        (twists[:, 2], rolled[:, :, 2]),
        (np.hypot(twists[:, 0], twists[:, 1]), np.hypot(rolled[:, :, 0], rolled[:, :, 1])),
    ):
        scale = by_wheels @ seen / (np.sum(by_wheels**2, axis=1) + 1e-12)
        cost += np.abs(seen - scale[:, None] * by_wheels).sum(axis=1)
    return cost
