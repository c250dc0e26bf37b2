"""camera_node on a recording, a stream from loopback, and a V4L2 device that is played in C."""

import os
import threading
import time
from contextlib import suppress
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import cv2
import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import CameraInfo, Image
from sensor_msgs.srv import SetCameraInfo
from support.devices import DEVICE, needs_compiler, plug_in
from support.ros_bench import camera_info, pose_of, stamp_of

from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import camera_from_info, inline_lens, load_calibration
from dun_slam.ros.launch.layout import bag_layout
from dun_slam.ros.wire.messages import write_image


def test_a_recording_waits_for_a_reader_and_can_loop(bench, drive):
    calibration = str(drive.folder / "camera.yaml")
    node = bench.start(
        "camera_node",
        source=str(drive.folder),
        calibration=calibration,
        playback__loop=True,
        playback__speed=2,
    )
    bench.wait(lambda: f"waits for a reader of {bench.namespace}/camera/image_raw" in node.log)
    odom = bench.collect(Odometry, "odometry/odom")
    bench.start(
        "odometry_node", ceiling_height=drive.height, image_transport="compressed", image_queue=1000
    )
    bench.wait(lambda: len(odom) > 90)
    assert [*map(stamp_of, odom[:91])] == [frame.stamp for frame in drive.frames] + [0]
    assert pose_of(odom[89]) == pytest.approx(drive.poses[89], abs=0.01)
    assert pose_of(odom[90]) == (0, 0, 0)


def test_a_recording_gives_a_second_reader_time_to_be_found(bench, drive):
    bench.collect(Image, "camera/image_raw")
    bench.start("camera_node", source=str(drive.folder))
    bench.wait(lambda: bench.node.count_publishers("camera/image_raw"))
    time.sleep(1.5)
    late = bench.collect(CameraInfo, "camera/camera_info")
    assert stamp_of(bench.wait(lambda: late)[0]) == drive.frames[0].stamp


def test_a_bag_keeps_its_stamps_and_its_camera_info(bench, drive, tmp_path):
    frames, start, store = drive.frames[:5], 1_600_000_000 * 10**9, get_typestore(Stores.LATEST)
    with Writer(tmp_path / "bag", version=8) as bag:
        pictures = bag.add_connection("/up/image_raw", "sensor_msgs/msg/Image", typestore=store)
        lenses = bag.add_connection(
            "/up/camera_info", "sensor_msgs/msg/CameraInfo", typestore=store
        )
        bag.write(lenses, 1, serialize_message(camera_info(drive.camera)))
        for frame in frames:
            bag.write(
                pictures, frame.stamp + 2, write_image(start + frame.stamp, "up", frame.image)
            )

    images, infos = (
        bench.collect(Image, "camera/image_raw"),
        bench.collect(CameraInfo, "camera/camera_info"),
    )
    node = bench.start("camera_node", source=str(tmp_path / "bag"))
    bench.wait(lambda: len(images) == len(infos) == 5 and node.process.poll() is not None)
    assert [*map(stamp_of, images)] == [*map(stamp_of, infos)] == [start + f.stamp for f in frames]
    assert bytes(images[4].data) == frames[4].image.tobytes()
    assert camera_from_info(infos[0]).lens == pytest.approx(drive.camera.lens)
    assert node.process.returncode == 0

    odometry, _ = bag_layout(str(tmp_path / "bag"), {"ceiling_height": 2})
    assert odometry.settings.given["use_sim_time"]
    assert odometry.remappings["camera/camera_info"] == "/up/camera_info"


@pytest.fixture
def stream():
    """The URL of an MJPEG camera on loopback, which hangs up after every 40 frames."""
    _, jpeg = cv2.imencode(".jpg", np.full((48, 64), 90, np.uint8))
    part = b"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % jpeg.size

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=frame")
            self.end_headers()
            with suppress(ConnectionError):
                for _ in range(40):
                    self.wfile.write(part + jpeg.tobytes() + b"\r\n")
                    time.sleep(0.02)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://user:secret@127.0.0.1:{server.server_port}/video"
        server.shutdown()


def test_a_stream_reconnects_and_takes_a_calibration(bench, stream, tmp_path):
    images, infos = (
        bench.collect(Image, "camera/image_raw"),
        bench.collect(CameraInfo, "camera/camera_info"),
    )
    home = os.environ | {"ROS_HOME": str(tmp_path), "no_proxy": "127.0.0.1"}
    node = bench.start("camera_node", source=stream, environment=home)
    bench.wait(lambda: images and infos and "is back" in node.log)
    assert (images[0].width, images[0].encoding, images[0].data[0]) == (64, "mono8", 90)
    assert (infos[0].width, infos[0].k.any()) == (64, False)
    assert "secret" not in node.log
    (notice,) = (line for line in node.log.splitlines() if "calibration" in line)
    assert "[INFO]" in notice

    refusal = bench.call(SetCameraInfo, "camera/set_camera_info", camera_info=infos[0])
    assert (refusal.success, "uncalibrated" in refusal.status_message) == (False, True)
    lens = Camera(64, 48, 50.0, 51.0, 32.0, 24.0, "equidistant", (0.1, 0.0, 0.0, 0.0))
    assert bench.call(
        SetCameraInfo, "camera/set_camera_info", camera_info=camera_info(lens)
    ).success
    bench.wait(lambda: infos[-1].k.any())
    assert (
        camera_from_info(infos[-1])
        == load_calibration(tmp_path / "camera_info/dun_slam.yaml")
        == lens
    )
    assert node.stop() == 0


def test_an_inline_lens_is_published_and_a_new_one_goes_to_the_default_file(
    bench, stream, tmp_path
):
    infos = bench.collect(CameraInfo, "camera/camera_info")
    home = os.environ | {"ROS_HOME": str(tmp_path), "no_proxy": "127.0.0.1"}
    lens = Camera(64, 48, 50.0, 51.0, 32.0, 24.0, "equidistant", (0.1, 0.0, 0.0, 0.0))
    bench.start("camera_node", source=stream, calibration=inline_lens(lens), environment=home)
    assert camera_from_info(bench.wait(lambda: infos)[0]) == lens

    wide, new = (camera_info(replace(lens, fx=60.0, height=height)) for height in (36, 48))
    refusal = bench.call(SetCameraInfo, "camera/set_camera_info", camera_info=wide)
    assert (refusal.success, "another aspect ratio" in refusal.status_message) == (False, True)
    answer = bench.call(SetCameraInfo, "camera/set_camera_info", camera_info=new)
    assert (answer.success, "set that parameter to this" in answer.status_message) == (True, True)
    assert load_calibration(tmp_path / "camera_info/dun_slam.yaml").fx == 60.0


def test_a_named_calibration_that_does_not_fit_stops_the_node(bench, stream):
    infos = bench.collect(CameraInfo, "camera/camera_info")
    lens, direct = "64x36 plumb_bob 50 50 32 18", os.environ | {"no_proxy": "127.0.0.1"}
    node = bench.start("camera_node", source=stream, calibration=lens, environment=direct)
    with pytest.raises(AssertionError, match="A program has died"):
        bench.wait(lambda: infos)
    assert (node.wait(), infos) == (2, [])
    assert "Error: The calibration is for 64x36 and the images are 64x48" in node.log


@needs_compiler
def test_a_raspberry_pis_camera_port_stops_the_node_with_the_cause(bench, tmp_path):
    environment = plug_in(tmp_path)
    (tmp_path / "plug").write_text("pi4")
    node = bench.start("camera_node", source=DEVICE, environment=environment)
    assert node.wait() == 2
    assert "It is a Raspberry Pi's camera port" in node.log
    assert "is back" not in node.log


@needs_compiler
def test_a_device_is_set_up_read_back_and_found_again(bench, tmp_path):
    environment, plug, link = plug_in(tmp_path), tmp_path / "plug", tmp_path / "usb-cam-index0"
    link.symlink_to(DEVICE)
    asked = {"width": 320, "height": 240, "format": "MJPG", "exposure": 0.01, "gain": 500}
    asked = {f"device__{name}": value for name, value in asked.items()}
    images = bench.collect(Image, "camera/image_raw")
    node = bench.start(
        "camera_node",
        source=str(link),
        rate=15,
        device__mains_frequency=50,
        device__focus=20,
        environment=environment,
        **asked,
    )
    bench.wait(lambda: images)
    assert (images[0].width, images[0].height) == (320, 240)
    assert images[0].data[0] == pytest.approx(100, abs=3)
    assert time.time_ns() - stamp_of(images[-1]) > 0.2e9  # The fake's frames are that old.
    for line in (
        "the format is YUYV, though MJPG was asked for",
        "the width is 320.",
        "the rate is 15.",
        "the exposure is 0.01 s.",
        "the gain is 200, though 500 was asked for",
        "the mains frequency is 50.",
        "the focus is 20.",
    ):
        assert line in node.log

    plug.unlink()
    bench.wait(lambda: bench.status("camera_node").get("state") == "reconnecting")
    images.clear()
    (other := tmp_path / "other").write_text("full_bus")
    other.rename(plug)
    bench.wait(lambda: "It opens, but does not stream" in node.log)
    assert "is back" not in node.log
    plug.write_text("")
    bench.wait(lambda: images and "is back" in node.log)
    assert node.stop() == 0
