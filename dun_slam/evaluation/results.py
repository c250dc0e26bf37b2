"""The results of a finished run, from which the output files and the report are made."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dun_slam.arrays import Floats
from dun_slam.config.rig import Rig
from dun_slam.estimators.base import Estimator
from dun_slam.evaluation.scoring import Consistency, Errors, consistency, map_scale, position_errors
from dun_slam.geometry.camera import Camera
from dun_slam.io.formats.g2o import GraphFile
from dun_slam.mapping.map import Map
from dun_slam.mapping.pictures.scenery import Scenery
from dun_slam.records import Estimate, Finding, State, Trajectory

_GOOD_SHARE, _FAILED_SHARE = 0.9, 0.5  # of the frames, tracked by the first estimator


@dataclass(frozen=True)
class Event:
    """Something worth a line in the report. `text` may hold users' file and topic names.

    `kind` is tracking, coasting or lost (an estimator's new state), closure, warning or
    interrupted. `stamp` is that of the frame at the time, or None before the first.
    """

    stamp: int | None
    kind: str
    text: str


@dataclass(eq=False)
class EstimatorResult:
    """One estimator's run. Times are CPU seconds; the last three fields need a truth.

    `estimates` and `cpu_times` have an entry for each frame, as it was known at that moment.
    `trajectory` is the final estimate. `scaled_errors` are its errors of shape, after a scale.
    """

    name: str
    estimator: Estimator
    estimates: list[Estimate]
    trajectory: Trajectory
    cpu_times: Floats
    finish_time: float = 0.0
    errors: Errors | None = None
    scaled_errors: Errors | None = None
    consistency: Consistency | None = None

    def frames(self, state: State) -> int:
        """How many frames were in this state at the time."""
        return sum(estimate.state is state for estimate in self.estimates)

    def score(self, truth: Trajectory) -> None:
        """Fill in the errors and the consistency."""
        planar = self.estimator.planar
        self.errors = position_errors(self.trajectory, truth, planar)
        self.scaled_errors = position_errors(self.trajectory, truth, planar, with_scale=True)
        scale = map_scale(self.scaled_errors, truth) if self.scaled_errors else 1.0
        self.consistency = consistency(self.estimates, truth, planar, scale)


@dataclass(eq=False)
class RunResult:
    """A whole run. `parameters` are the settings in force, flat and dotted.

    `camera`, `rig` and the wheels' values are as the run ended up knowing them. `scenery`,
    `scale_sigma` (relative), `odometry_times` (CPU seconds a frame), `odometry_counts` and
    `findings` are filled only if the odometry ran. `graph` is the input, if that was a pose graph.
    `cpu_time` and `wall_time` cover reading and tracking together.
    """

    input_name: str
    parameters: dict[str, Any]
    estimators: dict[str, EstimatorResult]
    frames: int
    keyframes: int = 0
    skipped: int = 0
    camera: Camera | None = None
    rig: Rig | None = None
    wheel_scale: float = 1.0
    wheel_time_offset: float = 0.0
    scenery: Scenery | None = None
    scale_sigma: float | None = None
    truth: Trajectory | None = None
    odometry_times: Floats = field(default_factory=lambda: np.empty(0))
    odometry_counts: dict[str, int] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    graph: GraphFile | None = None
    map: Map | None = None
    interrupted: bool = False
    cpu_time: float = 0.0
    wall_time: float = 0.0

    @property
    def verdict(self) -> str:
        """`good`, `doubtful` or `failed`, from the findings and the share of frames tracked."""
        share = self._tracked / max(self.frames, 1)
        if share < _FAILED_SHARE:
            return "failed"
        return "doubtful" if self.findings or share < _GOOD_SHARE else "good"

    @property
    def grounds(self) -> str:
        """What the verdict rests on, as a sentence."""
        name, count = next(iter(self.estimators), "Nothing"), len(self.findings)
        found = "1 finding" if count == 1 else f"{count or 'no'} findings"
        return f"{name} tracked {self._tracked:,} of {self.frames:,} frames, with {found}."

    @property
    def _tracked(self) -> int:
        return next((len(run.trajectory.stamps) for run in self.estimators.values()), 0)
