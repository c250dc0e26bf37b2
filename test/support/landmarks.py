"""An atlas with exact observations and no images: a drive under points at many heights."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from dun_slam.config.rig import Rig
from dun_slam.geometry.camera import Camera
from dun_slam.mapping.adjustment import lens
from dun_slam.mapping.adjustment.floor import Floor
from dun_slam.mapping.atlas import Atlas, Keyframe
from dun_slam.mapping.calibration.state import READOUT
from dun_slam.mapping.optics import Optics
from dun_slam.mapping.pictures.appearance import Patches
from dun_slam.mapping.tables import LANDMARK, OBSERVATION

CAMERA = Camera(640, 480, 400.0, 400.0, 320.0, 240.0, "plumb_bob", (-0.2, 0.04, 0.0, 0.0))
RIG = Rig(2.0, (0.15, -0.05, 0.3, 4.0, -6.0, 35.0))
SHUTTER = 0.02
_EACH = 25


def true_poses(count, ramp=0.0):
    turns = 0.25 * np.sin(np.arange(count))
    x, y = np.cumsum(0.3 * np.array((np.cos(turns), np.sin(turns))), axis=1) - ((0.3,), (0.0,))
    climb = ramp * np.clip(np.arange(count) - count + 5, 0, None)
    return np.column_stack((x, y, 0.3 * climb, 0 * x, -ramp * (climb > 0), turns))


def pixels_of(points, pose, twist, camera=CAMERA):
    """Where a rolling shutter shows points, worked out apart from the code under test."""
    pixels = np.full((len(points), 2), 240.0)
    if not len(points):  # SciPy 1.8 has no empty Rotation.
        return pixels
    for _ in range(4):
        delays = SHUTTER * (np.nan_to_num(pixels[:, 1:]) / 480 - 0.5)
        body = Rotation.from_euler("xyz", pose[3:]).inv().apply(points - pose[:3])
        body = Rotation.from_rotvec(delays * twist[3:]).inv().apply(body - delays * twist[:3])
        pixels = camera.project((body - RIG.base_t_camera) @ RIG.base_R_camera)
    return pixels


def make_atlas(count=10, ramp=0.0, k1_error=0.0, noise=0.0):
    """The atlas at the truth, its optics, and the true points. The optics' k1 may be wrong."""
    given = replace(CAMERA, distortion=(-0.2 + k1_error, *CAMERA.distortion[1:]))
    optics, points = Optics(given, RIG.mount), np.empty((0, 3))
    rng, atlas = np.random.default_rng(0), Atlas(Floor.of_wobble(0.002), optics)
    atlas.calibration.vector[READOUT] = SHUTTER
    for index, pose in enumerate(true_poses(count, ramp)):
        twist = np.array((0.6, 0.0, 0.0, 0.0, 0.0, 0.8 * np.cos(index)))
        pixels = pixels_of(points, pose, twist) + rng.normal(0, noise, (len(points), 2))
        (ids,) = np.nonzero((abs(pixels - (320, 240)) < (300, 220)).all(axis=1))
        seen = np.zeros(len(ids), OBSERVATION)
        seen["landmark"], seen["pixel"], seen["whitening"] = ids, pixels[ids], (4e3, 0, 0, 4e3)

        heights = rng.uniform(1.2, 3.0, _EACH)
        new = (
            pose[:3]
            + np.column_stack((rng.uniform(-0.4, 0.4, (_EACH, 2)), np.ones(_EACH)))
            * heights[:, None]
        )
        hosted = np.zeros(_EACH, LANDMARK)
        hosted["pixel"], hosted["variance"] = pixels_of(new, pose, twist), 1e-6
        rises = Rotation.from_euler("xyz", pose[3:]).inv().apply(new - pose[:3])[:, 2] - 0.3
        hosted["inverse_height"], hosted["prior"] = 1.0 / rises, 0.5
        for table in (seen, hosted):
            table["row_time"] = table["pixel"][:, 1] / 480 - 0.5
            lens.cast(optics, table)
        state = atlas.state(index, 0, pose, twist)
        patches = Patches.of(np.zeros((_EACH, 4, 10, 10), np.uint8))
        atlas.add(state, Keyframe(None, patches, 0, index), hosted)
        atlas.observe(index, seen, {index - 1: 1e-6 * np.eye(3)} if index else {})
        points = np.vstack((points, new))
    return atlas, optics, points
