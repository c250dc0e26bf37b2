import shutil
import sqlite3
from contextlib import closing
from dataclasses import asdict
from types import SimpleNamespace

import numpy as np
import pytest
from support.bags import CONTAINERS, BagWriter

from dun_slam.errors import InputError
from dun_slam.geometry import se2
from dun_slam.geometry.camera import Camera
from dun_slam.io.sources.opening import open_recording

START = 1_700_000_000_000_000_000
STAMPS = [START + 33_333_333 * index for index in range(24)]
PICTURES = np.random.default_rng(0).integers(0, 256, (24, 240, 320), dtype=np.uint8)
CAMERA = Camera(320, 240, 200.0, 201.0, 160.0, 120.0, "plumb_bob", (0.1, 0.0, 0.0, 0.0, 0.0))
SMALL = PICTURES[0, :4, :4]
SAMPLES = [
    ("ait_images.bag", "", 3, (2, 2)),
    ("amber_soccer_goal_12.mcap", "", 2, (480, 640)),
    ("ctu_compressed.bag", "/spot/camera/hand_color/image", 1, (480, 640)),
    ("roboto_tiny.bag", "/dvs/image_raw", 4, (260, 346)),
    ("roboto_tiny_ros1profile.mcap", "dvs1/image_raw", 3, (260, 346)),
    ("roboto_tiny_svo.bag", "", 10, (480, 752)),
]


def record(path, container, indices=range(24)):
    """Two chunks' worth of frames. Returns the file that holds them."""
    with BagWriter(path, container) as bag:
        for index in indices:
            bag.info(STAMPS[index], CAMERA)
            bag.image(STAMPS[index], PICTURES[index])
    return path if path.is_file() else next(f for f in path.iterdir() if f.suffix != ".yaml")


def whole_frames(recording):
    """The index of each frame, having checked its pixels."""
    frames = {STAMPS.index(frame.stamp): frame.image for frame in recording}
    assert all(np.array_equal(image, PICTURES[index]) for index, image in frames.items())
    return list(frames)


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_whole_and_as_a_lone_file(tmp_path, container, caplog):
    (tmp_path / "plain").mkdir()
    file = record(tmp_path / "plain" / "run", container).relative_to(tmp_path / "plain")
    folder = (tmp_path / "plain").rename(tmp_path / "é 100%?#")
    for path in {folder / "run", folder / file}:
        recording = open_recording(path)
        assert (recording.topic, recording.count) == ("/camera/image_raw", 24)
        assert recording.camera == CAMERA
        assert whole_frames(recording) == list(range(24))
    assert not caplog.text


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_bag_cut_short_gives_what_is_whole(tmp_path, container, caplog):
    file = record(tmp_path / "run", container)
    (file.parent / "metadata.yaml").unlink(missing_ok=True)
    data = file.read_bytes()[: file.stat().st_size * 3 // 4]
    file.write_bytes(data)
    found = whole_frames(open_recording(tmp_path / "run"))
    assert found == list(range(len(found)))
    assert 13 <= len(found) <= 18
    assert "cut short" in caplog.text
    assert file.read_bytes() == data


@pytest.mark.parametrize("container", ["mcap storage", "ros1 lz4"])
def test_a_damaged_chunk_costs_only_its_own_frames(tmp_path, container, caplog):
    file = record(tmp_path / "run", container)
    data = file.read_bytes()
    magic = b"\x28\xb5\x2f\xfd" if "mcap" in container else b"\x04\x22\x4d\x18"
    file.write_bytes(data.replace(magic, b"oops", 1))
    assert whole_frames(open_recording(file)) == list(range(14, 24))
    assert "damaged" in caplog.text


@pytest.mark.parametrize("container", ["ros1", "ros1 lz4"])
def test_a_ros1_bag_that_was_never_closed(tmp_path, container, caplog):
    """The recorder fills in the index's place and the open chunk's sizes only at the end."""
    data = bytearray(record(tmp_path / "run.bag.active", container, range(5)).read_bytes())
    index = data.index(b"index_pos=") + 10
    data[index : index + 8] = bytes(8)
    size = data.index(b"size=") + 5
    data[size : size + 8] = bytes(8)
    (tmp_path / "run.bag.active").write_bytes(data[: size + int(4.9 * PICTURES[0].size)])
    assert whole_frames(open_recording(tmp_path / "run.bag.active")) == list(range(4))
    assert "never closed" in caplog.text


def test_a_crash_leaves_the_newest_messages_in_the_sqlite_log(tmp_path):
    file = record(tmp_path / "run", "sqlite3")
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 10").fetchall()
        database.execute("DELETE FROM messages WHERE id > 10")
        database.execute("DROP TABLE message_definitions")
        database.execute("PRAGMA journal_mode = WAL")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        shutil.copytree(tmp_path / "run", tmp_path / "crashed")
    before = {file: file.read_bytes() for file in (tmp_path / "crashed").iterdir()}
    assert whole_frames(open_recording(tmp_path / "crashed")) == list(range(24))
    assert before == {file: file.read_bytes() for file in (tmp_path / "crashed").iterdir()}


@pytest.mark.parametrize(("container", "suffix"), [("sqlite3", "db3"), ("ros1", "bag")])
def test_a_split_bag_is_read_in_natural_order(tmp_path, container, suffix, caplog):
    (folder := tmp_path / "split").mkdir()
    for piece in range(12):
        record(tmp_path / str(piece), container, [piece]).rename(folder / f"run_{piece}.{suffix}")
    (folder / f"run_12.{suffix}").touch()
    listing = "rosbag2_bagfile_information: {relative_file_paths: [run_13.db3]}"
    (folder / "metadata.yaml").write_text(listing)
    assert whole_frames(open_recording(folder)) == list(range(12))
    assert f"run_12.{suffix} is empty" in caplog.text
    assert "lacks run_13.db3" in caplog.text


def test_the_time_of_recording_serves_only_where_the_header_has_none(tmp_path):
    with BagWriter(tmp_path / "run") as bag:
        bag.image(5, SMALL, time=100)
        bag.image(0, SMALL, time=200)
    assert [frame.stamp for frame in open_recording(tmp_path / "run")] == [5, 200]


def test_a_message_that_cannot_be_decoded_is_skipped(tmp_path):
    with BagWriter(tmp_path / "run") as bag:
        bag.image(1, SMALL)
        bag.garbage(2)
        bag.image(3, SMALL, "32FC1")
        bag.image(4, SMALL)
    recording = open_recording(tmp_path / "run")
    assert ([frame.stamp for frame in recording], recording.skipped) == ([1, 4], 2)


def test_topics_are_listed_and_each_has_its_own_camera_info(tmp_path):
    with BagWriter(tmp_path / "run") as bag:
        bag.image(1, SMALL, topic="/front/image_raw")
        bag.info(1, None, "/front/camera_info")
        bag.compressed(1, SMALL, topic="/up/image_raw/compressed")
        bag.info(1, None, "/up/camera_info")
        bag.info(2, CAMERA, "/up/camera_info")
    for topic, problem in (("", "several image topics"), ("/rear", "no images on /rear")):
        with pytest.raises(InputError, match=f"{problem}.* /front/image_raw, /up/image_raw/comp"):
            open_recording(tmp_path / "run", topic)
    assert open_recording(tmp_path / "run", "up/image_raw").camera == CAMERA
    assert open_recording(tmp_path / "run", "/front/image_raw").camera is None


def test_a_camera_info_that_is_not_zeros_must_be_usable(tmp_path):
    with BagWriter(tmp_path / "run") as bag:
        bag.image(1, SMALL)
        bag.info(1, SimpleNamespace(**asdict(CAMERA) | {"fx": 0.0}))
        bag.info(2, None)
    with pytest.raises(InputError, match=r"/camera/camera_info .* uncalibrated.* --calibration"):
        _ = open_recording(tmp_path / "run").camera


@pytest.mark.parametrize("container", ["mcap", "ros1"])
def test_wheel_odometry(tmp_path, container):
    with BagWriter(tmp_path / "run", container) as bag:
        bag.image(1, SMALL)
        bag.odometry(1, (1.0, 2.0, 0.5))
        bag.odometry(2, (np.nan, 2.0, 0.5))
    recording = open_recording(tmp_path / "run")
    assert se2.from_spatial(recording.odometry("odom").poses).tolist() == [
        pytest.approx([1.0, 2.0, 0.5])
    ]
    with pytest.raises(InputError, match=r"/wheels is neither a file nor .* which has /odom"):
        recording.odometry("/wheels")


def test_a_type_that_the_index_and_the_data_disagree_on(tmp_path):
    file = record(tmp_path / "run", "mcap", [0])
    file.write_bytes(file.read_bytes().replace(b"msg/CameraInfo", b"msg/CameraOops", 1))
    assert open_recording(file).camera is None


def test_a_database_that_is_no_bag(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.db3")) as database:
        database.execute("CREATE TABLE recipes (name)")
    with pytest.raises(InputError, match="an SQLite file, but not a bag"):
        open_recording(tmp_path / "a.db3")


@pytest.mark.parametrize(("name", "topic", "count", "shape"), SAMPLES)
def test_sample_bags_give_their_frames(data, name, topic, count, shape):
    recording = open_recording(data / "bags" / name, topic)
    assert [frame.image.shape for frame in recording] == [shape] * count
    assert (recording.count, recording.skipped) == (count, 0)


@pytest.mark.parametrize(
    ("name", "topic"), [("bagel_mcap_zstd", "/rosout"), ("foxy_sqlite3", "/a")]
)
def test_sample_bags_without_images_say_so(data, name, topic):
    with pytest.raises(InputError, match=f"has no images: its topics are {topic}"):
        open_recording(data / "bags" / name)
