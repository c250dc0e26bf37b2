"""Whatever a parser is given, it answers with a result or with an InputError."""

import math
from contextlib import suppress
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.bags import BagWriter
from support.damage import EDITS, damaged, edited
from support.encodings import EXACT, FORMATS, MOSAICS, compressed_bytes
from support.readers import READERS, refusal
from support.seeds import CALIBRATIONS, CONFIG, PICTURE

from dun_slam.config.parameter_files import dump_config, load_config
from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import fit_camera, load_calibration
from dun_slam.io.formats.tum import read_tum
from dun_slam.io.sources.opening import open_recording
from dun_slam.io.sources.pixels import decode_compressed, decode_raw
from dun_slam.pipeline.stamps import in_order

POSES = [b"# t\n0.5 1 2 3 0 0 0 1\n1.5 1 2 3 0 0 1 0\n", b't;x;y;yaw\n0,5;1;2;"3"\n1;1;2;3\n']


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


@pytest.mark.parametrize("name", READERS)
def test_every_reader_of_the_fuzz_run(tmp_path, name):
    read, seeds = READERS[name].read, READERS[name].seeds()
    assert [refusal(read, seed, tmp_path / "input") for seed in seeds] == [""] * len(seeds)

    @settings(max_examples=40)
    @given(st.sampled_from(range(len(seeds))), st.integers(0, 2**32))
    def check(index, number):
        refusal(read, damaged(seeds[index], Random(number)), tmp_path / "input")

    check()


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


@pytest.mark.parametrize("content", [b"", b"P5\n2147483647 8\n255\n"])
def test_a_mask_that_opencv_raises_on(file, content):
    file.write_bytes(content)
    with pytest.raises(InputError, match="is not an image"):
        READERS["masks"].read(file)
