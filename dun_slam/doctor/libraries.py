"""Whether each library is there, is of a tested version, and works beside the others."""

import platform
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module, metadata

from dun_slam import __version__
from dun_slam.doctor.checks import IN_WORKSPACE, Check, Level
from dun_slam.doctor.isolation import Outcome, call_isolated


@dataclass(frozen=True)
class Library:
    """`oldest` and `below` are its bounds in setup.py. Importing `parts` loads what we use."""

    name: str
    oldest: str
    module: str
    parts: tuple[str, ...] = ()
    below: str = ""

    @property
    def bounds(self) -> str:
        """As pip takes them."""
        return f">={self.oldest}" + f",<{self.below}" * bool(self.below)


LIBRARIES = (
    Library("numpy", "1.22", "numpy"),
    Library("scipy", "1.8", "scipy", ("scipy.linalg", "scipy.sparse.linalg")),
    Library("opencv-python-headless", "4.5.4.60", "cv2"),
    Library("numba", "0.59", "numba", ("dun_slam.jit",), below="0.69"),
    Library("PyYAML", "5.4.1", "yaml"),
    Library("rosbags", "0.11.6", "rosbags", ("rosbags.typesys",)),
    Library("av", "12", "av"),
    Library("lz4", "4", "lz4", ("lz4.frame",)),
    *([Library("backports.zstd", "1", "backports.zstd")] if sys.version_info < (3, 14) else []),
    Library("matplotlib", "3.5", "matplotlib", ("matplotlib.backends.backend_agg",)),
    Library("rich", "13.3.3", "rich", ("rich.progress",)),
)
VIEWER = Library("viser", "1.1", "viser")

_OTHER_NUMPY = re.compile("_ARRAY_API|numpy.core.multiarray failed|dtype size changed|NumPy 1.x")


def check_libraries() -> Iterator[Check]:
    """One check for all that work, and one for each that does not."""
    python = f"Python {platform.python_version()} on {platform.machine()}, {sys.executable}"
    yield Check("dun_slam", Level.OK, f"{__version__}, in {python}.")
    working, others, waiting = [], [], list(LIBRARIES)
    while waiting:  # A broken library ends its process, and a new one goes on with the rest.
        outcome = call_isolated(f"{__name__}:try_libraries", *(each.name for each in waiting))
        for version in outcome.answers:
            library = waiting.pop(0)
            if warning := _untested(library, version):
                others.append(warning)
            else:
                working.append(f"{library.module} {version}".strip())
        if waiting:
            others.append(_broken(waiting.pop(0), outcome))
    if working:
        yield Check("libraries", Level.OK, f"{', '.join(working)}.")
    yield from others
    yield _viewer()


def try_libraries(*names: str) -> Iterator[str]:
    """In a process of its own: the version of each, once it has been seen to work."""
    for library in (each for each in LIBRARIES if each.name in names):
        for part in library.parts:
            import_module(part)
        module = import_module(library.module)
        yield getattr(module, "__version__", "") or _installed(library)


def _broken(library: Library, outcome: Outcome) -> Check:
    name = f"{library.module} {_installed(library)}".strip()
    missing = re.match(r"ModuleNotFoundError: No module named '([\w.]+)'", outcome.failure)
    if missing and f"{library.module}.".startswith(f"{missing[1]}."):
        message = f"It is not installed. {_remedy(library)}"
    elif library.module != "numpy" and _OTHER_NUMPY.search(outcome.log):
        message = (
            f"{name} was built for another NumPy than this one, {_installed(LIBRARIES[0])}. "
            f"{IN_WORKSPACE} Elsewhere, run `pip install --upgrade {library.name}`."
        )
    elif missing and missing[1] in (each.module for each in LIBRARIES):
        message = f"{name} needs {missing[1]}. Install that first."
    else:
        message = f"{name} does not work: {outcome.failure}. {_remedy(library)}"
    return Check(library.module, Level.FAULT, message)


def _untested(library: Library, version: str) -> Check | None:
    if not (own := _numbers(version)):
        return None
    is_older = own < _numbers(library.oldest)
    if not is_older and not (library.below and own >= _numbers(library.below)):
        return None
    cause = (
        f"{version} is {'older' if is_older else 'newer'} than any that dun_slam is tested with."
    )
    return Check(library.module, Level.WARNING, f"{cause} {_remedy(library)}")


def _viewer() -> Check:
    if not (version := _installed(VIEWER)):
        return Check(VIEWER.name, Level.SKIPPED, f"Only `view` needs it. {_remedy(VIEWER)}")
    return _untested(VIEWER, version) or Check(VIEWER.name, Level.OK, f"{version}, for `view`.")


def _remedy(library: Library) -> str:
    pip = f'`pip install --upgrade "{library.name}{library.bounds}"`'
    if library.module == "cv2":
        return f"In a ROS workspace, install apt's python3-opencv. Elsewhere, run {pip}."
    return f"Run {pip}." if library is VIEWER else f"{IN_WORKSPACE} Elsewhere, run {pip}."


def _installed(library: Library) -> str:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version(library.name)
    return ""


def _numbers(version: str) -> list[int]:
    """Three or none, since OpenCV's wheels add a fourth of their own."""
    numbers = [*map(int, re.findall(r"\d+", version))]
    return [*numbers, 0, 0][:3] if numbers else []
