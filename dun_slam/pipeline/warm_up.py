"""Compile Numba's kernels, or load them from its cache, before a frame has to wait for them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dun_slam.estimators import estimator_class
from dun_slam.jit import event

MESSAGE = (
    "Compiling the inner loops for this machine. That can take a minute; "
    "later starts load them from the cache."
)


def warm_up(part: str) -> None:
    """`part` is "odometry" or the name of an estimator."""
    if part == "odometry":
        from dun_slam.pipeline.front_end import warm_up_odometry

        warm_up_odometry()
    else:
        estimator_class(part).warm_up()


class _FirstCompile(event.Listener):
    def __init__(self, say: Callable[[str], object]) -> None:
        self._say = say
        self._said = False

    def on_start(self, started: event.Event) -> None:
        if not self._said:
            self._said = True
            self._say(MESSAGE)

    def on_end(self, ended: event.Event) -> None:
        """Nothing more to say."""


@contextmanager
def announce_compiling(say: Callable[[str], object]) -> Iterator[None]:
    """Call `say` once, if any kernel used in the block is missing from the disk cache."""
    with event.install_listener("numba:compile", _FirstCompile(say)):
        yield
