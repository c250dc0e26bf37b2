"""Backups, and two writers to one map file."""

import errno
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from dun_slam import InputError, read_map, write_map
from dun_slam.io.formats.maps import MapFile

FIXTURE = Path(__file__).parents[2] / "fixtures" / "format_2.map"


def numbered(number):
    return replace(read_map(FIXTURE), origin=(float(number), 0.0, 0.0))


def numbers(folder):
    return {path.name: int(read_map(path).origin[0]) for path in folder.iterdir()}


@pytest.mark.parametrize("has_links", [True, False])
def test_the_five_maps_before_are_kept(tmp_path, monkeypatch, has_links):
    def refuse(*paths):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    for number in range(8):
        write_map(tmp_path / "a", numbered(number))
    older = {f"a.bak.{age}": 7 - age for age in range(2, 6)}
    assert numbers(tmp_path) == {"a": 7, "a.bak": 6, **older}


def test_many_saves_of_one_run_keep_the_map_that_it_started_from(tmp_path):
    file = MapFile(shutil.copy(FIXTURE, tmp_path / "a"))
    for number in range(10, 20):
        file.save(numbered(number))
    assert numbers(tmp_path) == {"a": 19, "a.bak": 18, "a.bak.2": 1}


def test_the_second_of_two_writers_saves_beside_the_file_and_says_so(tmp_path):
    path = shutil.copy(FIXTURE, tmp_path / "a.map")
    first, second = MapFile(path), MapFile(path)
    first.save(numbered(10))
    for number in (20, 21):
        with pytest.raises(InputError, match=r"Another program .* saved as .*a\.conflict-1\.map"):
            second.save(numbered(number))
    assert numbers(tmp_path) == {"a.map": 10, "a.map.bak": 1, "a.conflict-1.map": 21}


def test_a_map_that_was_saved_aside_is_not_replaced_once_somebody_has_changed_it(tmp_path):
    file = MapFile(path := shutil.copy(FIXTURE, tmp_path / "a.map"))
    write_map(path, numbered(10))
    for number in (20, 21):
        with pytest.raises(InputError, match="Another program"):
            file.save(numbered(number))
        write_map(tmp_path / "a.conflict-1.map", numbered(30))
    found = numbers(tmp_path)
    assert (found["a.conflict-1.map"], found["a.conflict-2.map"]) == (30, 21)
    assert found["a.conflict-1.map.bak"] == 30


def test_of_writers_that_save_at_once_one_wins_and_none_is_lost(tmp_path):
    writers = [(MapFile(tmp_path / "a.map"), numbered(number)) for number in range(8)]
    with ThreadPoolExecutor(len(writers)) as pool:
        saves = [pool.submit(file.save, stored) for file, stored in writers]
    assert sum(save.exception() is None for save in saves) == 1
    assert sorted(numbers(tmp_path).values()) == [*range(8)]


def test_a_file_that_was_only_copied_over_itself_is_no_conflict(tmp_path):
    file = MapFile(path := shutil.copy(FIXTURE, tmp_path / "a"))
    os.remove(path)
    shutil.copy(FIXTURE, path)
    file.save(numbered(2))
    assert numbers(tmp_path) == {"a": 2, "a.bak": 1}
