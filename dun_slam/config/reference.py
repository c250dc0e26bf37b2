"""The settings in words: for `ros2 param describe`, config/defaults.yaml and the reference page.

`python -m dun_slam.config.reference`, in the checkout, writes the last two again.
"""

import math
import textwrap
from collections.abc import Iterable
from pathlib import Path

from dun_slam.config.parameter_files import dump_config
from dun_slam.config.schema import Group, Spec
from dun_slam.config.tree import BRANCHES, RETIRED, SPECS

MOST_NEEDED = (
    "source",
    "calibration",
    "ceiling_height",
    "mount",
    "wheel_odometry",
    "map_file",
    "localize",
    "estimators",
    "publish_odom_tf",
    "odometry.mask",
)
"""The settings that the reference page lists first."""

_YAML_HEAD = """\
# Every setting, with its default. Copy this file and uncomment what you change.
# The nodes and `dun-slam run --config` read it alike, and each ignores what is not its own.
# Written by `python -m dun_slam.config.reference`.
/**:
  ros__parameters:
    use_sim_time: false
"""
_PAGE_HEAD = """\
# Settings

Each is a ROS parameter, and a key of the file that `--config` takes. They are read at the start.
`config/defaults.yaml` holds the same list, ready to copy. Both are written from the code, by
`python -m dun_slam.config.reference`.
"""


def allowed_values(spec: Spec) -> str:
    """A setting's choices or range; empty if anything of its type will do."""
    if spec.choices:
        return ", ".join(spec.choices)
    return f"{spec.low:g} to {spec.high:g}" if math.isfinite(spec.high - spec.low) else ""


def defaults_file() -> str:
    """The text of config/defaults.yaml."""
    lines = []
    for group in BRANCHES.values():
        lines += ["", f"# --- {_title(group)}"]
        for name, spec in group.specs().items():
            allowed = allowed_values(spec)
            text = f"{spec.help} ({allowed})" if allowed else spec.help
            lines += textwrap.wrap(text, 96, initial_indent="# ", subsequent_indent="# ")
            lines.append(f"#{name}: {_default(name, spec)}")
    return _YAML_HEAD + textwrap.indent("\n".join(lines), "    ") + "\n"


def reference_page() -> str:
    """The text of docs/settings.md."""
    lines = _table("The ten that most robots need", MOST_NEEDED)
    for group in BRANCHES.values():
        if others := [name for name in group.specs() if name not in MOST_NEEDED]:
            lines += _table(_title(group), others)
    if RETIRED:
        lines += ["", "## Retired settings", "", "Each is accepted with a notice, and ignored.", ""]
        lines += [f"- `{name}`: {reason}" for name, reason in RETIRED.items()]
    return _PAGE_HEAD + "\n".join(lines) + "\n"


FILES = {"config/defaults.yaml": defaults_file, "docs/settings.md": reference_page}


def _table(title: str, names: Iterable[str]) -> list[str]:
    lines = ["", f"## {title}", "", "| Name | Default | Allowed | Meaning |", "|---|---|---|---|"]
    for name in names:
        spec = SPECS[name]
        lines += [f"| `{name}` | `{_default(name, spec)}` | {allowed_values(spec)} | {spec.help} |"]
    return lines


def _title(group: type[Group]) -> str:
    return (group.__doc__ or "").partition("\n")[0].partition(". ")[0].rstrip(".")


def _default(name: str, spec: Spec) -> str:
    return dump_config({name: spec.default}).rpartition(f"{name}: ")[2].strip()


if __name__ == "__main__":
    for path, write in FILES.items():
        Path(path).write_text(write())
