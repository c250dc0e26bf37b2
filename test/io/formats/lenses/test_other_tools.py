"""Lens files as SLAM systems and users' scripts write them."""

import io
import json
import pickle
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import lens_files as files
from support.lens_files import FILES, INTRINSICS, KANNALA, PINHOLE, RADTAN, SIZE, UNIFIED, K

from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import fit_camera, inline_lens, load_calibration, save_calibration

TEXTS = [name for name, (_, content) in FILES.items() if isinstance(content, str)]
PLAIN = SIZE | INTRINSICS | RADTAN
RECTIFIED = {"fx": 380.0, "fy": 380.0, "cx": 320.0, "cy": 240.0}
D = PINHOLE.distortion


def assert_same(found, expected):
    """Whatever the model's name, and however many zeros end the coefficients."""
    assert (found.width, found.height) == (expected.width, expected.height)
    assert found.lens == pytest.approx(expected.lens, abs=1e-12)


@pytest.mark.parametrize("name", FILES)
def test_each_gives_its_lens_with_no_warning(load, caplog, name):
    assert_same(load(FILES[name][1]), FILES[name][0])
    assert not caplog.text


@pytest.mark.parametrize("name", TEXTS)
def test_saved_another_way(load, name):
    camera, text = FILES[name]
    assert_same(load(f"// Mine\n{text}".replace("\n", "\r\n\r\n").encode("utf-16")), camera)
    assert_same(load(text.upper().replace("!!OPENCV-MATRIX", "")), camera)


@pytest.mark.parametrize("separator", ["\t", ",", ", ", ";"])
def test_colmap_through_a_spreadsheet(load, separator):
    row = FILES["colmap"][1].splitlines()[-1].replace(" ", separator)
    assert load("My cameras\n" + row.replace(".", "," if separator == ";" else ".")) == PINHOLE


@pytest.mark.parametrize(
    ("row", "model", "terms"),
    [
        ("SIMPLE_PINHOLE 640 480 400 320 240", "plumb_bob", ()),
        ("SIMPLE_RADIAL 640 480 400 320 240 0.1", "plumb_bob", (0.1,)),
        ("RADIAL_FISHEYE 640 480 400 320 240 0.1 0.2", "equidistant", (0.1, 0.2)),
        (
            "FULL_OPENCV 640 480 400 400 320 240 1 2 0 0 3 4 5 6",
            "rational_polynomial",
            (1, 2, 0, 0, 3, 4, 5, 6),
        ),
    ],
)
def test_the_middle_of_a_colmap_image_is_the_middle_of_ours(load, row, model, terms):
    assert load(f"7 {row}") == Camera(640, 480, 400, 400, 319.5, 239.5, model, terms)


@pytest.mark.parametrize(
    "content",
    [
        FILES["colmap"][1] + "2 SIMPLE_PINHOLE 64 48 50 32 24\n",
        FILES["orb-slam3"][1] + files.lines("Camera2.", **RECTIFIED, k1=0.3),
        files.basalt("pinhole-radtan8", cameras=2, **RADTAN),
        files.npz(K1=K, D1=[*D, 0], K2=np.eye(3), D2=np.ones(5), R=np.eye(3), T=np.ones(3)),
    ],
    ids=["colmap", "orb-slam3", "basalt", "npz"],
)
def test_of_two_cameras_the_first_is_used_and_that_is_said(load, caplog, content):
    assert_same(load(content), PINHOLE)
    (message,) = caplog.messages
    assert "holds 2 cameras" in message


@pytest.mark.parametrize(
    "text",
    [
        files.orb_slam(dict.fromkeys(RADTAN, 0), intrinsics=RECTIFIED)
        + "".join(
            files.matrix(f"{side}.K", K) + files.matrix(f"{side}.D", D)
            for side in ("LEFT", "RIGHT")
        ),
        files.stella("perspective", dict.fromkeys(RADTAN, 0), intrinsics=RECTIFIED)
        + "StereoRectifier:\n"
        + files.lines("  ", K_left=K, D_left=list(D), R_left=[1], K_right=K),
    ],
    ids=["orb-slam2", "stella"],
)
def test_a_pair_that_its_tool_rectifies_has_a_lens_for_either_images(load, caplog, text):
    assert load(text) == PINHOLE
    (message,) = caplog.messages
    assert "using the left camera" in message
    assert load(text, "/left/image_rect") == Camera(640, 480, **RECTIFIED)


def test_the_settings_of_vins_fusion_lead_to_the_lens_of_the_topic(load, tmp_path):
    files.write(tmp_path / "left.yaml", FILES["vins"][1])
    files.write(tmp_path / "right.yaml", FILES["vins mei"][1])
    text = files.lines("", image1_topic="/right", cam0_calib="left.yaml", cam1_calib="right.yaml")
    assert (load(text), load(text, "/right/compressed")) == (PINHOLE, UNIFIED)


@pytest.mark.parametrize(
    ("content", "key"),
    [
        (json.dumps(PLAIN | {"omega": 0.9}), "omega"),
        (json.dumps(PLAIN | {"k4": 0.1}), "k4"),
        (json.dumps({"K": K, "D": [*D, 0], "fx": 500}), "fx"),
        (json.dumps({"K": K, "D": [*D, 0], "model": "C920"}), "model"),
        (json.dumps({"K": K, "D": [*D, 0], "size": [9, 6]}), "size"),
        (FILES["orb-slam2"][1] + "Camera.xy: 0.5\n", "Camera.xy"),
        (FILES["stella"][1].replace("k3: 0", "kk3: 0.1"), "Camera.kk3"),
        (FILES["vins"][1].replace("   p2", "   s1: 0.1\n   p2"), "distortion_parameters.s1"),
        (files.kalibr("pinhole", [], "radtan", D) + "  mirror: 1\n", "cam0.mirror"),
        (files.basalt("pinhole-radtan8", **RADTAN, s1=0.1), "value0.intrinsics.intrinsics.s1"),
        (files.npz(mtx=K, dist=[*D, 0], tilt=0.1), "tilt"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_key_that_is_not_understood_is_named(load, caplog, content, key):
    assert_same(load(content), PINHOLE)
    (message,) = caplog.messages
    assert f"not understood, and are ignored: '{key}'." in message


def test_many_such_keys_make_one_short_warning(load, caplog):
    load(json.dumps(PLAIN | {f"extra{number}": 1 for number in range(100)}))
    (message,) = caplog.messages
    assert "'extra7' and 92 more" in message


def test_four_radial_terms_are_a_fisheye_and_that_is_said(load, caplog):
    assert load(files.orb_slam(KANNALA)) == files.FISHEYE
    assert "taken as a fisheye's" in caplog.text


def test_a_gap_among_the_coefficients_is_named(load, caplog):
    assert load(FILES["orb-slam2"][1].replace("Camera.k2", "# ")).distortion[:3] == (D[0], 0, D[2])
    assert "has no k2, which is taken as 0" in caplog.text


def claiming(shape):
    """An archive whose camera matrix has only a header."""
    header, archive = io.BytesIO(), io.BytesIO()
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr("mtx.npy", header.getvalue())
    return archive.getvalue()


REFUSALS = {
    "model 'equirectangular' is unknown": files.stella("equirectangular", {}),
    "model 'fisheye624' is unknown": files.basalt("fisheye624"),
    "model 'ftheta' is unknown": json.dumps(PLAIN | {"model": "ftheta"}),
    "'RAD_TAN_THIN_PRISM_FISHEYE' is not supported": files.colmap_binary(11, *[0.0] * 12),
    "6 parameters, and OPENCV takes": files.colmap("OPENCV", 0.1, 0.0),
    "both equidistant and unified": files.kalibr("omni", [0.75], "equidistant", D),
    "xi goes only with k1, k2, p1 and p2": json.dumps(PLAIN | {"xi": 0.5, "k3": 0.1}),
    "camera_model: ds": json.dumps(INTRINSICS | {"xi": -0.2, "alpha": 0.6}),
    "has no xi": json.dumps({"K": K, "D": [0.75, *D], "distortion_model": "mei"}),
    "has no cy": FILES["orb-slam2"][1].replace("Camera.cy", "# "),
    "Camera.fx is '400,0'": FILES["orb-slam2"][1].replace("400.0", "400,0"),
    "mtx holds objects, which would need pickle": files.npz(mtx=np.array(K, object)),
    "mtx is over 16384 bytes": files.npz(save=np.savez_compressed, mtx=np.zeros(10**5)),
    "an archive of 1001 NumPy arrays": files.npz(*range(1001)),
    "a damaged .npz": claiming((10**6, 10**6)),
    "is empty": "\n",
    "is a pickle": pickle.dumps({"mtx": K}),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(load, message):
    with pytest.raises(InputError, match=f"The calibration .*lens.*{message}"):
        load(REFUSALS[message])


def test_a_unified_lens_comes_back_from_a_file_and_from_one_line(tmp_path, caplog):
    save_calibration(tmp_path / "lens.yaml", UNIFIED)
    assert load_calibration(tmp_path / "lens.yaml") == UNIFIED
    line = inline_lens(UNIFIED)
    assert load_calibration(line) == UNIFIED
    assert not caplog.text
    with pytest.raises(InputError, match="k1 k2 p1 p2 xi"):
        load_calibration(line.rpartition(" ")[0])


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("lenses") / "lens"


@settings(max_examples=30)
@given(st.floats(1.0, 1e4), st.lists(st.floats(-1.0, 1.0), min_size=4, max_size=4))
def test_any_numbers_are_read_exactly_and_in_their_order(file, fx, terms):
    intrinsics, named = INTRINSICS | {"fx": fx}, dict(zip(RADTAN, terms, strict=True))
    for content in (
        files.orb_slam(named, intrinsics=intrinsics),
        files.stella("perspective", named, intrinsics=intrinsics),
        files.camodocal("PINHOLE", distortion=named, projection=intrinsics),
        files.colmap("OPENCV", *terms).replace(" 400 ", f" {fx} "),
        files.basalt("pinhole-radtan8", **named, fx=fx),
        files.npz(**SIZE, **intrinsics, **named),
    ):
        found = load_calibration(files.write(file, content))
        assert found == replace(PINHOLE, fx=fx, distortion=tuple(terms))


FOREIGN = (files.basalt("ds", xi=-0.2, alpha=0.6), files.colmap("FOV", 0.9))
ORIGINALS = [*(content for _, content in FILES.values()), *FOREIGN]
WORDS = [b"", b"nan", b"1e999", b"1e300", b"1e-300", b"-1", b"0", b"[]", b"{}", b"[[1]]", b"\xff\0"]


@settings(max_examples=300)
@given(st.sampled_from(ORIGINALS), st.randoms(use_true_random=True))
def test_a_damaged_file_gives_a_lens_or_one_line(file, content, random):
    words = (content if isinstance(content, bytes) else content.encode()).split(b" ")
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(words))
        kept = words[at][random.randint(0, len(words[at])) :]
        words[at] = random.choice([*WORDS, random.choice(words)]) + kept
    try:
        camera = fit_camera(load_calibration(files.write(file, b" ".join(words))), 640, 480)
    except InputError as error:
        outcome = str(error)
    else:
        outcome = inline_lens(camera)
        assert min(camera.axis_fx, camera.axis_fy) > 0
    assert "\n" not in outcome
