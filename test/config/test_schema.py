from dataclasses import dataclass

import pytest

from dun_slam.config.schema import Group, setting
from dun_slam.errors import InputError


@dataclass(frozen=True)
class Example(Group):
    prefix = "example."
    gain: float = setting(1.0, "A float.", 0.0, 10.0)
    count: int = setting(3, "An integer.")
    on: bool = setting(False, "A flag.")
    kind: str = setting("a", "A choice.", choices=("a", "b"))
    pair: tuple[float, ...] = setting((0.0, 0.0), "Two numbers.")


@pytest.mark.parametrize("pair", ["1,2", " 1, 2 ", "[1, 2]", "1 2", [1, 2.0]])
def test_values_are_taken_however_they_are_spelled(pair):
    given = {"example.gain": 2, "example.count": "4.0", "example.on": "True", "other": 1}
    example = Example.from_parameters({**given, "example.pair": pair})
    assert example == Example(2.0, 4, True, "a", (1.0, 2.0))
    assert isinstance(example.gain, float)
    assert Example.from_parameters(example.to_parameters()) == example


@pytest.mark.parametrize(
    ("name", "value", "remedy"),
    [
        ("gain", 11, "from 0 to 10"),
        ("gain", "nan", "finite number"),
        ("gain", True, "finite number"),
        ("count", 1.5, "whole number"),
        ("on", "maybe", "true or false"),
        ("kind", "c", "one of: a, b"),
        ("pair", "1,2,3", "2 numbers"),
    ],
)
def test_a_bad_value_is_refused_by_name(name, value, remedy):
    with pytest.raises(InputError, match=f"example.{name} is .*{remedy}"):
        Example(**{name: value})
