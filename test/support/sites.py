"""Maps of parts of the small loop, each made once."""

import functools
from dataclasses import replace

import numpy as np
from support.drives import DARK, loop

from dun_slam.geometry import se2


@functools.cache
def part(start, stop, height=1.4, finish="tiles"):
    """In the frame of its own first pose."""
    return loop(finish).mapped(range(start, stop), ceiling_height=height)


@functools.cache
def extended():
    """The first 120 frames, and a second drive that goes on to frame 200."""
    return loop().mapped(range(90, 200), part(0, 120))


@functools.cache
def with_orphans():
    """The first 60 frames, and after darkness a stretch that is nowhere near them."""
    return loop().mapped([*range(60), *[DARK] * 5, *range(170, 215)])


def localised(stored, indices, drive=None, frame=se2.IDENTITY):
    """The distance of each tracked pose from the truth, which is put at `frame` in the map."""
    drive = drive or loop()
    context = replace(drive.context(), origin=stored.origin)
    estimates = drive.drive(indices, stored, localize=True, context=context).estimates
    errors = [
        np.hypot(*np.subtract(estimate.pose, se2.compose(frame, drive.poses[index]))[:2])
        for index, estimate in zip(indices, estimates, strict=True)
        if estimate.state.value == "tracking"
    ]
    assert len(errors) > len(indices) - 8
    return np.array(errors)
