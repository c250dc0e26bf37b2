"""Video in a bag's messages, one camera over several transports, and wheels on TF."""

import numpy as np
import pytest
from support.bags import BagWriter
from support.packets import STAMPS, packets, picture

from dun_slam.config.nodes import FrameNames
from dun_slam.errors import InputError
from dun_slam.geometry import se2
from dun_slam.geometry.camera import Camera
from dun_slam.io.sources.opening import open_recording
from dun_slam.ros.launch.layout import bag_layout

CAMERA = Camera(64, 48, 50.0, 50.0, 32.0, 24.0, "plumb_bob", (0.1, 0.0, 0.0, 0.0, 0.0))


def indices(recording):
    """Having checked that each picture is that of its stamp."""
    frames = {STAMPS.index(frame.stamp): frame.image for frame in recording}
    for index, image in frames.items():
        np.testing.assert_allclose(image, picture(index), atol=4)
    return list(frames)


@pytest.mark.parametrize("container", ["mcap", "ros1"])
@pytest.mark.parametrize(
    ("kind", "format"),
    [("foxglove", "h264"), ("ffmpeg", "h264;yuv420p;bgr8;mono8"), ("compressed", "H264")],
)
def test_h264_in_each_message_type(tmp_path, container, kind, format, caplog):
    with BagWriter(tmp_path / "run", container) as bag:
        bag.info(1, CAMERA)
        for stamp, data in packets():
            bag.packet(stamp, data, kind, format, f"/camera/image_raw/{kind}")
    recording = open_recording(tmp_path / "run", "/camera/image_raw")
    assert (indices(recording), recording.camera) == ([*range(12)], CAMERA)
    assert not caplog.text


@pytest.mark.parametrize(
    ("codec", "options"), [("libx264", {"bf": "2", "b_strategy": "0"}), ("libx265", {})]
)
def test_pictures_that_are_sent_out_of_order_keep_their_stamps(tmp_path, codec, options):
    sent = packets(codec, **options)
    assert sent != sorted(sent) or not options
    with BagWriter(tmp_path / "run") as bag:
        for stamp, data in sent:
            bag.packet(stamp, data, "ffmpeg", codec)
    assert indices(open_recording(tmp_path / "run")) == [*range(12)]
    with pytest.raises(InputError, match=r"holds video.*rig.launch.py"):
        bag_layout(str(tmp_path / "run"), {})


def test_a_recording_that_starts_between_key_frames(tmp_path, caplog):
    with BagWriter(tmp_path / "run") as bag:
        for stamp, data in [(5, b""), *packets()[2:]]:
            bag.packet(stamp, data, "ffmpeg")
    recording = open_recording(tmp_path / "run")
    assert (indices(recording), recording.skipped) == ([*range(6, 12)], 5)
    assert "first key frame" in caplog.text


def test_an_unknown_codec_is_named(tmp_path):
    with BagWriter(tmp_path / "run") as bag:
        bag.packet(1, b"data", "foxglove", "prores")
    with pytest.raises(InputError, match="codec 'prores'"):
        list(open_recording(tmp_path / "run"))


@pytest.mark.parametrize(("raw", "topic"), [(12, "image_raw"), (7, "image_raw/compressed")])
def test_one_camera_over_three_transports_is_read_once(tmp_path, raw, topic):
    with BagWriter(tmp_path / "run") as bag:
        for index, (stamp, data) in enumerate(packets()):
            bag.packet(stamp, data, "ffmpeg")
            bag.compressed(stamp, picture(index))
            if index < raw:
                bag.image(stamp, picture(index))
    recording = open_recording(tmp_path / "run")
    assert (recording.topic, indices(recording)) == (f"/camera/{topic}", [*range(12)])


@pytest.mark.parametrize("container", ["mcap", "ros1"])
@pytest.mark.parametrize("offset", [(0.2, 0.0, 0.5), None])
def test_wheels_on_tf_among_other_transforms(tmp_path, container, offset):
    poses = [(0.1 * index, 1.0, 0.2 * index) for index in range(3)]
    with BagWriter(tmp_path / "run", container) as bag:
        bag.image(1, picture(0))
        if offset:
            bag.transform(STAMPS[-1], "base_footprint", "base_link", offset, "/tf_static")
        for stamp, pose in zip(STAMPS, poses, strict=False):
            bag.transform(stamp, "/odom", "/base_footprint", pose)
            bag.transform(stamp + 1, "map", "odom", (5.0, 5.0, 1.0))
            bag.transform(stamp + 2, "odom", "person", (9.0, 9.0, 0.0))
            bag.transform(stamp + 3, "odom", "base_footprint", (np.nan, 0.0, 0.0))
    recording = open_recording(tmp_path / "run")
    wheels = recording.odometry("/tf")
    assert wheels.stamps.tolist() == STAMPS[:3]
    expected = [se2.compose(pose, offset or se2.IDENTITY) for pose in poses]
    np.testing.assert_allclose(se2.from_spatial(wheels.poses), expected, atol=1e-9)
    with pytest.raises(InputError, match=r"from wheels to base_link.*map -> odom.*odom_frame"):
        recording.odometry("/tf", FrameNames(odom_frame="wheels"))
