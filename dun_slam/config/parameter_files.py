"""ROS parameter files: read, checked against every group of settings, and written."""

import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from dun_slam.config.nodes import NODES, ImageInput, Outputs
from dun_slam.config.tree import ROS_FLAGS, check_parameters
from dun_slam.errors import InputError
from dun_slam.files import limits
from dun_slam.files.lenient_yaml import parse_yaml
from dun_slam.files.paths import expand_home
from dun_slam.files.text import excerpt, read_text

log = logging.getLogger(__name__)

_SECTION = "ros__parameters"
_PER_NODE = {*Outputs.specs(), *ImageInput.specs(), *ROS_FLAGS}
"""Settings in which our nodes may differ without making an offline run ambiguous."""
FILE_SETTINGS = ("calibration", "target", "truth", "wheel_odometry", "odometry.mask", "map_file")
"""The settings that may name a file."""
_ONE_LINE: dict[str, Any] = {"default_flow_style": True, "width": 1 << 20, "allow_unicode": True}


def load_config(path: Path | str, node: str = "") -> dict[str, Any]:
    """The checked, flat, dotted parameters of a file, as `node` sees them or else all together.

    Sections are keyed `/**` or by a node's name, in any namespace, and a name beats a wildcard.
    A file of bare `name: value` lines serves too. A relative file name is looked for in the
    working directory, as the nodes do, and then beside the parameter file.
    """
    subject = f"The parameter file {path}"
    document = parse_yaml(read_text(path, "parameter file", limits.SETTINGS_BYTES), subject) or {}
    if not document:
        log.warning("%s is empty.", subject)
    if not isinstance(document, dict):
        raise InputError(
            f"{subject} holds {excerpt(document)}, not settings. "
            f"Start it with `/**:`, then `{_SECTION}:`, then the settings."
        )
    try:
        parameters = _merge(dict(_sections(document, "")) or {"/**": document}, node)
    except InputError as error:
        raise InputError(f"{subject} cannot be used. {error}") from error
    folder = expand_home(path).parent
    for name in FILE_SETTINGS:
        given = parameters.get(name, "")
        if not os.path.exists(given) and os.path.isfile(beside := folder / given):
            parameters[name] = str(beside)
    return parameters


def dump_config(parameters: Mapping[str, object]) -> str:
    """A parameter file keyed `/**`, for the nodes and for `--config` alike."""
    plain = {k: list(v) if isinstance(v, tuple) else v for k, v in sorted(parameters.items())}
    # A list of one, less its brackets: every value on one line, quoted where it needs to be.
    body = "".join(
        f"    {name}: {yaml.safe_dump([value], **_ONE_LINE).strip()[1:-1]}\n"
        for name, value in plain.items()
    )
    return f"/**:\n  {_SECTION}:\n{body}"


def with_absolute_names(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters, with the name of each file that exists made to hold from any folder."""
    files = (name for name in FILE_SETTINGS if os.path.isfile(parameters.get(name, "")))
    return {**parameters, **{name: os.path.abspath(parameters[name]) for name in files}}


def _sections(tree: dict[str, Any], namespace: str) -> Iterator[tuple[str, Any]]:
    """Each node's full name and its parameters. A namespace may be a level of its own."""
    has_sections = _has_section(tree)
    for key, value in tree.items():
        if key == _SECTION:
            yield namespace or "/**", value
        elif _has_section(value):
            yield from _sections(value, f"{namespace}/{key.strip('/')}")
        elif has_sections or key.endswith("**"):
            raise InputError(
                f"{excerpt(key)} is outside `{_SECTION}:` or lacks it, so ROS would refuse it. "
                f"Put every setting under `{_SECTION}:`, spelled with two underscores."
            )


def _has_section(tree: object) -> bool:
    return isinstance(tree, dict) and (_SECTION in tree or any(map(_has_section, tree.values())))


def _role(section: str) -> str:
    """The node that a section is for, as in `dun` for `/robot/dun_node`; `*` for any wildcard."""
    name = section.rpartition("/")[2].removesuffix("_node")
    return "*" if name in ("*", "**") else name


def _merge(sections: dict[str, Any], node: str) -> dict[str, Any]:
    """Apply `/**`, then other wildcards, then named sections. Two of one rank may not disagree."""
    ours = [key for key in sections if _role(key) in ("*", _role(node), *NODES)]
    if others := [key for key in sections if ours and key not in ours]:
        log.warning("The parameters of %s are for other nodes, and are ignored.", ", ".join(others))

    merged: dict[str, Any] = {}
    set_by: dict[str, str] = {}
    # With none of our names in the file, our nodes have been renamed.
    for key in sorted(ours or sections, key=lambda key: (_role(key) != "*", key != "/**")):
        values = check_parameters(dict(_flatten(sections[key] or {}, "")))
        if node and _role(key) in NODES and _role(key) != _role(node):
            continue
        for name, value in values.items():
            earlier = set_by.get(name)
            is_same_rank = earlier and (_role(earlier) == "*") == (_role(key) == "*")
            if is_same_rank and merged[name] != value and name not in _PER_NODE:
                raise InputError(
                    f"{name} is {merged[name]!r} for {earlier} and {value!r} for {key}. "
                    "Keep one of them, or put each robot in a file of its own."
                )
            merged[name] = value
            if key != "/**":
                set_by[name] = key
    return merged


def _flatten(tree: object, prefix: str) -> Iterator[tuple[str, object]]:
    """Nested mappings as dotted names."""
    if not isinstance(tree, dict):
        raise InputError(f"`{_SECTION}:` holds {excerpt(tree)}. Give lines of `name: value`.")
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
