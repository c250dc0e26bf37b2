"""Whatever a parser is given, it answers with a result or with an InputError."""

import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.bags import BagWriter
from support.encodings import EXACT, FORMATS, MOSAICS, compressed_bytes

from dun_slam.config.parameter_files import dump_config, load_config
from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import fit_camera, load_calibration
from dun_slam.io.formats.tum import read_tum
from dun_slam.io.sources.opening import open_recording
from dun_slam.io.sources.pixels import decode_compressed, decode_raw
from dun_slam.pipeline.stamps import in_order

PICTURE = np.random.default_rng(0).integers(0, 256, (8, 8), dtype=np.uint8)
TOKENS = [
    *(bytes([mark]) for mark in b"\0\n\t ,;|\"'#:-[]{}<>&*!?%.\xff"),
    *(b"nan", b"inf", b"1e999", b"1e300", b"-1", b"0", b"9" * 30, b"\xff" * 8, b"\0" * 8, b"~"),
    *(b"&a ", b"*a", b"!!set ", b"---\n", b"ros__parameters:", b"data:", "²٣".encode(), b'"\\0"'),
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 9999), st.sampled_from(TOKENS) | st.binary(max_size=4), st.integers(-1, 9)
    ),
    min_size=1,
    max_size=4,
)
CALIBRATIONS = [
    b"image_width: 64\nimage_height: 48\ncamera_matrix:\n  data: [50, 0, 32, 0, 50, 24, 0, 0, 1]\n"
    b"distortion_model: radtan\nD: [0.1, 0, 0, 0, 0]\nbinning_x: 2\nroi: {x_offset: 2, width: 8}",
    b"cam0:\n  intrinsics: [50, 50, 32, 24]\n  resolution: [64, 48]\n  camera_model: pinhole\n",
    b"[image]\nwidth\n64\nheight\n48\ncamera matrix\n50 0 32\n0 50 24\n0 0 1\ndistortion\n0 0 0 0",
    b'<?xml version="1.0"?><s><K><data>50 0 32 0 50 24 0 0 1</data></K><D>0 0 0 0 0</D></s>',
]
POSES = [b"# t\n0.5 1 2 3 0 0 0 1\n1.5 1 2 3 0 0 1 0\n", b't;x;y;yaw\n0,5;1;2;"3"\n1;1;2;3\n']
CONFIG = b"""/**:
  ros__parameters:
    mount: [0, 0, 0.3, 0, 0, 90]
    calibration: lens.yaml
    estimators: [dun]
    odometry: {bases: 2}
/a/dun_node:
  ros__parameters: {use_sim_time: true}
"""


def edited(data, edits):
    """Each edit puts a token in place of some bytes; of as many as its own if it says -1."""
    for place, token, removed in edits:
        at = place * len(data) // 10_000
        data = data[:at] + token + data[at + (len(token) if removed < 0 else removed) :]
    return data


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "file"


@pytest.fixture(
    scope="module", params=["mcap", "mcap storage", "mcap file", "ros1", "ros1 lz4", "sqlite3"]
)
def bag_bytes(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("bag") / "run"
    with BagWriter(path, request.param) as bag:
        for stamp in range(1, 30):
            bag.image(stamp, PICTURE)
        bag.info(1, Camera(8, 8, 5.0, 5.0, 4.0, 4.0))
        bag.odometry(1, (0.0, 0.0, 0.0))
    return (path if path.is_file() else next(path.glob("run*"))).read_bytes()


@settings(max_examples=300)
@given(st.sampled_from(CALIBRATIONS), EDITS)
def test_calibrations(file, original, edits):
    file.write_bytes(edited(original, edits))
    with suppress(InputError):
        camera = fit_camera(load_calibration(file), 64, 48)
        assert camera.fx > 0
        assert math.isfinite(camera.cx)


@settings(max_examples=300)
@given(st.sampled_from(POSES), EDITS)
def test_pose_files(file, original, edits):
    file.write_bytes(edited(original, edits))
    with suppress(InputError):
        trajectory = read_tum(file)
        assert np.isfinite(trajectory.poses).all()
        assert (np.diff(trajectory.stamps) > 0).all()


@settings(max_examples=200)
@given(EDITS)
def test_parameter_files_and_what_is_written_from_them(file, edits):
    file.write_bytes(edited(CONFIG, edits))
    try:
        parameters = load_config(file)
    except InputError:
        return
    file.write_text(dump_config(parameters), encoding="utf-8")
    assert load_config(file) == parameters


@given(EDITS)
def test_image_lists(file, edits):
    (file.parent / "a.png").write_bytes(compressed_bytes(PICTURE, "png"))
    (file.parent / "rgb.txt").write_bytes(edited(b"# list\n1.0 a.png\n2.0 a.png\n", edits))
    with suppress(InputError):
        assert all(frame.image.shape == (8, 8) for frame in open_recording(file.parent))


@settings(max_examples=300)
@given(
    st.integers(0, 300),
    st.tuples(*[st.integers(0, 9) | st.just(2**32 - 1)] * 2, st.integers(0, 40)),
    st.sampled_from([*EXACT, *MOSAICS, "rgb16", "?"]),
    st.booleans(),
)
def test_raw_images(length, size, form, big_endian):
    with suppress(InputError):
        grey = decode_raw(b"\x7f" * length, *size, form.split()[0], big_endian)
        assert (grey.shape, grey.dtype) == (size[1::-1], np.uint8)


@settings(max_examples=200)
@given(st.sampled_from(FORMATS), EDITS)
def test_compressed_images(format, edits):
    with suppress(InputError):
        grey = decode_compressed(edited(compressed_bytes(PICTURE, format), edits), format)
        assert (grey.ndim, grey.dtype) == (2, np.uint8)


@given(EDITS, st.booleans())
def test_bags(file, bag_bytes, edits, in_place):
    edits = [(place, token, -1 if in_place else removed) for place, token, removed in edits]
    file.with_suffix(".bag").write_bytes(edited(bag_bytes, edits))
    with suppress(InputError):
        recording = open_recording(file.with_suffix(".bag"))
        stamps = [frame.stamp for frame in in_order(recording)]
        assert stamps == sorted(set(stamps))
        assert recording.camera is None or recording.camera.fx > 0
        assert np.isfinite(recording.odometry("/odom").poses).all()
