"""An offline run: every frame of an input through the front end and the estimators."""

import logging
import os
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from dun_slam.config.context import Context
from dun_slam.config.estimators import ESTIMATORS, GRAPH_ESTIMATORS
from dun_slam.config.parameter_files import with_absolute_names
from dun_slam.config.tree import Settings
from dun_slam.errors import InputError
from dun_slam.estimators import estimator_class
from dun_slam.estimators.base import Estimator
from dun_slam.evaluation.outputs import output_names, write_outputs
from dun_slam.evaluation.results import Event, RunResult
from dun_slam.files.atomic import check_writable
from dun_slam.files.paths import expand_home
from dun_slam.io.formats.target import read_target
from dun_slam.io.formats.tum import read_tum
from dun_slam.pipeline.compiling.workers import announce_compiling
from dun_slam.pipeline.defaults import LogRelay
from dun_slam.pipeline.front_end import FrontEnd
from dun_slam.pipeline.lenses import require_lens
from dun_slam.pipeline.maps import MapStore
from dun_slam.pipeline.offline.inputs import RecordedFrames, open_input, refuse_overwriting
from dun_slam.pipeline.offline.results import EstimatorLog, score
from dun_slam.pipeline.runner import EstimatorRunner
from dun_slam.pipeline.wheels import WheelBuffer
from dun_slam.records import Step

log = logging.getLogger(__name__)

_NEEDS = {
    "changes": "pose changes, from images or a pose graph",
    "sightings": "landmarks, from images or an MRCLAM log",
    "images": "images",
    "depth": "images with depth, from a TUM RGB-D folder or a bag",
}
_PICTURES = ("images", "depth")
_MOST_EVENTS = 1000


def run_offline(path: Path | str, parameters: Mapping[str, object]) -> RunResult:
    """Run a whole input. `parameters` are flat and dotted, as `load_config` returns them."""
    with announce_compiling(log.info):
        return Run(path, parameters).execute()


class Run:
    """A run whose input and settings have been checked, before any frame is tracked.

    `count` is the number of frames to expect, if that is known.
    """

    def __init__(
        self, path: Path | str, parameters: Mapping[str, object], save_map: Path | None = None
    ) -> None:
        self._path = Path(path)
        self._events: list[Event] = []
        self._stamp: int | None = None
        self._frames: RecordedFrames | None = None
        self._front_end: FrontEnd | None = None
        self._wheels, self._with_wheels = WheelBuffer(), 0
        self._times: list[float] = []
        self._closures = self._joins = 0
        with self._noting_warnings():
            settings = Settings.parse(parameters)
            self._has_mount = "mount" in settings.given
            self._input = source = open_input(self._path, settings.source)
            self.count = source.recording.count if source.recording else len(source.steps)
            self._maps = MapStore(settings, save_map)
            settings = self._with_map(settings.with_defaults(source.defaults))
            self._classes = {name: self._estimator_class(name) for name in settings.run.names()}
            self._truth = source.truth
            if settings.run.truth:
                read = source.graph.read_poses if source.graph else read_tum
                self._truth = read(settings.run.truth, "truth")
            target = read_target(Path(settings.run.target)) if settings.run.target else None
            self._open_images(settings)
            camera = self._frames.camera if self._frames else None
            origin = self._maps.origin(self._maps.stored)
            self._context = Context.of(settings, camera=camera, target=target, origin=origin)

    def execute(
        self, advance: Callable[[], object] = lambda: None, stop: threading.Event | None = None
    ) -> RunResult:
        """Track every frame, calling `advance` after each, or as many as come before `stop`."""
        cpu_start, wall_start = time.process_time(), time.perf_counter()
        cv2.setRNGSeed(self._context.seed % 2**31)
        result = RunResult(str(self._path), self._in_force(), {}, 0, events=self._events)
        with self._noting_warnings():
            known = self._start_front_end()
            estimators = [self._start(name, known) for name in self._classes]
            steps = self._until(stop, advance, result)
            # An estimator that waits to be placed asks where the front end is at that very frame.
            if self._frames and all(kind.reads == "changes" for kind in self._classes.values()):
                steps = self._frames.in_batches(steps)
            for step in steps:
                for estimator in estimators:
                    if event := estimator.update(step):
                        self._note(event)
            self._events.sort(key=lambda event: (event.stamp is not None, event.stamp))
            self._finish(result, estimators)
            result.cpu_time = time.process_time() - cpu_start
            result.wall_time = time.perf_counter() - wall_start
            self._describe(result)
        return result

    def check_outputs(self, out: Path, report: bool) -> None:
        """Refuse now whatever would make `write` fail, or replace an input."""
        names = output_names(self._classes, self._input.graph is not None, report)
        files = [out / name for name in names]
        refuse_overwriting("The results", files, self._context.settings, self._path)
        if (path := self._maps.target) and os.path.realpath(path) in map(os.path.realpath, files):
            raise InputError(
                f"The results would replace the map {path}. Choose another --save-map."
            )
        check_writable(out, names)
        self._maps.check_target()

    def write(self, result: RunResult, out: Path, report: bool) -> None:
        """Save the map if one was asked for, and write the results even if that fails."""
        try:
            if (path := self._maps.target) is not None:
                if result.map is None or not result.map.atlas:
                    text = f"No frame was tracked, so no map is saved as {path}. See the report."
                    raise InputError(text)
                if not self._maps.save(result.map):
                    log.warning("The drive never joined the map, so %s stays as it is.", path)
        finally:
            write_outputs(result, out, report)
        written = output_names(self._classes, self._input.graph is not None, report)
        others = set(output_names(ESTIMATORS, True, True)) - set(written)
        if left := sorted(name for name in others if (out / name).exists()):
            log.warning("%s also holds an earlier run's %s.", out, ", ".join(left))

    @property
    def _uses_map(self) -> bool:
        return self._maps.stored is not None or self._maps.target is not None

    def _with_map(self, settings: Settings) -> Settings:
        if self._uses_map and self._input.recording is None:
            raise InputError(
                f"A map is made from images, but the input is {self._input.kind}. Leave out "
                "--save-map and --map, or give --map '' if the parameter file names one."
            )
        if self._maps.stored is None and settings.maps.map_file:
            advice = "" if self._maps.target else " Give --save-map to make it."
            log.warning("The map %s does not exist yet.%s", settings.maps.map_file, advice)
            return settings.overridden({"map_file": ""})  # Or config.yaml would load it later.
        return self._maps.with_stored_rig(settings)

    def _estimator_class(self, name: str) -> type[Estimator]:
        kind = estimator_class(name)
        if kind.reads not in self._input.offers:
            raise InputError(
                f"The estimator {name} needs {_NEEDS[kind.reads]}, but {self._path} is "
                f"{self._input.kind}. Choose another with --estimator."
            )
        return kind

    def _reads(self, part: str) -> bool:
        return any(kind.reads == part for kind in self._classes.values())

    def _open_images(self, settings: Settings) -> None:
        """The front end runs only if an estimator or a map needs what it measures."""
        if (recording := self._input.recording) is None:
            return
        recording.with_depth = self._reads("depth")
        self._frames = RecordedFrames(
            recording, settings.source.calibration, self._maps.stored_lens
        )
        has_odometry = self._reads("changes") or self._reads("sightings") or self._uses_map
        readers = (name for name, kind in self._classes.items() if kind.reads in _PICTURES)
        require_lens(self._frames.camera, settings.odometry if has_odometry else None, readers)
        if has_odometry:
            if self._maps.stored is None:
                settings.require_scale()
            self._front_end = FrontEnd(self._maps)
            if settings.wheels.wheel_odometry:
                self._wheels = self._frames.wheels(settings.wheels, settings.frames)
        elif settings.wheels.wheel_odometry:
            log.warning("The wheel odometry is not used: these estimators read only images.")

    def _start_front_end(self) -> list[Step]:
        """Returns a loaded map's keyframes."""
        if (front_end := self._front_end) is None or (frames := self._frames) is None:
            return []
        known, path = (
            front_end.start(self._context, 0),
            expand_home(self._path).absolute(),
        )
        # Not today's date, so that the run is repeatable.
        front_end.name_drive("/".join(path.parts[-2:]), frames.first_stamp, path.stat().st_mtime)
        if frames.recording.has_only_twists:
            front_end.report_twist_only(frames.first_stamp)
        return known

    def _start(self, name: str, known: list[Step]) -> EstimatorLog:
        """One that cannot use a loaded map's `known` keyframes waits to be placed in that map."""
        kind, front_end = self._classes[name], self._front_end
        if front_end is not None and known and kind.reads != "changes":
            runner = EstimatorRunner(kind, self._context, lambda stamp: front_end.map_T_base())
        else:
            runner = EstimatorRunner(kind, self._context)
            runner.estimator.learn(known)
        return EstimatorLog(name, runner)

    def _until(
        self, stop: threading.Event | None, advance: Callable[[], object], result: RunResult
    ) -> Iterator[Step]:
        """The steps that come before `stop`, counted in the `result`."""
        with closing(self._steps()) as steps:
            for step in steps:
                self._stamp = step.stamp
                yield step
                result.frames += 1
                result.keyframes += step.keyframe
                advance()
                if stop is not None and stop.is_set():
                    result.interrupted = True
                    text = f"Interrupted after {result.frames} frames."
                    self._events.append(Event(step.stamp, "interrupted", text))
                    return

    def _steps(self) -> Generator[Step, None, None]:
        if self._frames is None:
            yield from self._input.steps
            return
        landmarks = self._reads("sightings")
        with closing(iter(self._frames)) as frames:
            for frame in frames:
                if self._front_end is None:
                    yield Step(frame.stamp, frame=frame)
                    continue
                start = time.thread_time()
                wheel = self._wheels.at(frame.stamp)
                self._with_wheels += wheel is not None
                step = self._front_end.track(frame, wheel, landmarks)
                self._times.append(time.thread_time() - start)
                if step.revised:
                    self._note_closures(self._front_end, step.stamp)
                yield step

    def _finish(self, result: RunResult, estimators: list[EstimatorLog]) -> None:
        front_end = self._front_end
        is_unplaced = front_end is not None and front_end.is_unplaced
        joined = front_end.finish() if front_end else []
        if front_end is not None:
            self._note_closures(front_end, self._stamp)
        result.estimators = {each.name: each.finish(joined, is_unplaced) for each in estimators}
        own = (run.estimator.counts().get("keyframes", 0) for run in result.estimators.values())
        result.keyframes = result.keyframes or max(own)
        if front_end is not None and self._maps.target is not None:
            result.map = front_end.to_map()

    def _describe(self, result: RunResult) -> None:
        """Add what the report and the summary say about the input, the odometry and the errors."""
        source, front_end = self._input, self._front_end
        result.camera, result.truth = self._context.camera, self._truth
        result.rig = self._context.settings.rig if self._frames else None
        result.skipped = source.recording.skipped if source.recording else source.skipped
        result.graph = source.graph
        if len(self._wheels) and self._with_wheels < 0.9 * result.frames:
            log.warning(
                "The wheel odometry covers only %d of the %d frames. Check its stamps, and the "
                "wheel_time_offset setting.",
                *(self._with_wheels, result.frames),
            )
        if front_end is not None:
            result.scenery, result.scale_sigma = front_end.scenery(), front_end.scale_sigma
            result.camera, result.rig = front_end.camera, front_end.rig
            result.wheel_scale, result.wheel_time_offset = front_end.wheels
            result.findings = list(front_end.findings)
            result.odometry_times = np.array(self._times)
            result.odometry_counts, result.keyframes = front_end.counts(), front_end.keyframes
        if self._truth is not None:
            for run in result.estimators.values():
                score(run, self._truth, source.graph)

    def _in_force(self) -> dict[str, Any]:
        """Every setting that shaped the run, with file names that hold from any folder."""
        settings = self._context.settings
        kinds = {kind.settings for kind in self._classes.values()}
        groups = [branch for branch in vars(settings).values() if type(branch) in kinds]
        parameters: dict[str, Any] = {"truth": settings.run.truth, "seed": settings.run.seed}
        if self._frames is not None:
            groups += [settings.rig, settings.odometry]
            parameters["rate"] = settings.source.rate
            parameters["wheel_time_offset"] = settings.wheels.wheel_time_offset
            parameters["wheel_scale"] = settings.wheels.wheel_scale
        for group in groups:
            parameters |= group.to_parameters()
        parameters |= {**settings.given, "estimators": ",".join(self._classes)}
        if not self._has_mount:  # Written down, a default or a map's would be the user's claim.
            parameters.pop("mount", None)
        if parameters["estimators"] in GRAPH_ESTIMATORS:  # `dun_node` reads only this name.
            parameters["estimator"] = parameters.pop("estimators")
        return with_absolute_names(parameters)

    def _note_closures(self, front_end: FrontEnd, stamp: int | None) -> None:
        """An event for each closure that the odometry has counted since the last call."""
        counts = front_end.counts()
        joins = counts["relocalised"] - self._joins
        for index in range(counts["closures_accepted"] - self._closures):
            text = "joined a submap to the map" if index < joins else "closed a loop"
            self._note(Event(stamp, "closure", f"The odometry recognised a place, and {text}."))
        self._closures, self._joins = counts["closures_accepted"], counts["relocalised"]

    def _note(self, event: Event) -> None:
        if len(self._events) < _MOST_EVENTS:
            self._events.append(event)

    @contextmanager
    def _noting_warnings(self) -> Iterator[None]:
        """Keep the library's warnings as events, so that the report holds them too."""
        relay = LogRelay(lambda line: self._note(Event(self._stamp, "warning", line.getMessage())))
        try:
            yield
        finally:
            logging.getLogger("dun_slam").removeHandler(relay)
