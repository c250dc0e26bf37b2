"""Reading command lines."""

from pathlib import Path
from typing import Annotated

import pytest

from dun_slam.cli.app import dispatch
from dun_slam.cli.parsing import Given, call, flag, option, positional
from dun_slam.errors import InputError


def parsed(line):
    seen = {}

    def command(
        given: Given,
        maps: Annotated[list[Path], positional("MAP", "")],
        out: Annotated[str, option("X", "")],
        drive: Annotated[list[int] | None, option("N", "")] = None,
        as_json: Annotated[bool, flag("", "--json")] = False,
    ):
        assert given == {"maps": maps, "out": out, "drive": drive, "as_json": as_json}
        seen.update(given)

    assert call(command, "tool", line.split()) == 0
    return [*map(str, seen["maps"])], seen["out"], seen["drive"], seen["as_json"]


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("a --out x b", (["a", "b"], "x", None, False)),
        ("--out=x=y --json a --drive 1 --drive -2", (["a"], "x=y", [1, -2], True)),
        ("a --out -0.1,0", (["a"], "-0.1,0", None, False)),
        ("--out x -- -a --json", (["-a", "--json"], "x", None, False)),
    ],
)
def test_arguments_come_in_any_order_and_may_start_with_a_dash(line, values):
    assert parsed(line) == values


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a", "required: --out"),
        ("--out x", "required: MAP"),
        ("a --out", "--out: expected one argument"),
        ("a --out=--", "--out: expected one argument"),
        ("a --out x --js", "Unrecognized arguments: --js"),
        ("a --out x --drive one", "--drive: invalid int value"),
    ],
)
def test_bad_usage_is_bad_input(line, cause):
    with pytest.raises(InputError, match=rf"{cause}.*See `tool --help`"):
        parsed(line)


def test_a_missing_or_unknown_command_lists_those_that_there_are(capsys):
    assert dispatch(["map"]) == 2
    assert "  merge " in capsys.readouterr().out
    with pytest.raises(InputError, match=r"no command 'join'. Use one of: info, export"):
        dispatch(["map", "join"])
