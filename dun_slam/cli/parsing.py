"""A function as a command: its annotations give the arguments, and its docstring the help."""

import argparse
import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, NoReturn, get_args, get_origin

from dun_slam.errors import InputError

Command = Callable[..., int | None]
"""It returns its exit status, or None for 0."""


class Given(dict[str, Any]):
    """A parameter of this type is handed the values of all the others, by name."""


class Argument(NamedTuple):
    """What `Annotated` adds to a parameter's type. Without a `name`, it has the parameter's."""

    metavar: str
    help: str
    name: str = ""
    is_positional: bool = False


def option(metavar: str, help: str, name: str = "") -> Argument:
    """An option with a value. Its help says what the default is, if that matters."""
    return Argument(metavar, help, name)


def flag(help: str, name: str = "") -> Argument:
    """An option without a value."""
    return Argument("", help, name)


def positional(metavar: str, help: str) -> Argument:
    """An argument that is known by its place."""
    return Argument(metavar, help, is_positional=True)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[:1].upper()}{message[1:]}. See `{self.prog} --help`.")


def call(command: Command, name: str, words: Sequence[str]) -> int:
    """Read the words that follow the command's `name`, call it, and return its exit status."""
    parser = _Parser(name, description=command.__doc__, add_help=False, allow_abbrev=False)
    parameters = inspect.signature(command).parameters.values()
    whole = [each.name for each in parameters if each.annotation is Given]
    actions = [_declare(parser, each) for each in parameters if each.name not in whole]
    parser.add_argument("--help", "-h", action="help", help="Show this help.")
    valued = {name for action in actions if action.nargs != 0 for name in action.option_strings}
    # Only the plain parser knows `--`, and only the other takes `A --out MAP B`.
    parse = parser.parse_args if "--" in words else parser.parse_intermixed_args
    given = Given(vars(parse([*_with_values_attached(words, valued)])))
    return command(**given, **dict.fromkeys(whole, given)) or 0


def _declare(parser: argparse.ArgumentParser, parameter: inspect.Parameter) -> argparse.Action:
    kind, argument = get_args(parameter.annotation)
    if type(None) in get_args(kind):
        kind = get_args(kind)[0]
    is_list, is_required = get_origin(kind) is list, parameter.default is parameter.empty
    details = {"help": argument.help, "default": None if is_required else parameter.default}
    name = argument.name or f"--{parameter.name.replace('_', '-')}"
    if kind is bool:
        return parser.add_argument(name, dest=parameter.name, action="store_true", **details)
    details |= {"metavar": argument.metavar, "type": get_args(kind)[0] if is_list else kind}
    if argument.is_positional:
        details["nargs"] = "+" if is_list else None if is_required else "?"
        return parser.add_argument(parameter.name, **details)
    details |= {"action": "append" if is_list else "store", "required": is_required}
    return parser.add_argument(name, dest=parameter.name, **details)


def _with_values_attached(words: Sequence[str], valued: set[str]) -> Iterator[str]:
    """argparse would take the value in `--mount -0.1,0,0,0,0,0` for an option."""
    rest = iter(words)
    for word in rest:
        if word == "--":
            yield from (word, *rest)
        elif word in valued and (value := next(rest, None)) is not None:
            yield from (word, value) if value == "--" else (f"{word}={value}",)
        else:
            yield from word.split("=") if word.removesuffix("=--") in valued else (word,)
