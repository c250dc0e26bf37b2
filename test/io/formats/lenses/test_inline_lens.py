"""The lens as one line, in place of a file's name."""

import numpy as np
import pytest

from dun_slam.config.parameter_files import dump_config, load_config, with_absolute_names
from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import inline_lens, load_calibration, save_calibration

LINE = "640x480 plumb_bob 400 410.5 321 243 -0.2 0.05 5e-05 0"
CAMERA = Camera(640, 480, 400.0, 410.5, 321.0, 243.0, "plumb_bob", (-0.2, 0.05, 5e-5, -0.0))


def test_round_numbers_stay_short():
    assert (inline_lens(CAMERA), load_calibration(LINE)) == (LINE, CAMERA)


@pytest.mark.parametrize(
    ("model", "distortion"),
    [
        ("plumb_bob", ()),
        ("plumb_bob", (-0.28, 0.07, 2e-4, 2e-5, 0.01)),
        ("rational_polynomial", (12.0, 35.0, 1e-4, -2e-4, 4.0, 12.3, 39.0, 13.0)),
        ("equidistant", (0.1, -0.03, 0.01, -0.002)),
    ],
)
def test_it_is_exact_over_a_large_image(model, distortion):
    numbers = np.array((2900.0, 2910.0, 2000.0, 1500.0, *distortion)) * np.pi / 3
    camera = Camera(4000, 3000, *numbers[:4], model, tuple(numbers[4:]))
    pixels = np.mgrid[0:4000:9j, 0:3000:7j].T.reshape(-1, 2)
    again = load_calibration(inline_lens(camera)).project(camera.unproject(pixels))
    assert np.abs(again - pixels).max() < 1e-4


@pytest.mark.parametrize(
    "line",
    [
        f"  {LINE}\n",
        LINE.replace(" ", ", "),
        LINE.replace("x", " × ").replace("-0.2", "\u22120.2"),
        LINE.upper(),
        LINE.replace("plumb_bob", "radtan"),
    ],
)
def test_as_people_type_it(line):
    assert load_calibration(line) == CAMERA


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("640x480", "names no lens model"),
        (LINE.replace("plumb_bob ", ""), "names no lens model"),
        (LINE.replace("640x480 ", ""), "starts with 'plumb_bob', not with a size"),
        (LINE.replace("plumb_bob", "fov"), "lens model 'fov' is unknown"),
        ("640x480 plumb_bob 400 400", "One of fx, fy, cx and cy"),
        (LINE.replace("410.5 ", ""), "One of fx, fy, cx and cy"),
        (LINE.replace("410.5", "410,5"), "'410,5' is not a number"),
        (LINE.replace("410.5", "nan"), "holds a NaN"),
        (LINE.replace("400", "0"), "focal length is 0"),
        (LINE.replace("640", "0"), "for 0x480 images"),
        (LINE.replace("640", "99999"), "over the limit"),
        (LINE.replace("plumb_bob", "equidistant") + " 0.1", "at most 4"),
    ],
)
def test_refusals(line, message):
    with pytest.raises(InputError, match=f"The calibration '.* cannot be used.*{message}"):
        load_calibration(line)


def test_a_file_may_be_named_for_its_size(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"640x480 lens\.yaml does not exist"):
        load_calibration("640x480 lens.yaml")
    for name in ("640x480 lens.yaml", "640x480"):
        save_calibration(name, CAMERA)
        assert load_calibration(name).fy == CAMERA.fy


def test_parameter_files_pass_it_through(tmp_path):
    parameters = {"calibration": LINE, "override_calibration": LINE + " 0.0000000001" * 30}
    (tmp_path / "rig.yaml").write_text(dump_config(with_absolute_names(parameters)))
    assert load_config(tmp_path / "rig.yaml") == parameters
