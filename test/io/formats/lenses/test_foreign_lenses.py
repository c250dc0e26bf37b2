"""Models that are not ours. Each is checked by its closed form from pixels to rays."""

import numpy as np
import pytest
from support import lens_files as files

from dun_slam.errors import InputError

PIXELS = np.mgrid[0:639:33j, 0:479:25j].T.reshape(-1, 2)
POINTS = (PIXELS - (321.0, 243.5)) / (400.0, 410.0)
R = np.hypot(*POINTS.T)


def extended_unified(alpha, beta):
    root = np.sqrt(1 - (2 * alpha - 1) * beta * R**2)
    return (1 - beta * alpha**2 * R**2) / (alpha * root + 1 - alpha)


def double_sphere(xi, alpha):
    z = extended_unified(alpha, 1.0)
    return z - xi * (z**2 + R**2) / (z * xi + np.sqrt(z**2 + (1 - xi**2) * R**2))


def field_of_view(omega):
    return 2 * np.tan(omega / 2) * R / np.tan(R * omega)


def scaramuzza():
    """Its radius is 410 times the angle from the axis."""
    affine = {"ac": 400 / 410, "ad": 0, "ae": 0, "cx": 321, "cy": 243.5}
    radius = {"p0": 410 * np.pi / 2, "p1": 410, "p2": 0}
    return files.camodocal("scaramuzza", poly={"p0": -410}, inv_poly=radius, affine=affine)


DEPTHS = {  # The file, and the z of the ray through each of POINTS.
    "basalt ds": (files.basalt("ds", xi=-0.2, alpha=0.58), double_sphere(-0.2, 0.58)),
    "kalibr ds": (files.kalibr("ds", [-0.2, 0.58]), double_sphere(-0.2, 0.58)),
    "basalt eucm": (files.basalt("eucm", alpha=0.6, beta=1.1), extended_unified(0.6, 1.1)),
    "kalibr eucm": (files.kalibr("eucm", [0.6, 1.1]), extended_unified(0.6, 1.1)),
    "colmap eucm": (files.colmap("EUCM", 0.6, 1.1), extended_unified(0.6, 1.1)),
    "basalt ucm": (files.basalt("ucm", alpha=0.6), extended_unified(0.6, 1.0)),
    "kalibr fov": (files.kalibr("pinhole", [], "fov", [0.9]), field_of_view(0.9)),
    "colmap fov": (files.colmap("FOV", 0.1), field_of_view(0.1)),
    "stella": (files.stella("radial_division", {"distortion": -0.2}), 1 - 0.2 * R**2),
    "colmap prism": (files.colmap("THIN_PRISM_FISHEYE", *[0] * 8), R / np.tan(R)),
    "camodocal": (scaramuzza(), R / np.tan(R)),
}


@pytest.mark.parametrize("name", DEPTHS)
def test_a_converted_lens_keeps_every_ray_on_its_pixel(load, caplog, name):
    content, z = DEPTHS[name]
    misses = load(content).project(np.column_stack((POINTS, z))) - PIXELS
    assert np.hypot(*misses.T).max() < 0.05
    assert not caplog.text


def test_a_lens_that_none_of_ours_can_follow_is_refused_by_name(load):
    with pytest.raises(InputError, match=r"thin_prism_fisheye, .* px off .* limit of 0\.2 px"):
        load(files.colmap("THIN_PRISM_FISHEYE", 0, 0, 0, 0, 0, 0, 0.01, 0))
    with pytest.raises(InputError, match="double_sphere lens puts next to no ray in the image"):
        load(files.basalt("ds", xi="nan", alpha=0.5))
