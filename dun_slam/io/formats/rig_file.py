"""The rig file: a ROS parameter file, with the calibration's uncertainties in its comments.

They are comments because a node refuses any parameter that is not a setting.
"""

import os
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from dun_slam.config.parameter_files import dump_config
from dun_slam.config.rig import Rig
from dun_slam.files import limits
from dun_slam.files.lenient_yaml import parse_yaml
from dun_slam.files.paths import expand_home
from dun_slam.files.text import read_text
from dun_slam.geometry.camera import Camera, UnknownCamera
from dun_slam.io.formats.lenses import inline_lens

MOUNT = ("x", "y", "z", "roll", "pitch", "yaw")

_FIRST_LINE = "# A rig, measured by dun-slam calibrate."
_LENS = ("fx", "cx", "cy")
_DEFAULTS = {"ceiling_height": 0.0, "readout": 0.0, "wheel_scale": 1.0, "wheel_time_offset": 0.0}
_UNITS = {
    "ceiling_height": "m",
    **dict.fromkeys(MOUNT[:3], "m"),
    **dict.fromkeys(MOUNT[3:], "deg"),
    "wheel_time_offset": "s",
    "wheel_scale": "",
    "readout": "s",
    **dict.fromkeys(_LENS, "px"),
}
_DECIMALS = {"m": 4, "deg": 3, "s": 4, "": 4, "px": 2}


@dataclass
class MeasuredRig:
    """A lens, and values by name: those of `MOUNT`, the other settings, and fx, cx and cy.

    They are in the settings' units, so angles are degrees. Those that the drive measured have one
    sigma in `sigmas`; the rest are as they were given. `advice` says what was missing or amiss.
    """

    lens: Camera
    values: dict[str, float]
    summary: str = ""
    sigmas: dict[str, float] = field(default_factory=dict)
    advice: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, lens: Camera, rig: Rig, wheel_scale: float, time_offset: float) -> "MeasuredRig":
        """The rig as it was given, with nothing measured yet."""
        values = dict(zip(MOUNT, rig.mount, strict=True), fx=lens.fx, cx=lens.cx, cy=lens.cy)
        values |= {"ceiling_height": rig.ceiling_height, "readout": rig.readout}
        return cls(lens, values | {"wheel_scale": wheel_scale, "wheel_time_offset": time_offset})

    def measure(self, name: str, value: float, sigma: float) -> None:
        """Replace a given value with a measured one."""
        self.values[name], self.sigmas[name] = float(value), float(sigma)

    def to_parameters(self) -> dict[str, object]:
        """The settings that describe it. Those that nothing is known of are left out."""
        mount = [_rounded(self, name) for name in MOUNT]
        known = (n for n, usual in _DEFAULTS.items() if self.values[n] != usual or n in self.sigmas)
        others = {name: _rounded(self, name) for name in known}
        is_guess = isinstance(self.lens, UnknownCamera)
        lens = {} if is_guess else {"calibration": inline_lens(self.lens)}
        return {**lens, "mount": mount, **others}


def format_table(rig: MeasuredRig) -> list[str]:
    """A line for each value, with one sigma if it was measured."""
    lines = []
    for name, unit in _UNITS.items():
        value, decimals = _rounded(rig, name), _DECIMALS[unit]
        if name in rig.sigmas:
            uncertainty = f"+/- {max(rig.sigmas[name], 10.0**-decimals):.{decimals}f}"
        else:
            uncertainty = "as given" if value != _DEFAULTS.get(name, 0.0) else "not measured"
        label = f"mount {name}" if name in MOUNT else f"lens {name}" if name in _LENS else name
        lines.append(f"{label:<18}{value:>10.{decimals}f} {unit:<4}{uncertainty}")
    return lines


def format_rig(rig: MeasuredRig, others: Mapping[str, object]) -> str:
    """The file's text, with `others` as further settings."""
    parameters = {name: value for name, value in others.items() if name not in _DEFAULTS}
    notes = [*textwrap.wrap(rig.summary, 96), "", *format_table(rig), ""]
    notes.append("Each +/- is one sigma. A lens that is as given is taken to be right.")
    for advice in rig.advice:
        notes += ["", *textwrap.wrap(advice, 96)]
    comments = "".join(f"# {note}".rstrip() + "\n" for note in notes)
    return f"{_FIRST_LINE}\n{comments}{dump_config(parameters | rig.to_parameters())}"


def is_rig_file(path: Path | str) -> bool:
    """Whether a parameter file was written by a calibration, so that a new one may replace it."""
    return _text(path).startswith(_FIRST_LINE)


def is_shared_by_all(path: Path | str) -> bool:
    """Whether a parameter file gives every node the same settings, as a rig file does."""
    document = parse_yaml(text := _text(path), f"The parameter file {path}") or {}
    return set(document) <= {"/**", "ros__parameters"} or "ros__parameters" not in text


def _text(path: Path | str) -> str:
    """The file's text. It is empty for a pipe, which cannot be read a second time."""
    if not os.path.isfile(expand_home(path)):
        return ""
    return read_text(path, "parameter file", limits.SETTINGS_BYTES)


def _rounded(rig: MeasuredRig, name: str) -> float:
    # Adding 0.0 turns -0.0 into 0.0.
    return round(float(rig.values[name]), _DECIMALS[_UNITS[name]]) + 0.0
