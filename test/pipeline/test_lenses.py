"""Which lens serves, when none is given."""

import logging
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from support.bags import BagWriter

from dun_slam.config.context import Context
from dun_slam.config.tree import Settings
from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera, UnknownCamera
from dun_slam.io.formats.lenses import inline_lens, save_calibration
from dun_slam.io.sources.opening import open_recording
from dun_slam.pipeline.front_end import FrontEnd
from dun_slam.pipeline.lenses import choose_lens
from dun_slam.pipeline.maps import MapStore
from dun_slam.pipeline.offline.inputs import RecordedFrames
from dun_slam.pipeline.offline.run import Run

CAMERA = Camera(160, 120, 100.0, 100.0, 79.5, 59.5)
OTHER = replace(CAMERA, fx=120.0)
IMAGE = np.zeros((120, 160), np.uint8)
UNKNOWN = Camera.unknown(160, 120)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "images").mkdir()
    cv2.imwrite(str(tmp_path / "images" / "0.png"), IMAGE)
    return tmp_path / "images"


def bag_with(path, *cameras):
    with BagWriter(path) as bag:
        bag.image(1, IMAGE)
        for camera in cameras:
            bag.info(1, camera)
    return open_recording(path)


def test_a_given_lens_beats_a_stored_one_which_must_suit_the_images():
    assert choose_lens(CAMERA, OTHER, 160, 120) == CAMERA
    assert choose_lens(None, OTHER, 320, 240) == OTHER.resized(320, 240)
    assert choose_lens(None, OTHER, 320, 180) == Camera.unknown(320, 180)
    with pytest.raises(InputError, match="another aspect ratio"):
        choose_lens(CAMERA, None, 320, 180)


def test_a_stored_guess_stays_a_guess_at_any_size(caplog):
    camera = choose_lens(None, replace(UNKNOWN, fx=90.0), 320, 240)
    assert (type(camera), camera.fx, caplog.messages) == (UnknownCamera, 180.0, [])


@pytest.mark.parametrize("infos", [(), (None,)], ids=["no CameraInfo", "zeros"])
def test_a_bag_without_a_lens(tmp_path, infos):
    recording = bag_with(tmp_path / "bag", *infos)
    assert RecordedFrames(recording, "").camera == UNKNOWN
    assert RecordedFrames(recording, "", OTHER).camera == OTHER


def test_an_inline_lens_beats_a_bags(tmp_path):
    assert RecordedFrames(bag_with(tmp_path / "bag", CAMERA), inline_lens(OTHER)).camera == OTHER


def test_an_unused_lens_file_gets_one_hint(folder, caplog):
    caplog.set_level(logging.INFO, "dun_slam")
    list(RecordedFrames(open_recording(folder), ""))
    save_calibration(lens := folder.parent / "camera.yaml", CAMERA)
    list(RecordedFrames(open_recording(folder), str(lens)))
    assert not caplog.records
    frames = RecordedFrames(open_recording(folder), "")
    assert (frames.camera, len([*frames, *frames])) == (UNKNOWN, 2)
    (hint,) = caplog.records
    assert (hint.levelname, str(lens) in hint.getMessage()) == ("INFO", True)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"estimators": "dun,monoslam"}, "monoslam cannot learn"),
        ({"odometry.method": "paper"}, "odometry.method is paper"),
        ({"odometry.self_calibration": False}, "odometry.self_calibration is false"),
    ],
)
def test_what_cannot_learn_a_lens_needs_one(folder, parameters, cause):
    parameters = parameters | {"ceiling_height": 2}
    with pytest.raises(InputError, match=f"{cause}.*`dun-slam calibrate`.*--calibration"):
        Run(folder, parameters)
    Run(folder, parameters | {"calibration": inline_lens(CAMERA)})


def test_depth_does_not_stand_in_for_a_lens(tmp_path):
    with BagWriter(tmp_path / "bag") as bag:
        bag.image(1, IMAGE)
        bag.depth(1, np.ones(IMAGE.shape))
    with pytest.raises(InputError, match="rgbd cannot learn the lens"):
        Run(tmp_path / "bag", {"estimators": "rgbd"})


def test_live_the_latest_maps_lens_serves_first():
    def lens_at_start(camera):
        front_end.start(Context.of(settings, camera=camera, live=True), 0)
        front_end.close()
        return front_end.to_map().camera

    settings = Settings.parse({"ceiling_height": 2})
    front_end = FrontEnd(maps := MapStore(settings, None))
    assert lens_at_start(UNKNOWN) == UNKNOWN
    file, stored = maps.read(Path(__file__).parents[1] / "fixtures" / "format_2.map")
    maps.adopt(file, stored)
    guess = Camera.unknown(stored.camera.width, stored.camera.height)
    assert lens_at_start(guess) == stored.camera
    maps.forget()
    assert lens_at_start(guess) == stored.camera
    assert lens_at_start(CAMERA) == CAMERA
