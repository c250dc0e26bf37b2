"""What pip, colcon and the program say about the package agrees."""

import re
from xml.etree import ElementTree

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version
from support.programs import ROOT, metadata

import dun_slam

MANIFEST = ElementTree.parse(ROOT / "package.xml")
DEPENDENCIES = {element.text for element in MANIFEST.iterfind("exec_depend")}
FROM_APT = {
    "matplotlib": "python3-matplotlib",
    "numpy": "python3-numpy",
    "opencv-python-headless": "python3-opencv",
    "pyyaml": "python3-yaml",
    "scipy": "python3-scipy",
}


def listed(name):
    lines = (ROOT / "requirements" / name).read_text().splitlines()
    return [text for line in lines if (text := line.partition("#")[0].strip())]


def lowest(requirements):
    """The oldest version that each requirement allows, or None if it has no lower bound."""
    return {
        canonicalize_name(requirement.name): max(
            (Version(s.version) for s in requirement.specifier if s.operator in (">=", "==")),
            default=None,
        )
        for requirement in map(Requirement, requirements)
    }


def test_the_version_is_the_same_everywhere():
    assert dun_slam.__version__ == metadata()["version"] == MANIFEST.findtext("version")


def test_the_oldest_environment_pins_every_requirement_at_its_lower_bound():
    extras = [line for extra in metadata()["extras_require"].values() for line in extra]
    build = re.search(r"^requires = \[(.*)\]", (ROOT / "pyproject.toml").read_text(), re.MULTILINE)
    bounds = lowest([*metadata()["install_requires"], *extras, *re.findall('"(.*?)"', build[1])])
    pins = lowest(listed("oldest.txt"))
    assert {name: pins.get(name, "no pin") for name in bounds} == bounds
    python = metadata()["python_requires"].removeprefix(">=")
    assert f"python{python} -m venv" in (ROOT / ".ci/oldest").read_text()


def test_a_workspace_gets_each_requirement_from_apt_or_from_pip_with_its_bound():
    bounds = lowest(metadata()["install_requires"])
    from_pip = lowest(listed("workspace.txt"))
    del from_pip["numpy"]
    assert from_pip == {name: bound for name, bound in bounds.items() if name not in FROM_APT}
    assert {name for name in DEPENDENCIES if name.startswith("python3-")} == {*FROM_APT.values()}
    [numba] = [line for line in listed("workspace.txt") if line.startswith("numba")]
    assert numba in metadata()["install_requires"]  # With its upper bound.
    [viewer] = metadata()["extras_require"]["view"]
    assert f'"{viewer}"' in (ROOT / "docs/install.md").read_text()


def test_a_workspace_keeps_the_numpy_that_its_ubuntu_was_built_for():
    lines = [Requirement(line) for line in listed("workspace.txt") if line.startswith("numpy")]
    for python, allowed in {"3.10": "1.24.4", "3.12": "1.26.4", "3.14": "2.3.5"}.items():
        [line] = [line for line in lines if line.marker.evaluate({"python_version": python})]
        assert [*line.specifier.filter(["1.21.5", "1.24.4", "1.26.4", "2.3.5"])] == [allowed]


def test_a_robot_with_no_screen_needs_no_rviz():
    assert not [e.text for e in MANIFEST.iter() if e.tag.endswith("depend") and "rviz" in e.text]
