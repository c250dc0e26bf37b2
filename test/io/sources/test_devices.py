"""Live cameras: a V4L2 device that is played in C, GStreamer, and what counts as opened."""

import json
import subprocess
import sys
import threading
from unittest import mock

import cv2
import numpy as np
import pytest
from support.devices import DEVICE, needs_compiler, plug_in

from dun_slam.config.nodes import Device
from dun_slam.config.parameter_files import load_config
from dun_slam.errors import InputError
from dun_slam.io.sources.devices import gstreamer, is_live, open_capture

OPENER = """
import json, logging, os, sys, time
from pathlib import Path
from dun_slam.config.nodes import Device
from dun_slam.errors import InputError
from dun_slam.io.sources.devices import open_capture

said = []
logging.getLogger("dun_slam").setLevel(logging.INFO)
logging.getLogger("dun_slam").addHandler(handler := logging.Handler())
handler.emit = lambda record: said.append(f"{record.levelname} {record.getMessage()}")
plug, results = Path(os.environ["FAKE_CAMERA"]), {}
for case, (kind, settings) in json.loads(sys.argv[2]).items():
    plug.write_text(kind)
    said.clear()
    try:
        camera = open_capture(sys.argv[1], Device(**settings), 30.0)
        os.environ["FAKE_CAMERA_WAITED"] = "1"
        taken_at, image = camera.read()
        del os.environ["FAKE_CAMERA_WAITED"]
        said.append(f"shape {image.shape}, stale {time.monotonic() - taken_at > 3}")
        camera.close()
        plug.write_text("full_bus")
        camera.open()
    except InputError as error:
        said.append(str(error))
    results[case] = said[:]
print(json.dumps(results))
"""
NO_CAMERAS = {
    "pi4": "a Raspberry Pi's camera port (unicam), which libcamera must set up. Run camera_ros",
    "pi5": "a Raspberry Pi's camera port (rp1-cfe)",
    "sensor": "a bare sensor's camera port (imx-capture)",
    "metadata": "a camera's metadata device",
    "codec": "a codec, a converter or an output (bcm2835-codec)",
    "busy": "It is in use",
    "full_bus": "It opens, but does not stream",
}
SETTINGS = {
    "defaults": {},
    "width": {"width": 320},
    "H264": {"format": "H264"},
    "focus": {"focus": 0},
}
with_gstreamer = pytest.mark.skipif(
    not gstreamer.has_gstreamer(), reason="this OpenCV has no GStreamer"
)


@pytest.fixture(scope="module")
def said(tmp_path_factory):
    """For each case in turn, the log and then the error of opening the device, or of reopening."""
    cases = {name: ("", settings) for name, settings in SETTINGS.items()}
    cases |= {kind: (kind, {}) for kind in NO_CAMERAS}
    line = [sys.executable, "-c", OPENER, DEVICE, json.dumps(cases)]
    return json.loads(subprocess.check_output(line, env=plug_in(tmp_path_factory.mktemp("v4l2"))))


@needs_compiler
@pytest.mark.parametrize("kind", NO_CAMERAS)
def test_a_device_without_frames_is_refused_with_its_cause(said, kind):
    assert said[kind][-1].startswith(f"The device {DEVICE} gives no images.")
    assert NO_CAMERAS[kind] in said[kind][-1]


@needs_compiler
def test_a_device_is_not_back_until_a_frame_comes(said):
    assert "It opens, but does not stream" in said["defaults"][-1]


@needs_compiler
def test_the_default_mode_is_opencvs_and_an_old_buffer_keeps_its_stamp(said):
    """The device was left in H264 at 320x240."""
    assert f"INFO {DEVICE}: the format is YUYV." in said["defaults"]
    assert "shape (480, 640), stale True" in said["defaults"]


@needs_compiler
def test_half_a_size_and_a_video_codec_are_explained(said):
    assert "count only together" in said["width"][0]
    assert "gives H264, which OpenCV does not decode" in said["H264"][-1]


@needs_compiler
def test_autofocus_is_warned_of_until_the_focus_is_set(said):
    assert any("autofocus is on" in line and "now at 35" in line for line in said["defaults"])
    assert f"INFO {DEVICE}: the focus is 0." in said["focus"]
    assert not any(line.startswith("WARNING") for line in said["focus"])


@pytest.mark.skipif(sys.platform != "linux", reason="V4L2 is Linux's")
def test_another_kind_of_device_is_named_as_such():
    with pytest.raises(InputError, match="does not answer as a V4L2 device"):
        open_capture("/dev/null", Device(), 30.0)


def test_a_stream_that_opens_without_frames_is_refused_and_released():
    with mock.patch.object(cv2, "VideoCapture") as capture:
        capture().grab.return_value = False
        with pytest.raises(InputError, match=r"rtsp://127.0.0.1/a opens, but gives no images"):
            open_capture("rtsp://me:secret@127.0.0.1/a", Device(), 30.0)
        capture().release.assert_called_once()


def test_a_pipeline_is_live_unless_a_file_has_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pipeline = "libcamerasrc ! video/x-raw,width=640"
    (tmp_path / "rig.yaml").write_text(f'/**:\n  ros__parameters:\n    source: "{pipeline}"\n')
    assert load_config(tmp_path / "rig.yaml")["source"] == pipeline
    assert is_live(pipeline)
    assert is_live("v4l2src device=/dev/video1 ! jpegdec")
    (tmp_path / "look ! up").mkdir()
    assert not any(map(is_live, ("look ! up", "drives/look ! up", "wow!.mp4")))


def test_a_pipeline_needs_an_opencv_with_gstreamer(monkeypatch):
    monkeypatch.setattr(cv2.videoio_registry, "hasBackend", lambda backend: False)
    with pytest.raises(InputError, match="built without GStreamer") as refusal:
        open_capture("rtspsrc user-pw=secret ! decodebin", Device(), 30.0)
    assert "secret" not in str(refusal.value)


def test_a_pipeline_that_hangs_is_refused_and_taken_up_again(monkeypatch):
    monkeypatch.setattr(cv2.videoio_registry, "hasBackend", lambda backend: True)
    flowing, capture = threading.Event(), mock.Mock()
    capture.open.side_effect = lambda *_: flowing.wait()
    capture.retrieve.return_value, capture.get.return_value = (True, np.zeros((48, 64))), 48
    monkeypatch.setattr(cv2, "VideoCapture", lambda: capture)
    pipeline = gstreamer.Pipeline("libcamerasrc ! queue")
    with monkeypatch.context() as patch:
        patch.setattr(gstreamer, "_OPEN_TIMEOUT", 0.01)
        with pytest.raises(InputError, match="An element may be missing"):
            pipeline.open()
    pipeline.close()
    flowing.set()
    pipeline.open()
    assert (capture.open.call_count, capture.release.call_count) == (1, 0)


@with_gstreamer
@pytest.mark.parametrize("end", ["format=NV12", "format=BGR ! appsink"])
def test_a_pipeline_gives_grey_images_and_opens_again(end):
    source = f"videotestsrc is-live=true pattern=white ! video/x-raw,width=66,height=48,{end}"
    camera = open_capture(source, Device(), 30.0)
    for _ in range(2):
        image = camera.read()[1]
        assert (image.shape, image.min() > 230) == ((48, 66), True)
        camera.close()
        assert camera.read() is None
        camera.open()
    camera.close()


@with_gstreamer
@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("nosuchsrc ! queue", "nosuchsrc gives no images"),
        ("videotestsrc num-buffers=0 ! queue", "videotestsrc gives no images"),
        ("videotestsrc ! video/x-raw,format=NV12 ! appsink max-buffers=1", "neither grey nor BGR"),
    ],
)
def test_a_bad_pipeline_is_refused(source, cause, monkeypatch):
    if "no images" in cause:
        monkeypatch.setattr(gstreamer, "_OPEN_TIMEOUT", 1.0)
    with pytest.raises(InputError, match=cause):
        open_capture(source, Device(), 30.0)
