"""Numba loads whichever `coverage` is installed."""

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
