"""A first start compiles the listed kernels in other processes, and says how far it is."""

import json
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest

from dun_slam.mapping.tables import KEYFRAME
from dun_slam.pipeline.compiling import signatures, workers

KERNELS = """
from dun_slam.jit import kernel

@kernel
def twice(x):
    return 2 * x

@kernel
def halved(x):
    return x / 2

@kernel
def unlisted(x):
    return -x
"""


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    """A module that was never compiled. Its list is partly out of date."""
    (tmp_path / "fresh.py").write_text(KERNELS)
    rows = [["fresh:twice", ["int64"]], ["fresh:halved", ["float64"]], ["fresh:gone", []]]
    rows += [["fresh:halved", ["int64", "int64"]], ["not_in_use:twice", ["int64"]]]
    (tmp_path / "kernels.json").write_text(json.dumps(rows))
    monkeypatch.setattr(signatures, "LIST", tmp_path / "kernels.json")
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("fresh")
    del sys.modules["fresh"]


def test_the_listed_kernels_come_from_workers_and_any_other_still_compiles(kernels):
    said = []
    with workers.announce_compiling(said.append):
        assert (kernels.twice(2), kernels.halved(3.0), kernels.unlisted(1)) == (4, 1.5, -1)
    assert said == [workers.MESSAGE, *(f"Compiled {done} of 3." for done in (1, 2, 3))]
    compiled_here = [len(each.stats.cache_misses) for each in (kernels.twice, kernels.halved)]
    assert compiled_here == [0, 0]
    with workers.announce_compiling(said.append):
        kernels.twice(3)
    assert len(said) == 4


def test_it_compiles_by_itself_if_no_worker_starts(kernels, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    said = []
    with workers.announce_compiling(said.append):
        assert kernels.twice(2) == 4
    assert said == [workers.MESSAGE]


class Pair(NamedTuple):
    first: object
    second: object


@pytest.mark.parametrize(
    "value",
    [
        *(True, 1, np.float32(1), (1.0, 2.0), (1, (2.0, False)), Pair(1, 2), Pair(np.ones(2), 1)),
        *(np.ones((2, 2), bool), np.ones((3, 3))[:2, :2], np.frombuffer(b"ab", np.uint8), None),
        np.zeros(2, KEYFRAME),
    ],
)
def test_a_type_is_read_as_it_was_spelled(value):
    kind = numba.typeof(value)
    assert signatures._read(json.loads(json.dumps(signatures._spell(kind)))) == kind


def test_the_list_is_up_to_date():
    code = "from dun_slam.cli.compile import current_list; print(current_list(), end='')"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    remedy = "Run `python -m dun_slam.cli.compile`."
    assert printed[printed.index("[\n") :] == signatures.LIST.read_text(), remedy
