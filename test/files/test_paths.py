from pathlib import Path

import pytest

from dun_slam import InputError, load_config, read_map, write_map
from dun_slam.files.atomic import write_file
from dun_slam.files.paths import expand_home

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "home"


def test_an_unknown_user_is_refused_unless_a_file_has_that_name(home):
    with pytest.raises(InputError, match="no home folder"):
        expand_home("~maps/a.map")
    Path("~maps").mkdir()
    assert expand_home("~maps/a.map") == Path("~maps/a.map")


def test_a_map_is_written_to_the_home_folder_and_read_from_it(home):
    stored = read_map(FIXTURES / "format_2.map")
    write_map("~/site.map", stored)
    assert (home / "site.map").is_file()
    assert len(read_map("~/site.map").poses) == len(stored.poses)


def test_a_lens_is_found_beside_a_parameter_file_in_the_home_folder(home):
    write_file("~/rig.yaml", "calibration: lens.yaml\n")
    (home / "lens.yaml").touch()
    assert load_config("~/rig.yaml") == {"calibration": str(home / "lens.yaml")}
