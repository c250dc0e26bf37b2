"""`dun-slam run` with --save-map, --map and --localize."""

import json
import shutil
import sys

import cv2
import numpy as np
import pytest
from support.drives import PERIOD, loop

from dun_slam.cli.main import main
from dun_slam.geometry import se2
from dun_slam.io.formats.lenses import save_calibration
from dun_slam.io.formats.maps import read_map
from dun_slam.io.formats.tum import read_tum

ORIGIN = (10.0, -4.0, 1.0)
LATER = range(130, 40, -1)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A first drive, and a later one that backs along it from beyond its end."""
    folder = tmp_path_factory.mktemp("site")
    for name, order in (("first", range(120)), ("later", LATER)):
        (folder / name).mkdir()
        for count, index in enumerate(order):
            cv2.imwrite(str(folder / name / f"{count}.pgm"), loop().images[index])
    save_calibration(folder / "camera.yaml", loop().simulation.camera)
    (folder / "rig.yaml").write_text(f"ceiling_height: 1.4\nmap_origin: {list(ORIGIN)}\n")
    rig = ["--config", folder / "rig.yaml", "--calibration", folder / "camera.yaml"]
    assert run(folder / "first", folder / "out", *rig, "--save-map", folder / "site.map") == 0
    return folder


@pytest.fixture
def few(site, tmp_path):
    """The start of the first drive."""
    (folder := tmp_path / "few").mkdir()
    for index in range(12):
        shutil.copy(site / "first" / f"{index}.pgm", folder)
    return folder


def run(source, out, *options):
    words = ["dun-slam", "run", source, "--out", out, "--no-report", *options]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", [*map(str, words)])
        with pytest.raises(SystemExit) as end:
            main()
    return end.value.code


def errors(path):
    """In the map's frame, with no alignment."""
    trajectory = read_tum(path)
    indices = [LATER[round(stamp / PERIOD)] for stamp in trajectory.stamps.tolist()]
    truth = np.array([se2.compose(ORIGIN, loop().poses[index]) for index in indices])
    return np.linalg.norm(trajectory.poses[:, :2] - truth[:, :2], axis=1)


def test_localising_needs_only_the_map_and_leaves_it_unchanged(site, tmp_path):
    before = (site / "site.map").read_bytes()
    options = ["--map", site / "site.map", "--localize", "--estimator", "dun,batch,ekf_slam"]
    assert run(site / "later", tmp_path, *options) == 0
    assert (site / "site.map").read_bytes() == before
    assert len(errors(tmp_path / "dun.tum")) == len(LATER)
    for name in ("dun", "batch", "ekf_slam"):
        assert errors(tmp_path / f"{name}.tum").max() < 0.02
        states = [row.split(",")[1] for row in (tmp_path / f"{name}.csv").read_text().split()[1:]]
        assert states[0] == "lost"
        assert set(states[10:]) == {"tracking"}


def test_a_continued_map_keeps_its_frame_and_all_its_keyframes(site, tmp_path):
    (path := tmp_path / "copy.map").write_bytes((site / "site.map").read_bytes())
    assert run(site / "later", tmp_path, "--map", path, "--save-map", path) == 0
    old, new = read_map(site / "site.map"), read_map(path)
    assert new.origin == ORIGIN
    assert len(old.poses) < len(new.poses) < len(old.poses) + 8
    np.testing.assert_array_equal(new.poses[: len(old.poses)], old.poses)
    assert set(new.atlas.submaps) == {0}
    assert [drive.name.split("/")[1] for drive in new.atlas.drives] == ["first", "later"]
    assert (tmp_path / "copy.map.bak").read_bytes() == (site / "site.map").read_bytes()


@pytest.mark.parametrize("count", [4, 12])
def test_a_drive_that_never_finds_the_map_leaves_it_alone_and_says_so(site, tmp_path, count):
    (path := tmp_path / "copy.map").write_bytes(old := (site / "site.map").read_bytes())
    (drive := tmp_path / "elsewhere").mkdir()
    for index in range(count):
        cv2.imwrite(str(drive / f"{index}.pgm"), loop().images[200 + index])
    assert run(drive, tmp_path, "--map", path, "--save-map", path) == 0
    assert path.read_bytes() == old
    (finding,) = json.loads((tmp_path / "summary.json").read_text())["findings"]
    assert (finding["code"], "add nothing" in finding["message"]) == ("unplaced", True)
    assert run(drive, tmp_path, "--map", path, "--save-map", path, "--keep-unplaced") == 0
    assert len(set(read_map(path).atlas.submaps)) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--localize", "localize needs a saved map"),
        ("--map gone.map", "gone.map does not exist"),
        ("--map camera.yaml", "camera.yaml is not a dun_slam map"),
        ("--map site.map --localize --save-map new.map", "does not change the map"),
        ("--map site.map --save-map camera.yaml", "Saving would replace camera.yaml"),
        ("--map site.map --save-map first", "--save-map first is a folder"),
        ("--map site.map --save-map maps/", "names no file"),
        ("--map site.map --save-map camera.yaml/new.map", "cannot be written"),
    ],
)
def test_refusals(site, tmp_path, monkeypatch, capsys, options, message):
    monkeypatch.chdir(site)
    assert run("later", tmp_path, *options.split()) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_map_that_is_not_continued_is_kept_as_a_copy(site, few, tmp_path, capsys):
    (path := tmp_path / "copy.map").write_bytes(old := (site / "site.map").read_bytes())
    rig = ["--calibration", site / "camera.yaml", "--ceiling-height", 1.4]
    assert run(few, tmp_path, *rig, "--save-map", path) == 0
    assert (tmp_path / "copy.map.bak").read_bytes() == old != path.read_bytes()
    assert "The old one is" in capsys.readouterr().err


def test_a_robots_own_file_makes_its_first_map_repeatably(site, few, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = "ceiling_height: 1.4\nmap_file: new.map\nlocalize: true\n"
    (tmp_path / "robot.yaml").write_text(f"{lines}calibration: {site / 'camera.yaml'}\n")
    assert run(few, "a", "--config", "robot.yaml", "--save-map", "new.map") == 0
    assert run(few, "b", "--config", "a/config.yaml") == 0
    assert run(few, "c", "--config", "robot.yaml", "--map", "") == 0
    assert len({(tmp_path / name / "dun.csv").read_text() for name in "abc"}) == 1


def test_another_ceiling_is_said_to_be_unrecognised(site, few, tmp_path, capsys):
    for file in few.iterdir():
        cv2.imwrite(str(file), cv2.imread(str(file), cv2.IMREAD_GRAYSCALE)[::-1])
    assert run(few, tmp_path, "--map", site / "site.map", "--localize") == 0
    assert "tracked only 0 of 12 frames. It recognised no place" in capsys.readouterr().err


def test_a_loss_that_is_never_made_good_is_explained(site, few, tmp_path, capsys):
    for index in range(60, 90):
        mirrored = loop().images[index][::-1]
        cv2.imwrite(str(few / f"{index}.pgm"), mirrored * np.uint8(index > 64))
    assert run(few, tmp_path, "--calibration", site / "camera.yaml", "--ceiling-height", 1.4) == 0
    assert "12 of 42 frames. After a loss, it saw no mapped place" in capsys.readouterr().err
