"""The tree of all settings, parsed once from flat, dotted parameters."""

import difflib
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from dun_slam.config import estimators, nodes
from dun_slam.config.maps import MapSettings
from dun_slam.config.odometry import OdometrySettings, WheelSettings
from dun_slam.config.rig import NO_CEILING_HEIGHT, Rig
from dun_slam.config.run import RunSettings, Source
from dun_slam.config.schema import Spec
from dun_slam.errors import InputError
from dun_slam.files.text import excerpt

log = logging.getLogger(__name__)

RETIRED: dict[str, str] = {}
"""Settings that no longer have an effect, each with a sentence that says why.

They are still accepted, with any value, so that users' files and scripts keep working.
"""

ROS_FLAGS = {
    "use_sim_time": Spec(False, "Take the time from /clock."),
    "start_type_description_service": Spec(True, "Serve the node's type descriptions."),
}
_ROS_PREFIXES = ("qos_overrides.",)


@dataclass(frozen=True)
class Settings:
    """Every setting, in one branch for each part that reads some.

    `given` holds the checked parameters that it was parsed from, without the defaults.
    """

    rig: Rig
    source: Source
    run: RunSettings
    maps: MapSettings
    wheels: WheelSettings
    odometry: OdometrySettings
    dun: estimators.GraphSettings
    ekf_slam: estimators.EkfSlamSettings
    monoslam: estimators.MonoSlamSettings
    rgbd: estimators.RgbdSettings
    lifecycle: nodes.Lifecycle
    frames: nodes.FrameNames
    playback: nodes.Playback
    device: nodes.Device
    images: nodes.ImageInput
    odometry_outputs: nodes.OdometryOutputs
    outputs: nodes.Outputs
    given: Mapping[str, Any] = field(compare=False, repr=False)

    @classmethod
    def parse(cls, parameters: Mapping[str, object]) -> "Settings":
        """Refuse an unknown name or a bad value. A retired setting is left out, with a notice."""
        given = without_retired(check_parameters(parameters))
        branches = {name: group.from_parameters(given) for name, group in BRANCHES.items()}
        return cls(**branches, given=given)

    def overridden(self, parameters: Mapping[str, object]) -> "Settings":
        """These settings, with some of them changed."""
        return self.parse({**self.given, **parameters})

    def with_defaults(self, parameters: Mapping[str, object]) -> "Settings":
        """These settings, with other values for those that were not given."""
        return self.parse({**parameters, **self.given})

    def require_scale(self) -> None:
        """Refuse to make a map that nothing would give its scale."""
        if not (self.rig.ceiling_height or self.wheels.wheel_odometry):
            raise InputError(f"{NO_CEILING_HEIGHT} Wheel odometry serves instead.")

    def with_rig_of_map(self, rig: Rig) -> "Settings":
        """These settings, with a stored map's ceiling height and mount wherever they give none."""
        # A height of 0 was given by a file of defaults, whose mount means nothing either.
        if self.given.get("ceiling_height") == 0:
            return self.overridden(rig.to_parameters())
        return self.with_defaults(rig.to_parameters())


BRANCHES: dict[str, Any] = {f.name: f.type for f in fields(Settings) if f.name != "given"}
"""The group of each branch, in the order of the reference page."""

SPECS: dict[str, Spec] = {
    name: spec for group in BRANCHES.values() for name, spec in group.specs().items()
}
"""Every setting, by its parameter's name."""


def check_parameters(parameters: Mapping[str, object]) -> dict[str, Any]:
    """Refuse an unknown name or a bad value. Return the values in their settings' types."""
    checked = dict(parameters)
    for name, value in parameters.items():
        if not is_known(name):
            raise InputError(explain_unknown(name))
        if name == "estimators":
            listed = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            checked[name] = RunSettings(estimators=listed).estimators
        elif spec := SPECS.get(name) or ROS_FLAGS.get(name):
            checked[name] = spec.parse(name, value)
    return checked


def without_retired(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that still have an effect. Each of the others gets a notice."""
    for name in parameters:
        if name in RETIRED:
            log.warning("The setting %s is retired, and has no effect. %s", name, RETIRED[name])
    return {name: value for name, value in parameters.items() if name not in RETIRED}


def is_known(name: str) -> bool:
    """Whether it is a setting of ours, a retired one, or a parameter of ROS itself."""
    return name in SPECS or name in RETIRED or name in ROS_FLAGS or name.startswith(_ROS_PREFIXES)


def explain_unknown(name: str) -> str:
    """Say that there is no such setting, and which one was probably meant."""

    def similarity(other: str) -> float:
        whole = difflib.SequenceMatcher(None, name[:100].lower(), other).ratio()
        return whole + (name.rpartition(".")[2] == other.rpartition(".")[2])

    nearest = max([*SPECS, *ROS_FLAGS], key=similarity)
    return f"There is no setting {excerpt(name)}. The nearest is {nearest!r}."
