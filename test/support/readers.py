"""Every reader of outside data, with seeds for it. Each gives a sound result, or an InputError."""

import hashlib
import math
import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from support import seeds

from dun_slam.config.parameter_files import dump_config, load_config
from dun_slam.errors import InputError
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.lenses import fit_camera, load_calibration
from dun_slam.io.formats.maps import read_map
from dun_slam.io.formats.target import read_target
from dun_slam.io.formats.tum import read_tum
from dun_slam.io.sources.opening import open_recording
from dun_slam.io.sources.pixels import decode_compressed
from dun_slam.mapping.optics import read_mask
from dun_slam.maps.align import read_points
from dun_slam.maps.info import map_info
from dun_slam.pipeline.offline.run import run_offline
from dun_slam.pipeline.stamps import in_order
from dun_slam.ros.wire import messages, steps, viewing
from dun_slam.ros.wire.decoding import Decoder
from dun_slam.ros.wire.graph import GraphReader, read_graph


class Reader(NamedTuple):
    """`read` takes a path, and asserts what holds of any result."""

    read: Callable[[Path], object]
    seeds: Callable[[], list[seeds.Seed]]


def refusal(read, seed, folder):
    """The one line with which a seed is refused; empty if it is read. It stays in `folder`."""
    shutil.rmtree(folder, ignore_errors=True)
    try:
        read(seed.write(folder))
    except InputError as error:
        message = str(error)
    else:
        return ""
    assert re.fullmatch(r".{20,1500}", message), message
    return message


def _check_path(trajectory):
    assert np.isfinite(trajectory.poses).all()
    assert (trajectory.stamps[1:] > trajectory.stamps[:-1]).all()


def _steps(path):
    """With the estimator, since a value that the reader lets through may still break that."""
    for run in run_offline(path, {}).estimators.values():
        _check_path(run.trajectory)


def _finite(read, path):
    assert np.isfinite(read(path)).all()


def _parameters(path):
    parameters = load_config(path)
    path.write_text(dump_config(parameters), encoding="utf-8")
    assert load_config(path) == parameters


def _lens(path):
    camera = load_calibration(path)
    camera = fit_camera(camera, max(camera.width, 1), max(camera.height, 1))
    assert camera.fx > 0
    assert math.isfinite(camera.cx)


def _image(path):
    grey = decode_compressed(path.read_bytes())
    assert (grey.ndim, grey.dtype) == (2, np.uint8)


def _recording(path):
    recording, stamps = open_recording(path), []
    for frame in in_order(recording):
        assert (frame.image.ndim, frame.image.dtype) == (2, np.uint8)
        assert frame.depth is None or frame.depth.shape == frame.image.shape
        stamps.append(frame.stamp)
    assert stamps == sorted(set(stamps))
    assert recording.camera is None or recording.camera.fx > 0
    for topic in ("/odom", "/tf"):
        with suppress(InputError):  # Most recordings have no such topic.
            assert np.isfinite(recording.odometry(topic).poses).all()


def _map(path):
    """With its checksum put right, or nothing would be parsed."""
    body = path.read_bytes()[:-32]
    path.write_bytes(body + hashlib.sha256(body).digest())
    stored = read_map(path)
    assert map_info(stored)["keyframes"] == len(stored.poses) > 0
    for keyframe in stored.atlas.keyframes:
        assert keyframe.picture.pixels().shape == keyframe.picture.shape
        assert len(keyframe.patches.pixels()) == len(keyframe.hosted)


def _keyframes(data):
    return [*GraphReader(lambda kind, text: None).news(read_graph(data), lambda step: True)]


def _topic(name, *parsers):
    def read(path):
        for parse in parsers:
            parse(path.read_bytes())

    return Reader(read, lambda: seeds.single(*seeds.topics()[name]))


FILES = {
    "poses": Reader(lambda path: _check_path(read_tum(path)), seeds.poses),
    "graphs": Reader(_steps, seeds.graphs),
    "mrclam": Reader(_steps, seeds.robot_logs),
    "targets": Reader(partial(_finite, read_target), seeds.targets),
    "points": Reader(partial(_finite, read_points), seeds.points),
    "parameters": Reader(_parameters, seeds.parameter_files),
    "lenses": Reader(_lens, seeds.lenses),
    "images": Reader(_image, seeds.images),
    "masks": Reader(lambda path: read_mask(str(path), Camera.unknown(8, 8)), seeds.images),
    "folders": Reader(_recording, seeds.folders),
    "videos": Reader(_recording, seeds.videos),
    "bags": Reader(_recording, seeds.bags),
    "video_bags": Reader(_recording, seeds.video_bags),
    "maps": Reader(_map, seeds.maps),
}
TOPICS = {
    "pose_change": _topic("odometry", partial(steps.read_part, odom_frame="odom")),
    "wheels": _topic("odometry", messages.read_wheels),
    "pose": _topic("pose", viewing.read_position),
    "path": _topic("path", viewing.read_path),
    "image_raw": _topic(
        "image", lambda data: Decoder(False).decode(messages.read_image(data)), viewing.read_picture
    ),
    "compressed": _topic(
        "compressed", lambda data: Decoder(True).decode(messages.read_compressed(data))
    ),
    "landmarks": _topic("landmarks", steps.read_landmarks, viewing.read_landmarks),
    "graph": _topic("graph", _keyframes),
    "ceiling": _topic("grid", viewing.read_ceiling),
    "tf": _topic("tf", messages.read_transforms),
    "diagnostics": _topic("diagnostics", partial(viewing.read_reports, namespace="")),
}
READERS = FILES | TOPICS
