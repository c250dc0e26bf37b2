"""Importing Numba beside any `coverage`, and the cache of kernels."""

import os
import subprocess
import sys

import pytest
from support.programs import ROOT


@pytest.fixture
def python(tmp_path):
    """Runs code beside a `coverage` that lacks `types.Tracer`, as those before 7.6.1 do."""
    (tmp_path / "coverage").mkdir()
    (tmp_path / "coverage/__init__.py").write_text("from coverage import types")
    (tmp_path / "coverage/types.py").write_text("class TTracer: ...")

    def run(code):
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (tmp_path, ROOT)))}
        line = [sys.executable, "-c", code]
        return subprocess.run(line, env=environment, capture_output=True, text=True, check=False)

    return run


@pytest.mark.parametrize("before", ["", "import coverage"], ids=["installed", "loaded"])
def test_kernels_compile_beside_an_old_coverage_which_stays_usable(python, before):
    done = python(f"""{before}
import sys
loaded = sys.modules.get("coverage")
import dun_slam.jit
assert sys.modules.get("coverage") is loaded
import coverage, numba
print(coverage.types.TTracer.__name__, numba.njit(lambda x: x + 1)(1))
""")
    assert done.stdout.split() == ["TTracer", "2"], done.stderr


def test_a_new_coverage_that_is_loaded_can_still_measure_kernels():
    code = "import coverage, dun_slam.jit, numba.misc.coverage_support as c; c.NumbaTracer"
    subprocess.run([sys.executable, "-c", code], check=True)


LIBRARY = """
from dun_slam.jit import helper, kernel
GAIN, OFFSET = 2, 1

@helper
def shifted(x):
    return x + OFFSET

@kernel
def scaled(x):
    return GAIN * x + 0

@kernel
def unused(x):
    return -x
"""
USER = """
import sys, library
from library import scaled
from dun_slam.jit import kernel

@kernel
def both(x):
    return library.shifted(scaled(x))

if __name__ == "__main__":
    print(both(10), len(both.stats.cache_misses), "numba.np.arraymath" in sys.modules)
"""


@pytest.fixture
def program(python, tmp_path):
    """Runs a kernel: its answer, whether it was compiled, and whether the compiler was set up."""
    (tmp_path / "user.py").write_text(USER)

    def run(library):
        (tmp_path / "library.py").write_text(library)
        done = python("import runpy, sys; sys.dont_write_bytecode = True; "
                      "runpy.run_module('user', run_name='__main__')")  # fmt: skip
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run


def test_a_kernel_is_compiled_again_only_if_its_file_is_damaged_or_what_it_uses_has_changed(
    program, tmp_path, monkeypatch
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kept"))
    assert program(LIBRARY) == "21 1 True"
    assert program(LIBRARY.replace("-x", "-2 * x")) == "21 0 False"
    assert program(library := LIBRARY.replace("x + 0", "x + 5")) == "26 1 True"
    assert program(library.replace("2, 1", "2, 3")) == "28 1 True"
    (file,) = tmp_path.glob("kept/*/*.both-*.nbc")
    file.write_bytes(file.read_bytes()[:-100])  # As after a power cut.
    assert program(library.replace("2, 1", "2, 3")) == "28 1 True"
