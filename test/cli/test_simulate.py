"""`dun-slam simulate` writes a recording that our own readers take back."""

import numpy as np
import pytest

from dun_slam.cli.simulate import simulate
from dun_slam.config.parameter_files import load_config
from dun_slam.config.rig import Rig
from dun_slam.errors import InputError
from dun_slam.io.formats.lenses import load_calibration
from dun_slam.io.formats.tum import read_tum
from dun_slam.io.sources.opening import open_recording
from dun_slam.sim.simulation import Simulation


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_files_hold_the_simulation(tmp_path, capsys):
    simulate("calibration", tmp_path, seed=2, frames=3)
    simulation = Simulation("calibration", 2, 3)
    assert "Wrote 3 frames" in capsys.readouterr().out
    assert load_calibration(tmp_path / "camera.yaml") == simulation.camera
    assert Rig.from_parameters(load_config(tmp_path / "rig.yaml")) == simulation.rig
    for name, trajectory in (("truth", simulation.truth), ("wheels", simulation.wheels)):
        read = read_tum(tmp_path / f"{name}.tum")
        assert np.array_equal(read.stamps, trajectory.stamps)
        np.testing.assert_allclose(read.poses, trajectory.poses, atol=1e-7)
    for read, made in zip(open_recording(tmp_path / "images"), simulation, strict=True):
        assert read.stamp == made.stamp
        assert np.std(read.image - made.image.astype(float)) < 3


def test_a_shorter_simulation_leaves_no_frames_of_the_last(tmp_path):
    simulate("demo", tmp_path, frames=3)
    simulate("demo", tmp_path, frames=2)
    assert sorted(path.name for path in (tmp_path / "images").iterdir()) == [
        "000000.jpg",
        "000001.jpg",
    ]


@pytest.mark.parametrize("name", ["camera.yaml", "rig.yaml", "images/000000.jpg", "images"])
def test_a_real_recording_is_never_overwritten(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(
        InputError, match=r"no simulation made it\. Choose an empty or a new folder"
    ):
        simulate("demo", tmp_path, frames=1)
    assert contents(tmp_path) == {tmp_path / name: b"mine"}


def test_an_interruption_leaves_the_last_recording_whole(tmp_path):
    def interrupted(frames):
        yield next(iter(frames))
        raise KeyboardInterrupt

    simulate("demo", tmp_path, frames=2)
    before, other = contents(tmp_path), Simulation("demo", 1, 2)
    with pytest.raises(KeyboardInterrupt):
        other.write(tmp_path, interrupted(other))
    assert contents(tmp_path) == before
