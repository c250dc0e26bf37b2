"""Depth images in bags: their forms, their topics, and their pairing with frames."""

from types import SimpleNamespace

import numpy as np
import pytest
from support.bags import BagWriter

from dun_slam.errors import InputError
from dun_slam.io.sources.bags.depth import depth_topics, is_depth_topic
from dun_slam.io.sources.depth import decode_depth
from dun_slam.io.sources.opening import open_recording

GREY = np.full((6, 8), 90, np.uint8)
METRES = np.linspace(0.5, 3.0, 48).reshape(6, 8)
MS = 1_000_000


def flat(metres):
    return np.full((6, 8), float(metres))


def depths(path, topic=""):
    return [None if f.depth is None else f.depth[0, 0] for f in open_recording(path, topic)]


@pytest.mark.parametrize("container", ["mcap", "sqlite3", "ros1"])
@pytest.mark.parametrize("encoding", ["32FC1", "16UC1"])
@pytest.mark.parametrize("packing", ["", " big", " compressedDepth png"])
def test_every_form_comes_in_metres(tmp_path, container, encoding, packing):
    sent = METRES.copy()
    sent[0, :3] = np.nan, np.inf, -np.inf
    with BagWriter(tmp_path / "a.bag", container) as bag:
        bag.image(1000 * MS, GREY)
        bag.depth(1000 * MS, sent, encoding + packing)
    recording = open_recording(tmp_path / "a.bag")
    assert (recording.topic, recording.with_depth) == ("/camera/image_raw", True)
    assert recording.first().depth.dtype == np.float32
    expected = np.where(np.isfinite(sent), sent, 0.0)
    np.testing.assert_allclose(recording.first().depth, expected, atol=6e-4)
    recording.with_depth = False
    assert next(iter(recording)).depth is None


def test_frames_take_the_nearest_depth_past_gaps_and_faults(tmp_path, caplog):
    with BagWriter(tmp_path / "bag", "sqlite3") as bag:
        for stamp in (1000, 1100, 1200, 1300, 1400, 1500):
            bag.image(stamp * MS, GREY)
        for k, stamp in enumerate((900, 985, 1005, 1150, 99_000, 1195, 1230), 1):
            bag.depth(stamp * MS, flat(k))
        bag.garbage(1250 * MS, "/camera/depth/image")
        bag.depth(1300 * MS, flat(8)[:, :3])
        bag.depth(1410 * MS, flat(9)[::2, ::2])
    assert depths(tmp_path / "bag") == [3, None, 6, None, 9, None]
    assert caplog.text.count("Going on without a depth image of /camera/depth/image") == 1


def test_a_depth_topic_can_be_named(tmp_path, caplog):
    with BagWriter(tmp_path / "bag") as bag:
        bag.image(1000 * MS, GREY)
        bag.depth(1000 * MS, flat(2), topic="/range", frame_id="infrared")
    assert depths(tmp_path / "bag", "camera/image_raw") == [None]
    assert depths(tmp_path / "bag", "camera/image_raw, range") == [2]
    assert "in the frame infrared, and the images in camera" in caplog.text
    with pytest.raises(InputError, match="no images on /far"):
        open_recording(tmp_path / "bag", "/camera/image_raw,/far")


def test_the_depth_of_the_same_camera_is_chosen_registered_if_it_can_be():
    names = [
        "/front/depth/image_rect_raw",
        "/front/aligned_depth_to_color/image_raw/compressedDepth",
        "/front/aligned_depth_to_color/image_raw",
        "/rear/depth/image_raw",
    ]
    assert depth_topics(names, "/front/color/image_raw") == [names[2]]
    assert depth_topics(names, "/rear/rgb/image_raw") == [names[3]]
    assert is_depth_topic("/depth_camera/depth/image_raw")
    assert not any(map(is_depth_topic, ("/depth_camera/image_raw", "/depth_sensor/rgb/image_raw")))


def test_refusals():
    def raw(size, step, encoding):
        fields = {"width": 8, "height": 6, "step": step, "encoding": encoding, "is_bigendian": 0}
        return SimpleNamespace(data=bytes(size), **fields)

    with pytest.raises(InputError, match=r"is not depth\. Use 16UC1 or 32FC1"):
        decode_depth(raw(48, 8, "mono8"))
    with pytest.raises(InputError, match=r"8x6 16UC1 image .* needs 96 bytes .* but it has 50"):
        decode_depth(raw(50, 16, "16UC1"))
    with pytest.raises(InputError, match="is RVL"):
        decode_depth(SimpleNamespace(data=bytes(50), format="16UC1; compressedDepth rvl"))
    with pytest.raises(InputError, match="damaged"):
        decode_depth(SimpleNamespace(data=bytes(5), format="32FC1; compressedDepth png"))
