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


def test_a_loaded_map_is_written_only_once_it_differs_and_a_new_one_sets_it_aside(tmp_path, caplog):
    path, backup = Path(shutil.copy(FIXTURE, tmp_path / "a.map")), tmp_path / "a.map.bak"
    store = MapStore(Settings.parse({"map_file": path}), path)
    stored = store.stored
    assert not store.save(stored)
    assert not backup.exists()
    for x in range(3):
        assert store.save(replace(stored, origin=(x, 2.0, 0.0)))
    assert not caplog.text

    store.forget()
    last = path.read_bytes()
    for _ in range(4):
        store.save(stored)
    assert caplog.text.count("does not continue the map") == 1
    assert {last, FIXTURE.read_bytes()} <= {file.read_bytes() for file in tmp_path.iterdir()}
