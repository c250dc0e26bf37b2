"""The lens that a calibration's vector stands for, its prior, and which model suits it.

An unknown lens starts as equidistant, which can follow any radial distortion. An ordinary lens then
becomes plumb_bob, whose tangential terms also follow glass that is not quite centred.
"""

import math
from dataclasses import replace

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.geometry.camera import COEFFICIENTS, Camera, UnknownCamera
from dun_slam.mapping.calibration.state import LENS, Calibration

_SIGMAS = (0.1, 0.003, 0.02, 0.02, 0.2, 0.1, 0.002, 0.002, 0.05)
_UNKNOWN_FOCAL = 0.4
_EACH_TERM, _NARROWEST = 0.2, 0.9
"""The share of the corner's radius that each equidistant term may add, and the least such radius,
in focal lengths. To follow a polynomial lens, the high terms must be as large as the low ones."""
_ORDINARY = (-0.1, 0.03, 0.0, 0.0, 0.0)
_WIDEST = math.radians(62.0)  # from the axis to the corner of an ordinary lens
_SAME_SHAPE = 0.00015  # the RMS between two models of one lens, in image widths


def corrected(lens: Camera, vector: Floats) -> Camera:
    """A lens with the offsets of a calibration's vector."""
    if not vector[LENS].any():
        return lens
    focal, aspect, right, down, *more = vector[LENS].tolist()
    more = more[: COEFFICIENTS[lens.model]]
    if lens.model == "unified":
        # Its plane is 1 + xi times smaller than a pinhole's. xi is held: k1 and k2 stand in.
        more = [term * (1.0 + lens.xi) ** n for term, n in zip(more, (2, 4, 1, 1), strict=False)]
    distortion = np.array([*lens.distortion, *[0.0] * (len(more) - len(lens.distortion))])
    distortion[: len(more)] += more
    return Camera(
        *(lens.width, lens.height),
        *(lens.fx * math.exp(focal), lens.fy * math.exp(focal + aspect)),
        *(lens.cx + right * lens.width, lens.cy + down * lens.width),
        *(lens.model, tuple(distortion.tolist())),
    )


def lens_prior(calibration: Calibration) -> tuple[Floats, Floats]:
    """The mean and the sigmas of `vector[LENS]`, if the lens is not as it was given."""
    given, lens = calibration.lens, corrected(calibration.lens, calibration.vector)
    mean, sigmas = np.zeros(len(_SIGMAS)), np.array(_SIGMAS)
    is_unknown = isinstance(given, UnknownCamera)
    if is_unknown:
        sigmas[0] = _UNKNOWN_FOCAL
    corner = max(math.hypot(lens.width, lens.height) / (2.0 * lens.axis_fx), _NARROWEST)
    if lens.model == "unified":
        sigmas[4:6] = _EACH_TERM / corner ** np.array((2, 4))
    elif lens.model == "equidistant":
        sigmas[4:8] = _EACH_TERM / corner ** np.arange(2, 10, 2)
        if is_unknown:  # The wider a lens, the nearer it is to equidistant.
            mean[4] = given.distortion[0] * ((_NARROWEST / corner) ** 4 - 1.0)
    return mean, sigmas


def make_ordinary(calibration: Calibration) -> bool:
    """Make an unknown lens plumb_bob, if that can follow what has been learned. True if it did."""
    given, lens = calibration.lens, corrected(calibration.lens, calibration.vector)
    if not (isinstance(given, UnknownCamera) and given.model == "equidistant"):
        return False
    grid = np.mgrid[0.04:0.96:16j, 0.04:0.96:12j].T.reshape(-1, 2) * (lens.width, lens.height)
    rays = lens.unproject(grid)
    if not (rays[:, 2] > math.cos(_WIDEST)).all():
        return False
    radii = np.hypot(*((grid - (lens.cx, lens.cy)) / (lens.fx, lens.fy)).T)
    powers = (np.hypot(rays[:, :1], rays[:, 1:2]) / rays[:, 2:]) ** np.arange(1, 8, 2)
    terms = np.linalg.lstsq(powers, radii, rcond=None)[0]
    if np.std(powers @ terms - radii) * lens.fx > _SAME_SHAPE * lens.width:
        return False
    k1, k2, k3 = terms[1:] / terms[0]
    calibration.lens = replace(given, model="plumb_bob", distortion=_ORDINARY)
    offsets = calibration.vector[LENS]
    offsets[0] += math.log(terms[0])
    offsets[4:] = np.subtract((k1, k2, 0.0, 0.0, k3), _ORDINARY)
    return True


def lens_difference(first: Camera, second: Camera) -> float:
    """The RMS pixels between two lenses over the image, up to a homography.

    A homography is another focal length or tilt, which the ceiling's height and the mount take up.
    """
    grid = np.mgrid[0 : first.width - 1 : 16j, 0 : first.height - 1 : 12j].T.reshape(-1, 2)
    rays, others = first.unproject(grid), second.unproject(grid)
    seen = (rays[:, 2] > 0.25) & (others[:, 2] > 0.25)
    if np.count_nonzero(seen) < 8:
        return math.inf
    rows = np.cross(others[seen, None], np.eye(3))[..., None] * rays[seen, None, None]
    homography = np.linalg.svd(rows.reshape(-1, 9), full_matrices=False)[2][-1].reshape(3, 3)
    pixels = second.project(rays[seen] @ homography.T * np.sign(homography[2, 2]))
    return math.sqrt(np.nanmean(np.sum((pixels - grid[seen]) ** 2, axis=1)))
