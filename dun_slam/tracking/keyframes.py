"""A frame as a keyframe of the atlas."""

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.mapping.atlas import Atlas, Keyframe
from dun_slam.mapping.pictures.appearance import Patches, Picture
from dun_slam.mapping.seeding import seed_landmarks
from dun_slam.mapping.tables import Table
from dun_slam.tracking.frame import Image


def add_keyframe(
    atlas: Atlas,
    image: Image,
    pose: Floats,
    submap: int,
    seen: Table,
    known: Floats,
) -> int:
    """Add a keyframe with new landmarks beside the matches `seen`, as high as `known` points."""
    state = atlas.state(image.stamp, submap, pose, image.twist)
    taken = seen["pixel"].copy() if len(seen) else np.empty((0, 2))
    landmarks, patches = seed_landmarks(atlas.optics, image.pyramid, taken, known)
    keyframe = Keyframe(
        Picture.of(image.half), Patches.of(patches), len(atlas.drives) - 1, image.stamp
    )
    return atlas.add(state, keyframe, landmarks)


def add_first(atlas: Atlas, image: Image, pose: Floats, submap: int, height: float) -> int:
    """Add a keyframe that sees no landmark yet. Its own all start at one height."""
    return add_keyframe(atlas, image, pose, submap, np.empty(0), np.array([[0, 0, height]], float))


def centre_twist(atlas: Atlas, after: Floats) -> None:
    """The newest keyframe's twist was the motion up to it. Now the motion from it is known too.

    Half a frame of lag bends a rolling shutter's image by more than its noise.
    """
    twist = atlas.states.rows["twist"][-1]
    if twist.any() and after.any():
        twist += (after - twist) / 2.0
