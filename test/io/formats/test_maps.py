"""The map file: whole, or refused by name."""

import errno
import hashlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.drives import loop

from dun_slam.config.context import Context
from dun_slam.errors import InputError
from dun_slam.files import limits
from dun_slam.geometry import se2
from dun_slam.io.formats.maps import deferred, read_map, write_map
from dun_slam.records import State

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "format_1.map"
"""The first three keyframes of `loop()`, with the origin at 1, 2, 0.5."""
FORMAT_2 = FORMAT_1.with_name("format_2.map")
"""The same, from the release that first wrote format 2."""


def signed(body):
    return body + hashlib.sha256(body).digest()


def test_a_map_comes_back_as_it_was_saved(tmp_path):
    saved = loop().drive(range(60)).odometry.to_map()
    write_map(tmp_path / "a.map", saved)
    loaded = read_map(tmp_path / "a.map")
    assert (loaded.camera, loaded.rig) == (saved.camera, saved.rig)
    np.testing.assert_array_equal(loaded.poses, saved.poses)
    np.testing.assert_array_equal(loaded.atlas.states.rows, saved.atlas.states.rows)
    np.testing.assert_array_equal(loaded.atlas.trail.rows, saved.atlas.trail.rows)
    np.testing.assert_equal(vars(loaded.atlas.known[0]), vars(saved.atlas.known[0]))
    assert loaded.atlas.drives == saved.atlas.drives
    for index, keyframe in enumerate(loaded.atlas.keyframes):
        original = saved.atlas.keyframes[index]
        np.testing.assert_array_equal(loaded.atlas.surface(index), saved.atlas.surface(index))
        assert cv2.PSNR(keyframe.picture.pixels(), original.picture.pixels()) > 40
        np.testing.assert_array_equal(keyframe.signature, original.signature)
        used = np.arange(4) >= saved.atlas.landmarks.rows["level"][keyframe.hosted, None]
        assert (keyframe.patches.pixels() == original.patches.pixels())[used].all()
        assert keyframe.bases.keys() == original.bases.keys()
    write_map(tmp_path / "b.map", loaded)
    assert (tmp_path / "b.map").read_bytes() == (tmp_path / "a.map").read_bytes()


@pytest.mark.parametrize("fixture", [FORMAT_1, FORMAT_2], ids=["1", "2"])
def test_a_map_of_each_format_opens_whole_and_localises(fixture):
    stored = read_map(fixture)
    assert [len(keyframe.bases) for keyframe in stored.atlas.keyframes] == [0, 1, 2]
    assert (stored.origin, stored.rig.ceiling_height, stored.camera.width) == (
        (1, 2, 0.5),
        1.4,
        320,
    )
    assert stored.poses[0] == pytest.approx(stored.origin)
    context = replace(loop().context(), origin=stored.origin)
    last = loop().drive([0] * 6, stored, localize=True, context=context).estimates[-1]
    assert last.state is State.TRACKING
    assert last.pose == pytest.approx(stored.origin, abs=0.005)


def test_a_map_serves_a_camera_that_was_turned_and_given_more_pixels(caplog):
    drive = loop()
    stored = drive.drive(range(80)).odometry.to_map()
    old = drive.simulation.camera
    k1, k2, p1, p2, k3 = old.distortion
    centre = {"cx": old.width - 1 - old.cx, "cy": old.height - 1 - old.cy}
    camera = replace(old, distortion=(k1, k2, -p1, -p2, k3), **centre).resized(640, 480)
    images = [image[::-1, ::-1].repeat(2, 0).repeat(2, 1) for image in drive.images[:60]]
    context = Context({"ceiling_height": 1.4, "mount": "0,0,0,0,0,180"}, camera)
    driven = replace(drive, images=images).drive(range(30, 60), stored, context=context)
    assert driven.estimates[-1].state is State.TRACKING
    assert driven.worst_error() < 0.02
    assert "another lens or mount" in caplog.text


@pytest.mark.parametrize("has_room", [True, False])
def test_a_large_map_outlives_its_file_and_goes_to_another_process(tmp_path, monkeypatch, has_room):
    monkeypatch.setattr(deferred, "_MAX_IN_MEMORY", 0)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path if has_room else tmp_path / "gone"))
    write_map(path := tmp_path / "a.map", read_map(FORMAT_2))
    stored, data = read_map(path), path.read_bytes()
    path.write_bytes(b"written over in place")
    for one in (stored, pickle.loads(pickle.dumps(stored))):
        write_map(path, one)
        assert path.read_bytes() == data


def test_a_map_keeps_the_mask_of_its_rig(tmp_path):
    mask = np.full((240, 320), 255, np.uint8)
    mask[:, :90] = 0
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    saved = loop().mapped(range(20), **{"odometry.mask": str(tmp_path / "mask.png")})
    write_map(tmp_path / "a.map", saved)
    np.testing.assert_array_equal(read_map(tmp_path / "a.map").atlas.rigs[0].mask, mask)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[:-1000], "is damaged: its checksum"),
        (lambda data: data[:9000] + bytes(16) + data[9016:], "is damaged: its checksum"),
        (lambda data: data[:15], "is damaged: its checksum"),
        (lambda data: signed(data[:-40]), "is damaged: its content"),
        (lambda data: data.replace(b"map 1", b"map 3", 1), "has format 3, and this release"),
        (lambda data: b"", "is not a dun_slam map"),
        (lambda data: b"image: floor.pgm\nresolution: 0.05\n", "is not a dun_slam map"),
    ],
)
def test_a_bad_file_is_refused_by_name(tmp_path, spoil, cause):
    (path := tmp_path / "hall.map").write_bytes(spoil(FORMAT_1.read_bytes()))
    with pytest.raises(InputError, match=f"hall.map {cause}"):
        read_map(path)


def test_a_missing_file_a_folder_and_a_huge_file_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"gone\.map cannot be read"):
        read_map(tmp_path / "gone.map")
    with pytest.raises(InputError, match="is not a plain file"):
        read_map(tmp_path)
    (huge := tmp_path / "huge.map").write_bytes(b"dun_slam map 1\n")
    os.truncate(huge, limits.MAP_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        read_map(huge)


@settings(max_examples=150)
@given(
    st.sampled_from([FORMAT_1, FORMAT_2]), st.integers(0, 2000), st.binary(min_size=1, max_size=8)
)
def test_any_header_or_table_gives_a_map_or_our_error(tmp_path_factory, fixture, place, junk):
    body = bytearray(fixture.read_bytes()[:-32])
    body[place : place + len(junk)] = junk
    (path := tmp_path_factory.getbasetemp() / "spoilt.map").write_bytes(signed(body))
    try:
        outcome = len(read_map(path).atlas)
    except InputError as error:
        outcome = str(error)
    assert outcome == 3 or "spoilt.map" in outcome


def test_a_full_disk_leaves_the_old_map(tmp_path, monkeypatch):
    (path := tmp_path / "hall.map").write_bytes(FORMAT_1.read_bytes())

    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        write_map(path, replace(read_map(path), origin=(0.0, 0.0, 0.0)))
    assert path.read_bytes() == FORMAT_1.read_bytes()
    assert os.listdir(tmp_path) == ["hall.map"]


SAVER = """
import os, sys
from dataclasses import replace
from dun_slam.io.formats.maps import read_map, write_map
stored = read_map(sys.argv[1])
for line in sys.stdin:
    if not (child := os.fork()):
        for x in range(10**9):
            write_map(sys.argv[1], replace(stored, origin=(float(x), 0.0, 0.0)))
            if x == 0:
                print(os.getpid(), flush=True)
    os.waitpid(child, 0)
    print("dead", flush=True)
"""


def test_killed_while_saving_leaves_a_whole_map_and_the_next_save_tidies_up(tmp_path):
    (path := tmp_path / "hall.map").write_bytes(FORMAT_1.read_bytes())
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    interrupted = 0
    with subprocess.Popen([sys.executable, "-c", SAVER, path], **pipes) as saver:
        for kill in range(20):
            saver.stdin.write("go\n")
            child = int(saver.stdout.readline())
            time.sleep(0.001 + 0.0007 * kill)
            os.kill(child, signal.SIGKILL)
            assert saver.stdout.readline() == "dead\n"
            assert len(read_map(path).atlas) == 3
            interrupted += any(tmp_path.glob(".writing-*"))
    assert interrupted
    write_map(path, read_map(path))
    assert all(len(read_map(file).atlas) == 3 for file in tmp_path.iterdir())


@pytest.mark.parametrize("fixture", [FORMAT_1, FORMAT_2], ids=["1", "2"])
def test_a_map_of_each_format_is_extended_and_saved_again(fixture, tmp_path):
    stored = read_map(fixture)
    context = replace(loop().context(), origin=stored.origin)
    driven = loop().drive(range(70), stored, context=context)
    write_map(tmp_path / "more.map", driven.odometry.to_map())
    extended = read_map(tmp_path / "more.map")
    assert len(extended.poses) > len(stored.poses) + 3
    assert extended.poses[: len(stored.poses)] == pytest.approx(stored.poses, abs=0.003)
    last = loop().drive(range(55, 65), extended, localize=True, context=context).estimates[-1]
    assert last.state is State.TRACKING
    assert last.pose == pytest.approx(se2.compose(stored.origin, loop().poses[64]), abs=0.01)
