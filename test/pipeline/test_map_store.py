import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from dun_slam.config.tree import Settings
from dun_slam.pipeline.maps import MapStore, map_parameters

FIXTURE = Path(__file__).parents[1] / "fixtures" / "format_1.map"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ((None, None, False), {}),
        ((None, "new.map", False), {"localize": False}),
        (("", None, False), {"map_file": "", "localize": False}),
        ((str(FIXTURE), None, False), {"map_file": str(FIXTURE)}),
        ((None, None, True), {"localize": True}),
    ],
)
def test_what_the_map_options_override(options, expected):
    assert map_parameters(*options) == expected


def test_only_a_file_that_the_map_does_not_continue_is_backed_up(tmp_path):
    path, backup = Path(shutil.copy(FIXTURE, tmp_path / "a.map")), tmp_path / "a.map.bak"
    store = MapStore(Settings.parse({"map_file": path}), path)
    stored = store.stored
    for _ in range(2):
        store.save(stored)
    assert not backup.exists()

    other = MapStore(Settings.parse({"map_file": path}), path)
    other.save(replace(stored, origin=(1.0, 2.0, 0.0)))
    theirs = path.read_bytes()
    store.save(stored)
    assert backup.read_bytes() == theirs != path.read_bytes()

    store.forget()
    store.save(stored)
    assert backup.read_bytes() == path.read_bytes()
