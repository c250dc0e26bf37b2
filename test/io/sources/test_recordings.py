import math
import struct

import cv2
import numpy as np
import pytest

from dun_slam.errors import InputError
from dun_slam.io.sources.opening import open_recording
from dun_slam.pipeline.offline.inputs import RecordedFrames


def save(folder, *names):
    """Each image is filled with its place in `names`."""
    folder.mkdir(parents=True, exist_ok=True)
    for level, name in enumerate(names):
        (folder / name).write_bytes(cv2.imencode(".png", np.full((6, 8), level, np.uint8))[1])


def read(path, **options):
    return [(frame.stamp, frame.image[0, 0]) for frame in open_recording(path, **options)]


def write_video(path, codec, count=20, rate=10.0):
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*codec), rate, (64, 48))
    for level in range(count):
        writer.write(np.full((48, 64, 3), 10 * level, np.uint8))
    writer.release()


def test_natural_order_among_stray_files_in_an_awkward_path(tmp_path, caplog):
    folder = tmp_path / "café run [1]"
    save(folder, "img1.png", "IMG2.PNG", "img10.png", "preview.png", "._img1.png", "Thumbs.db")
    assert read(folder, rate=2.0) == [(0, 0), (500_000_000, 1), (1_000_000_000, 2)]
    assert "such as preview.png" in caplog.text


@pytest.mark.parametrize(
    ("names", "stamps"),
    [
        (
            ("1403636579763555584", "1403636579813555456"),
            (1403636579763555584, 1403636579813555456),
        ),
        (("9.5", "10.25"), (9_500_000_000, 10_250_000_000)),
        (("1.25", "1.5"), (1_250_000_000, 1_500_000_000)),
        (("left_1305031229.5", "left_1305031230.0"), (1305031229500000000, 1305031230000000000)),
        (("cam0.0001", "cam0.0002"), (0, 33_333_333)),
        (("20240101120000", "20240101120001"), (0, 33_333_333)),
    ],
)
def test_names_that_are_times(tmp_path, names, stamps):
    save(tmp_path, *(f"{name}.png" for name in names))
    assert read(tmp_path) == [(stamps[0], 0), (stamps[1], 1)]


def test_an_unreadable_frame_is_counted_and_leaves_its_gap(tmp_path, caplog):
    save(tmp_path / "images", "0.png", "1.png", "2.png")
    (tmp_path / "images" / "1.png").write_bytes(b"")
    recording = open_recording(tmp_path, rate=1.0)
    for _ in range(2):
        assert [frame.stamp for frame in recording] == [0, 2 * 10**9]
        assert (recording.count, recording.skipped) == (3, 1)
    assert "Skipped 1.png. The image is damaged" in caplog.text


def test_depth_is_paired_by_time_and_given_in_metres(tmp_path):
    save(tmp_path / "rgb", "a.png", "b.png")
    for name, units in (("near.png", 5000), ("far.png", 12_500)):
        cv2.imwrite(str(tmp_path / name), np.full((6, 8), units, np.uint16))
    (tmp_path / "rgb.txt").write_text("# images\n1.00 rgb/a.png\n2.00 rgb/b.png\n")
    (tmp_path / "depth.txt").write_text("time,file\n0.985,near.png\n1.005,far.png\n2.1,near.png\n")
    first, second = open_recording(tmp_path)
    assert (first.depth.dtype, first.depth[0, 0], second.depth) == (np.float32, 2.5, None)


@pytest.mark.parametrize(("name", "codec"), [("12:30 é.avi", "MJPG"), ("a.mp4", "mp4v")])
def test_a_video_keeps_its_own_times(tmp_path, name, codec):
    write_video(tmp_path / name, codec)
    stamps, levels = zip(*read(tmp_path / name), strict=True)
    assert stamps == pytest.approx(np.arange(20) * 1e8, abs=10)
    assert levels == pytest.approx(np.arange(20) * 10, abs=5)


def test_a_video_cut_short_gives_what_is_whole(tmp_path, caplog):
    write_video(tmp_path / "a.avi", "MJPG")
    data = (tmp_path / "a.avi").read_bytes()
    (tmp_path / "a.avi").write_bytes(data[: (data.index(b"movi") + len(data)) // 2])
    assert 8 <= len(read(tmp_path / "a.avi")) <= 12
    assert "of about 20 frames" in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("notes.txt", b"words\n" * 500, "is text. Give a folder of images"),
        ("clip.mp4", b"", "is empty"),
        ("clip.mp4", bytes(range(256)), "not a video that OpenCV can read"),
        ("0001.png", b"\x89PNG", "a single image. Give the folder"),
        ("run.bag", b"words", "is not a bag"),
        ("run.mcap", b"version https://git-lfs", "Git LFS pointer"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_file_that_is_not_what_it_claims(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / name)


def test_folders_with_nothing_to_read(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path / "absent")
    with pytest.raises(InputError, match="holds no images"):
        read(tmp_path)
    (tmp_path / "0.jpg").write_text("<html>")
    with pytest.raises(InputError, match=r"No frame of .* can be read. The image is damaged"):
        read(tmp_path)


def test_an_image_list_may_have_more_columns(tmp_path):
    save(tmp_path / "rgb", "a b.png", "c.png")
    (tmp_path / "rgb.txt").write_text("1.0 rgb/a b.png 1.01 depth/a.png\n2.0 rgb/c.png checked\n")
    assert [frame.stamp for frame in open_recording(tmp_path)] == [10**9, 2 * 10**9]


@pytest.mark.parametrize("row", ["rgb/a.png 1.0", "1.0", "rgb/a.png"])
def test_an_image_list_of_another_layout_is_refused(tmp_path, row):
    (tmp_path / "rgb.txt").write_text(f"# images\n{row}\n")
    with pytest.raises(InputError, match=r"line 2, is .* must be a time and a file name"):
        open_recording(tmp_path)


def tagged_video(path, degrees):
    """64x48 with a bright top left corner, and a tag that has players turn it clockwise."""
    image = np.zeros((48, 64, 3), np.uint8)
    image[:16, :16] = 255
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*"mp4v"), 10.0, (64, 48))
    writer.write(image)
    writer.release()
    data = bytearray(path.read_bytes())
    cos, sin = (round(65536 * f(math.radians(degrees))) for f in (math.cos, math.sin))
    struct.pack_into(">5i", data, data.index(b"tkhd") + 44, cos, sin, 0, -sin, cos)
    path.write_bytes(data)
    return image[..., 0]


@pytest.mark.parametrize(
    ("degrees", "size", "turns", "warns"),
    [
        (90, (64, 48), 0, False),
        (270, (128, 96), 0, False),
        (90, (48, 64), -1, False),
        (270, (48, 64), 1, False),
        (180, (64, 48), 0, True),
        (90, None, 0, True),
        (0, None, 0, False),
    ],
)
def test_a_rotation_tag_is_followed_only_if_the_lens_is_for_that(
    tmp_path, caplog, degrees, size, turns, warns
):
    stored = tagged_video(tmp_path / "a.mp4", degrees)
    lens = size and f"{size[0]}x{size[1]} plumb_bob 50 50 {size[0] / 2} {size[1] / 2} 0.1"
    (frame,) = RecordedFrames(open_recording(tmp_path / "a.mp4"), lens or "")
    np.testing.assert_array_equal(frame.image > 128, np.rot90(stored, turns) > 128)
    assert ("rotation tag" in caplog.text) == warns
