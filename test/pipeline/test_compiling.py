import numba

from dun_slam.pipeline.warm_up import announce_compiling


def test_it_speaks_once_and_only_when_something_compiles():
    kernel, said = numba.njit(lambda x: x + 1), []
    with announce_compiling(said.append):
        kernel(1), kernel(1.0)
    with announce_compiling(said.append):
        kernel(2)
    assert len(said) == 1
    assert said[0].startswith("Compiling")
