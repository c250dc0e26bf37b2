"""A calibration from a recording to a rig file: the checks before it, and what is carried over."""

import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dun_slam.config.parameter_files import load_config, with_absolute_names
from dun_slam.config.tree import RETIRED, Settings
from dun_slam.errors import InputError
from dun_slam.files.atomic import check_writable, write_file
from dun_slam.io.formats.rig_file import MeasuredRig, format_rig, is_rig_file, is_shared_by_all
from dun_slam.io.sources.opening import open_recording
from dun_slam.mapping.optics import check_size, read_mask
from dun_slam.pipeline.offline.inputs import RecordedFrames, refuse_overwriting
from dun_slam.pipeline.offline.measuring import measure_rig
from dun_slam.records import Frame

log = logging.getLogger(__name__)


class CalibrationRun:
    """A calibration whose input, settings and output have been checked. Options beat `config`."""

    def __init__(
        self, path: str, options: Mapping[str, object], config: str | None, out: Path
    ) -> None:
        from_file = {} if config is None else load_config(config)
        self._settings = settings = Settings.parse({**from_file, **options})
        self._out, source = out, settings.source
        recording = open_recording(path, source.topic, source.rate)
        recording.with_depth = False
        self.frames = RecordedFrames(recording, source.calibration)
        check_size(self.frames.camera)
        read_mask(settings.odometry.mask, self.frames.camera)
        # On their own clock, however far off that is: finding the offset is part of the job.
        wheels = settings.wheels.wheel_odometry
        self._wheels = self.frames.read_wheels(wheels, settings.frames) if wheels else None
        self._check_output(path, config)
        self._carried = _carried_over(config, from_file)

    def execute(self, frames: Iterable[Frame]) -> MeasuredRig:
        """Calibrate from `self.frames`, or from as many of them as the caller passes on."""
        result = measure_rig(frames, self.frames.camera, self._wheels, self._settings)
        for advice in result.advice:
            log.warning("%s", advice)
        return result

    def write(self, result: MeasuredRig) -> None:
        """Write the rig file."""
        write_file(self._out, format_rig(result, self._carried))

    def _check_output(self, path: str, config: str | None) -> None:
        if os.path.isdir(out := self._out):
            raise InputError(f"--out {out} is a folder. Name the file, as in {out / 'rig.yaml'}.")
        if config is None or (is_rig_file(config) and is_shared_by_all(config)):
            config = ""  # An earlier rig file may be refined in place.
        refuse_overwriting("The rig file", [out], self._settings, path, config)
        real = Path(os.path.realpath(out))
        check_writable(real.parent, [real.name])


def _carried_over(config: str | None, from_file: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that make the rig file enough by itself, with names that hold in any folder."""
    carried = {name: value for name, value in from_file.items() if name not in RETIRED}
    if config is not None and not is_shared_by_all(config):
        log.warning(
            "%s has sections for single nodes, so its settings are not copied. Move the rig "
            "file's lines into it.",
            config,
        )
        carried.clear()
    return with_absolute_names(carried)
