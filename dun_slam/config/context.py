"""What the odometry and every estimator are built from."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import filterfalse
from typing import Any

from dun_slam.arrays import Floats
from dun_slam.config.tree import Settings, explain_unknown, is_known
from dun_slam.geometry.camera import Camera
from dun_slam.records import Pose

log = logging.getLogger(__name__)


class _Parsed(dict[str, object]):
    """Parameters that carry their tree, so that `dataclasses.replace` need not parse them again."""

    def __init__(self, parameters: Mapping[str, object], settings: Settings) -> None:
        super().__init__(parameters)
        self.settings = settings


@dataclass(frozen=True, eq=False)
class Context:
    """The settings, the camera, and how to run.

    `parameters` are flat and dotted. They are parsed once, into `settings`; an unknown name is
    ignored with a warning. `target` has rows of u, v, X, Y, Z. `origin` is the first pose in `map`.
    With `live`, slow work stays off the frame path and history is bounded; without it, a run is
    repeatable and remembers every frame.
    """

    parameters: Mapping[str, object] = field(default_factory=dict)
    camera: Camera | None = None
    target: Floats | None = None
    origin: Pose = (0.0, 0.0, 0.0)
    seed: int = 0
    live: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.parameters, _Parsed):
            return
        for name in filterfalse(is_known, self.parameters):
            log.warning("%s It is ignored.", explain_unknown(name))
        known = {name: value for name, value in self.parameters.items() if is_known(name)}
        object.__setattr__(self, "parameters", _Parsed(self.parameters, Settings.parse(known)))

    @classmethod
    def of(cls, settings: Settings, **others: Any) -> "Context":
        """A context for settings that are parsed already, with their seed."""
        return cls(_Parsed(settings.given, settings), seed=settings.run.seed, **others)

    @property
    def settings(self) -> Settings:
        """The parameters as a typed tree."""
        assert isinstance(self.parameters, _Parsed)
        return self.parameters.settings
